"""Plots of a result."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm
from matplotlib.dates import ConciseDateFormatter

from epijump._model.patches import checked_choice
from epijump._result.view import View
from epijump._support.checks import finite_array, whole_number

_MOST_LABELS = 30


def _axes(ax: Axes | None) -> Axes:
    return ax or plt.subplots(figsize=(7, 4.2), layout="constrained")[1]


def _label_times(view: View, ax: Axes) -> None:
    ax.set_xlabel("date" if view.calendar else "time")
    if view.calendar:  # whole dates would overlap
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))  # type: ignore[no-untyped-call]


def literal_label(label: object) -> str:
    """Matplotlib reads $ as mathematics, and hides a legend entry that starts with _."""
    text = str(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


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
        ("/".join(map(str, each)) if type(each) is tuple else str(each), each) for each in listed
    ]


def trajectories(
    view: View,
    names: str | Sequence[str] | None,
    patches: Any,
    bands: Sequence[float],
    ax: Axes | None,
) -> Axes:
    selection, times = view.selection, view.plotted(view.times)
    if names is None:
        names = selection.compartments or selection.variables
    names = [names] if isinstance(names, str) else list(names)
    widths = np.sort(finite_array("bands", bands).ravel())
    if ((widths <= 0) | (widths > 1)).any():
        raise ValueError(f"bands are shares of the replicates, such as (0.5, 0.95), not {bands}")
    curves = {
        name if patch is None else f"{name} in {label}": view.in_patch(name, patch)
        for name in names
        for label, patch in _one_by_one(patches)
    }
    ax = _axes(ax)
    several = len(view.source.replicates) > 1
    for label, values in curves.items():
        (line,) = ax.plot(times, np.median(values, axis=0), label=literal_label(label))
        for width in widths if several else ():
            low, high = np.quantile(values, [(1 - width) / 2, (1 + width) / 2], axis=0)
            ax.fill_between(times, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    shares = " and ".join(f"{width:.0%}" for width in widths)
    ax.set(ylabel="count")
    _label_times(view, ax)
    if 0 < len(curves) <= _MOST_LABELS:
        ax.legend(title=f"median, {shares} bands" if several and shares else None)
    return ax


def heatmap(view: View, name: str, replicate: int | None, ax: Axes | None) -> Axes:
    patches = view.selection.patches
    if patches is None:
        raise ValueError("a heat map needs a metapopulation; use plot() for a single population")
    values = view.by_patch(name)
    if replicate is None:
        grid = values.mean(axis=0)
    else:
        grid = values[whole_number("replicate", replicate, 0, len(values) - 1)]
    ax = _axes(ax)
    scale = SymLogNorm(1, linscale=0.3, vmin=min(grid.min(), 0), vmax=max(grid.max(), 1))
    rows = np.arange(len(patches))
    mesh = ax.pcolormesh(
        view.plotted(view.times), rows, grid.T, norm=scale, shading="nearest", rasterized=True
    )
    ax.figure.colorbar(mesh, ax=ax, label=literal_label(name))
    ax.set(ylabel="/".join(view.selection.axes), ylim=(len(patches) - 0.5, -0.5))
    _label_times(view, ax)
    if len(patches) <= _MOST_LABELS:
        ax.set_yticks(rows, [literal_label(patch) for patch in patches])
    elif len(view.selection.axes) > 1:
        outer, inner = view.selection.axes.values()
        if len(outer) <= _MOST_LABELS:
            middles = rows[:: len(inner)] + (len(inner) - 1) / 2
            ax.set_yticks(middles, [literal_label(label) for label in outer])
    return ax


def phase_plane(view: View, x: str, y: str, patch: Any, replicates: int, ax: Axes | None) -> Axes:
    shown = whole_number("replicates", replicates, 1)
    across, up = (view.in_patch(name, patch)[:shown] for name in (x, y))
    ax = _axes(ax)
    ax.plot(across.T, up.T, linewidth=0.8, alpha=1 if len(up) == 1 else 0.6)
    ax.set(xlabel=literal_label(x), ylabel=literal_label(y))
    return ax


def final_sizes(view: View, name: str, ax: Axes | None) -> Axes:
    sizes = view.final_sizes(name)
    # Every bar spans the same number of whole values.
    width = max(np.ceil((sizes.max() - sizes.min() + 1) / 120), 1)
    edges = np.arange(np.floor(sizes.min()) - 0.5, sizes.max() + width, width)
    ax = _axes(ax)
    ax.hist(sizes, edges.tolist(), weights=np.full(sizes.size, 1 / sizes.size))
    ax.set(xlabel=f"final size ({literal_label(name)})", ylabel="share of replicates")
    return ax
