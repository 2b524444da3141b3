"""Values over time from a table."""

from collections import Counter
from typing import Any, Literal

import numpy as np

from epijump._checks import Floats
from epijump._files.text import FilePath
from epijump._model.values import Series
from epijump._tables.cells import folded
from epijump._tables.patches import PATCH_COLUMNS, Matcher, patch_column, refuse_repeats
from epijump._tables.table import Table

_TIME_COLUMNS = ("time", "t", "date", "day", "week", "month", "year")


def _time_column(table: Table, time: str | None) -> int:
    """A table with both a year and a week has no one column of time."""
    usual = [table.column(name) for name in _TIME_COLUMNS if table.has(name)]
    return table.chosen("time", time, _TIME_COLUMNS[:2], usual)


def _long(table: Table, names: int, patches: Any) -> dict[str, Any]:
    """The rows of each patch."""
    if patches is None:
        spellings = reversed(Counter(table.labels(names)).most_common())
        patches = sorted({folded(label): label for label, _ in spellings}.values())
    matcher = Matcher(patches)
    positions = matcher.positions(table, names)
    matcher.require_all(table, positions.tolist(), "row")
    groups = np.split(np.argsort(positions), np.cumsum(np.bincount(positions))[:-1])
    return dict(zip(map(str, matcher.labels), groups, strict=True))


def read_series(
    path: FilePath,
    column: str | None = None,
    *,
    time: str | None = None,
    patch: str | None = None,
    patches: Any = None,
    interpolate: Literal["step", "linear"] = "step",
    period: float | None = None,
    start: Any = None,
    unit: float = 1.0,
    date_format: str | None = None,
    skip_missing: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Series | dict[str, Series]:
    """A Series from a CSV or TSV file, or a dict with one for each patch. Either is a parameter.

    A file for several patches has a column of their names, or a column for each of `patches`.

    Args:
        column: The column of values, by default the only other one of numbers.
        time: The column of times, by default "time", "day", "year", "date" or the like.
        patch: The column of names, by default "patch", "town" or the like, if there is one.
        start, unit, date_format: For dates: that of time 0, the days in a unit of time, and a
            `strptime` format if the order of day and month is open.
        skip_missing: Leave out values that are empty or NA, instead of refusing them.
        encoding, decimal: As for `read_table`.
    """
    table = Table(path, [column, time, *_TIME_COLUMNS], encoding, decimal)
    clock = _time_column(table, time)
    times = table.times(clock, start, unit, date_format)
    missing = np.nan if skip_missing else None

    def series(values: Floats, rows: Any = slice(None)) -> Series:
        known = ~np.isnan(values[rows])
        knots, levels = times[rows][known], values[rows][known]
        return Series(np.sort(knots), levels[np.argsort(knots)], interpolate, period)

    long = patch is not None or any(map(table.has, PATCH_COLUMNS))
    if not long and column is None and patches is not None:
        labels = Matcher(patches).labels
        if any(map(table.has, labels)):
            refuse_repeats(table, times.tolist(), clock)
            return {
                str(each): series(table.numbers(table.column(each), missing)) for each in labels
            }
    names = [patch_column(table, patch)] if long else []
    others = [each for each in table.numeric_columns if each not in (clock, *names)]
    values = table.numbers(table.chosen("column", column, (), others), missing)
    if not long:
        refuse_repeats(table, times.tolist(), clock)
        return series(values)
    keys = zip(map(folded, table.labels(names[0])), times.tolist(), strict=True)
    refuse_repeats(table, keys, names[0], clock)
    return {label: series(values, rows) for label, rows in _long(table, names[0], patches).items()}
