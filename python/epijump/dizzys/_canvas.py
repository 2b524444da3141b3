"""R's graphical parameters, in matplotlib."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from epijump._support.checks import (
    finite_array,
    is_number,
    positive_number,
    shown,
    unknown,
    whole_number,
)

_PALETTE = ("black", "#DF536B", "#61D04F", "#2297E6", "#28E2E5", "#CD0BBC", "#F5C710", "#9E9E9E")
_TYPES: dict[str, dict[str, Any]] = {
    "l": {},
    "p": {"linestyle": "none", "marker": "o"},
    "b": {"marker": "o", "markerfacecolor": "white"},
    "o": {"marker": "o"},
    "s": {"drawstyle": "steps-post"},
    "S": {"drawstyle": "steps-pre"},
    "h": {},
    "n": {"linestyle": "none"},
}
_DASHES = {
    "solid": "-",
    "dashed": "--",
    "dotted": ":",
    "dotdash": "-.",
    "longdash": (0, (7, 3)),
    "twodash": (0, (2, 2, 6, 2)),
}
_SYMBOLS = "so^+xDv**PP*sXsso^Doo"  # the nearest marker to each pch from 0 to 20
_FIRST_FILLED = 15
_GRAPHICAL = ("lwd", "lty", "pch", "cex", "main", "log", "box", "label", "ax")
_MARGIN = 0.04


def _nth(values: Any, index: int) -> Any:
    listed = [values] if isinstance(values, str) or not np.iterable(values) else list(values)
    if not listed:
        raise ValueError(f"a graphical parameter needs one or more values, not {shown(values)}")
    return listed[index % len(listed)]


def _colour(value: Any) -> Any:
    from matplotlib.colors import CSS4_COLORS, is_color_like

    if is_number(value):
        return _PALETTE[(whole_number("col", value, 1) - 1) % len(_PALETTE)]
    if grey := re.fullmatch(r"gr[ae]y(\d\d?|100)", str(value)):
        return str(int(grey[1]) / 100)
    if not is_color_like(value):
        raise ValueError(unknown("colour", value, CSS4_COLORS))
    return value


def _dashes(value: Any) -> Any:
    if is_number(value):
        return list(_DASHES.values())[(whole_number("lty", value, 1) - 1) % len(_DASHES)]
    if value not in _DASHES:
        raise ValueError(unknown("lty", value, _DASHES))
    return _DASHES[value]


def _text(given: Any) -> str | None:
    from epijump._result.drawing import callers_label

    return None if given is None else callers_label(given)


def _style(index: int, col: Any, kind: str, graphical: Mapping[str, Any]) -> dict[str, Any]:
    symbol = whole_number("pch", _nth(graphical.get("pch", 1), index), 0, len(_SYMBOLS) - 1)
    style = {
        "color": _colour(_nth(col, index)),
        "linewidth": positive_number("lwd", _nth(graphical.get("lwd", 1), index)),
        "linestyle": _dashes(_nth(graphical.get("lty", 1), index)),
        "markersize": 4 * positive_number("cex", _nth(graphical.get("cex", 1), index)),
        "label": _text(_nth(graphical.get("label"), index)),
        **_TYPES[kind],
    }
    if "marker" in style:
        style["marker"] = _SYMBOLS[symbol]
        style["fillstyle"] = "full" if symbol >= _FIRST_FILLED else "none"
    return style


class Canvas:
    """Axes for `count` curves. Their style is checked before a figure is opened."""

    def __init__(
        self,
        count: int,
        col: Any,
        kind: str,
        add: bool,
        graphical: Mapping[str, Any],
        has_z: bool = False,
        arguments: Sequence[str] = (),
    ) -> None:
        import matplotlib.pyplot as plt

        for name in graphical:
            if name not in _GRAPHICAL:
                raise TypeError(unknown("argument", name, [*arguments, *_GRAPHICAL]))
        if kind not in _TYPES:
            raise ValueError(unknown("type", kind, _TYPES))
        if set(graphical.get("log", "")) - set("xy"):
            raise ValueError(f'log must be "x", "y" or "xy", not {graphical["log"]!r}')
        self._styles = [_style(index, col, kind, graphical) for index in range(count)]
        self._spikes, self._graphical = kind == "h", graphical
        self.axes: Any = graphical.get("ax")
        if self.axes is None and add and plt.get_fignums() and plt.gcf().axes:
            self.axes = plt.gca()
        self.new = not add or self.axes is None
        if self.axes is None:
            figure = plt.figure(figsize=(7, 6 if has_z else 4.2), layout="constrained")
            self.axes = figure.add_subplot(projection="3d" if has_z else None)
            if has_z:
                self.axes.set_box_aspect(None, zoom=0.88)  # or the z label is cut off
                self.axes.yaxis.labelpad = self.axes.zaxis.labelpad = 10
        if (self.axes.name == "3d") != has_z:
            raise ValueError(
                "a curve needs z exactly when the plot it joins has three axes; "
                "match them, or start a new plot"
            )

    def draw(self, index: int, coordinates: Sequence[Any], **changes: Any) -> None:
        points = np.array(coordinates, dtype=float)
        if self._spikes:  # each point becomes its foot, itself and a gap
            points = np.repeat(points, 3, axis=1)
            points[1, ::3], points[1, 2::3] = 0, np.nan
        self.axes.plot(*points, **{**self._styles[index], **changes})

    def finish(self, labels: Sequence[Any], limits: Sequence[Any]) -> Any:
        """Labels and limits are for x, y and any z. Added curves leave the labels as they are."""
        axes, graphical = self.axes, self._graphical
        for axis in graphical.get("log", ""):
            axes.set(**{f"{axis}scale": "log"})
        if self.new:
            axes.margins(_MARGIN)
            axes.set(
                **{f"{axis}label": _text(text) for axis, text in zip("xyz", labels, strict=False)}
            )
        for axis, limit in zip("xyz", limits, strict=False):
            if limit is None:
                continue
            if finite_array(f"{axis}lim", limit).shape != (2,):
                raise ValueError(f"{axis}lim must be a pair such as (0, 100), not {shown(limit)}")
            axes.set(**{f"{axis}lim": tuple(limit)})
        if "main" in graphical:
            axes.set_title(_text(graphical["main"]))
        if "label" in graphical:
            axes.legend()
        if not graphical.get("box", True) and axes.name == "3d":
            axes.grid(False)
            for side in (axes.xaxis, axes.yaxis, axes.zaxis):
                side.pane.set_visible(False)
        elif not graphical.get("box", True):
            axes.spines[["top", "right"]].set_visible(False)
        return axes
