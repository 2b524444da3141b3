"""Variables over time: which curves a call asks for, and how they are laid out."""

import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from epijump._model.patches import checked_choice
from epijump._result import drawing
from epijump._result.drawing import (
    FEW,
    callers_label,
    checked_colors,
    draw_bands,
    literal_label,
    styles_for,
)
from epijump._result.view import View
from epijump._support.checks import shown
from epijump._support.warning import warn

_MOST_IN_LEGEND = 32
_MOST_PANELS = 64
_UNIT = r"day|week|\S+ days"  # as View.per_interval words them


class Curve(NamedTuple):
    name: str  # of the variable
    label: str
    panel: str | None
    view: View
    rows: NDArray[Any]  # [replicate, time]
    legend: str | None = None  # shown in place of the label. It may hold mathematics.

    def draw(self, ax: Axes, bands: Any, style: Mapping[str, Any]) -> Line2D:
        shown = self.view.shown_rows(self.name)
        times = self.view.plotted(self.view.times[shown])
        label = self.legend or literal_label(self.label)
        return draw_bands(ax, times, self.rows[:, shown], bands, label=label, **style)


def _distinct(items: Iterable[Any]) -> list[Any]:
    return list(dict.fromkeys(items))


def _one_by_one(patches: Any) -> list[tuple[str, Any]]:
    """The label and the patches of each curve."""
    if isinstance(patches, Mapping):
        by_axis: Any = checked_choice(patches)
        return [
            ("/".join(labels), dict(zip(by_axis, labels, strict=True)))
            for labels in itertools.product(*by_axis.values())
        ]
    listed = [patches] if patches is None or np.isscalar(patches) else patches
    return [
        ("/".join(map(str, patch)) if type(patch) is tuple else str(patch), patch)
        for patch in listed
    ]


def _by_panel(view: View, name: str, patch: Any, by: str) -> Iterator[Curve]:
    """The part of `patch` that lies in each panel. Its label needs only the other axis."""
    axes, (along,) = list(view.selection.axes.values()), view.axis_positions("by", [by])
    if view.selection.is_pooled(name):
        reports = view.by_axis(name, by)
        for column in view.columns(name, patch):
            yield Curve(name, name, str(axes[along][column]), view, reports[:, :, column])
        return
    chosen = np.array(view.patch_positions(patch))
    codes = np.unravel_index(chosen, view.selection.shape)
    for code in _distinct(codes[along]):
        within, label = codes[along] == code, name
        if len(axes) > 1 and patch is not None and within.sum() < len(other := axes[1 - along]):
            label += " in " + " + ".join(str(other[at]) for at in codes[1 - along][within])
        rows = view.added_up(name, chosen[within])
        yield Curve(name, label, str(axes[along][code]), view, rows)


def curves_of(view: View, names: Any, patches: Any, by: str | None) -> list[Curve]:
    if names is None:
        names = view.selection.compartments or view.selection.variables
    curves: list[Curve] = []
    for name, (place, patch) in itertools.product(
        [names] if isinstance(names, str) else names, _one_by_one(patches)
    ):
        if by is None:
            label = name if patch is None else f"{name} in {place}"
            curves.append(Curve(name, label, None, view, view.in_patch(name, patch)))
        else:
            curves += _by_panel(view, name, patch, by)
    return list({(curve.label, curve.panel): curve for curve in curves}.values())


def _ylabel(curves: Sequence[Curve]) -> str:
    """It names the variable if the legend does not, and the interval of an incidence."""
    names = _distinct(curve.name for curve in curves)
    unnamed = len(names) == 1 and any(curve.label.split(" in ")[0] != names[0] for curve in curves)
    walks = curves and all(one.name in getattr(one.view.origin, "walks", ()) for one in curves)
    what = literal_label(names[0]) if unnamed else "value" if walks else "count"
    if not curves or any(curve.name not in curve.view.selection.flows for curve in curves):
        return what
    units = _distinct(curve.view.per_interval(curve.name) for curve in curves)
    return f"{what} {units[0] if len(units) == 1 else 'per interval'}"


def _given_panels(ax: Any, titles: Sequence[str]) -> list[Axes]:
    if isinstance(ax, Axes):
        known = drawing.panels_beside(ax)
        if all(title in known for title in titles):
            return [known[title] for title in titles]
    panels = list(np.ravel(ax))
    if len(panels) < len(titles) or not all(isinstance(panel, Axes) for panel in panels):
        raise ValueError(
            f"there are {len(titles)} panels to draw, {shown(titles)}; as ax= give an Axes for "
            "each, or what an earlier plot with these panels returned, or leave it out"
        )
    for panel, title in zip(panels, titles, strict=False):
        drawing.name_panel(panel, title)
    return panels[: len(titles)]


