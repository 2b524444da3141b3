"""Plots of trajectories, in two or three dimensions, and of how long the infection lasts."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epijump._support.checks import flag, positive_duration, shown, unknown, whole_number
from epijump.dizzys._calls import chosen_cities, option
from epijump.dizzys._canvas import Canvas
from epijump.dizzys._history import COLUMNS
from epijump.dizzys._object import history_of, seirNewInfec
from epijump.dizzys._persistence import surv_probNewInfec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Column = str | int
Limits = Sequence[float] | None
_INFECTED = "#infected"


def _column_name(what: str, column: Column) -> str:
    if not isinstance(column, str):
        return COLUMNS[whole_number(what, column, 1, len(COLUMNS)) - 1]
    if column not in COLUMNS:
        raise ValueError(f"in {what}: " + unknown("column", column, COLUMNS))
    return column


def _flattened_axes(proj: Any, names: list[str]) -> list[int]:
    """For each pair of axes in `proj`, the position of the third."""
    if len(proj) and len(names) < 3:
        raise ValueError('proj needs a plot with three axes; give z too, such as z="S"')
    thirds = []
    for pair in proj:
        is_pair = np.ndim(pair) == 1 and len(pair) == 2
        kept = {_column_name("proj", column) for column in pair} if is_pair else set()
        rest = [axis for axis, name in enumerate(names) if name not in kept]
        if len(kept) != 2 or len(rest) != 1:
            raise ValueError(
                f"proj must list pairs of the plot's axes, such as [{tuple(names[:2])}], "
                f"not {shown(pair)}"
            )
        thirds += rest
    return thirds


def plot(
    object: seirNewInfec,
    x: Column = "time",
    y: Column = 4,
    z: Column | None = None,
    pop: ArrayLike | None = None,
    col: Any = "black",
    type: str = "l",
    unitTIME: float = 1,
    proj: Sequence[Sequence[Column]] | None = (),
    add: bool = False,
    xlim: Limits = None,
    ylim: Limits = None,
    zlim: Limits = None,
    xlab: str | None = None,
    ylab: str = _INFECTED,
    zlab: str | None = None,
    **graphical: Any,
) -> Axes:
    """Draws a curve for each city, and returns the matplotlib axes.

    Args:
        x, y, z: Columns, by name or by position from 1. Giving z makes a 3-D plot.
        pop: The cities to draw, numbered from 1. By default all.
        col: Colour names, or numbers in R's palette, recycled over the curves.
        type: As in R: "l", "p", "b", "o", "s", "S", "h" or "n".
        unitTIME: Time is divided by it: 365 gives years.
        proj: Pairs of axes, such as [("time", "P")], on whose planes to project the curves.
        add: Draw on the current plot.
        graphical: R's lwd, lty, pch, cex, main, log and box; `label` for a legend; `ax` to draw on.
    """
    count = history_of(object).values.shape[2]
    cities = chosen_cities("pop", pop, count)
    names = [_column_name("x", x), _column_name("y", y)]
    if z is not None:
        names.append(_column_name("z", z))
    thirds = [] if proj is None else _flattened_axes(proj, names)
    unit = positive_duration("unitTIME", unitTIME)
    divisors = [unit if name == "time" else 1 for name in names]
    points = np.stack([table[names].to_numpy(float) / divisors for table in object.pop])
    low, high = points.min(axis=(0, 1)), points.max(axis=(0, 1))

    arguments = list(inspect.signature(plot).parameters)[:-1]
    canvas = Canvas(len(cities), col, type, flag("add", add), graphical, z is not None, arguments)
    for index, city in enumerate(cities):
        canvas.draw(index, list(points[city].T))
        for axis in thirds:
            shadow = points[city].copy()
            shadow[:, axis] = 0.99 * low[axis]
            canvas.draw(index, list(shadow.T), alpha=0.35, label=None)
    if canvas.new and z is None:  # leave room for the cities that may be added later
        canvas.axes.update_datalim([low, high])
    elif canvas.new:
        canvas.axes.auto_scale_xyz(*zip(low, high, strict=True), had_data=True)
    labels = [xlab, None if ylab == _INFECTED and names[1] not in ("P", "I") else ylab, zlab]
    axes: Axes = canvas.finish(
        [name if label is None else label for name, label in zip(names, labels, strict=False)],
        [xlim, ylim, zlim][: len(names)],
    )
    return axes


def lines(
    object: seirNewInfec,
    x: Column = "time",
    y: Column = 4,
    z: Column | None = None,
    pop: ArrayLike | None = None,
    col: Any = "black",
    type: str = "l",
    unitTIME: float = 1,
    proj: Sequence[Sequence[Column]] | None = (),
    **graphical: Any,
) -> Axes:
    """Adds curves to the current plot, as `plot` does with `add=True`. Returns the Axes."""
    graphical.setdefault("add", True)
    return plot(object, x, y, z, pop, col, type, unitTIME, proj, **graphical)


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
