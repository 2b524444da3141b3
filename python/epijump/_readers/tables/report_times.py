"""Which columns say when reports were made, and what time each report covers."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from epijump._readers.tables.dates import Dating, Times, as_interval, is_code
from epijump._readers.tables.table import Table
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

_DAY = np.timedelta64(1, "D")


class ReportTimes(NamedTuple):
    """By row of the table."""

    ends: pd.Index
    lengths: Floats | None  # of the periods, in units of time. None for plain times.


class TimeColumns:
    """The `columns` that give the times, and all that are `used` to tell the time in some way.

    They are sought among the `free` columns. `start` is that of the fit: a number, a date or None.
    """

    def __init__(
        self, table: Table, free: Sequence[int], time: str | None, start: Any, dating: Dating
    ) -> None:
        self._table, self._start, self._dating = table, start, dating
        self._usual = usual = [column for column in free if time_word(table.names[column])]
        self._dated = dated = self._dated_among(free)
        self._numbered = [n for n in usual if n not in dated and self._holds_times(n)]
        self._index = [column for column in table.index_columns if column in free]
        self.columns = self._chosen() if time is None else named_columns(table, time, dating)
        self.used = {*usual, *dated, *self.columns}
        self._is_own_choice = time is None
        if self._is_own_choice:
            self._doubt_choice()

    def _holds_times(self, column: int) -> bool:
        table = self._table
        return table.numeric_share(column) >= 0.5 or bool(as_interval(table.items(column)[0]))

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
        headed = set(self._usual)
        if not self._dating.date_format:  # with which counts pass for dates more easily
            headed |= {n for n in free if "date" in folded(table.names[n]).split()}
        written = [n for n in free if n in headed or not table.numeric_share(n) >= 0.5]
        dated = list(filter(self._has_dates, written))
        if dated or self._usual:
            return dated
        return list(filter(self._has_dates, [n for n in free if not table.numbers_rows(n)][:1]))

    def _chosen(self) -> list[int]:
        table, start, dated = self._table, self._start, self._dated
        parts = date_parts(table, [n for n in self._usual if n not in dated], self._dating)
        own = [n for n in self._index if n in dated + self._numbered and n not in parts[:-1]]
        suits = len(own) == 1 and (start is None or is_date(start) == (own[0] in dated))
        if suits and table.is_indexed and not set(parts[:1]) & set(self._index):
            return own
        numbered = [column for column in self._numbered if column not in parts]
        if parts and not dated and (is_date(start) or (start is None and not numbered)):
            return parts
        if not numbered and start is not None:
            numbered = parts[-1:]
        others = [n for n in self._index if n not in dated and self._holds_times(n)]
        if not numbered and (not dated or (start is not None and not is_date(start))):
            numbered = others if not dated else [n for n in others if not table.numbers_rows(n)]
        best = self._best(numbered) or self._index[:1]
        if len(best) != 1:
            names = [table.names[column] for column in best]
            table.refuse(
                None,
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
        if dates:  # a column such as epiweek only annotates them
            plain = (n for n in numbers if folded(self._table.names[n]).startswith(words[n]))
            numbers = [n for n in plain if words[n] != "quarter"]
        # Beside dates, weeks or years leave the unit of time open.
        in_days = all(words[n] in ("time", "t", "day") for n in numbers)
        return (numbers or dates) if in_days else numbers + dates

    def _doubt_choice(self) -> None:
        """Warns where a column that was passed over would space the rows otherwise."""
        table, chosen = self._table, self.columns[-1]
        are_dates = chosen in self._dated or len(self.columns) > 1
        if chosen in self._index or (are_dates and is_date(self._start)):
            return
        rivals = [n for n in self._index if n not in self.used and table.numeric_share(n) == 1]
        rivals = [n for n in rivals if table.names[n] or (table.numbers(n, 0) % 1).any()]
        rivals += [n for n in self._dated[:1] if chosen not in self._dated and self._start is None]
        for rival in rivals[:1]:
            try:
                with warnings.catch_warnings(action="ignore"):  # `read` warns of the chosen times
                    ours, theirs = (self._read(each).points for each in (self.columns, [rival]))
            except ValueError:
                return
            steps = [np.diff(p) / (_DAY if p.dtype.kind == "M" else 1) for p in (ours, theirs)]
            if not np.allclose(steps[0], steps[1]):
                warn(
                    f"the times are taken from column {shown(table.names[chosen])}, and not from "
                    f"{shown(table.names[rival] or 'the index')}, which spaces the rows otherwise; "
                    'say which with read_data(..., time="...")'
                )

    def _doubt_dates(self, dates: Any) -> None:
        """Warns where each plain date lies in a period of its own, which other columns name."""
        table, others = self._table, [n for n in self._dated if n not in self.columns]
        parts = date_parts(table, [n for n in self._usual if n not in self._dated], self._dating)
        rivals = filter(None, [parts, *([column] for column in others)])
        for columns, weeks in itertools.product(rivals, WEEKS):
            try:
                with warnings.catch_warnings(action="ignore"):  # these are not the chosen times
                    dating = Dating(None, 1, None, weeks)
                    begins, ends, *_ = read_times(table, columns, dating, True)
            except ValueError:
                continue
            if ends is None or not 1 < np.unique(dates).size == np.unique(ends).size:
                continue
            for day, edges in (("first", begins), ("last", ends - _DAY)):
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

    def read(self, refuse: Refuse) -> ReportTimes:
        table, column = self._table, self.columns[0]
        times, name = self._read(self.columns), table.names[column]
        if times.points.dtype.kind != "M":
            if is_date(self._start) and (word := time_word(name)) in ("week", "month", "quarter"):
                refuse(
                    -1,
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
        if self._is_own_choice and times.ends is None and times.points.dtype.kind == "M":
            self._doubt_dates(times.points)
        renamed = len(self.columns) > 1 or self._dating.dated
        return report_times(times, "date" if renamed else name, refuse)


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
    unit = _DAY if times.ends.dtype.kind == "M" else 1
    plain = np.isnan(times.ends)
    ends = np.where(plain, times.points, times.ends)
    lengths = (ends - times.points) / unit
    for row in np.flatnonzero((lengths <= 0) & ~plain)[:1]:
        refuse(row, "the period does not end after it begins; correct it")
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
