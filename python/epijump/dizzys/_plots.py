"""Trajectories, in two or three dimensions."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from epijump._support.checks import flag, positive_duration, shown, unknown, whole_number
from epijump.dizzys._calls import chosen_cities
from epijump.dizzys._canvas import Canvas
from epijump.dizzys._object import history_of, seirNewInfec
from epijump.dizzys._tables import COLUMNS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Column = str | int
Limits = Sequence[float] | None
_INFECTED = "#infected"


def column_name(what: str, column: Column) -> str:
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
        kept = {column_name("proj", each) for each in pair} if is_pair else set()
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
    names = [column_name("x", x), column_name("y", y)]
    if z is not None:
        names.append(column_name("z", z))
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
