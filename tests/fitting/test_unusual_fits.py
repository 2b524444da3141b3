"""Priors on extreme scales, and what a file or the block filter cannot hold."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA

QUICK = {"start": 0, "seed": 1, "threads": 1}
ZEROS = pd.DataFrame({"seen": [0, 0]}, index=[1, 2])


def fit_of_a_mean(prior, mean, sd, **arguments):
    arrival = {"arrival": ej.Transition("-> X", 1)}
    model = ej.Model(["X"], {"m": 1}, arrival, observations={"seen": ej.Normal("m", sd)})
    data = ZEROS.assign(seen=[mean - sd, mean + sd])
    return ej.fit(model, {}, data, {"m": prior}, method="ode", starts=2, **QUICK, **arguments)


@pytest.mark.parametrize(
    ("prior", "mean"),
    [
        (ej.Normal(2e-10, 5e-11), 2e-10),
        (ej.LogNormal(-35, 2), 1e-15),
        (ej.LogNormal(33, 2), 1e14),
    ],
    ids=str,
)
def test_the_units_of_an_unknown_do_not_matter(prior, mean):
    sd = mean / 100
    best = fit_of_a_mean(prior, mean, sd)
    assert (best.parameters["m"] - mean) / sd == pytest.approx(0, abs=0.01)
    ends = (np.array(best.profile("m", threads=1).interval()) - mean) / sd
    assert ends == pytest.approx(stats.norm.interval(0.95, scale=0.5**0.5), abs=0.02)


def test_a_prior_that_could_not_be_read_back_is_not_written(tmp_path):
    prior = stats.rv_histogram(([1, 3], [5, 10, 15]), density=False).freeze()
    with pytest.raises(ValueError, match="cannot hold a distribution of the class rv_histogram"):
        fit_of_a_mean(prior, 11, 1, out=tmp_path / "fit.h5")
    assert not list(tmp_path.iterdir())


def test_scores_that_could_not_be_drawn_again_are_not_written(tmp_path):
    scores = stats.rv_histogram(([1, 1], [0, 0.5, 1]), density=False)
    model = ej.Pairing(scores, observations={"seen": ej.Poisson("I")})
    found = ej.log_likelihood(model, {"S": 3, "I": 1}, ZEROS, particles=20, filters=1, **QUICK)
    with pytest.raises(ValueError, match="cannot hold the distribution of these scores"):
        found.save(tmp_path / "likelihood.h5")
    assert not list(tmp_path.iterdir())


def test_blocks_refuse_a_piecewise_rate():
    arrival = {"arrival": ej.Transition("-> X", ej.SeasonalHazard(1, 0.9, piecewise=True))}
    model = ej.Model(["X"], {}, arrival, observations={"seen": ej.Poisson("X")})
    data = ZEROS.rename(columns={"seen": "a"})
    with pytest.raises(ValueError, match="'arrival' has a piecewise rate"):
        ej.log_likelihood(ej.Metapopulation(model, ["a", "b"]), {}, data, blocks=True, **QUICK)


def test_a_vague_prior_leads_to_no_rate_that_cannot_be_simulated():
    """The maximum is 28/3, with an error of 2.5. The posterior is Gamma(14.001, 1 / 1.501)."""
    problem = ARRIVALS, {}, ARRIVALS_DATA, {"r": ej.Gamma(0.001, 1000)}
    best = ej.fit(*problem, starts=3, particles=200, iterations=15, **QUICK)
    assert best.parameters["r"] == pytest.approx(28 / 3, abs=0.5)
    assert not best.warnings
    row = ej.posterior(*problem, chains=2, particles=50, **QUICK).summary().loc["r"]
    assert row["mean"] == pytest.approx(14.001 / 1.501, abs=4 * 2.5 / row["ess_bulk"] ** 0.5)
