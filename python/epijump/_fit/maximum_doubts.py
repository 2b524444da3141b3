"""The signs of a poor fit."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from epijump._fit.likelihood import Likelihood
from epijump._fit.misfit import misfit
from epijump._fit.problem import Problem
from epijump._fit.search import combined_error
from epijump._fit.unknowns import WIDEST_SPREAD

_MOST_NAMED = 5
_APART = 0.25  # of the central two thirds of a prior


def _listed(phrases: Sequence[str]) -> str:
    rest = len(phrases) - _MOST_NAMED
    return ", ".join(phrases[:_MOST_NAMED]) + f" and {rest} more" * (rest > 0)


def _shortfalls(found: Mapping[str, Any]) -> Any:
    """How far each start ended below the best, beyond what chance explains."""
    top, error = found["scores"][found["best"]].tolist()
    return np.array(
        [top - value - 2 * combined_error(error, own) for value, own in found["scores"].tolist()]
    )


def agreeing(found: Mapping[str, Any]) -> int:
    """How many starts ended near the best likelihood, the best among them."""
    return int((_shortfalls(found) < 1 + found["points"].shape[1] / 8).sum())


def _disagreement(problem: Problem, found: Mapping[str, Any]) -> str:
    scores, unknowns = found["scores"][:, 0], problem.unknowns
    if agreeing(found) == 1 < scores.size:
        gap = scores[found["best"]] - np.delete(scores, found["best"]).max()
        return (
            f"the starts disagree: the next best ended {gap:.3g} below the best, so there may be "
            "a higher maximum that none found; use more starts, or narrower ranges"
        )
    # With noise, a start that dropped out may seem as good as the best only by chance.
    settled = (found["polished"] > 0) | (problem.method == "ode")
    tied = unknowns.values(found["points"][settled & (_shortfalls(found) < 0.02)])
    low, high = unknowns.quantiles(np.array([[0.16], [0.84]]))
    # The central range of a very vague prior may be next to nothing.
    least = np.where(unknowns.spreads() == WIDEST_SPREAD, np.abs(tied).max(axis=0, initial=0), 0)
    apart = [
        f"{unknowns.labels[at]} from {tied[:, at].min():.3g} to {tied[:, at].max():.3g}"
        for at in np.flatnonzero(np.ptp(tied, axis=0) > _APART * np.maximum(high - low, least))
    ]
    if apart:
        return (
            f"the starts disagree: they reach the same likelihood with {_listed(apart)}, so the "
            "data do not single out one estimate; look at the profiles, or fix a parameter"
        )
    return ""


def doubts(problem: Problem, found: Mapping[str, Any], likelihood: Likelihood) -> Iterator[str]:
    if likelihood.value == -math.inf:
        yield f"the fit failed: at the best parameters that it found, {likelihood._doubt()}"
        return
    if doubt := likelihood._doubt():
        yield f"at the estimate, {doubt}"
    if gain := found["gains"][found["best"]]:
        yield (
            f"the fit was still climbing: its last round gained {gain:.3g}; use more iterations, "
            "or fit again with starts=[fit.parameters]"
        )
    if doubt := _disagreement(problem, found):
        yield doubt
    unknowns = problem.unknowns
    edges = [
        f"{label} at {prior.low if side < 0 else prior.high:g}"
        for label, prior, side in zip(unknowns.labels, unknowns.priors, found["edges"], strict=True)
        if side
    ]
    if edges:
        yield (
            f"the estimate is at the edge of its range, with {_listed(edges)}; widen the range if "
            "the model allows"
        )
    if doubt := misfit(problem, found["chances"], likelihood):
        yield doubt
