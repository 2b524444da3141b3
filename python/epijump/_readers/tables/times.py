"""Finds a table's times: in one column, in columns for the year and week, or along its top."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._readers.tables.cells import folded, is_numeric
from epijump._readers.tables.dates import Refuse, looks_like_date, read_dates, start_date
from epijump._readers.tables.table import Table
from epijump._support.checks import Floats, positive_duration, shown

TIME_COLUMNS = ("time", "t", "date", "day", "week", "month", "year")
# Columns that make a date together, and how they are joined.
PARTS = {
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "week"): "{}-W{}",
    ("year", "month"): "{}-{}-1",
}
_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
# Numbers that are dates under a heading with one of these words, and their format.
_CODES = (
    ("week|wk|yw", rf"{_YEAR.pattern}[0-5]\d", "%G%V"),
    ("week|wk|yw", rf"{_YEAR.pattern}\.[0-5]\d", "%G.%V"),
    ("month|date|period|ym", rf"{_YEAR.pattern}(0[1-9]|1[0-2])", "%Y%m"),
    ("date|period", rf"{_YEAR.pattern}[0-5]\d", "%G%V"),
    ("date", r"\d\d(0[1-9]|1[0-2])[0-3]\d", "%y%m%d"),
    ("date", rf"[0-3]?\d[0-3]\d{_YEAR.pattern}", "%d%m%Y"),
)
# A count that starts again: where it may end, and where it then begins.
_CYCLES = {"week": ((52, 53), (0, 1)), "month": ((12,), (1,)), "year": ((99,), (0,))}


class Dating(NamedTuple):
    """How dates become times. Without a `start` they stay dates, NumPy's."""

    start: Any
    unit: Any
    date_format: str | None

    def times(self, texts: Sequence[str], refuse: Refuse) -> NDArray[Any]:
        if self.start is None:
            return self._dates(texts, refuse)
        zero, day = start_date(self.start, self.date_format), datetime.timedelta(days=1)
        moments = read_dates(texts, zero, self.date_format, refuse)
        days: Floats = np.array([(moment - zero) / day for moment in moments])
        return days / positive_duration("unit", self.unit)

    def _dates(self, texts: Sequence[str], refuse: Refuse) -> NDArray[Any]:
        if positive_duration("unit", self.unit) != 1:
            refuse(0, f'{shown(texts[0])} is a date; with unit, give that of time 0: start="..."')
        return np.array(read_dates(texts, None, self.date_format, refuse), "datetime64[us]")


def _date_columns(table: Table, dating: Dating) -> list[int]:
    firsts = enumerate(table.row(0))
    return [column for column, cell in firsts if looks_like_date(cell, dating.date_format)]


def time_columns(table: Table, time: str | None, dating: Dating) -> list[int]:
    """One column, or those that make a date together."""
    usual = [name for name in TIME_COLUMNS if table.has(name)]
    if time is None and not {"time", "t"}.isdisjoint(usual):
        return [table.column(usual[0])]
    dated = _date_columns(table, dating)
    together = time is None and any(set(parts) <= set(usual) for parts in PARTS)
    if dating.start is not None or together:
        named = [column for column in dated if folded(table.names[column]) in usual]
        if time is None and len(named) == 1 and (len(usual) == 1 or "date" in usual):
            return named
        for parts in PARTS:
            if set(parts) <= set(usual) and (time is None or folded(time) == parts[-1]):
                columns = list(map(table.column, parts))
                if all(table.row(0)[each].isdigit() and each not in dated for each in columns):
                    return columns
    if dating.start is None and together:
        table.refuse(
            None,
            f"the columns {shown(usual)} make a date together; give that of time 0 with "
            'start="...", or name one column with time="..."',
        )
    return [table.chosen("time", time, (), list(map(table.column, usual)) or dated)]


def _refuse_coded_dates(table: Table, column: int) -> None:
    texts, name = table.cells(column), folded(table.names[column])
    for words, code, date_format in _CODES:
        if re.search(words, name) and all(re.fullmatch(code, text) for text in texts):
            table.refuse(
                0,
                f"{shown(texts[0])} in column {shown(table.names[column])} looks like a date; give "
                f'start="..." and its form, such as date_format="{date_format}", or call the '
                "column t if it holds plain numbers",
            )


def times_in(table: Table, columns: Sequence[int], dating: Dating) -> Floats:
    if len(columns) > 1:
        joined = PARTS[tuple(folded(table.names[column]) for column in columns)]
        texts = [joined.format(*parts) for parts in zip(*map(table.cells, columns), strict=True)]
        return dating._replace(date_format=None).times(texts, table.refuse)
    texts = table.cells(columns[0])
    if dating.start is None:
        plain = folded(table.names[columns[0]]) == "t" and not dating.date_format
        sure = texts[:1] if not is_numeric(texts[0]) else [""] if plain else set(texts)
        if not all(looks_like_date(text, dating.date_format) for text in sure):
            _refuse_coded_dates(table, columns[0])
            return table.numbers(columns[0])
    return dating.times(texts, table.refuse)


def refuse_restart(table: Table, column: int, times: Floats, rows: Any) -> None:
    """Sorting weeks 51, 52, 1, 2 would put the new year before the old."""
    name = folded(table.names[column])
    falls = np.flatnonzero(np.diff(times[rows]) < 0)
    for word, (ends, beginnings) in _CYCLES.items():
        if word in name and falls.size == 1:
            last, first = rows[falls[0]], rows[falls[0] + 1]
            if times[last] in ends and times[first] in beginnings:
                fix = f'count on from {times[last]:g}, or add a column year and give start="..."'
                table.refuse(
                    first,
                    f"the {word}s start again, from {times[last]:g} to {times[first]:g}; "
                    + ("write them with four digits" if word == "year" else fix),
                )


def times_along_top(table: Table, dating: Dating) -> tuple[list[int], Floats] | None:
    """The columns and their times, if the table has a column for each date or year."""
    if any(map(table.has, TIME_COLUMNS)):
        return None
    names = [re.sub(r"^X(?=\d)", "", name) for name in table.names]  # as R's read.csv leaves them
    dated = [n for n, name in enumerate(names) if looks_like_date(name, dating.date_format)]
    if dated and not _date_columns(table, dating):
        for name in (each for n, each in enumerate(names) if n > dated[0] and n not in dated):
            if name[:1].isdigit():
                table.refuse(None, f"cannot read the heading {shown(name)} as a date")
        texts = [names[column] for column in dated]
        return dated, dating.times(texts, lambda _, problem: table.refuse(None, problem))
    years = [column for column, name in enumerate(names) if _YEAR.fullmatch(name)]
    if 1 < len(years) == sum(map(is_numeric, names)) < len(names):
        if dating.start is None:
            return years, np.array([float(names[column]) for column in years])
        if not _date_columns(table, dating):
            table.refuse(
                None,
                f"the headings {shown([names[column] for column in years])} are years, not dates; "
                'leave out start= to use them as the times, or give date_format="%Y"',
            )
    return None
