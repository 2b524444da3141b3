"""Fits that are stopped on the way, with the numbers that each gives when it is finished.

`python -m support.unfinished_fits files/unfinished_fits_3.zip` makes the archive of a format that
is not released.
"""

import functools
import json
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._fit.bayes import pmcmc
from epijump._store.fit_file import Journal
from support.fit_archive import NUTS, live_posterior
from support.fitting import ARRIVALS, ARRIVALS_DATA, DEATHS, DEATHS_DATA, DEATHS_START
from support.posteriors import PRIOR, TOWNS, TOWNS_DATA, arrivals

_SAME = {"seed": 1, "threads": 1}
_SMALL = {"starts": 2, "iterations": 2, "particles": 20, "filters": 2, **_SAME}
_DATED = DEATHS_DATA.set_axis(pd.date_range("2024-03-01", periods=3))
_COUNTED = ej.Model(
    ["X"], {"mu": 1}, DEATHS.transitions, observations={"seen": ej.Poisson("X / 2")}
)
_DECAY = _COUNTED, DEATHS_START, DEATHS_DATA, {"mu": ej.Uniform(0.01, 1)}
_BY_TOWN = TOWNS, {}, TOWNS_DATA, {"r": ej.PerPatch(ej.Uniform(0.5, 30))}
_ABC = {"algorithm": "abc", "draws": 40, "budget": 600}

_fit = functools.partial(ej.fit, ARRIVALS, {}, ARRIVALS_DATA, PRIOR, **_SMALL)
_ode_fit = functools.partial(ej.fit, *_DECAY, method="ode", **_SMALL)
_block_fit = functools.partial(ej.fit, *_BY_TOWN, blocks=True, **_SMALL)
# Its Binomial has a number of trials that is not whole.
_binomial_fit = functools.partial(ej.fit, DEATHS, *_DECAY[1:], method="ode", **_SMALL)


def _after(count):
    return lambda state: len(state["tasks"]) >= count


# Each call, which takes out=, and the state at which it is stopped.
JOBS = {
    "likelihood": (
        functools.partial(ej.log_likelihood, ARRIVALS, {}, ARRIVALS_DATA, particles=50, **_SAME),
        _after(3),
    ),
    "likelihood with dates": (
        functools.partial(ej.log_likelihood, DEATHS, DEATHS_START, _DATED, particles=50, **_SAME),
        _after(2),
    ),
    "fit": (_fit, _after(6)),
    "fit by the ODE": (_ode_fit, _after(3)),
    "fit with patches": (functools.partial(ej.fit, *_BY_TOWN, **_SMALL), _after(7)),
    "fit with blocks": (_block_fit, _after(7)),
    "fit by the ODE with a Binomial": (_binomial_fit, _after(3)),
    "profile with blocks": (
        lambda **out: _block_fit().profile("r", "a", points=6, threads=1, **out),
        _after(5),
    ),
    "profile": (lambda **out: _fit().profile("r", points=6, threads=1, **out), _after(5)),
    "profile by the ODE": (
        lambda **out: _ode_fit().profile("mu", points=6, threads=1, **out),
        _after(5),
    ),
    "pmcmc in warm-up": (
        functools.partial(arrivals, chains=2, warmup=20, draws=30),
        lambda state: state["positions"].shape[1] > 10,
    ),
    "pmcmc": (
        functools.partial(arrivals, chains=2, warmup=20, draws=30, particles=8),
        lambda state: state["draws"] > 0,
    ),
    "pmcmc of a live epidemic": (live_posterior, lambda state: state["draws"] > 0),
    "nuts": (functools.partial(live_posterior, NUTS), lambda state: state["done"] > 0),
    "laplace": (
        functools.partial(
            live_posterior, {"draws": 10, **_SAME}, method="ode", algorithm="laplace"
        ),
        lambda state: "mode" in state,
    ),
    "pmcmc by the ODE": (
        functools.partial(
            ej.posterior, *_DECAY, method="ode", chains=2, warmup=20, draws=30, **_SAME
        ),
        lambda state: state["draws"] > 0,
    ),
    "abc": (functools.partial(arrivals, **_ABC), lambda state: len(state["history"]) > 1),
    "abc with a summary": (
        functools.partial(arrivals, summary=lambda table: table["seen"].max(), **_ABC),
        lambda state: state["last"] and len(state["next"]["numbers"]),
    ),
}


def numbers(found):
    """Those that tell one result from another."""
    if hasattr(found, "draws"):
        table = found.to_pandas()
    elif hasattr(found, "starts"):
        table = [*found.starts.to_numpy().ravel(), found.log_likelihood.value]
    elif hasattr(found, "points"):
        table = found.points
    else:
        table = [found.value, found.standard_error, *found.terms]
    return np.ravel(table).tolist()


def stop(name, path):
    """Leaves the job's file as Ctrl-C would."""
    (call, reached), keep = JOBS[name], Journal.keep

    def keep_until_reached(journal, state):
        keep(journal, state)
        if journal.record.problem and reached(state):  # only work with a file has that
            raise KeyboardInterrupt

    with (
        mock.patch.object(Journal, "keep", keep_until_reached),
        mock.patch.object(pmcmc, "_SECONDS_IN_A_ROUND", 0),
        pytest.raises(KeyboardInterrupt),
    ):
        call(out=path)


def write(target):
    warnings.simplefilter("ignore")
    with (
        tempfile.TemporaryDirectory() as folder,
        zipfile.ZipFile(target, "x", zipfile.ZIP_LZMA) as archive,
    ):
        expected = {}
        for name, (call, _) in JOBS.items():
            path = Path(folder, f"{name}.h5")
            stop(name, path)
            archive.write(path, path.name)
            expected[name] = numbers(call(out=path))
            assert expected[name] == numbers(call())
        archive.writestr("expected.json", json.dumps(expected))


if __name__ == "__main__":
    write(sys.argv[1])
