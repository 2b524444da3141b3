"""Plots of how long the infection lasts."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epijump._support.checks import flag, positive_duration
from epijump.dizzys._calls import chosen_cities, option
from epijump.dizzys._canvas import Canvas
from epijump.dizzys._object import history_of, seirNewInfec
from epijump.dizzys._persistence import surv_probNewInfec
from epijump.dizzys._plots import Column, Limits, plot

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_persNewInfec(
    object: seirNewInfec,
    x: Column = "time",
    y: Column = "P",
    type: str = "s",
    col: Any = "red",
    xlim: Limits = None,
    ylim: Limits = None,
    curvetype: str = "KM",
    vilabline: ArrayLike | None = None,
    add: bool = False,
    xlab: str | None = None,
    ylab: str | None = None,
    unitTIME: float = 1,
    **graphical: Any,
) -> Axes:
    """Draws the table of `persNewInfec`, and returns the Axes.

    curvetype="KM" shows the number of cities remaining. "population" shows the columns `x` and `y`
    of each city, with a vertical line at the extinction of those in `vilabline` (by default all).
    """
    times, table = history_of(object).times, object.persistence
    if table.empty:
        raise ValueError(
            "the persistence table is empty; give persNewInfec(object), of a run with infection"
        )
    unit = positive_duration("unitTIME", unitTIME)
    marked = chosen_cities("vilabline", vilabline, object.nbVilles)
    lost = table[table.ndie == 1]
    if option("curvetype", curvetype, ("KM", "population")) == "KM":
        arguments = list(inspect.signature(plot_persNewInfec).parameters)[:-1]
        canvas = Canvas(1, col, type, flag("add", add), graphical, arguments=arguments)
        days = np.concatenate([times[:1], lost.time, times[-1:]])
        remaining = np.concatenate([[len(table)], lost.resVil - 1, [len(table) - len(lost)]])
        canvas.draw(0, [days / unit, remaining])
        canvas.axes.locator_params(axis="y", integer=True)
        axes: Axes = canvas.finish([xlab or "time", ylab or "cities remaining"], [xlim, ylim])
        return axes

    if x not in ("time", 1):
        raise ValueError(f'extinctions are marked along time, so x must be "time", not {x!r}')
    graphical |= {"xlim": xlim, "ylim": ylim, "xlab": xlab} | ({"ylab": ylab} if ylab else {})
    axes = plot(object, x, y, col=col, type=type, unitTIME=unit, add=add, **graphical)
    curves = axes.lines[-object.nbVilles :]
    for number, time in zip(lost.ville, lost.time, strict=True):
        if number - 1 in marked:
            axes.axvline(time / unit, color=curves[number - 1].get_color(), linestyle="--")
    return axes


def plot_surv_probNewInfec(object: seirNewInfec, col: Any = "black", **graphical: Any) -> Axes:
    """Draws the curve of `surv_probNewInfec`, with its 95% limits dashed. Returns the Axes."""
    fit = surv_probNewInfec(object)
    days = np.append(history_of(object).times[0], fit.time)
    canvas = Canvas(1, col, "s", False, graphical, arguments=["col"])
    canvas.draw(0, [days, np.append(1, fit.surv)])
    for limit in (fit.lower, fit.upper):
        # A limit is undefined once no city remains, but its last step lasts until then.
        canvas.draw(0, [days, np.append(1, limit.ffill().fillna(1))], linestyle="--", label=None)
    axes: Axes = canvas.finish(["time", "probability of persistence"], [None, (-0.04, 1.04)])
    return axes
