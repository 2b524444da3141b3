"""Which columns say when reports were made, and what time each report covers."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epijump._readers.tables.dates import DAY, DateOptions, Times, as_interval, is_code
from epijump._readers.tables.table import HEADER, Table
from epijump._readers.tables.times import (
    date_parts,
    holds_dates,
    named_columns,
    read_times,
    refuse_restart,
    time_word,
)
from epijump._support.checks import Floats, folded, shown
from epijump._support.date_columns import Refuse
from epijump._support.dates import timeline
from epijump._support.periods import WEEKS, previous_times
from epijump._support.times import is_date
from epijump._support.warning import warn

if TYPE_CHECKING:
    import pandas as pd


class ReportTimes(NamedTuple):
    """For each row of the table, when its report was made and how long a period that covers."""

    ends: pd.Index
    lengths: Floats | None  # of the periods, in units of time. None for plain times.


def _on_trial(read: Callable[..., Times], *arguments: Any) -> Times | None:
    """Reads times only to compare them, so it neither warns of them nor refuses them."""
    with contextlib.suppress(ValueError), warnings.catch_warnings(action="ignore"):
        return read(*arguments)
    return None


def _steps(times: Times) -> Any:
    return np.diff(times.points) / (DAY if times.are_dates else 1)


class TimeColumns:
    """Chooses the `columns` that give the times of reports, among the `free` ones.

    `used` has every column that tells the time in some way, and so holds no reports. `start` is
    that of the fit: a number, a date or None.
    """

    def __init__(
        self, table: Table, free: Sequence[int], time: str | None, start: Any, dating: DateOptions
    ) -> None:
        self._table, self._start, self._dating = table, start, dating
        self._headed = headed = [column for column in free if time_word(table.names[column])]
        self._dated = dated = self._dated_among(free)
        self._numbered = [n for n in headed if n not in dated and self._holds_times(n)]
        self._index = [column for column in table.index_columns if column in free]
        self.columns = self._chosen() if time is None else named_columns(table, time, dating)
        self.used = {*headed, *dated, *self.columns}
        self._is_named = time is not None
        if not self._is_named:
            self._warn_of_other_spacing()

    def _holds_times(self, column: int) -> bool:
        table = self._table
        return table.holds_numbers(column) or bool(as_interval(table.items(column)[0]))

    def _has_dates(self, column: int) -> bool:
        """To a fit that starts at a number, a week such as 202014 is a number too."""
        table = self._table
        first, name = table.items(column)[0], table.names[column]
        if self._start is not None and not is_date(self._start) and is_code(first, name):
            return not (first.isdigit() and is_code(f"{self._start:.0f}", name))
        return holds_dates(table, column, self._dating)

    def _dated_among(self, free: Sequence[int]) -> list[int]:
        """Numbers are dates only under a heading that says so, or else in the first column."""
        table = self._table
        headed = set(self._headed)  # those whose heading is a word for time
        if not self._dating.date_format:  # a format lets counts pass for dates too easily
            headed |= {n for n in free if "date" in folded(table.names[n]).split()}
        written = [n for n in free if n in headed or not table.holds_numbers(n)]
        dated = list(filter(self._has_dates, written))
        if dated or self._headed:
            return dated
        return list(filter(self._has_dates, [n for n in free if not table.only_counts_rows(n)][:1]))

    def _date_parts(self) -> list[int]:
        undated = [column for column in self._headed if column not in self._dated]
        return date_parts(self._table, undated, self._dating)

    def _chosen(self) -> list[int]:
        """A pandas index if it suits the start, else a year and week or the like, else the best."""
        table, start, dated = self._table, self._start, self._dated
        parts = self._date_parts()
        own = [n for n in self._index if n in dated + self._numbered and n not in parts[:-1]]
        suits = len(own) == 1 and (start is None or is_date(start) == (own[0] in dated))
        if suits and table.has_own_index and not set(parts[:1]) & set(self._index):
            return own
        numbered = [column for column in self._numbered if column not in parts]
        if parts and not dated and (is_date(start) or (start is None and not numbered)):
            return parts
        if not numbered and start is not None:
            numbered = parts[-1:]
        others = [n for n in self._index if n not in dated and self._holds_times(n)]
        if not numbered and (not dated or (start is not None and not is_date(start))):
            numbered = others if not dated else [n for n in others if not table.only_counts_rows(n)]
        best = self._best(numbered) or self._index[:1]
        if len(best) != 1:
            names = [table.names[column] for column in best]
            table.refuse(
                HEADER,
                f'the times may be in any of the columns {shown(names)}; name one with time="..."'
                if best
                else f"none of the columns {shown(table.names)} is known to hold the times; call "
                'it time, day or date, or name it with time="..."',
            )
        return best

    def _best(self, numbered: list[int]) -> list[int]:
        """Of the columns of numbers and of dates, those that suit the start best."""
        words = {n: time_word(self._table.names[n]) for n in numbered + self._dated}
        numbers = [n for n in numbered if words[n] in ("time", "t")] or numbered
        dates = [n for n in self._dated if words[n] == "date"]
        dates = dates or [n for n in self._dated if words[n]] or self._dated
        if self._start is not None:
            return (dates or numbers) if is_date(self._start) else (numbers or dates)
        if dates and (self._dating.dated or self._dating.date_format):
            return dates
        if dates:  # a column such as epiweek only says more about the dates
            plain = (n for n in numbers if folded(self._table.names[n]).startswith(words[n]))
            numbers = [n for n in plain if words[n] != "quarter"]
        # If there are dates and also weeks or years, the unit is unclear and the user must choose.
        in_days = all(words[n] in ("time", "t", "day") for n in numbers)
        return (numbers or dates) if in_days else numbers + dates

    def _warn_of_other_spacing(self) -> None:
        """Warns where a column that was passed over would space the rows otherwise."""
        table, chosen = self._table, self.columns[-1]
        are_dates = chosen in self._dated or len(self.columns) > 1
        if chosen in self._index or (are_dates and is_date(self._start)):
            return
        rivals = [n for n in self._index if n not in self.used and table.numeric_share(n) == 1]
        rivals = [n for n in rivals if table.names[n] or (table.numbers(n, 0) % 1).any()]
        rivals += [n for n in self._dated[:1] if chosen not in self._dated and self._start is None]
        if not rivals:
            return
        ours, theirs = (_on_trial(self._read, columns) for columns in (self.columns, rivals[:1]))
        if ours and theirs and not np.allclose(_steps(ours), _steps(theirs)):
            warn(
                f"the times are taken from column {shown(table.names[chosen])}, and not from "
                f"{shown(table.names[rivals[0]] or 'the index')}, which spaces the rows otherwise; "
                'say which with read_data(..., time="...")'
            )

    def _warn_of_dates_for_periods(self, dates: Any) -> None:
        """Warns where each plain date lies in a period of its own, which other columns name."""
        table, others = self._table, [n for n in self._dated if n not in self.columns]
        rivals = filter(None, [self._date_parts(), *([column] for column in others)])
        for columns, weeks in itertools.product(rivals, WEEKS):
            times = _on_trial(read_times, table, columns, DateOptions(None, 1, None, weeks), True)
            if times is None or times.ends is None:
                continue
            if not 1 < np.unique(dates).size == np.unique(times.ends).size:
                continue
            for day, edges in (("first", times.points), ("last", times.ends - DAY)):
                if (dates == edges).all():
                    name, rival = (table.names[n] for n in (self.columns[0], columns[-1]))
                    warn(
                        f"each report is taken to be made as its date begins, but that is the "
                        f"{day} day of the period in column {shown(rival)}. If it covers that, use "
                        f'read_data(..., dated="{day} day"); if not, give time="{name}"'
                    )
                    return

    def _read(self, columns: Sequence[int]) -> Times:
        table, first = self._table, columns[0]
        word = time_word(table.names[first])
        by_years = word == "year" and is_date(self._start)
        as_dates = bool(self._dating.date_format) or by_years or self._has_dates(first)
        return read_times(table, columns, self._dating, as_dates)

    def read(self) -> ReportTimes:
        table, column = self._table, self.columns[0]
        times, name = self._read(self.columns), table.names[column]
        if not times.are_dates:
            if is_date(self._start) and (word := time_word(name)) in ("week", "month", "quarter"):
                table.refuse(
                    HEADER,
                    f"start is a date, so time is in days, but {shown(name)} counts {word}s; give "
                    "start as a number, or give the reports dates",
                )
            if np.unique(times.points).size == len(table):
                refuse_restart(table, column, times.points, np.arange(len(table)))
        elif self._start is None and not (self._dating.weeks or self._dating.date_format):
            first = table.row(0)[column]
            if first.isdigit() and "week" in folded(name) and is_code(first, name):
                warn(
                    f"{first} is read as a week, so time is in days; say so with a date as start=, "
                    "or call the column t if it holds plain numbers"
                )
        if not self._is_named and times.ends is None and times.are_dates:
            self._warn_of_dates_for_periods(times.points)
        renamed = len(self.columns) > 1 or self._dating.dated
        return report_times(times, "date" if renamed else name, table.refuse)


def index_of(times: Any, zone: Any, name: str | None) -> pd.Index:
    import pandas as pd

    if times.dtype.kind == "M":
        dates = pd.DatetimeIndex(times, name=name or None)
        return (
            dates.tz_localize(zone, np.ones(len(dates), bool), "shift_forward") if zone else dates
        )
    whole = (times == np.rint(times)).all() and np.abs(times).max() < 2**53
    numbers: pd.Index = pd.Index(times.astype(np.int64) if whole else times, name=name or None)
    return numbers


def report_times(times: Times, name: str, refuse: Refuse) -> ReportTimes:
    """A report on a period is made when that is over."""
    if times.ends is None:
        return ReportTimes(index_of(times.points, times.zone, name), None)
    unit = DAY if times.ends.dtype.kind == "M" else 1
    plain = np.isnan(times.ends)
    ends = np.where(plain, times.points, times.ends)
    lengths = (ends - times.points) / unit
    if (empty := (lengths <= 0) & ~plain).any():
        refuse(int(empty.argmax()), "the period does not end after it begins; correct it")
    if times.closed and np.isin(ends + unit, times.points).any():
        warn(
            "the intervals hold both their ends, so each report is taken to cover the time since "
            'the end of the one before; give intervals that meet, with closed="left" or "right"'
        )
        return ReportTimes(index_of(ends, times.zone, name), None)
    if plain.any():
        dates, positions = np.unique(ends[plain], return_inverse=True)
        if dates.size < 2:
            refuse(int(plain.argmax()), "this is the only plain date among periods; correct it")
        days, calendar = timeline("the dates", dates)
        lengths[plain] = (days - previous_times(days, calendar))[positions]
    return ReportTimes(index_of(ends, times.zone, name), lengths)
