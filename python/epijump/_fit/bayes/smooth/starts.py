"""The coordinates that come nearest to an earlier fit or posterior."""

from typing import Any

import numpy as np

from epijump._fit.bayes.smooth.prior import prior_of
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.earlier import earlier_values
from epijump._fit.problem.problem import Problem
from epijump._model.evaluation import by_core
from epijump._support.checks import Floats

_MOST_DRAWS = 200


def _earlier_steps(problem: Problem, earlier: Any) -> Floats:
    """The mean steps of like walks, and 0 at later knots."""
    smooth = likelihood_of(problem).smooth
    steps = np.zeros(smooth.steps)
    if getattr(earlier, "innovations", None) is None:
        return steps
    means = earlier.innovations.mean(axis=(0, 1))
    old = {
        (walk.name, walk.walk.every, walk.patches): means[walk.part]
        for walk in likelihood_of(earlier._problem).smooth.walks
    }
    for walk in smooth.walks:
        own = steps[walk.part]
        known = old.get((walk.name, walk.walk.every, walk.patches), own)[: own.size]
        own[: known.size] = known
    return steps


def start_from(problem: Problem, earlier: Any) -> Floats:
    values = np.median(earlier_values(problem, earlier, _MOST_DRAWS), axis=0)
    prior, count = prior_of(problem), len(problem.unknowns)
    point = prior.centre.copy()
    # Each value rises with its own coordinate, once those that it reads are in place.
    for part in (unknown.part for unknown in problem.unknowns.in_order):
        widths, reach = prior.widths(point)[part], np.zeros(part.stop - part.start)
        for halving in range(40):
            sinh = (by_core("exp", reach) - by_core("exp", -reach)) / 2
            point[part] = prior.centre[part] + widths * sinh
            shortfall = np.nan_to_num(values[part] - prior.formulas(point)[part])
            reach += np.sign(shortfall) * 8 / 2**halving
    steps = _earlier_steps(problem, earlier)
    for coordinates, columns in prior.parts:
        before = prior.formulas(point)[count:-1]
        point[coordinates] = 1
        units = (prior.formulas(point)[count:-1] - before)[columns].mean(axis=-1)
        point[coordinates] = (steps - before)[columns].mean(axis=-1) / np.where(units, units, 1)
    return point
