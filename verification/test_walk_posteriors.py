"""Posteriors of a walk's level and sd, against quadrature of the likelihood's closed form."""

import numpy as np
import pytest

import epijump as ej
from support.stats import Z, assert_mean, assert_variance
from support.walks import BY_ODE, DATA, REPORTS, covariance, drifting, exact_log_likelihood


@pytest.mark.parametrize(
    ("name", "low", "high", "mean", "sd"),
    [("level", 50, 150, 102.253, 2.651), ("sd", 0, 15, 6.442, 3.376)],
)
def test_particle_mcmc(name, low, high, mean, sd):
    grid = np.linspace(low, high, 2001)[1::2]
    weights = np.exp([exact_log_likelihood(**{name: value}) for value in grid])
    assert np.average(grid, weights=weights) == pytest.approx(mean, abs=1e-3)
    assert np.average((grid - mean) ** 2, weights=weights) ** 0.5 == pytest.approx(sd, abs=1e-3)

    unknown, settings = {name: ej.Uniform(low, high)}, {"chains": 2, "draws": 3000}
    draws = ej.posterior(drifting(), {}, DATA, unknown, particles=100, **settings, **BY_ODE)[name]
    batches = draws.reshape(30, -1)
    for values, truth in [(batches, mean), ((batches - mean) ** 2, sd**2)]:
        means = values.mean(axis=1)
        assert abs(means.mean() - truth) < Z * means.std(ddof=1) / np.sqrt(means.size)


def test_paths_and_branches_with_an_unknown_level():
    """Given a flat prior of the level, the rates of the five intervals are jointly normal."""
    shape = covariance(5) + 1e6
    gain = shape @ np.linalg.inv(shape + 9 * np.eye(5))
    means, variances = 100 + gain @ (REPORTS - 100), 9 * np.diag(gain)
    unknown = {"level": ej.Uniform(50, 150)}
    settings = {"chains": 2, "particles": 100, **BY_ODE}
    earlier = ej.posterior(drifting(), {}, DATA[:3], unknown, **settings)
    post = ej.posterior(drifting(), {}, DATA, unknown, starts=earlier, draws=3000, **settings)
    paths = post.trajectories(600, threads=1).incidence("arrival")[:, 1:]
    branches = post.forecast(range(1, 6), at=0.5, replicates=600, threads=1).incidence("arrival")
    for rates in (paths, branches):
        assert_mean(rates, means)
        assert_variance(rates, variances)
