"""The SBML discrete stochastic model test suite (Evans, Gillespie and Wilkinson 2008)."""

import numpy as np
import pandas as pd

import epijump as ej
from support.shared import shared_data
from support.stats import variance_z

CASES = (1, 2, 3, 5, 6, 7, 8, 9, 10, 12, 13, 14, 15, 16, 17, 19, 20, 21, 23, 24, 25, 27, 28)
CASES += (30, 31, 32, 34, 35, 37, 39)
LEVELS = ("l2v4", "l3v2")
METHODS = ("direct", "next-reaction")
HEAVY_TAILED = 3  # nearly every run dies out, so the suite's score for the variance does not hold


def read_case(case, level):
    return ej.read_sbml(shared_data(f"dsmts/{case:05}/{case:05}-sbml-{level}.xml"))


def run_case(case, level, method, replicates, seed, until=np.inf, parameters=None):
    """For each variable, its samples and its true mean and standard deviation."""
    sbml = read_case(case, level)
    truth = pd.read_csv(shared_data(f"dsmts/{case:05}/{case:05}-results.csv"))
    truth = truth[truth["time"] <= until]
    names = [column.removesuffix("-mean") for column in truth if column.endswith("-mean")]
    run = ej.simulate(
        sbml.model,
        sbml.initial,
        truth["time"].to_numpy(),
        method=method,
        replicates=replicates,
        seed=seed,
        parameters=parameters,
        interventions=sbml.interventions,
        record=names,
    )
    return [(run[name], *truth[[f"{name}-mean", f"{name}-sd"]].to_numpy().T) for name in names]


def scores(variables):
    """The suite's Z and Y at each random point. Points with no spread must match exactly."""
    z, y = [], []
    for samples, mean, sd in variables:
        random, n = sd > 0, len(samples)
        assert (samples[:, ~random] == mean[~random]).all()
        z.append(np.sqrt(n) * (samples.mean(axis=0) - mean)[random] / sd[random])
        y.append(np.sqrt(n / 2) * (samples.var(axis=0, ddof=1)[random] / sd[random] ** 2 - 1))
    return np.concatenate(z), np.concatenate(y)


def worst_scores(variables, normal_tails):
    """The largest |Z| and |Y|. Y assumes normal tails; without them its error is the sample's."""
    z, y = scores(variables)
    if not normal_tails:
        y = [variance_z(samples, sd**2) for samples, _, sd in variables]
    return np.abs(z).max(), np.abs(y).max()
