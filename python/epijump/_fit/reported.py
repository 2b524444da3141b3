"""The reports that a fit is given, and the time that each covers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epijump._model.observations import observed_formulas
from epijump._model.reports import Extent, observed_firings
from epijump._model.sums import reading_of
from epijump._model.system import System
from epijump._readers.tables.reports import Labels
from epijump._support.checks import Floats
from epijump._support.dates import Calendar, shown_time
from epijump._support.periods import absent_ends, previous_times, snapped


class Expected(NamedTuple):
    """What the columns of one name must be like."""

    extent: Extent
    counts: bool = False
    positive: bool = False
    reads_firings: bool = False
    window: float | None = None


class Data(NamedTuple):
    times: Floats
    start: float
    calendar: Calendar | None
    columns: tuple[tuple[str, int], ...]  # a name, and a position among its Extent's reports
    values: Floats  # [time, column]; NaN is missing
    # Likewise, how long each one's period is, if that is not the time since the previous row.
    lengths: Floats | None = None
    labels: Labels = Labels()

    def shown_time(self, time: float) -> str:
        return shown_time(time, self.calendar) if self.calendar else f"t = {time:g}"

    def simplified(self) -> Data:
        """Without the lengths, if the rows alone tell them."""
        begins, plain = self.begins(), self._replace(lengths=None)
        return plain if (begins == plain.begins()).all() else self

    def until(self, time: float) -> Data:
        kept, lengths = self.times <= time, None
        if self.labels.periods:
            lengths = np.broadcast_to(self.times[:, None] - self.begins(), self.values.shape)[kept]
        cut = self._replace(times=self.times[kept], values=self.values[kept], lengths=lengths)
        return cut.simplified()

    def begins(self) -> Floats:
        """Where each report's period begins, [time, column or 1]."""
        if self.lengths is not None:
            return snapped(self.times[:, None] - self.lengths, np.append(self.start, self.times))
        if self.times.size == 1:
            return np.array([[self.start]])
        previous = previous_times(self.times, self.calendar)
        if previous[0] <= self.start + 1e-9 * (self.times[0] - previous[0]):
            previous[0] = self.start
        return previous[:, None]

    def rows(self) -> tuple[Floats, Any]:
        """The times of a run that makes these reports, and the position of each report's.

        They are the start, and where each period begins and ends, those of absent rows too.
        """
        begins = self.begins()
        earliest = np.minimum.accumulate(begins.min(axis=1)[::-1])[::-1]
        edges = [begins.ravel(), absent_ends(earliest, self.times, self.calendar)]
        times = np.unique(np.concatenate([[self.start], self.times, *edges]).clip(self.start))
        return times, np.searchsorted(times, self.times)


def period_begins(system: System, data: Data, expected: Mapping[str, Expected]) -> Floats | None:
    """Where the periods begin that span several rows: [row, observed firing, patch], else NaN."""
    if data.lengths is None:
        return None
    (times, rows), firings = data.rows(), observed_firings(system.model)
    begins = data.begins().clip(data.start)
    begins[begins >= times[np.maximum(rows - 1, 0), None]] = np.nan
    if not firings or np.isnan(begins).all():
        return None
    table = np.full((times.size, len(firings), system.patch_count), np.nan)
    for column, (name, position) in enumerate(data.columns):
        own = np.array([reader == name for reader, _ in firings])
        patches = np.equal(expected[name].extent.group_of, position)
        table[np.ix_(rows, own, patches)] = begins[:, column, None, None]
    for place, (name, _) in enumerate(firings):
        reading = reading_of(system, *observed_formulas(system.model.observations, [name]))
        if reading.own_state and reading.summed_axes and not expected[name].window:
            _share_begins(name, table[:, place], data, rows)
    return None if np.isnan(table).all() else table


def _share_begins(name: str, by_patch: Floats, data: Data, rows: Any) -> None:
    """A total() adds up what each patch counts, so all must count over the same time."""
    own = [column for column, (reader, _) in enumerate(data.columns) if reader == name]
    begins = np.where(np.isnan(data.values), np.nan, data.begins())[:, own]
    earliest, latest = (
        extreme.reduce(begins, axis=1, initial=np.nan) for extreme in (np.fmin, np.fmax)
    )
    if (earliest < latest).any():
        raise ValueError(
            f"observation {name!r} reads a total, but its periods differ between patches; give "
            "them the same periods, or give it a window="
        )
    by_patch[rows] = earliest[:, None]
