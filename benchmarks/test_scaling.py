"""Ten times the work may cost at most 15 times as much."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump import Transition as T

COUNTER = ej.Model(["X"], {"k": 1}, {"arrival": T("-> X", "k"), "loss": T("X ->", "X")})
REPORTED = ej.Model(
    ["X"], {"k": 1}, COUNTER.transitions, observations={"y": ej.Poisson("1 + total(arrival)")}
)
STAGED = ej.Model(
    ["S", "I", "R"],
    {"beta": 0.4},
    {
        "infection": ej.Infection("S -> I", "I", "beta"),
        "recovery": T("I -> R", delay=ej.Gamma(2.5, 2)),
    },
)


def _towns(count, interventions=(), local=None, susceptible=100, **arguments):
    """The model is built anew, so that compiling it is timed too."""
    visits = ej.uniform_coupling(0.05 / count)
    model = ej.Metapopulation(local or ej.models.sir(0.4, 0.2), count, visits=visits)
    start = {"S": susceptible, "I": 3}
    ej.simulate(model, start, [0, 60], interventions=interventions, seed=1, threads=1, **arguments)


def _brake():
    return [ej.When("R >= 3", {"beta": 0.3})]


def _ats(count, **arguments):
    model = ej.Model(COUNTER.compartments, COUNTER.parameters, COUNTER.transitions)
    changes = [ej.At(day, {"k": f"k / 2 + {day % 977} / 977"}) for day in range(count)]
    ej.simulate(
        model, {}, [0, count], interventions=changes, seed=1, replicates=20, threads=1, **arguments
    )


def _resumes(count):
    run = ej.simulate(COUNTER, {}, [0], seed=1)
    for day in range(count):
        run = run.resume([day + 1], interventions=[ej.At(day + 0.5, {"X": f"X + {day}"})])


def _knots(count):
    return [ej.Series([0, time], [0.4, 0.3]) for time in np.linspace(5, 50, count)]


def _filter(rows, interventions=(), model=REPORTED, **arguments):
    data = pd.DataFrame({"y": 1}, range(1, rows + 1))
    settings = {"start": 0, "particles": 100, "filters": 1, "seed": 1, "threads": 1}
    ej.log_likelihood(model, {}, data, interventions=interventions, **settings, **arguments)


def _trade(rows):
    table = {"time": np.arange(rows) + 0.5, "origin": 0, "destination": 1, "share": 0.1}
    return [ej.Movements(pd.DataFrame(table))]


FITTED = ej.Model(
    COUNTER.compartments,
    COUNTER.parameters,
    COUNTER.transitions,
    observations={"seen": ej.NegativeBinomial("arrival + 0.01", 10)},
)
RATE = {"k": ej.Uniform(1, 30)}
SEARCH = {"particles": 20, "starts": 1, "iterations": 2, "filters": 2}


def _fitted(call, *unknown, rows=5, patches=None, in_file=False, **arguments):
    model = ej.Metapopulation(FITTED, patches) if patches else FITTED
    columns = patches or ["seen"]
    counts = np.random.default_rng(1).poisson(10, (rows, len(columns)))
    data = pd.DataFrame(counts, range(1, rows + 1), columns)
    settings = {"start": 0, "seed": 1, "threads": 1, "method": "binomial", "dt": 0.25, **arguments}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        call(
            model, {}, data, *unknown, out=Path(folder, "work.h5") if in_file else None, **settings
        )


def _block_fit(count):
    names = [f"town {number}" for number in range(count)]
    _fitted(ej.fit, {"k": ej.PerPatch(RATE["k"])}, patches=names, blocks=True, **SEARCH)


def _chains(**sizes):
    _fitted(ej.posterior, RATE, warmup=20, particles=10, in_file=True, **sizes)


WORK = {
    "filters on two threads": (
        1200,
        lambda n: _fitted(ej.log_likelihood, particles=20, filters=n, threads=2),
    ),
    "filters with out=": (
        200,
        lambda n: _fitted(ej.log_likelihood, particles=20, filters=n, in_file=True),
    ),
    "starts with out=": (
        20,
        lambda n: _fitted(ej.fit, RATE, in_file=True, **SEARCH | {"starts": n}),
    ),
    "rows of a fit": (300, lambda n: _fitted(ej.fit, RATE, rows=n, **SEARCH)),
    "a block fit with a value in each patch": (30, _block_fit),
    "chains": (8, lambda n: _chains(chains=n, draws=20)),
    "draws of a chain": (1000, lambda n: _chains(chains=1, draws=n)),
    "draws of ABC": (
        1400,
        lambda n: _fitted(ej.posterior, RATE, algorithm="abc", draws=n, budget=8 * n),
    ),
    "one When in every patch": (300, lambda n: _towns(n, _brake())),
    "one When in every patch, with delays": (300, lambda n: _towns(n, _brake(), STAGED)),
    "a When for each patch": (
        300,
        lambda n: _towns(
            n, [ej.When(f"R > {2 + p / n}", {"beta": 0.3}, patches=[p]) for p in range(n)]
        ),
    ),
    "an At for each patch": (
        300,
        lambda n: _towns(
            n, [ej.At(50 * p / n, {"I": f"I + {p % 3}"}, patches=[p]) for p in range(n)]
        ),
    ),
    "a Series knot for each patch": (300, lambda n: _towns(n, parameters={"beta": _knots(n)})),
    "Ats with formulas": (1000, _ats),
    "Ats with extinction=": (1000, lambda n: _ats(n, extinction="X")),
    "a filter with an At for each row": (
        300,
        lambda n: _filter(n, [ej.At(row + 0.5, {"k": 1}) for row in range(n)]),
    ),
    "a filter with a Series knot for each row": (
        300,
        lambda n: _filter(n, parameters={"k": ej.Series(range(n), 1 + np.arange(n) % 2)}),
    ),
    "a filter with a movement for each row": (
        300,
        lambda n: _filter(n, _trade(n), ej.Metapopulation(REPORTED, 2)),
    ),
    "resumes that each add an At": (100, _resumes),
    "ODE, a When in like patches": (300, lambda n: _towns(n, _brake(), method="ode")),
    "ODE, a When at another time in each patch": (
        100,
        lambda n: _towns(n, _brake(), susceptible=np.linspace(5, 500, n), method="ode"),
    ),
}


@pytest.mark.parametrize("work", WORK)
def test_ten_times_the_work(work, race, report):
    size, call = WORK[work]
    large, small = race(lambda: call(10 * size), lambda: call(size), rounds=3)
    detail = f"{large:.3g} s for {10 * size:,}, against {small:.3g} s for {size:,}"
    report(f"Scaling: {work}", "cost of ten times the size", large / small, detail, at_most=15)


@pytest.mark.parametrize(
    ("work", "admission"),
    [
        ("a drained compartment", T("W -> H", 1000)),
        ("a guard at rest", T("W -> H", "W / 5", when="H < 50")),
    ],
)
def test_an_ode_at_rest_on_a_boundary(work, admission, race, report):
    def ward(admit):
        steps = {"in": T("-> W", "100 * (1.2 + cos(t / 9))"), "out": T("H ->", "H / 5")}
        model = ej.Model(["W", "H"], {}, {**steps, "admit": admit})
        return lambda: ej.simulate(model, {}, [0, 3000], method="ode")

    ours, smooth = race(ward(admission), ward(T("W -> H", "W / 5")))
    report(f"ODE with {work}", "cost over a smooth model", ours / smooth, f"{ours * 1e3:.3g} ms")
