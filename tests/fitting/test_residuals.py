import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import ARRIVALS, DEATHS, DEATHS_DATA, DEATHS_START
from support.stats import SMALLEST_P, Z

FAMILIES = {
    "poisson": ej.Poisson("arrival / 400"),
    "dispersed": ej.NegativeBinomial("arrival", 500),
    "binomial": ej.Binomial("arrival", 0.9),
    "rounded": ej.Normal("arrival", 9, rounded=True),
    "normal": ej.Normal("arrival", 9),
    "lognormal": ej.LogNormal("log(arrival)", 0.03),
}


def arrivals(observations):
    transitions = {"arrival": ej.Transition("-> X", rate="r")}
    return ej.Model(["X"], {"r": 400}, transitions, observations=observations)


@pytest.mark.filterwarnings("ignore:the log-likelihood has a standard error")
def test_they_are_uniform_under_the_right_model_only():
    model, options = arrivals(FAMILIES), {"method": "binomial", "dt": 1, "seed": 1, "threads": 1}
    run = ej.simulate(model, {}, range(251), **options)
    data = pd.DataFrame({name: run[name][0] for name in FAMILIES})[1:]

    def p_values(rate):
        found = ej.log_likelihood(model, {}, data, parameters={"r": rate}, particles=80, **options)
        return found.residuals().apply(lambda column: stats.kstest(column, "uniform").pvalue)

    assert (p_values(400) > SMALLEST_P).all()
    assert (p_values(420).drop("poisson") < SMALLEST_P).all()


@pytest.mark.parametrize("blocks", [False, True])
def test_each_is_predicted_from_the_earlier_rows_alone(blocks):
    counts, data = np.arange(21), pd.concat({"A": DEATHS_DATA, "B": DEATHS_DATA}, axis=1)
    towns = ej.Metapopulation(DEATHS, ["A", "B"])
    found = ej.log_likelihood(towns, DEATHS_START, data, start=0, blocks=blocks, seed=1, threads=1)
    draws = np.array([found.residuals(seed=seed, threads=1) for seed in range(12)])
    law = (counts == 20) * 1.0
    for row, report in enumerate(DEATHS_DATA["seen"]):
        law = law @ stats.binom.pmf(counts, counts[:, None], 0.8)
        low, high = (law @ stats.binom.cdf(at, counts, 0.5) for at in (report - 1, report))
        error = Z * 0.15 / np.sqrt(1000)  # each particle's chance has an sd below 0.15
        assert (
            low - error
            < draws[:, row].min()
            < (low + high) / 2
            < draws[:, row].max()
            < high + error
        )
        law *= stats.binom.pmf(report, counts, 0.5)
        law /= law.sum()


def test_the_table_is_labelled_and_allows_for_incomplete_reports():
    model = arrivals({"cases": ej.Poisson("arrival"), "level": ej.Normal("r", 10)})
    days = pd.date_range("2027-01-02", periods=3)
    data = pd.DataFrame({"level": [410, np.nan, 300], "cases": [400, 390, 110]}, days)
    found = ej.log_likelihood(model, {}, data, method="ode", complete={"cases": [0.25]}, seed=1)
    table = found.residuals()
    assert list(table.index) == list(days)
    np.testing.assert_allclose(table["level"], stats.norm.cdf([1, np.nan, -10]), atol=1e-12)
    assert stats.poisson.cdf(109, 100) < table["cases"].iloc[2] < stats.poisson.cdf(110, 100)
    usual, rare = found.plot_residuals("level").lines[1:]
    np.testing.assert_array_equal(usual.get_ydata(), table["level"][:2])
    np.testing.assert_array_equal(rare.get_ydata(), table["level"][2:])


@pytest.mark.filterwarnings("ignore:the chains have not mixed")
def test_a_posterior_averages_over_its_draws():
    model, data = (
        arrivals({"level": ej.Normal("r", 10)}),
        pd.DataFrame({"level": [390, 415]}, [1, 2]),
    )
    options = {"method": "ode", "chains": 1, "draws": 200, "warmup": 100, "seed": 1}
    post = ej.posterior(model, {}, data, {"r": ej.Uniform(300, 500)}, **options)
    expected = stats.norm.cdf(data.to_numpy(), post["r"], 10).mean(axis=1)
    np.testing.assert_allclose(post.residuals()["level"], expected)


def test_an_impossible_report_is_at_an_end():
    data = DEATHS_DATA.assign(seen=[9, 25, 7])
    with pytest.warns(UserWarning, match="-inf"):
        found = ej.log_likelihood(DEATHS, DEATHS_START, data, start=0, particles=50, seed=1)
    assert found.residuals()["seen"].between(0.01, 0.99).tolist() == [True, False, True]


@pytest.mark.filterwarnings("ignore")
def test_data_that_are_no_observations_have_none():
    data, options = pd.DataFrame({"X": [9, 21]}, [1, 2]), {"draws": 50, "budget": 1000, "seed": 1}
    post = ej.posterior(ARRIVALS, {}, data, {"r": ej.Uniform(5, 15)}, algorithm="abc", **options)
    for call in (post.residuals, lambda: post.nowcast("seen")):
        with pytest.raises(ValueError, match="some of the data are not observations"):
            call()
