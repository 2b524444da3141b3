"""Where the windows of reports begin.

A run stops there without making a row. Such a stop is a mark. Its checkpoints keep the firings
between its latest rows and marks, from which the core adds up each window. The bins of delayed
reports end at marks too.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from epijump._model.delays import is_smooth
from epijump._model.model import Model
from epijump._model.reports import observed_firings
from epijump._support.checks import Floats
from epijump._support.periods import snapped
from epijump._support.times import same_instant

NO_MARKS: Floats = np.empty(0)


class Windows(NamedTuple):
    """cpp/state/windows.hpp explains each field."""

    marks: Floats
    longest: float
    times: Floats
    begins: Floats
    settled: Floats = NO_MARKS
    origin: float = 0.0
    unit: float = 1.0
    reopened: float = np.nan


def has_delays(model: Model) -> bool:
    return any(report.delay for report in model.observations.values())


def has_marks(model: Model) -> bool:
    """Whether its runs stop between rows, and keep recent firings."""
    return any(report.window or report.delay for report in model.observations.values())


def window_lengths(model: Model) -> list[float]:
    return [report.window for report in model.observations.values() if report.window]


def _between(begins: Floats, stops: Floats) -> Floats:
    """The `begins` that lie between stops, counting times that differ by rounding as one."""
    begins = np.unique(begins[(begins > stops[0]) & (begins < stops[-1])])
    begins = begins[~np.isin(snapped(begins, stops), stops)]
    repeated = same_instant(np.append(-np.inf, begins)[:-1], begins, np.abs(stops).max())
    return np.asarray(begins[~repeated])


def lacking_marks(lengths: Collection[float], times: Floats, stops: Floats) -> Floats:
    """The marks that rows at the `times` need within a run that makes these stops."""
    return _between(np.subtract.outer(times, list(lengths)).ravel(), stops)


def own_marks(lengths: Collection[float], times: Floats) -> Floats:
    """The marks for these rows, and for later ones at the same spacing, which resuming may add."""
    if times.size < 2:
        return NO_MARKS
    spacing, later = times[-1] - times[-2], [times]
    for length in lengths:
        last = np.floor(length / spacing)
        later.append(times[-1] + spacing * np.arange(max(last - times.size, 0) + 1, last + 1))
    return lacking_marks(lengths, np.concatenate(later), times)


def with_edges(marks: Floats, edges: Floats, times: Floats) -> Floats:
    """Adds the `edges` of delays' bins to the marks of rows at these times."""
    return np.union1d(marks, _between(edges, np.union1d(times, marks)))


def recent_words(model: Model, times: Floats, marks: Floats) -> int:
    """How many words each patch of a checkpoint needs for its recent firings."""
    if not has_marks(model):
        return 0
    stops, firings = np.append(times, marks), observed_firings(model)
    recent = int((stops >= times[-1] - max(window_lengths(model), default=0)).sum())
    delays = (model.observations[name].delay for name, _ in firings)
    # A delay may keep every bin, unless it is smooth. Then there are 16 for each doubling of age.
    bins = (min(2 * stops.size, 1000) if is_smooth(one) else stops.size for one in delays if one)
    return recent * (len(firings) + 1) + sum(bins)


def windows_for(
    model: Model, times: Floats, marks: Floats, stops: Floats, rows: Floats, begins: Floats | None
) -> Windows:
    """`rows` are all at which reports are made.

    `begins` are those of periods, [time, observed firing, patch], or else NaN.
    """
    reports = [model.observations[name] for name, _ in observed_firings(model)]
    lengths = [report.window or np.nan for report in reports]
    own = snapped(np.subtract.outer(times, lengths), stops)[:, :, None]
    begins = own if begins is None else np.where(np.isnan(own), begins, own)
    delayed = np.array([report.delay is not None for report in reports])
    longest = float(np.nanmax(times[:, None, None] - begins[:, ~delayed], initial=0))
    if not delayed.any():
        return Windows(marks, longest, times, begins.ravel())
    previous = np.append(-np.inf, rows)[np.searchsorted(rows, times), None, None]
    begins = np.where(np.isnan(begins) & delayed[:, None], previous, begins)
    settled = np.minimum.accumulate(begins.min(axis=2)[::-1])[::-1]
    return Windows(marks, longest, times, begins.ravel(), settled.ravel())
