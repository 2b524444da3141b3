"""The traces of a search, and profiles."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from epijump._fit.mle.profile_curve import Curve
from epijump._result import drawing
from epijump._result.drawing import literal_label
from epijump._support.checks import Floats

_LEAST_DEPTH = 15  # of log-likelihood that traces show
_WIDE = 50  # the ratio of its ends from which an axis is logarithmic


def draw_traces(names: Sequence[str], traces: Sequence[Floats], best: int, noisy: bool) -> Axes:
    """Each trace is [iteration, name and then log-likelihood]."""
    panels = drawing.new_panels(names, overview=True)
    entries: dict[str, Artist] = {}
    for index in sorted(range(len(traces)), key=lambda start: start == best):
        label, colour, width = ("best start", "C3", 1.5) if index == best else ("others", "C0", 0.7)
        for panel, column in zip(panels, np.roll(traces[index], 1, axis=1).T, strict=True):
            (entries[label],) = panel.plot(column, color=colour, linewidth=width)
    top, heights = panels[0], traces[best][:, -1]
    if (heights := heights[np.isfinite(heights)]).size:
        # Hopeless starts may be millions below, and would flatten the rest.
        depth = max(_LEAST_DEPTH, 1.5 * (heights.max() - np.quantile(heights, 0.15)))
        highest = max(np.nanmax(trace[:, -1]) for trace in traces)
        top.set_ylim(max(top.get_ylim()[0], heights.max() - depth), highest + 0.05 * depth)
    top.set_ylabel("log-likelihood" + ("\nwith perturbed parameters" if noisy else ""))
    top.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    for panel, values in zip(panels[1:], np.vstack(traces).T, strict=False):
        panel.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        if values.max() > _WIDE * values.min() > 0:
            panel.set_yscale("log")
            panel.yaxis.set_major_formatter(drawing.plain_numbers())
            panel.minorticks_off()
        if (cell := panel.get_subplotspec()) and cell.is_last_row():
            panel.set_xlabel("iteration" if noisy else "step")
    drawing.shared_legend(top, dict(reversed(entries.items())))
    return top


def draw_profile(
    name: str,
    values: Floats,
    heights: Floats,
    errors: Floats,
    curve: Curve,
    level: float,
    interval: tuple[float, float],
    ax: Axes | None,
) -> Axes:
    ax, top, cutoff = drawing.new_axes(ax), curve.heights.max(), curve.cutoff(level)
    shown = heights >= min(curve.heights.min(), top - cutoff) - cutoff
    bars = 2 * np.where(np.isfinite(errors), errors, 0)[shown]
    ax.errorbar(
        values[shown],
        heights[shown],
        bars if bars.any() else None,
        fmt="o",
        color="black",
        markersize=3.5,
        elinewidth=0.7,
        label="points, ± 2 standard errors" if bars.any() else "points",
    )
    ax.plot(curve.values, curve.heights, color="C0", label="profile")
    ax.axhline(top - cutoff, color="C3", linestyle="--", linewidth=1, label="cutoff")
    first, last = curve.values[[0, -1]]
    ax.axvspan(
        max(interval[0], first),
        min(interval[1], last),
        color="C0",
        alpha=0.12,
        linewidth=0,
        label=f"{100 * level:g}% interval: {interval[0]:.4g} to {interval[1]:.4g}",
    )
    if interval[0] >= first > 0 and last > _WIDE * first:
        ax.set_xscale("log")
        ax.minorticks_off()
    ax.xaxis.set_major_formatter(drawing.plain_numbers())
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set(xlabel=literal_label(name), ylabel="profile log-likelihood")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    return ax
