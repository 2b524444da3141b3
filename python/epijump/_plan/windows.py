"""Where the windows of reports begin.

A run stops there without making a row. Such a stop is a mark. Its checkpoints keep the firings
between its latest rows and marks, from which the core adds up each window.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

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


def recent_words(model: Model, times: Floats, marks: Floats) -> int:
    """How many words each patch of a checkpoint needs for its recent firings."""
    if not (lengths := window_lengths(model)):
        return 0
    stops = (np.append(times, marks) > times[-1] - max(lengths)).sum()
    return int(stops) * (len(observed_firings(model)) + 1)


def windows_for(
    model: Model, times: Floats, marks: Floats, stops: Floats, begins: Floats | None = None
) -> Windows:
    """`begins` are those of periods, [time, observed firing, patch], or else NaN."""
    lengths = [model.observations[name].window or np.nan for name, _ in observed_firings(model)]
    own = snapped(np.subtract.outer(times, lengths), stops)[:, :, None]
    begins = own if begins is None else np.where(np.isnan(own), begins, own)
    longest = float(np.nanmax(times[:, None, None] - begins))
    return Windows(marks, longest, times, begins.ravel())
