"""Estimates of the likelihood, and how noisy they are."""

import math

import numpy as np
from scipy import special

from epijump._fit.jobs.losses import Losses
from epijump._fit.jobs.workers import Effort
from epijump._fit.likelihood.core_call import Passed
from epijump._fit.likelihood.functions import filter_of
from epijump._fit.problem.problem import Problem
from epijump._model.evaluation import by_core
from epijump._support.checks import Floats


class Estimator:
    """Runs the filters of one task, and counts their losses."""

    def __init__(self, problem: Problem) -> None:
        self.filter, self.losses = filter_of(problem), Losses()

    def counted(self, passed: Passed) -> Passed:
        if passed.meaningless:
            self.losses = self.losses.plus([passed])
        return passed

    def __call__(
        self, point: Floats, particles: int, seed: int, effort: Effort, smooth: bool = False
    ) -> float:
        passed = self.filter.run(
            point, particles, seed, effort, smooth=smooth, stop_if_impossible=True
        )
        return self.counted(passed).log_likelihood


def acceptance_in_place(estimates: Floats) -> float:
    """How often a chain would accept a proposal of the point where these were all made."""
    if estimates.max() == -math.inf:
        return 0.0
    likelihoods = by_core("exp", estimates - estimates.max())
    total = likelihoods.sum()
    pairs = np.minimum.outer(likelihoods, likelihoods).sum() - total
    return float(pairs / total / (estimates.size - 1))


def noise_of(acceptance: float) -> float:
    """The deviation of a normal log-likelihood that gives this `acceptance_in_place`.

    Unlike the estimates' own deviation, it is not swayed by a few very low ones, which do no harm.
    """
    return round(abs(math.sqrt(2) * float(special.ndtri(max(acceptance, 1e-12) / 2))), 2)
