"""Tables of values for patches along two axes."""

from typing import Any

from epijump._model.patches import Grid, Patches
from epijump._readers.tables.patches import Matcher, columns_naming, refuse_repeats
from epijump._readers.tables.table import Table
from epijump._readers.text import FilePath


def _naming(table: Table, level: Patches) -> int | None:
    """The column with an axis's name, or else the only one of text that holds its labels."""
    (axis,) = level.axes
    if table.has(axis):
        return table.column(axis)
    found = [each for each in columns_naming(table, level.labels) if each in table.text_columns]
    return found[0] if len(found) == 1 else None


def _heads_columns(table: Table, level: Patches) -> bool:
    return all(table.has(str(label)) for label in level.labels)


def level_in(path: FilePath, grid: Grid, encoding: Any = None, decimal: Any = None) -> Patches:
    """The axis whose labels a file has, down a column or along the top; or else the whole grid."""
    table = Table(path, list(grid.axes), encoding, decimal)
    for level in grid.levels:
        if _naming(table, level) is not None or _heads_columns(table, level):
            return level
    return grid


def read_by_axes(
    path: FilePath,
    column: str,
    grid: Grid,
    patch: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> dict[str, Any]:
    """The values of a table that has a column of labels for one axis, or one for each.

    With one, and without `column`, the labels of the other axis may head the columns of values.
    """
    table = Table(path, [patch, column, *grid.axes], encoding, decimal)
    named = {level: at for level in grid.levels if (at := _naming(table, level)) is not None}
    if patch is not None:
        named = {level: at for level, at in named.items() if at == table.column(patch)}
    if not named:
        columns = " or ".join(map(repr, grid.axes))
        raise ValueError(f"{table.path} needs a column of labels, called {columns}, or both")
    labels = []
    for level, at in named.items():
        matcher = Matcher(level.labels)
        positions = matcher.positions(table, at).tolist()
        matcher.require_all(table, positions, "row")
        labels.append([str(level.labels[position]) for position in positions])
    rows = list(zip(*labels, strict=True))
    refuse_repeats(table, rows, *named.values())
    if len(named) == 2:
        values = table.numbers(table.column(column)).tolist()
        by_patch = dict(zip(map("/".join, rows), values, strict=True))
        Matcher(grid.labels).require_all(table, grid.chosen(column, rows), "row")
        return by_patch

    (level,) = named
    (other,) = (each for each in grid.levels if each is not level)
    if table.has(column) or not _heads_columns(table, other):
        values = table.numbers(table.column(column)).tolist()
    else:
        wide = {str(label): table.numbers(table.column(str(label))) for label in other.labels}
        values = [{label: each[row] for label, each in wide.items()} for row in range(len(rows))]
    return {axis: dict(zip(labels[0], values, strict=True)) for axis in level.axes}
