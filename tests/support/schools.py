"""The eight schools of Rubin (1981) as patches, with their exact posterior means."""

import numpy as np
import pandas as pd

import epijump as ej
from support.posteriors import quietly
from support.stats import Z

EFFECTS = np.array([28, 8, -3, 7, -1, 1, 18, 12.0])
ERRORS = np.array([15, 10, 16, 11, 9, 11, 10, 18.0])
SCHOOL = ej.Model(["X"], {"theta": 0, "s": 1}, observations={"y": ej.Normal("theta", "s")})
POOLED = {
    "theta": ej.PerPatch(ej.Normal("mu", "tau")),
    "mu": ej.Normal(0, 5),
    "tau": ej.Exponential(0.2),
}
QUICK = {"start": 0, "seed": 1, "threads": 1}


def schools(errors, unknown=POOLED, call=ej.posterior, **options):
    model = ej.Metapopulation(SCHOOL, len(errors), parameters={"s": errors})
    data = pd.DataFrame([EFFECTS[: len(errors)]], [1])
    return quietly(call, model, {}, data, unknown, **QUICK | options)


def exact_means(errors):
    """Given tau all is normal, so one integral is left."""
    tau, effects = np.arange(0.005, 100, 0.01), EFFECTS[: len(errors)]
    variances = errors**2 + tau[:, None] ** 2
    precision = (1 / variances).sum(axis=1) + 1 / 25
    mu = (effects / variances).sum(axis=1) / precision
    misfit = (np.log(variances) + effects**2 / variances).sum(axis=1) + np.log(precision)
    weights = np.exp(-0.2 * tau - (misfit - mu**2 * precision) / 2)
    first = mu + tau**2 / variances[:, 0] * (effects[0] - mu)
    return np.average([mu, tau, first], axis=1, weights=weights)


def assert_means(post, errors):
    rows = post.summary().loc[["mu", "tau", "theta[0]"]]
    assert (abs(rows["mean"] - exact_means(errors)) < Z * rows["mcse_mean"]).all()
    assert rows["ess_bulk"].min() > 50
