"""A back-test's forecasts, drawn over the truth."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from epijump._model.patches import Patches
from epijump._plan.selection import listed_names
from epijump._result import drawing
from epijump._result.hub import LEVELS
from epijump._scoring.score import INTERVALS, Tasks
from epijump._support.checks import Floats, whole_number

_PANELS = 6


def _plotted(tasks: Tasks, times: Floats) -> Any:
    calendar = tasks.subject.calendar
    return calendar.clock_readings(times) if calendar else times


def _apart(dates: list[Tasks]) -> list[Tasks]:
    kept = dates[:1]
    for tasks in dates[1:]:
        if _plotted(tasks, tasks.times)[0] > _plotted(kept[-1], kept[-1].times)[-1]:
            kept.append(tasks)
    return kept


def draw_forecasts(dates: list[Tasks], patches: Any, every: int | None) -> Axes:
    last = dates[-1]
    subject, truth = last.subject, last.truth
    times = _plotted(last, truth.ends)
    first = _plotted(dates[0], dates[0].times - 4 * np.ptp(truth.ends[:2]))[0]
    shown = (times >= first) & (times <= _plotted(last, last.times)[-1])
    chosen = np.argsort(-np.nansum(truth.values[shown], axis=0), kind="stable")[:_PANELS].tolist()
    if patches is not None:
        chosen = Patches(subject.labels).chosen("patches", listed_names("patches", patches))
    if not chosen:
        raise ValueError("patches is empty; name some, or leave it out")
    drawn = _apart(dates) if every is None else dates[:: whole_number("every", every, 1)]
    panels = drawing.new_panels([subject.labels[patch] for patch in chosen])
    entries = {}
    for panel, patch in zip(panels, chosen, strict=True):
        label = subject.labels[patch]
        for tasks in (tasks for tasks in drawn if label in tasks.subject.labels):
            own = tasks.patches == tasks.subject.labels.index(label)
            ahead, quantiles = _plotted(tasks, tasks.times[own]), tasks.quantiles[:, own]
            outline = 8 if ahead.size == 1 else 0  # a band through one point would not show
            for at in np.searchsorted(LEVELS, list(INTERVALS.values())):
                low, high = quantiles[at], quantiles[-1 - at]
                panel.fill_between(ahead, low, high, color="C0", alpha=0.2, linewidth=outline)
            median = quantiles[LEVELS.size // 2]
            (entries["median, 50% and 95% bands"],) = panel.plot(ahead, median, "C0.-", ms=3)
        (entries["truth"],) = panel.plot(times[shown], truth.values[shown, patch], "k.", ms=4)
    drawing.label_panels(panels, bool(subject.calendar), drawing.literal_label(subject.name))
    drawing.shared_legend(panels[0], entries)
    return panels[0]
