"""Fitting problems with known answers."""

import numpy as np
import pandas as pd
from scipy import stats

import epijump as ej
from support.shared import shared_data

# Arrivals at rate r, of which each is reported with probability 1/2.
ARRIVALS = ej.Model(
    ["X"],
    {"r": 10},
    {"arrival": ej.Transition("-> X", rate="r")},
    observations={"seen": ej.Binomial("arrival", 0.5)},
)
ARRIVALS_DATA = pd.DataFrame({"seen": [3, 7, 4]}, index=[1, 2, 3])
ARRIVALS_FILE = """
compartments = ["X"]
parameters.r = 10
transitions.arrival = { arrow = "-> X", rate = "r" }

[reports]
seen.binomial = { trials = "arrival", probability = 0.5 }

[data]
times = [1, 2, 3]
seen = [3, 7, 4]

[unknown]
r.uniform = [1, 30]

[fit]
start = 0
"""

# Each of 20 survives a unit of time with probability 0.8, and is seen with probability 1/2.
DEATHS = ej.Model(
    ["X"],
    {"mu": -np.log(0.8)},
    {"death": ej.Transition("X ->", rate="mu * X")},
    observations={"seen": ej.Binomial("X", 0.5)},
)
DEATHS_START = {"X": 20}
DEATHS_DATA = pd.DataFrame({"seen": [9, 5, 7]}, index=[1, 2, 3])
DEATHS_LOG_LIKELIHOOD = -5.931369


def _sir(size, parameters, observations):
    transitions = {
        "infection": ej.Transition("S -> I", rate=f"beta * S * I / {size}"),
        "recovery": ej.Transition("I -> R", rate="gamma * I"),
    }
    return ej.Model(["S", "I", "R"], parameters, transitions, observations=observations)


# Influenza in a boarding school (BMJ 1978, 1:587).
SCHOOL = _sir(763, {"beta": 1.9, "gamma": 0.5, "rho": 0.95}, {"B": ej.Poisson("rho * I + 1e-6")})
SCHOOL_START = {"S": 762, "I": 1}
SCHOOL_UNKNOWN = {"beta": ej.Uniform(1, 4), "gamma": ej.Uniform(0.1, 1)}

# Measles in Consett in 1948, as in King and Ionides' course. Its steps are binomial, of 1/7 week.
CONSETT = _sir(
    38000,
    {"beta": 3.629251, "gamma": 2, "rho": 0.0556942, "eta": 0.6125641},
    {"cases": ej.NegativeBinomial("rho * recovery", 10)},
)
CONSETT_START = {"S": "round(eta * 38000)", "I": 1}


def school_data():
    return pd.read_csv(shared_data("influenza/bsflu.csv"), index_col="day")[["B"]]


def consett_data():
    return pd.read_csv(shared_data("measles/consett1948.csv"), index_col="week").loc[1:42]


def thinned_log_likelihood(first, survivals, reports, seen=0.5):
    """Of binomial reports on `first` individuals, who survive each interval with these chances."""
    counts = np.arange(first + 1)
    law, total = (counts == first) * 1.0, 0.0
    for survival, report in zip(survivals, reports, strict=True):
        law = law @ stats.binom.pmf(counts, counts[:, None], survival)
        law *= 1 if np.isnan(report) else stats.binom.pmf(report, counts, seen)
        total += np.log(law.sum())
        law /= law.sum()
    return total
