"""Fits by the ODE whose initial counts are rounded, which makes the likelihood a staircase."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epijump as ej
from epijump._fit.bayes.starts import find_start
from epijump._fit.jobs.workers import ALONE
from epijump._fit.problem.problem import Problem
from support.posteriors import quietly

TIMES, TOWNS = np.arange(1, 7), 4
DEATHS = ej.Model(
    ["X"],
    {"mu": 1, "share": 1},
    {"death": ej.Transition("X ->", "mu * X")},
    definitions={"first": "ceil(1000 * share)"},
    observations={"seen": ej.Poisson("X")},
)
MEANS = np.array([30, 200, 70, 400]) * np.exp(-np.outer(TIMES, [0.1, 0.2, 0.3, 0.4]))
DATA = pd.DataFrame(np.random.default_rng(1).poisson(MEANS), TIMES)
PRIORS = {"mu": ej.Uniform(0.01, 1), "share": ej.LogNormal(-3, 1)}


def top(reports):
    """The greatest log-likelihood of one town over every whole initial count."""

    def depth(rate):
        means = np.arange(1, 1000)[:, None] * np.exp(-rate * TIMES)
        return -stats.poisson.logpmf(reports, means).sum(axis=1).max()

    return -optimize.minimize_scalar(depth, bounds=(0.01, 1)).fun


def fitted(model, formula, data, unknown):
    options = {"start": 0, "method": "ode", "starts": 1, "iterations": 4, "seed": 1, "threads": 1}
    return quietly(ej.fit, model, {"X": formula}, data, unknown, **options)


def test_a_fit_reaches_the_top():
    unknown = {name: ej.PerPatch(prior) for name, prior in PRIORS.items()}
    best = fitted(ej.Metapopulation(DEATHS, TOWNS), "first", DATA, unknown)
    highest = sum(top(DATA[town].to_numpy()) for town in DATA)
    assert best.log_likelihood.value == pytest.approx(highest, abs=0.05)


def test_a_profile_follows_the_ridge():
    data = DATA[[0]].set_axis(["seen"], axis=1)
    profile = fitted(DEATHS, "1000 * share // 1", data, PRIORS).profile("mu", points=6, threads=1)
    means = np.arange(1, 200)[:, None, None] * np.exp(-np.outer(profile.values, TIMES))
    highest = stats.poisson.logpmf(DATA[0].to_numpy(), means).sum(axis=2).max(axis=0)
    assert profile.log_likelihoods == pytest.approx(highest, abs=0.02)


def test_a_chain_starts_as_if_there_were_no_steps():
    data = DATA[[0]].set_axis(["seen"], axis=1)
    rounded, smooth = (
        find_start(
            Problem(DEATHS, {"X": formula}, data, PRIORS, start=0, method="ode"), 1, None, 0, ALONE
        )
        for formula in ("round(1000 * share)", "1000 * share")
    )
    assert rounded.position == pytest.approx(smooth.position)
    assert rounded.spread == pytest.approx(smooth.spread)
