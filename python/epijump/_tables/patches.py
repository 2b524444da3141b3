"""Tables with a row for each patch."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from epijump._checks import shown, unknown
from epijump._files.text import FilePath
from epijump._model.patches import Patches
from epijump._tables.cells import folded, is_numeric
from epijump._tables.table import Table

if TYPE_CHECKING:
    import pandas as pd

PATCH_COLUMNS = ("patch", "town", "city", "name", "group", "age group")


class Matcher:
    """Finds the patch that a name in a table means."""

    def __init__(self, patches: Any) -> None:
        self.labels = Patches(patches).labels
        self._exact = {str(label): position for position, label in enumerate(self.labels)}
        self._loose: dict[str, int | None] = {}
        for label, position in self._exact.items():
            self._loose[folded(label)] = None if folded(label) in self._loose else position

    def find(self, name: str) -> int | None:
        return self._exact[name] if name in self._exact else self._loose.get(folded(name))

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


def refuse_repeats(table: Table, keys: Iterable[object], *columns: int) -> None:
    seen = set()
    for row, key in enumerate(keys):
        if key in seen:
            what = " and ".join(shown(table.cells(column)[row]) for column in columns)
            table.refuse(row, f"a second row for {what}; keep one")
        seen.add(key)


def patch_column(table: Table, name: str | None) -> int:
    """In a file that lacks a header, the first patch must not be taken for one."""
    headed = len(table.names) > 1 and not any(map(is_numeric, table.names))
    return table.chosen("patch", name, PATCH_COLUMNS, table.text_columns if headed else ())


def read_table(
    path: FilePath,
    columns: str | Sequence[str] | None = None,
    *,
    patch: str | None = None,
    patches: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """A CSV or TSV file with a row for each patch, as a table labelled by patch.

    Args:
        columns: The columns of numbers to read, in any letter case. By default every column is
            kept, text too, and missing numbers are NaN.
        patch: The column of names. By default "patch", "town" or the like, or the only one of text.
        patches: The patches that the rows must match. The result has their order and spelling.
        encoding: For a file in a code page, such as "cp1250".
        decimal: "." or ",", for a file that leaves it open.
    """
    import pandas as pd

    wanted = [columns] if isinstance(columns, str) else columns
    table = Table(
        path, [patch, *PATCH_COLUMNS, *(() if wanted is None else wanted)], encoding, decimal
    )
    index = patch_column(table, patch)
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
        refuse_repeats(table, map(folded, labels), index)
        return frame
    matcher = Matcher(patches)
    positions = matcher.positions(table, index)
    refuse_repeats(table, positions.tolist(), index)
    matcher.require_all(table, positions.tolist(), "row")
    return frame.iloc[np.argsort(positions)].set_axis(pd.Index(matcher.labels, name="patch"))
