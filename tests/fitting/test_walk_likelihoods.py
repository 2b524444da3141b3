"""A RandomWalk as part of each particle's state, against the closed forms of a normal model."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from support.stats import Z, assert_mean, assert_variance
from support.walks import (
    BY_ODE,
    DATA,
    PAIR_DATA,
    REPORTS,
    SECOND_REPORTS,
    covariance,
    drifting,
    exact_log_likelihood,
)

NOISE = 9 * np.eye(5)


def likelihood(model, data=DATA, **arguments):
    return ej.log_likelihood(model, {}, data, **{**BY_ODE, "filters": 10, **arguments})


def assert_value(found, truth):
    assert abs(found.value - truth) < Z * found.standard_error


@pytest.fixture(scope="module")
def found():
    return likelihood(drifting())


def test_the_likelihood(found):
    assert exact_log_likelihood() == pytest.approx(-15.144263)
    assert_value(found, exact_log_likelihood())
    assert abs(found.value - exact_log_likelihood(level=105)) > Z * found.standard_error
    assert_value(likelihood(drifting(memory=0.5)), -14.517328)


def test_a_shared_walk():
    pair = ej.Metapopulation(drifting(shared=0.5), ["a", "b"])
    spread = np.kron([[1, 0.5], [0.5, 1]], covariance(5)) + 9 * np.eye(10)
    truth = stats.multivariate_normal(np.full(10, 100), spread).logpdf([*REPORTS, *SECOND_REPORTS])
    assert truth == pytest.approx(-29.219547)
    assert_value(likelihood(pair, PAIR_DATA), truth)
    with pytest.raises(ValueError, match="shared=0.5, which ties its patches together"):
        likelihood(pair, PAIR_DATA, blocks=True)


def test_each_block_keeps_its_own_walk():
    law = stats.multivariate_normal(np.full(5, 100), covariance(5) + NOISE)
    apart = likelihood(ej.Metapopulation(drifting(), ["a", "b"]), PAIR_DATA, blocks=True)
    assert_value(apart, law.logpdf(REPORTS) + law.logpdf(SECOND_REPORTS))


def test_paths_and_forecasts():
    prior = covariance(5, intervals=8)
    gain = prior[:, :5] @ np.linalg.inv(prior[:5, :5] + NOISE)
    means, variances = 100 + gain @ (REPORTS - 100), np.diag(prior - gain @ prior[:5])
    np.testing.assert_allclose(means[:5], [100, 105.238, 102.806, 97.055, 97.015], atol=1e-3)
    # Far more particles than draws, so that the draws are nearly independent.
    found = likelihood(drifting(), particles=8000, filters=1)
    paths, ahead = found.trajectories(200), found.forecast(range(5, 9), replicates=200)
    np.testing.assert_allclose(paths.incidence("arrival")[:, 1:], paths["rate"][:, :-1])
    assert_mean(paths["rate"], means[:6])
    assert_mean(ahead.incidence("arrival")[:, 1:], means[5:])
    assert_variance(ahead["rate"][:, :3], variances[5:])
    branched = paths.resume([2, 3], at=2, parameters={"level": 50})
    np.testing.assert_allclose(branched.incidence("arrival")[:, 3], paths["rate"][:, 2] - 50)


def test_filtered_values_and_threads(found):
    # At a knot the walk has just taken a step, of which the reports know nothing yet.
    assert found.filtered("rate")[-1] == pytest.approx(97.015, abs=0.5)
    assert likelihood(drifting(), threads=3).value == found.value


def test_an_unknown_level_moves_the_initial_counts_too():
    model = ej.Model(["X"], drifting().parameters, observations={"seen": ej.Normal("X", 3)})
    unknown, settings = {"level": ej.Uniform(50, 150)}, {"particles": 200, "iterations": 20}
    found = ej.fit(model, {"X": "rate"}, DATA, unknown, starts=1, **settings, **BY_ODE)
    assert found.parameters["level"] == pytest.approx(REPORTS.mean(), abs=1.5)


def test_a_prior_must_keep_to_the_range():
    with pytest.raises(ValueError, match=r"prior of sd.*must be 0 or more"):
        ej.posterior(drifting(), {}, DATA, {"sd": ej.Uniform(-1, 5)}, **BY_ODE)
