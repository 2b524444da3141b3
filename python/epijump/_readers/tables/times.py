"""Finds a table's times: in one column, in columns for the year and week, or along its top."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._readers.tables.cells import is_numeric
from epijump._readers.tables.dates import (
    DAY,
    DateOptions,
    Times,
    as_interval,
    is_code,
    looks_like_time,
    read_dates_or_periods,
)
from epijump._readers.tables.table import HEADER, Table
from epijump._support.checks import Floats, folded, positive_duration, shown
from epijump._support.date_columns import Refuse, start_date
from epijump._support.periods import MONTHS
from epijump._support.times import YEAR, in_days
from epijump._support.warning import warn

TIME_COLUMNS = ("time", "t", "date", "day", "week", "month", "year")
_HEADING = re.compile(
    rf"(?:(?:epi|iso|mmwr|year)[ -]?)?({'|'.join(TIME_COLUMNS)}|quarter)s?"
    r"(?: ?[(\[].*[)\]]| number| no)?"
)
# Columns that make a date together, and how they are joined.
_PARTS = {
    ("year", "month", "day"): "{}-{}-{}",
    ("year", "week"): "{}-W{}",
    ("year", "month"): "{}-{:0>2}",
    ("year", "quarter"): "{}-Q{}",
}
# Numbers that may be dates of several forms, under a heading with one of these words.
_CODES = (
    ("week|wk|yw", rf"{YEAR}\.[0-5]\d?", "%G.%V"),
    ("date|period", rf"{YEAR}(0[1-9]|1[0-2])", "%Y%m"),
    ("date|period", rf"{YEAR}[0-5]\d", "%G%V"),
    ("date", r"\d\d(0[1-9]|1[0-2])[0-3]\d", "%y%m%d"),
    ("date", rf"[0-3]?\d[0-3]\d{YEAR}", "%d%m%Y"),
)
# A count that starts again: where it may end, and where it then begins.
_CYCLES = {"week": ((52, 53), (0, 1)), "month": ((12,), (1,)), "year": ((99,), (0,))}
_SAMPLED = 1000


def time_word(name: object) -> str:
    """The word for time in a usual heading, such as "day" in "Days". For any other it is empty."""
    match = _HEADING.fullmatch(folded(name))
    return match[1] if match else ""


def holds_dates(table: Table, column: int, dating: DateOptions) -> bool:
    """Whether most cells can be dates or periods, so that a slip in one is reported as such.

    Counts can pass for dates too, so the caller must have another reason to take numbers for times.
    """
    name, items = table.names[column], table.items(column)
    if folded(name) == "t" and not dating.date_format and table.holds_numbers(column):
        return False
    spread = items[:: -(-len(items) // _SAMPLED)]
    filled = [item for item in spread if not (isinstance(item, str) and table.is_missing(item))]
    dates = sum(looks_like_time(item, dating) or is_code(item, name) for item in filled)
    return bool(filled) and 2 * dates >= len(filled)


def date_parts(table: Table, columns: Sequence[int], dating: DateOptions) -> list[int]:
    """Those of the columns that make a date together, such as a year and a week."""
    # If a table has both ISO_WEEK and MMWR_WEEK, the one of the calendar in use comes first.
    own = [n for n in columns if folded(table.names[n]).startswith(dating.weeks or "iso")]
    words = {time_word(table.names[column]): column for column in reversed([*own, *columns])}
    for parts in _PARTS:
        found = [words[word] for word in parts if word in words]
        if len(found) == len(parts) and not any(holds_dates(table, n, dating) for n in found[1:]):
            return found
    return []


def named_columns(table: Table, time: str, dating: DateOptions) -> list[int]:
    """The column `time`. A week or month brings its year, if the options imply dates."""
    parts = date_parts(table, range(len(table.names)), dating)
    as_dates = dating.start is not None or dating.weeks
    return parts if as_dates and parts[-1:] == [table.column(time)] else [table.column(time)]


def time_columns(table: Table, time: str | None, dating: DateOptions) -> list[int]:
    """For a Series or movements: one column, or those that make a date together."""
    if time is not None:
        return named_columns(table, time, dating)
    usual = [table.column(name) for name in TIME_COLUMNS if table.has(name)]
    if table.has("time") or table.has("t"):
        return usual[:1]
    every = range(len(table.names))
    dated = [n for n in every if holds_dates(table, n, dating)]
    dated = [n for n in dated if n in usual or not table.holds_numbers(n)] or dated
    parts = date_parts(table, every, dating)
    named = [column for column in dated if column in usual]
    if (dating.start is not None or parts) and table.has("date"):
        if table.column("date") in named:
            return [table.column("date")]
        if len(named) == 1:
            return named
    return parts or [table.chosen("time", None, (), usual or dated or table.index_columns[-1:])]


def _plain_numbers(table: Table, column: int) -> Floats:
    texts, name = table.cells(column), table.names[column]
    for words, code, date_format in _CODES:
        if re.search(words, folded(name)) and all(re.fullmatch(code, text) for text in texts):
            table.refuse(
                0,
                f"{shown(texts[0])} in column {shown(name)} looks like a date; give its form, "
                f'such as date_format="{date_format}", or call the column t if it holds plain '
                "numbers",
            )
    numbers = table.unmarked().numbers(column)
    if folded(name) != "t" and numbers.min() > 30_000 and numbers.max() < 60_000:
        warn(
            f"the times of {table.path} are read as plain numbers, but {texts[0]} looks like a "
            "spreadsheet's number for a date; write them as dates, or call the column t"
        )
    return numbers


def _joined(table: Table, columns: Sequence[int]) -> list[str]:
    form = _PARTS[tuple(time_word(table.names[column]) for column in columns)]
    years, *rest = ([cell.removesuffix(".0") for cell in table.labels(n)] for n in columns)
    rest[0] = [str(MONTHS.get(cell.lower().rstrip("."), cell.lstrip("QqWw"))) for cell in rest[0]]
    return [form.format(*parts) for parts in zip(years, *rest, strict=True)]


def read_times(table: Table, columns: Sequence[int], dating: DateOptions, as_dates: bool) -> Times:
    """`as_dates` says that cells which are numbers stand for dates."""
    name = table.names[columns[-1]]
    if len(columns) > 1:
        plain = dating._replace(date_format=None)
        return read_dates_or_periods(_joined(table, columns), name, plain, table.refuse)
    if as_dates or table.holds_text(columns[0]):
        table.labels(columns[0])  # which refuses an empty cell
        items = table.items(columns[0])
        intervals = list(filter(None, map(as_interval, items)))
        if len(intervals) < len(items) or looks_like_time(items[0], dating):
            return read_dates_or_periods(items, name, dating, table.refuse)
        edges = [in_days("an interval", [interval.left, interval.right]) for interval in intervals]
        begins, ends = np.array(edges, float).T
        return Times(begins, ends, closed=intervals[0].closed == "both")
    if dating.dated:
        table.refuse(HEADER, f"dated= is for dates, but {shown(name)} holds numbers; leave it out")
    return Times(_plain_numbers(table, columns[0]))


def since_start(times: Times, dating: DateOptions, refuse: Refuse) -> NDArray[Any]:
    """Each time, or its period's beginning, in units since `start`. Without one, dates remain."""
    if not times.are_dates:
        return times.points
    unit = positive_duration("unit", dating.unit)
    if dating.start is None:
        if unit != 1:
            refuse(0, 'the times are dates; with unit, give the date of time 0: start="..."')
        return times.points
    zero = np.datetime64(start_date(dating.start, dating.date_format, dating.weeks), "us")
    days: Floats = (times.points - zero) / DAY
    return days / unit


