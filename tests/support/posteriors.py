"""Small posteriors, and their comparison with a known law."""

import warnings

import pandas as pd

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.stats import Z

PRIOR = {"r": ej.Gamma(2, 1)}

_COUNTED = ej.Model(
    ["X"], {"r": 10}, ARRIVALS.transitions, observations={"seen": ej.Poisson("arrival / 2")}
)
TOWNS = ej.Metapopulation(_COUNTED, ["a", "b"])
TOWNS_DATA = pd.DataFrame({"a": [3, 7, 4], "b": [1, 0, 2]}, index=[1, 2, 3])


def arrivals(model=ARRIVALS, data=ARRIVALS_DATA, unknown=PRIOR, **arguments):
    return ej.posterior(
        model, {}, data, unknown, **{"start": 0, "seed": 1, "threads": 1} | arguments
    )


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*arguments, **keywords)


def assert_law(post, label, law):
    row, (mean, variance, kurtosis) = post.summary().loc[label], law.stats("mvk")
    assert abs(row["mean"] - mean) < Z * row["mcse_mean"]
    assert abs(row["sd"] ** 2 / variance - 1) < Z * ((2 + kurtosis) / row["ess_tail"]) ** 0.5
