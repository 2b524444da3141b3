"""Where the searches of a fit begin."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epijump._fit.problem import Problem
from epijump._fit.unknowns import WIDEST_SPREAD, Unknown
from epijump._fit.workers import seed_for
from epijump._model.values import checked_value
from epijump._support.checks import Floats, finite_array, is_number, shown, whole_number
from epijump._support.machine import require_memory

_MOST = 10**5
_NOT_UNKNOWNS = ("log_likelihood", "standard_error", "iterations")
_INSIDE = 1e-3  # the share of a prior by which a start on a bound is moved in


def _values(problem: Problem, each: Unknown, given: Any) -> Floats:
    what, places = f"the start of {each.name}", problem.system.places
    if is_number(given):
        values = finite_array(what, [given] * len(each.extent.labels))
    elif places and each.shape:
        axes = each.extent.axes
        likely = list(places.axes).index(axes[0]) if len(axes) == 1 else None
        given = checked_value(what, given, places=places, likely=likely)
        by_patch = finite_array(what, places.spread(what, given, None, likely))
        values = by_patch[each.extent.leaders]
    else:
        raise TypeError(f"{what} must be a number, not {shown(given)}")
    prior = each.prior
    for value in values[(values < prior.low) | (values > prior.high)]:
        raise ValueError(f"{what}, {value:g}, is outside its range, {prior}; change one of them")
    low, high = prior.quantile(np.array([_INSIDE, 1 - _INSIDE]))
    return np.where(values == prior.low, low, np.where(values == prior.high, high, values))


def _as_dict(start: Any) -> Any:
    """A row of `Fit.starts` or `Profile.points` serves too."""
    if getattr(start, "ndim", None) != 1 or not hasattr(start, "items"):
        return start
    return {label: value for label, value in start.items() if label not in _NOT_UNKNOWNS}


def checked_starts(problem: Problem, starts: Any) -> Floats:
    """Values as [start, scalar], with NaN for those that are to be drawn."""
    unknowns = problem.unknowns
    if not isinstance(starts, Iterable) or isinstance(starts, str):
        count = whole_number("starts", starts, 1, _MOST)
        require_memory(f"{count:,} starts", 64.0 * count * len(unknowns), "Use fewer starts.")
        return np.full((count, len(unknowns)), np.nan)
    listed = [starts] if isinstance(starts, Mapping) else list(map(_as_dict, starts))
    if not listed or not all(isinstance(each, Mapping) for each in listed):
        raise TypeError(
            f'starts must be a number, or dicts such as [{{"beta": 2}}], not {shown(starts)}'
        )
    table = np.full((len(listed), len(unknowns)), np.nan)
    for row, start in zip(table, listed, strict=True):
        # Fixed ones are let through, since the parameters of an earlier fit have them too.
        for name in start.keys() - {*unknowns.given, *unknowns.labels, *problem.fixed}:
            raise ValueError(
                f"starts has {shown(name)}, but the unknowns are {shown(list(unknowns.given))}"
            )
        for each in unknowns.each:
            if each.name in start:
                row[each.part] = _values(problem, each, start[each.name])
            for at in range(each.part.start, each.part.stop) if each.shape else ():
                if unknowns.labels[at] in start:
                    row[at] = _values(problem, each, start[unknowns.labels[at]])[0]
    return table


def starting_positions(problem: Problem, given: Floats, seed: int) -> Floats:
    """What is not given comes from a Latin hypercube over the priors."""
    random, unknowns = np.random.default_rng(seed_for(seed, 0)), problem.unknowns
    strata = np.array([random.permutation(len(given)) for _ in unknowns.labels]).T
    drawn = unknowns.quantiles((strata + random.uniform(0.1, 0.9, strata.shape)) / len(given))
    # Most of a prior such as Gamma(0.001, 1000) is so near its bound that a climb sees no slope.
    top = unknowns.positions(unknowns.quantiles(1 - _INSIDE))
    least = np.where(
        unknowns.spreads() == WIDEST_SPREAD, np.minimum(top, 0) - WIDEST_SPREAD, -np.inf
    )
    bounded_below = [np.isfinite(each.low) for each in unknowns.priors]
    drawn = np.maximum(unknowns.positions(drawn), np.where(bounded_below, least, -np.inf))
    return np.where(np.isnan(given), drawn, unknowns.positions(np.nan_to_num(given)))
