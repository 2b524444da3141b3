"""Reads what happened, and puts it on a forecast's times and patches."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._fit.problem.data import ColumnMatcher, Expected, vocabulary_of
from epijump._model.reports import Extent
from epijump._readers.tables.reports import DataSource, Reports, shown_heading
from epijump._support.checks import Floats, require_known, shown
from epijump._support.dates import Calendar, shown_time, timeline
from epijump._support.periods import Ruler, snapped
from epijump._support.warning import rewording, warn


class Subject(NamedTuple):
    """What a forecast is of."""

    name: str
    axes: tuple[str, ...]
    labels: tuple[str, ...]  # of the patches, or ("",)
    calendar: Calendar | None
    ends: Floats  # its times, in order
    by_last_days: bool = False  # its dates are known to be those, as a hub's are


class Truth(NamedTuple):
    ends: Floats  # as the forecast counts time
    values: Floats  # [time, patch]; NaN is missing
    lengths: Floats | None  # of each period, if the table tells them
    ruler: Ruler
    step: float  # the least from one row to the next, by the ruler; NaN for one row
    day_after: bool  # the ends are the days after the periods' last

    def rows_at(self, times: Floats) -> NDArray[np.intp]:
        """-1 where there is none."""
        times = snapped(times, self.ends)
        return np.where(np.isin(times, self.ends), np.searchsorted(self.ends, times), -1)

    def at(self, times: Floats) -> Floats:
        rows = self.rows_at(times)
        return np.where(rows[:, None] < 0, np.nan, self.values[rows])

    def length(self, row: int) -> float:
        """For plain times it is one step, so that absent rows count as missing."""
        if self.lengths is not None:
            return float(self.lengths[row])
        return float(self.ends[row] - self.ruler.moved(self.ends[row], -self.step))


@contextlib.contextmanager
def _reading(what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        error.args = (f"in {what}: {str(error).removeprefix('in the table: ')}",)
        raise


def truth_source(truth: Any, reading: Mapping[str, Any]) -> DataSource:
    require_known(
        "the arguments for reading the truth", "argument", reading, DataSource._fields[1:]
    )
    return DataSource(truth, **reading)


def _columns(reports: Reports, subject: Subject, extent: Extent) -> list[int]:
    """That of each patch. Any others, such as a national total, are passed over."""
    found: dict[int, int] = {}
    for column, (_, patch) in ColumnMatcher(reports, {subject.name: extent}).known().items():
        if found.setdefault(patch, column) != column:
            both = " and ".join(shown_heading(reports.headings[n]) for n in (found[patch], column))
            raise ValueError(f"the columns {both} are for the same reports; leave one out")
    if lacking := [label for patch, label in enumerate(subject.labels) if patch not in found]:
        headings = [" ".join(filter(None, heading)) for heading in reports.headings]
        patches = f" in the patches {shown(lacking)}" if subject.axes else ""
        fix = f"name its column, as in columns={{{subject.name!r}: ...}}"
        if found:
            fix = "add those, or leave them out of the forecast"
        elif subject.axes:
            fix += ", and give the patches the same labels"
        else:
            fix += ", or if these are patches, give the forecast patches or a column location"
        raise ValueError(
            f"nothing matches the forecast of {subject.name!r}{patches}, among {shown(headings)}; "
            + fix
        )
    return [found[patch] for patch in range(len(found))]


def _shift(subject: Subject, ends: Floats, periods: bool) -> int:
    """The days to add to the truth's times, where only one side has periods.

    A period is dated on the day after its last. A plain date may be that day, or its last.
    """
    calendar = subject.calendar
    if not calendar or calendar.periods == periods:
        return 0
    shift = -1 if periods else 1
    as_last, as_next = (
        np.isin(snapped(ends + days, subject.ends), subject.ends).any() for days in (shift, 0)
    )
    plain = "the forecast" if periods else "this table"
    fix = 'read both the data of the fit and the truth with dated="last day" or "first day"'
    if as_last and as_next and not subject.by_last_days:
        raise ValueError(
            f"only one side has periods, and a plain date of {plain} may be the last day of one "
            f"or the day after that; {fix}, or give both plain dates"
        )
    if as_next and not as_last:
        warn(
            f"each plain date of {plain} is matched with the period that is over as it begins. If "
            f"it is the first day of its own period, the scores are a period off; {fix}"
        )
        return 0
    return shift


def read_truth(source: DataSource, subject: Subject, what: str = "the truth") -> Truth:
    extent, calendar = Extent(subject.axes, subject.labels, [], ()), subject.calendar
    with _reading(what):
        start = calendar.start if calendar else None
        known = vocabulary_of({subject.name: Expected(extent)})
        if subject.axes:  # a hub's heading, whose codes would pass for reports
            known = known._replace(axes=(*known.axes, "location"))
        with rewording("holds reports; add one", "holds reports; name theirs with columns="):
            reports = source.read(start, known)
        if bool(timeline("the times", reports.times).calendar) != bool(calendar):
            own, other = ("numbers", "dates") if calendar else ("dates", "numbers")
            raise ValueError(f"the times are {own}, but the forecast has {other}; give both alike")
        columns = _columns(reports, subject, extent)
        values, lengths = reports.values[:, columns], None
        if np.isinf(values).any():
            raise ValueError("a value is infinite; use NaN for a missing one")
        if reports.lengths is not None:
            by_patch = np.where(np.isnan(values), np.nan, reports.lengths[:, columns])
            lengths = np.fmax.reduce(by_patch, axis=1)
            lengths = np.where(np.isnan(lengths), reports.lengths[:, columns[0]], lengths)
            if (by_patch < lengths[:, None]).any():
                raise ValueError("the periods differ between patches; score those apart")
        ends = timeline("the times", reports.times, calendar).times
        shift = _shift(subject, ends, reports.labels.periods)
    ends = ends + shift
    ruler = Ruler.of(ends, calendar)
    step = float(ruler.steps(ends).min()) if ends.size > 1 else np.nan
    day_after = bool(calendar and (calendar.periods or (reports.labels.periods and not shift)))
    return Truth(ends, values, lengths, ruler, step, day_after)


def unmatched_times(truth: Truth, subject: Subject) -> str:
    def span(times: Floats) -> str:
        edges = times[[0, -1]] - truth.day_after
        return " to ".join(shown_time(time, subject.calendar) for time in edges)

    return (
        f"none of the forecast's times, from {span(subject.ends)}, matches one of the truth's, "
        f"from {span(truth.ends)}"
        + (", where a period goes by its last day" if truth.day_after else "")
        + "; forecast the truth's times, or if its dates name periods say how with dated="
    )