class _Plot:
    def __init__(self, curves: Sequence[Curve], bands: Any, color: Any) -> None:
        self.curves, self.bands = curves, drawing.checked_bands(bands)
        self.labels = _distinct(curve.label for curve in curves)
        self.colors = checked_colors(color, self.labels)
        self.dated = any(curve.view.calendar for curve in curves)
        self.ylabel = _ylabel(curves)
        replicates = max((len(curve.rows) for curve in curves), default=0)
        self.caption = drawing.band_caption(bands, replicates)

    def _check_fit(self, ax: Axes) -> None:
        """Warns if `ax` already holds curves on another scale."""
        if not ax.lines or not np.isfinite(ax.dataLim.x0):
            return
        if self.dated != ax.xaxis.have_units():
            warn(
                "this mixes dates with plain times on one axis, where a time is drawn as that many "
                "days since 1970; simulate both runs with dates, or both without"
            )
        units = [label.partition(" per ")[2] for label in (ax.get_ylabel(), self.ylabel)]
        if units[0] != units[1] and all(re.fullmatch(_UNIT, unit) for unit in units):
            warn(
                f"this draws counts per {units[1]} over counts per {units[0]}, so their heights "
                "cannot be compared; simulate both runs with the same spacing of times"
            )

    def together(self, ax: Axes | None) -> Axes:
        ax = drawing.new_axes(ax)
        self._check_fit(ax)
        styles = styles_for(self.labels, self.colors, ax)
        bands = self.bands if len(self.curves) <= _MOST_PANELS else ()  # they would hide the lines
        for curve in self.curves:
            curve.draw(ax, bands, styles[curve.label])
        ax.set_ylabel(self.ylabel)
        drawing.time_axis(ax, self.dated)
        if len(self.curves) <= _MOST_IN_LEGEND:
            drawing.place_legend(ax, self.caption)
        return ax

    def in_panels(self, ax: Any) -> Axes:
        titles = _distinct(curve.panel for curve in self.curves)
        if ax is None and len(titles) > _MOST_PANELS:
            raise ValueError(
                f"{len(titles):,} panels are too many to read; choose up to {_MOST_PANELS} with "
                "patches=, or use plot_heatmap"
            )
        axes = drawing.new_panels(titles) if ax is None else _given_panels(ax, titles)
        self._check_fit(axes[0])
        panels = dict(zip(titles, axes, strict=True))
        styles = styles_for(self.labels, self.colors, axes[0], spectrum=True)
        lines = [
            curve.draw(panels[curve.panel], self.bands, styles[curve.label])
            for curve in self.curves
        ]
        drawing.label_panels(axes, self.dated, self.ylabel)
        if len(self.labels) <= _MOST_IN_LEGEND:
            entries = {str(line.get_label()): line for line in lines}
            drawing.shared_legend(axes[0], entries, self.caption)
        return axes[0]

    def spread_out(self, top: Axes | None, titles: Sequence[str], label: str | None) -> Axes:
        """A panel for each curve, under one Axes with every median.

        That one is returned, so a caller finds the same lines in it however many there are.
        """
        top = top or drawing.new_panels(titles, overview=True)[0]
        self._check_fit(top)
        panels = _given_panels(top, titles)
        styles = styles_for(self.labels, self.colors, top, spectrum=True)
        for curve, panel in zip(self.curves, panels, strict=True):
            line = curve.draw(top, (), styles[curve.label])
            curve.draw(panel, self.bands, styles[curve.label])
        drawing.label_panels([top, *panels], self.dated, self.ylabel)
        top.set_xlabel(panels[-1].get_xlabel())
        # The panels' titles are the key, but callers may still ask for the legend.
        top.legend(title=self.caption, loc="upper left", bbox_to_anchor=(1, 1)).set_visible(False)
        if self.caption or label:
            color = line.get_color() if len(self.colors) else "0.3"
            key = Line2D([], [], color=color, linestyle=line.get_linestyle())
            entry = label or str(self.caption)
            drawing.shared_legend(top, {entry: key}, self.caption if label else None)
        return top


def draw_curves(
    curves: Sequence[Curve], *, bands: Any, ax: Any, color: Any = None, label: Any = None
) -> Axes:
    """`label` names the run. It replaces the label of a lone curve, and goes before the others."""
    titles = [curve.label for curve in curves]
    if label is not None:
        own = _distinct(titles)
        renamed = {old: f"{label}: {old}" if len(own) > 1 else str(label) for old in own}
        label = callers_label(label)
        legends = {old: f"{label}: {literal_label(old)}" for old in own if len(own) > 1}
        curves = [
            curve._replace(label=renamed[curve.label], legend=legends.get(curve.label, str(label)))
            for curve in curves
        ]
        if isinstance(color, Mapping):
            color = {renamed.get(key, key): value for key, value in color.items()}
    plot = _Plot(curves, bands, color)
    if any(curve.panel is not None for curve in curves):
        return plot.in_panels(ax)
    if ax is not None and not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Axes unless by= asks for panels, not {shown(ax)}")
    if FEW < len(curves) <= _MOST_PANELS and (
        ax is None or set(titles) <= drawing.panels_beside(ax).keys()
    ):
        return plot.spread_out(ax, titles, None if label is None else str(label))
    return plot.together(ax)


def scenario_curves(views: Mapping[str, View], names: Any, patches: Any, by: Any) -> list[Curve]:
    """The scenarios share each panel, so whatever else tells curves apart goes into its title."""
    found = {scenario: curves_of(view, names, patches, by) for scenario, view in views.items()}
    several = len({curve.label for curves in found.values() for curve in curves}) > 1

    def title(curve: Curve) -> str | None:
        if not several:
            return curve.panel
        return curve.label if curve.panel is None else f"{curve.label}, {curve.panel}"

    return [
        curve._replace(label=scenario, legend=callers_label(scenario), panel=title(curve))
        for scenario, curves in found.items()
        for curve in curves
    ]
