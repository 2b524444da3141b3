"""Tables with a row for each patch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epijump._model.patches import Patches
from epijump._readers.tables.cells import folded, is_numeric
from epijump._readers.tables.sources import TableSource, open_table
from epijump._readers.tables.table import Table
from epijump._support.checks import shown, unknown

if TYPE_CHECKING:
    import pandas as pd

PATCH_COLUMNS = ("patch", "town", "city", "name", "group", "age group")
NAME_PATCHES = 'name the column that tells the patches apart with patch="..."'


class Matcher:
    """Finds the patch that a name in a table means."""

    def __init__(self, patches: Any) -> None:
        places = Patches(patches)
        self.labels, self.find = places.labels, places.match

    def positions(self, table: Table, column: int) -> NDArray[np.int64]:
        positions = np.empty(len(table), np.int64)
        for row, name in enumerate(table.labels(column)):
            position = self.find(name)
            if position is None:
                table.refuse(row, unknown("patch", name, self.labels))
            positions[row] = position
        return positions

    def require_all(self, table: Table, positions: Iterable[int | None], part: str) -> None:
        present = set(positions)
        for position, label in enumerate(self.labels):
            if position not in present:
                raise ValueError(f"{table.path} has no {part} for patch {label!r}; add one")


def refuse_repeats(
    table: Table, keys: Iterable[object], *columns: int, values: int | None = None, fix: str = ""
) -> None:
    """Both rows may be sound. `fix` is for those that a column other than `values` tells apart."""
    seen: dict[object, int] = {}
    for row, key in enumerate(keys):
        earlier = seen.setdefault(key, row)
        if earlier == row:
            continue
        ours, theirs = table.row(row), table.row(earlier)
        what = " and ".join(shown(ours[column]) for column in columns)
        problem = f"a second row for {what}, after that on {table.place(earlier)}"
        differing = [
            column
            for column, name in enumerate(table.names)
            if name and column not in (*columns, values) and ours[column] != theirs[column]
        ]
        advice = "if they are parts of one whole, add them up in one row"
        if differing:
            column = min(differing, key=lambda each: is_numeric(ours[each]))
            problem += (
                f", with {shown(ours[column])} for {shown(theirs[column])} in column "
                f"{shown(table.names[column])}"
            )
            advice += f"; if not, {fix or 'give each a name of its own'}"
        table.refuse(row, f"{problem}; {advice}")


def columns_naming(table: Table, patches: Any) -> list[int]:
    """Those in which each cell is one of the patches, and each patch occurs."""
    matcher = Matcher(patches)
    every = set(range(len(matcher.labels)))
    return [
        column
        for column in range(len(table.names))
        if matcher.find(table.row(0)[column]) is not None
        and set(map(matcher.find, set(table.cells(column)))) == every
    ]


def patch_column(table: Table, name: str | None, patches: Any = None) -> int:
    """In a file that lacks a header, the first patch must not be taken for one."""
    headed = len(table.names) > 1 and not any(map(is_numeric, table.names))
    choices = table.text_columns if headed else []
    if len(choices) > 1 and patches is not None:
        choices = [each for each in columns_naming(table, patches) if each in choices] or choices
    return table.chosen("patch", name, PATCH_COLUMNS, choices)


def read_table(
    path: TableSource,
    columns: str | Sequence[str] | None = None,
    *,
    patch: str | None = None,
    patches: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Reads a file or pandas table with a row for each patch. Returns a table labelled by patch.

    Args:
        columns: The columns of numbers to read, in any letter case. By default every column is
            kept, text too, and missing numbers are NaN.
        patch: The column of names. By default "patch", "town" or the like, or the only one of text.
        patches: The patches that the rows must match. The result has their order and spelling.
        encoding: For a file in a code page, such as "cp1250".
        decimal: "." or ",", for a file that leaves it open.

    >>> import pandas as pd
    >>> pd.Series({"Ash": 900, "Elm": 250}, name="people").to_csv("towns.csv", index_label="town")
    >>> ej.read_table("towns.csv")["people"].to_dict()
    {'Ash': 900.0, 'Elm': 250.0}
    """
    import pandas as pd

    wanted = [columns] if isinstance(columns, str) else columns
    table = open_table(
        path, [patch, *PATCH_COLUMNS, *(() if wanted is None else wanted)], encoding, decimal
    )
    index = patch_column(table, patch, patches)
    labels: Sequence[Any] = table.labels(index)
    data: dict[str, Any] = {}
    if wanted is not None:
        data = {name: table.numbers(table.column(name)) for name in wanted}
    else:
        text = set(table.text_columns)
        for column, name in enumerate(table.names):
            if name and column != index and table.column(name) == column:
                data[name] = (
                    table.cells(column) if column in text else table.numbers(column, math.nan)
                )
    frame = pd.DataFrame(data, index=pd.Index(labels, name="patch"))
    if patches is None:
        refuse_repeats(table, map(folded, labels), index, fix=NAME_PATCHES)
        return frame
    matcher = Matcher(patches)
    positions = matcher.positions(table, index)
    refuse_repeats(table, positions.tolist(), index, fix=NAME_PATCHES)
    matcher.require_all(table, positions.tolist(), "row")
    return frame.iloc[np.argsort(positions)].set_axis(pd.Index(matcher.labels, name="patch"))
