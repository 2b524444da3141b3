"""Arrivals at a rate that walks, whose normal reports have a likelihood in closed form."""

import numpy as np
import pandas as pd
from scipy import stats

import epijump as ej

REPORTS = np.array([101, 108, 104, 95, 97.0])
SECOND_REPORTS = np.array([99, 106, 109, 101, 96.0])
DATA = pd.DataFrame({"seen": REPORTS}, index=range(1, 6))
PAIR_DATA = pd.DataFrame({"a": REPORTS, "b": SECOND_REPORTS}, index=range(1, 6))
BY_ODE = {"start": 0, "method": "ode", "seed": 1, "threads": 1}


def drifting(**arguments):
    walk = ej.RandomWalk("level", "sd", every=1, scale="linear", **arguments)
    return ej.Model(
        ["X"],
        {"rate": walk, "level": 100, "sd": 5},
        {"arrival": ej.Transition("-> X", "rate")},
        observations={"seen": ej.Normal("arrival", 3)},
    )


def covariance(sd, memory=1.0, intervals=5):
    """Of the offsets in the first intervals."""
    lags = np.subtract.outer(np.arange(intervals), np.arange(1, intervals))
    weights = np.where(lags >= 0, memory ** np.abs(lags), 0)
    return sd**2 * weights @ weights.T


def exact_log_likelihood(level=100, sd=5, memory=1.0):
    law = stats.multivariate_normal(np.full(5, level), covariance(sd, memory) + 9 * np.eye(5))
    return law.logpdf(REPORTS)
