"""The time that each row of a result covers, so that rows can be added up to longer periods."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._plan.plan import Plan
from epijump._result.view import View
from epijump._support.checks import Floats, shown
from epijump._support.periods import snapped


class Rows(NamedTuple):
    """One variable of a result."""

    values: NDArray[Any]  # [replicate, row, patch]
    ends: Floats
    begins: Floats | None  # None for a state, which holds at an instant

    def parts(self, begin: float, row: int) -> list[int]:
        """The rows that together cover the time from `begin` to this row. Empty if none do."""
        if self.begins is None:
            return [row]
        parts = [row]
        begin = snapped(np.array([begin]), np.append(self.begins, self.ends))[0]
        while (edge := self.begins[parts[-1]]) > begin and edge in self.ends[: parts[-1]]:
            parts.append(int(np.searchsorted(self.ends, edge)))
        return parts if edge == begin else []

    def added_up(self, parts: list[list[int]]) -> NDArray[Any]:
        """[replicate, period, patch]"""
        return np.stack([self.values[:, rows].sum(axis=1) for rows in parts], axis=1)


def _begins(view: View, name: str) -> Floats:
    """NaN for a row that covers no time."""
    times, plan = view.times, view.origin
    begins = np.append(np.nan, times[:-1])
    if not isinstance(plan, Plan):
        return begins
    starts, drawn = [leg.times[0] for leg in plan.legs], plan.rows()
    previous = np.append(np.nan, drawn)[np.searchsorted(drawn, times)]
    if report := plan.system.model.observations.get(name):
        begins = previous
        if report.window:  # nothing fired before the start
            begins = np.maximum(snapped(times - report.window, times), starts[0])
        if times[0] in starts and not plan.legs[0].opens_later:
            begins[0] = np.nan
    elif plan.legs[0].opens_later:
        begins[0] = previous[0]
    return begins


def covered_rows(view: View, name: str) -> Rows:
    """Firings lack the first row, if no time ends there."""
    if not isinstance(name, str):
        raise TypeError(f"name must be that of one observation or variable, not {shown(name)}")
    values, held = view.variable(name), view.selection.held_axes(name)
    once = (slice(None if axis in held else 1) for axis in view.selection.axes_of(name))
    values = values[:, :, *once]  # a total is one forecast, and not one for each patch
    values = values.reshape(*values.shape[:2], math.prod(values.shape[2:]))
    if not len(values):
        raise ValueError("this result holds no replicates yet, so it has no quantiles")
    if name not in view.selection.flows:
        return Rows(values, view.times, None)
    begins = _begins(view, name)
    first = int(np.isnan(begins[0]))
    if first == begins.size:
        raise ValueError(f"the only row covers no time, so it has no {name!r}; give later times")
    return Rows(values[:, first:], view.times[first:], begins[first:])