def series_times(table: Table, columns: Sequence[int], dating: DateOptions) -> Times:
    as_dates = dating.start is not None or holds_dates(table, columns[0], dating)
    return read_times(table, columns, dating, as_dates)


def refuse_restart(table: Table, column: int, times: Floats, rows: Any) -> None:
    """Sorting weeks 51, 52, 1, 2 would put the new year before the old."""
    name = folded(table.names[column])
    falls = np.flatnonzero(np.diff(times[rows]) < 0)
    for word, (ends, beginnings) in _CYCLES.items():
        if word in name and falls.size == 1:
            last, first = rows[falls[0]], rows[falls[0] + 1]
            if times[last] in ends and times[first] in beginnings:
                fix = f"count on from {times[last]:g}, or add a column year"
                table.refuse(
                    first,
                    f"the {word}s start again, from {times[last]:g} to {times[first]:g}; "
                    + ("write them with four digits" if word == "year" else fix),
                )


def times_along_top(table: Table, dating: DateOptions) -> tuple[list[int], Times] | None:
    """The columns and their times, if the table has a column for each date, period or year."""
    if any(map(table.has, TIME_COLUMNS)):
        return None
    names = [re.sub(r"^X(?=\d)", "", name) for name in table.names]  # as R's read.csv leaves them
    titles = [names[n] if type(title) is str else title for n, title in enumerate(table.titles)]
    dated = [n for n, title in enumerate(titles) if looks_like_time(title, dating)]
    years = [column for column, name in enumerate(names) if re.fullmatch(YEAR, name)]
    by_years = 1 < len(years) == sum(map(is_numeric, names)) < len(names)
    if not (dated or by_years) or any(
        holds_dates(table, column, dating)
        for column in range(len(names))
        if column not in dated + years
    ):
        return None
    if not dated and dating.start is None:
        return years, Times(np.array([float(names[column]) for column in years]))
    for column, name in enumerate(names):
        if dated and column > dated[0] and column not in dated and name[:1].isdigit():
            table.refuse(HEADER, f"cannot read the heading {shown(name)} as a date")
    texts, heading = [titles[column] for column in dated or years], "" if dated else "year"
    times = read_dates_or_periods(
        texts, heading, dating, lambda _, problem: table.refuse(HEADER, problem)
    )
    return dated or years, times
