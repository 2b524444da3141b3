"""Whole paths from a posterior, each with its own draw of the parameters."""

import functools
import pickle

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA, DEATHS, DEATHS_START
from support.hidden_states import likelihood
from support.posteriors import arrivals, quietly
from support.stats import Z, assert_mean, mean_z


@functools.cache
def clinic():
    return quietly(arrivals, chains=2, warmup=100, draws=300, particles=32)


def test_each_path_goes_with_its_own_draw():
    """The arrivals that were not seen are Poisson(r / 2), whatever was seen."""
    paths = clinic().trajectories(600, threads=1)
    rates = paths.parameters["r"].values
    assert sorted(rates) == sorted(clinic()["r"].ravel())
    unseen = paths["X"][:, -1] - ARRIVALS_DATA["seen"].sum()
    assert (paths.incidence("arrival")[:, 1:] >= ARRIVALS_DATA["seen"].to_numpy()).all()
    for part in (rates < np.median(rates), rates >= np.median(rates)):
        assert_mean((unseen - 1.5 * rates)[part], 0)
    assert abs(mean_z(unseen - 1.5 * 1.05 * rates, 0)) > Z / 2


def test_paths_are_a_result_like_any_other(tmp_path):
    paths = clinic().trajectories(20, threads=1)
    paths.save(tmp_path / "paths.h5")
    later = paths.resume([4, 5])
    for copy in (ej.load(tmp_path / "paths.h5"), pickle.loads(pickle.dumps(paths))):
        assert np.array_equal(copy.resume([4, 5])["X"], later["X"])
    assert np.array_equal(later["X"][:, 3:], clinic().forecast([3, 4, 5], replicates=20)["X"])
    assert np.array_equal(clinic().trajectories(20, threads=2)["seen"], paths["seen"])
    assert paths.plot("X").lines


def test_the_reproduction_number_is_that_of_each_path():
    days = pd.date_range("2027-01-01", periods=5)
    model = ej.Model(
        ["S", "I", "R"],
        {"beta": 0.5, "gamma": 0.2, "season": ej.Series(days[[0, 2]], [1, 0.8])},
        {
            "infection": ej.Transition("S -> I", rate="beta * season * S * I / N"),
            "recovery": ej.Transition("I -> R", rate="gamma * I"),
        },
        observations={"cases": ej.Poisson("infection")},
    )
    post = quietly(
        ej.posterior,
        ej.Metapopulation(model, ["a", "b"]),
        {"S": 980, "I": 20},
        pd.DataFrame({"a": [11, 14, 13, 9], "b": [8, 12, 10, 7]}, index=days[1:]),
        {"beta": ej.PerPatch(ej.Uniform(0.1, 1))},
        start=days[0],
        interventions=[ej.At(days[3], set={"beta": "beta / 2"})],
        method="ode",
        chains=1,
        warmup=20,
        draws=40,
        seed=1,
        threads=1,
    )
    paths = post.trajectories(10, threads=1)
    betas = paths.parameters["beta"].values
    assert len(np.unique(betas)) > 4
    assert paths.dates.equals(days)
    factors = np.array([1, 1, 0.8, 0.4, 0.4])
    truth = (betas[:, None] * paths["S"]).max(axis=2) * factors / 1000 / 0.2
    assert paths.reproduction_number() == pytest.approx(truth)


def test_without_a_likelihood_paths_are_the_simulations_that_abc_accepted():
    counts = pd.DataFrame({"X": [17, 14]}, index=[1, 2])
    settings = {"start": 0, "algorithm": "abc", "draws": 40, "seed": 1, "threads": 1}
    post = quietly(ej.posterior, DEATHS, DEATHS_START, counts, {"mu": ej.Uniform(0, 1)}, **settings)
    paths = post.trajectories(30, threads=1)
    assert post.tolerance == 0
    assert (paths["X"] == [20, 17, 14]).all()
    assert (paths.n_events == 6).all()
    assert set(paths.parameters["mu"].values) <= set(post["mu"].ravel())
    assert np.array_equal(paths.resume([3])["X"][:, 2:], post.forecast([2, 3], replicates=30)["X"])


def test_abc_paths_have_the_observations_without_data_too():
    reports = {**ARRIVALS.observations, "all": ej.Binomial("arrival", 1)}
    model = ej.Model(["X"], ARRIVALS.parameters, ARRIVALS.transitions, observations=reports)
    paths = quietly(arrivals, model, algorithm="abc", draws=20, budget=40).trajectories(5)
    assert np.array_equal(paths["all"], paths.incidence("arrival"))


def test_paths_with_very_few_ancestors_warn():
    with pytest.warns(UserWarning, match="at t = 1 the 100 paths come from only"):
        likelihood(particles=8, filters=1).trajectories(100)
    assert likelihood().trajectories(100).replicates == 100


def test_few_ancestors_draw_advice_that_fits_a_posterior():
    """Few particles can have given so high a report, and a chain of few draws has few filters."""
    data, unknown = pd.DataFrame({"seen": [60, 1]}, [1, 2]), {"r": ej.Uniform(10, 11)}
    model = ej.Model(
        ["X"],
        {"r": 10},
        {"arrival": ej.Transition("-> X", "r")},
        observations={"seen": ej.Poisson("0.01 + arrival")},
    )
    options = {"chains": 1, "warmup": 0, "draws": 4, "particles": 32, "seed": 1, "threads": 1}
    post = quietly(ej.posterior, model, {}, data, unknown, start=0, **options)
    with pytest.warns(UserWarning, match="give the posterior longer chains"):
        post.trajectories(200, threads=1)
