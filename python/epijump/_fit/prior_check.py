"""Refuses priors that reach where a model has no meaning."""

from collections.abc import Callable

import numpy as np

from epijump._fit.problem import Problem
from epijump._model.values import PerReplicate
from epijump._support.checks import Floats

_TAIL = 1e-3  # the share of a prior that may lie beyond each point that is tried


def check_priors(problem: Problem, objection: Callable[[Floats], str]) -> None:
    """`objection` says why a point has no meaning, or nothing.

    A value is refused only if the other unknowns cannot make up for it, so a bound on their sum is
    allowed. Points beyond such a bound get weight zero.
    """
    unknowns = problem.unknowns
    if not len(unknowns):
        raise ValueError('unknown is empty; name a parameter, as in {"beta": Uniform(1, 4)}')
    ends = unknowns.quantiles(np.array([[_TAIL], [1 - _TAIL]]))
    for each in unknowns.each:
        for end in ends:
            points = np.vstack([problem.centre, *ends])
            points[:, each.part] = end[each.part]
            reason = objection(points[0])
            if (
                reason
                and all(map(objection, points[1:]))
                and not _others_to_blame(problem, objection, each.part, ends)
            ):
                raise ValueError(
                    f"the prior of {each.name}, {each.prior}, reaches outside what the model "
                    f"allows; narrow it. With {each.name} = {end[each.part][0]:.4g}, {reason}"
                )
    if (reason := objection(problem.centre)) and all(map(objection, ends)):
        raise ValueError(f"the model has no meaning anywhere in the priors: {reason}")
    _refuse_changing_stages(problem)


def _others_to_blame(
    problem: Problem, objection: Callable[[Floats], str], part: slice, ends: Floats
) -> bool:
    """Whether it is no better wherever in its prior this unknown lies."""
    points = np.tile(problem.centre, (3, 1))
    points[1:, part] = ends[:, part]
    return all(map(objection, points))


def _refuse_changing_stages(problem: Problem) -> None:
    """As a sweep of a gamma delay's shape is refused, if the method runs that as stages."""
    if problem.plan.legs[0].hidden.shapes:
        values = problem.unknowns.by_patch(problem.centre)
        problem.plan_with({name: PerReplicate(each[:1]) for name, each in values.items()})
