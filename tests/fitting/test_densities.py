"""The log-probability of a report, against SciPy and against published values."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import epijump as ej
from epijump import _core
from epijump._model.observations import law_of
from support.stats import SMALLEST_P, assert_mean, assert_variance, fit_p


def log_densities(observation, reports, **arguments):
    model = ej.Model(["X"], observations={"y": observation})
    data = pd.DataFrame({"y": reports}, index=range(1, len(reports) + 1))
    return ej.log_likelihood(model, {}, data, start=0, particles=1, filters=1, **arguments).terms


@pytest.mark.parametrize(
    ("observation", "report", "truth"),
    [
        (ej.Poisson(1), 1000, -5913.128178),
        (ej.NegativeBinomial(5, 2), 3, -2.128648),
        (ej.Normal(50, 50**0.5, rounded=True), 120, -51.795462),
        (ej.Poisson(1e12), 1e12, -0.5 * np.log(2e12 * np.pi)),
        (ej.Poisson(0), 0, 0),
        (ej.NegativeBinomial(0, 3), 0, 0),
        (ej.Binomial(0, 0.3), 0, 0),
        (ej.Binomial(4, 1), 4, 0),
        (ej.Binomial(4, 0), 0, 0),
        (ej.Normal(0, 0, rounded=True), 0, 0),
        (ej.Normal(3, 0, rounded=True), 3, 0),
    ],
)
def test_known_values(observation, report, truth):
    assert log_densities(observation, [report])[0] == pytest.approx(truth, abs=1e-6)


REPORTS = np.array([0, 1, 2, 3, 7, 11, 12, 13, 40, 99, 100, 1000, 12345])


@pytest.mark.parametrize("mean", [1e-9, 0.3, 12, 97.5, 5e4])
def test_counts_agree_with_scipy(mean):
    assert log_densities(ej.Poisson(mean), REPORTS) == pytest.approx(
        stats.poisson.logpmf(REPORTS, mean), rel=1e-9, abs=1e-9
    )
    for size in (0.01, 1, 10.5, 3000):
        truth = (
            special.gammaln(REPORTS + size) - special.gammaln(size) - special.gammaln(REPORTS + 1)
        )
        truth += REPORTS * np.log(mean / (mean + size)) - size * np.log1p(mean / size)
        ours = log_densities(ej.NegativeBinomial(mean, size), REPORTS)
        assert ours == pytest.approx(truth, rel=1e-9, abs=1e-9)
    chance = mean / (mean + 1000)
    truth = stats.binom.logpmf(REPORTS, 12345, chance)
    assert log_densities(ej.Binomial(12345, chance), REPORTS) == pytest.approx(
        truth, rel=1e-9, abs=1e-9
    )


@pytest.mark.parametrize("sd", [0.05, 1, 3.9, 30, 1000])
@pytest.mark.parametrize("mean", [-2, 0, 12.3, 900])
def test_normal_laws_agree_with_scipy(mean, sd):
    low, high = np.where(REPORTS, REPORTS - 0.5 - mean, -np.inf) / sd, (REPORTS + 0.5 - mean) / sd
    low, high = np.where(low > 0, -high, low), np.where(low > 0, -low, high)
    truth = special.log_ndtr(high) + np.log(
        -np.expm1(special.log_ndtr(low) - special.log_ndtr(high))
    )
    ours = log_densities(ej.Normal(mean, sd, rounded=True), REPORTS)
    assert ours == pytest.approx(truth, rel=1e-8, abs=1e-7)
    values = REPORTS + 0.25
    assert log_densities(ej.Normal(mean, sd), values) == pytest.approx(
        stats.norm.logpdf(values, mean, sd)
    )
    truth = stats.norm.logpdf(np.log(values), mean, sd) - np.log(values)
    assert log_densities(ej.LogNormal(mean, sd), values) == pytest.approx(truth)


def test_a_floor_is_added_to_each_probability():
    truth = np.log(stats.poisson.pmf(REPORTS, 12) + 1e-4)
    assert log_densities(ej.Poisson(12), REPORTS, floor=1e-4) == pytest.approx(truth)
    assert log_densities(ej.Poisson(0), [3], floor=1e-18) == pytest.approx(np.log(1e-18))


def drawn(observation, count=40_000):
    law = law_of(observation)
    return _core.draw_reports(
        law.family, False, *(np.full(count, each) for each in law.arguments), 1
    )


@pytest.mark.parametrize(
    "observation",
    [
        ej.Poisson(7),
        ej.NegativeBinomial(7, 0.8),
        ej.Binomial(300, 0.04),
        ej.Normal(3, 4, rounded=True),
    ],
)
def test_draws_follow_the_probabilities(observation):
    law = np.exp(log_densities(observation, np.arange(200), floor=1e-300))
    assert law.sum() == pytest.approx(1)
    assert fit_p(drawn(observation).astype(int), law) > SMALLEST_P


def test_continuous_draws():
    for samples in (drawn(ej.Normal(2, 3)), np.log(drawn(ej.LogNormal(2, 3)))):
        assert_mean(samples, 2)
        assert_variance(samples, 9)
