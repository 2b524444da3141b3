"""Each particle has its own draw. Poisson reports of a gamma rate have exact answers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, special, stats

import epijump as ej
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem
from support.posteriors import quietly
from support.stats import Z, assert_mean, mean_z

ARRIVAL = {"arrival": ej.Transition("-> X", "r")}
SEEN = np.array([7, 12, 9])
DATA = pd.DataFrame({"seen": SEEN}, index=[1, 2, 3])
MODEL = ej.Model(
    ["X"], {"r": ej.Gamma(4, 2)}, ARRIVAL, observations={"seen": ej.Poisson("arrival")}
)
THINNED = ej.Model(
    ["X"], MODEL.parameters, ARRIVAL, observations={"seen": ej.Binomial("arrival", 0.8)}
)
TOWNS = ej.Metapopulation(MODEL, list("ABCDEF"))
TOWN_DATA = pd.DataFrame([[3, 20, 9, 14, 5, 30], [5, 17, 8, 11, 2, 33]], [1, 2], list("ABCDEF"))
QUICK = {"start": 0, "seed": 1, "threads": 1}


def exact(seen, shape, scale):
    total, rate = seen.sum(), len(seen) + 1 / scale
    prior = special.gammaln(shape) + shape * np.log(scale) + special.gammaln(seen + 1).sum()
    return special.gammaln(shape + total) - (shape + total) * np.log(rate) - prior


@pytest.mark.parametrize(
    ("model", "method", "share"), [(MODEL, "ode", 1), (THINNED, "direct", 0.8)]
)
def test_the_draw_is_part_of_the_particle(model, method, share):
    found = ej.log_likelihood(model, {}, DATA, method=method, particles=2500, filters=8, **QUICK)
    assert abs(found.value - exact(SEEN, 4, 2 * share)) < Z * found.standard_error < 0.15
    mean = (4 + SEEN.sum()) / (0.5 + 3 * share)
    ahead = found.forecast([4], replicates=1000, threads=1)
    rates = ahead.parameters["r"].values
    assert_mean(rates, mean)
    assert mean_z(rates, 1.05 * mean) > Z
    paths = found.trajectories(50, threads=1)
    if method == "ode":
        assert_allclose(ahead.incidence("arrival")[:, 0], rates)
        assert_allclose(paths["X"][:, 3], 3 * paths["r"][:, 0])


def test_initial_counts_read_the_draw_and_those_without_meaning_have_no_weight():
    model = ej.Model(
        ["X"], {"r": 0, "x": ej.Normal(1, 2)}, ARRIVAL, observations={"y": ej.Normal("X", 1)}
    )
    with pytest.warns(UserWarning, match="initial X"):
        found = ej.log_likelihood(
            model, {"X": "x"}, pd.DataFrame({"y": [0.5]}, [1]), method="ode", **QUICK
        )
    truth = stats.norm(1, 5**0.5).logpdf(0.5) + stats.norm(0.6, 0.8**0.5).logsf(0)
    assert found.value == pytest.approx(truth, abs=0.05)


def test_blocks_keep_their_own_draws(tmp_path):
    options = {"method": "ode", "blocks": True, "particles": 400, **QUICK}
    given = {"r": ej.PerPatch(ej.Gamma(2, 6))}
    found = ej.log_likelihood(TOWNS, {}, TOWN_DATA, parameters=given, **options)
    truth = sum(exact(TOWN_DATA[town].to_numpy(), 2, 6) for town in TOWN_DATA)
    assert abs(found.value - truth) < Z * found.standard_error < 0.8
    paths = found.trajectories(20, threads=1)
    assert_allclose(paths["X"][:, 2], 2 * paths["r"][:, 0])
    found.save(tmp_path / "found.h5")
    assert_array_equal(ej.load(tmp_path / "found.h5").trajectories(20, threads=2)["r"], paths["r"])
    for shared in ({}, {"r": ej.PerPatch(ej.Gamma(2, "s")), "s": ej.Uniform(1, 9)}):
        with pytest.raises(ValueError, match="share one draw of [rs]"):
            ej.log_likelihood(TOWNS, {}, TOWN_DATA, parameters=shared, **options)


def test_a_fit_finds_the_hyperparameter_of_drawn_values():
    def loss(scale):
        return -sum(exact(TOWN_DATA[town].to_numpy(), 2, scale) for town in TOWN_DATA)

    thinned = ej.Metapopulation(THINNED, list("ABCDEF"))
    best = quietly(
        ej.fit, thinned, {}, TOWN_DATA, {"s": ej.Uniform(1, 60)}, blocks=True, starts=1,
        parameters={"r": ej.PerPatch(ej.Gamma(2, "s"))}, iterations=6, particles=150, **QUICK,
    )  # fmt: skip
    assert (
        loss(0.8 * best.parameters["s"]) - optimize.minimize_scalar(loss, bounds=(1, 60)).fun < 0.4
    )
    assert ej.simulate(thinned, {}, [0], parameters=best.parameters, seed=1)["r"].shape == (1, 1, 6)


def test_abc_forecasts_keep_the_draw_of_the_accepted_simulation():
    model = ej.Model(["X"], {"r": ej.Uniform(0, "top"), "top": 1}, ARRIVAL)
    post = quietly(
        ej.posterior, model, {}, pd.DataFrame({"X": [5.0]}, [1]), {"top": ej.Uniform(1, 20)},
        algorithm="abc", method="ode", draws=100, tolerance=0.5, **QUICK,
    )  # fmt: skip
    ahead = post.forecast([2], replicates=30, threads=1)
    assert_allclose(ahead["X"][:, 0], 2 * ahead.parameters["r"].values)
    assert_allclose(ahead["X"], 10, atol=1)


def test_a_forecast_warns_when_few_draws_are_left():
    found = ej.log_likelihood(MODEL, {}, 3 * DATA, method="ode", particles=100, filters=1, **QUICK)
    with pytest.warns(UserWarning, match=r"only \d.\d draw\(s\) of r"):
        found.forecast([4], replicates=50, threads=1)


@pytest.mark.parametrize("blocks", [False, True])
def test_lanes_carry_the_draws_as_checkpoints_do(blocks):
    options = {"dt": 0.5}
    given = {"r": ej.PerPatch(ej.Gamma(2, 6))}
    halved = [ej.At(1.5, set={"r": "r / 2"})]
    problem = Problem(
        TOWNS,
        {"X": "round(r)"},
        TOWN_DATA,
        {},
        0,
        "binomial",
        options,
        given,
        halved,
        blocks=blocks,
    )
    fast, plain = (
        likelihood_of(problem).evaluate(problem.centre, 50, 1, draws=9, dense_allowed=allowed)
        for allowed in (True, False)
    )
    assert fast.dense
    for name in ("terms", "positions", "paths"):
        assert_array_equal(getattr(fast, name), getattr(plain, name))
