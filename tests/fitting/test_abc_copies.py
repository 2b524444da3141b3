"""Forecasts that go on from one simulation of ABC share its past, and nothing of its future."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import ARRIVALS
from support.posteriors import PRIOR, quietly
from support.stats import assert_distribution, assert_mean, assert_variance


def copies_of_one(model, initial, data, **arguments):
    """Forecasts of 2,000 replicates that all go on from the same accepted simulation."""
    options = {"start": 0, "algorithm": "abc", "seed": 1, "threads": 1, "draws": 10, "budget": 20}
    post = quietly(ej.posterior, model, initial, data, PRIOR, **options, **arguments)
    post._numbers[:] = post._numbers[0]
    post._values = np.broadcast_to(post._values[:, :1], post._values.shape)
    return functools.partial(post.forecast, replicates=2000, threads=1)


@pytest.mark.parametrize(
    ("method", "patches", "crowd"),
    [
        *((method, 1, 1) for method in ("direct", "next-reaction", "tau", "binomial")),
        *((method, 2, 1) for method in ("direct", "flat-direct", "local-direct")),
        *((method, 1, 10**4) for method in ("batch-leap", "tau")),
    ],
)
def test_copies_of_a_simulation_share_no_randomness(method, patches, crowd):
    model = ej.Model(["X"], {"r": 1}, {"arrival": ej.Transition("-> X", f"{crowd} * r")})
    model = ej.Metapopulation(model, patches)
    data = pd.DataFrame({("X", 0): [crowd]}, index=[1])
    steps = {"dt": 0.25} if method == "binomial" else {}
    run = copies_of_one(model, {"X": crowd}, data, method=method, **steps)([1, 1.5])
    assert np.ptp(run["X"][:, 0], axis=0).max() == 0
    arrivals, mean = run.incidence("arrival")[:, 1], crowd * run.parameters["r"].values[0] / 2
    assert_mean(arrivals, mean)
    assert_variance(arrivals, mean)


def test_copies_of_a_simulation_draw_their_own_clocks():
    transitions = {**ARRIVALS.transitions, "onset": ej.Transition("E ->", delay=ej.Uniform(0, 3))}
    model = ej.Model(["X", "E"], {"r": 1}, transitions)
    run = copies_of_one(model, {"E": 30}, pd.DataFrame({"X": [1]}, index=[1]))([1, 2])
    assert_distribution(run["E"][:, 1], stats.binom.pmf(range(31), run["E"][0, 0], 0.5))
