"""A small file of each kind that fits write, with what it held when it was written.

`python -m support.fit_archive files/fits_3.zip` makes the archive of a format that is not released.
"""

import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA

# For each file, the numbers that must come out of it.
CONTENTS = {
    "likelihood": lambda found: [found.value, found.standard_error, *found.terms],
    "fit": lambda best: [best.parameters["r"], *best.starts["r"], best.log_likelihood.value],
    "profile": lambda profile: profile.interval(),
    "pmcmc": lambda posterior: posterior["r"],
    "abc": lambda posterior: posterior["r"],
    "nuts": lambda posterior: [*posterior["mu"].ravel(), *posterior.innovations.ravel()],
    "laplace": lambda posterior: [*posterior["mu"].ravel(), *posterior.log_weights],
    "paths": lambda run: run["X"],
    "forecast": lambda run: [run["seen"][:, -1], run.resume([9])["X"][:, -1]],
    "periods": lambda found: [
        found.value,
        *found.forecast(["2016-W04"], replicates=3)["weekly"][:, 0],
    ],
    "live": lambda posterior: [
        *(value for name in ("level", "mu", "weekday") for value in posterior[name].ravel()),
        *posterior.nowcast("seen", replicates=3)[:, -1].ravel(),
    ],
    "branch": lambda run: [run["r"][:, -1], run.resume([9])["seen"][:, -1]],
}
CONTENTS["branch with drawn steps"] = CONTENTS["branch"]


_FEW = {"draws": 10, "seed": 1, "threads": 1}
_SMALL = _FEW | {"chains": 2, "warmup": 20, "particles": 20}
NUTS = _FEW | {"chains": 2, "warmup": 20, "method": "ode", "algorithm": "nuts"}


def contents(path):
    return np.ravel(CONTENTS[path.stem](ej.load(path))).tolist()


def live_posterior(small=_SMALL, **options):
    """It has a walk, a delay, incomplete reports, knots and a pooled prior."""
    parameters = {
        "r": ej.RandomWalk("level", 0.1, every=1),
        "level": 10,
        "weekday": ej.Series([0, 1], [1, 1], period=2),
    }
    seen = {"seen": ej.Poisson("weekday * arrival", delay=ej.Gamma(2.2, 0.2))}
    model = ej.Model(["X"], parameters, ARRIVALS.transitions, observations=seen)
    unknown = {
        "level": ej.PerPatch(ej.LogNormal("mu", 0.2)),
        "mu": ej.Normal(2, 0.3),
        "weekday": ej.PerKnot(ej.Uniform(0.8, 1.2)),
    }
    data = pd.DataFrame({"a": [6, 11, 4], "b": [5, 8, 3]}, index=[1, 2, 3])
    towns = ej.Metapopulation(model, ["a", "b"])
    return ej.posterior(
        towns, {}, data, unknown, start=0, complete={"seen": [0.5]}, **small, **options
    )


def _made():
    live = live_posterior()
    problem, unknown = (ARRIVALS, {}, ARRIVALS_DATA), {"r": ej.Gamma(2, 4)}
    found = ej.log_likelihood(*problem, particles=50, seed=1)
    best = ej.fit(*problem, unknown, starts=2, iterations=4, particles=200, seed=1)
    reports = {**ARRIVALS.observations, "weekly": ej.Poisson("arrival", window=9)}
    windowed = ej.Model(["X"], ARRIVALS.parameters, ARRIVALS.transitions, observations=reports)
    weeks = ["2015-W52", "2016-W02", "2016-01-10/2016-01-23"]
    table = pd.DataFrame({"week": weeks, "seen": [33, 38, 75], "weekly": [None, 88, 93]})
    return {
        "periods": ej.log_likelihood(
            windowed, {}, ej.read_data(table, weeks="mmwr"), particles=50, seed=1
        ),
        "live": live,
        "nuts": live_posterior(NUTS),
        "laplace": (laplace := live_posterior(_FEW, method="ode", algorithm="laplace")),
        "branch with drawn steps": laplace.forecast([2], at=1, replicates=3),
        "branch": live.forecast([2, 3, 4], at=1, replicates=3),
        "likelihood": found,
        "fit": best,
        "profile": best.profile("r", points=6),
        "pmcmc": ej.posterior(
            *problem, unknown, chains=2, draws=20, warmup=50, particles=20, seed=1
        ),
        "abc": ej.posterior(*problem, unknown, algorithm="abc", draws=40, budget=2000, seed=1),
        "paths": found.trajectories(3),
        "forecast": found.forecast([4, 5], replicates=3),
    }


def write(target):
    warnings.simplefilter("ignore")
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive,
    ):
        expected = {}
        for name, made in _made().items():
            path = Path(folder, f"{name}.h5")
            made.save(path)
            archive.write(path, path.name)
            expected[name] = np.ravel(CONTENTS[name](made)).tolist()
        archive.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    write(sys.argv[1])
