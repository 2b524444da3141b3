"""The log-probability of a report, against SciPy and against published values."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import epijump as ej
from epijump import _core
from epijump._fit.predict.residuals import tail_chances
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


# As formulas, so that they are not refused as numbers would be.
EDGES = [
    (ej.Binomial("0.5", "0.99"), [0.505, 0.495]),
    (ej.Binomial("2.25", "1"), [0, 0, 0.75, 0.25]),
    (ej.Binomial("2.25", "0"), [1]),
    (ej.Binomial("1.25", "0.5"), [0.4375, 0.5, 0.0625]),
    (ej.Binomial("3 - 1e-9", "0.5"), [1 / 8, 3 / 8, 3 / 8, 1 / 8]),
    (ej.Binomial("X", "X / X"), [1]),
    (ej.NegativeBinomial("X", "2 * X"), [1]),
    (ej.NegativeBinomial("X", "X ** 2 / (2 * X)"), [1]),
    (ej.NegativeBinomial("3", "1e20"), stats.poisson.pmf(range(30), 3)),
    (ej.NegativeBinomial("3", "1 / X"), stats.poisson.pmf(range(30), 3)),
    (ej.NegativeBinomial("3", "1e-20"), [1]),
    (ej.NegativeBinomial("1", "1"), 0.5 ** np.arange(1, 31)),
    (ej.Poisson("X"), [1]),
    (ej.Normal("2.6", "X", rounded=True), [0, 0, 0, 1]),
]


@pytest.mark.parametrize(("observation", "law"), EDGES, ids=[repr(edge[0]) for edge in EDGES])
def test_draws_probabilities_and_tails_agree_at_the_edges(observation, law):
    law, reports = np.pad(law, (0, 30 - len(law))), np.arange(30.0)
    found = log_densities(observation, reports, method="ode", floor=1e-300)
    assert np.exp(found) == pytest.approx(law, abs=1e-8)
    model = ej.Model(["X"], observations={"y": observation})
    draws = ej.simulate(model, {}, range(5000), method="ode", seed=1)["y"][0]
    assert law[draws].all()
    assert fit_p(draws, law) > SMALLEST_P
    family, _, formulas, *_ = law_of(observation)
    with np.errstate(all="ignore"):
        arguments = [np.float64(eval(str(text), {"X": np.float64(0)})) for text in formulas]
        at_most, at_least = tail_chances(family, reports, *arguments)
    assert at_most == pytest.approx(law.cumsum(), abs=1e-8)
    assert at_least == pytest.approx(law[::-1].cumsum()[::-1], abs=1e-8)


def test_a_binomial_report_never_exceeds_its_trials():
    assert log_densities(ej.Binomial(10**8, 1), [10**8 + 1], floor=1e-9) == pytest.approx(
        np.log(1e-9)
    )


@pytest.mark.parametrize("method", ["direct", "next-reaction"])
def test_a_size_in_proportion_to_the_mean(method):
    """Some particles have a mean of 0, and so a size of 0."""
    seen = {"y": ej.NegativeBinomial("arrival", "2 * arrival")}
    model = ej.Model(["X"], {}, {"arrival": ej.Transition("-> X", 1)}, observations=seen)
    data, arrivals = pd.DataFrame({"y": [0, 2]}, index=[1, 2]), np.arange(1, 30)
    two = stats.poisson.pmf(arrivals, 1) @ stats.nbinom.pmf(2, 2 * arrivals, 2 / 3)
    fits = [
        ej.log_likelihood(model, {}, data, start=0, method=method, seed=seed, filters=1, threads=1)
        for seed in range(16)
    ]
    assert_mean(np.exp([fit.terms for fit in fits]), [np.exp(4 / 9 - 1), two])
