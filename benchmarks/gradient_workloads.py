"""Problems with hundreds of unknowns, as the arguments of `posterior`. Their data are simulated."""

import functools
from typing import Any

import numpy as np
import pandas as pd

import epijump as ej

AGES, SIZE, DAYS, VISITS = 8, 100_000, 140, 0.02
LATENCY, INFECTIOUS, DRIFT, DISPERSION, DT = 3.0, 4.0, 0.05, 20.0, 1.0
# Each age has half of its contacts within itself.
CONTACTS = (np.eye(AGES) + 1 / AGES) / 2
LEVEL, FIRST = (-1.0, 0.2), (3.0, 1.0)  # the arguments of log-normal priors
WEEKDAY = 0.0, 0.2


def _seir(beta: Any, reports: Any, **parameters: Any) -> ej.Model:
    transitions = {
        "infection": ej.Infection("S -> E", "I", "beta"),
        "onset": ej.Transition("E -> I", rate=f"E / {LATENCY}"),
        "recovery": ej.Transition("I -> R", rate=f"I / {INFECTIOUS}"),
    }
    parameters |= {"beta": beta, "level": 0.37, "first": 20.0}
    return ej.Model(["S", "E", "I", "R"], parameters, transitions, observations={"cases": reports})


def _with_data(model: Any, times: Any, unknown: dict, truth: dict, size: float) -> dict[str, Any]:
    initial = {"S": size, "E": "round(first)", "I": "round(first)"}
    run = ej.simulate(model, initial, times, parameters=truth, method="binomial", dt=0.05, seed=1)
    columns = pd.MultiIndex.from_product(run.axes.values(), names=run.axes)
    reports = run["cases"][0, 1:].reshape(len(times) - 1, -1)
    data = pd.DataFrame(reports, times[1:], columns if len(run.axes) > 1 else columns.levels[0])
    arguments = {"model": model, "initial": initial, "data": data, "unknown": unknown}
    return arguments | {"start": 0, "method": "ode", "dt": DT}


@functools.cache
def regions(count: int = 10) -> dict[str, Any]:
    """SEIR by region and age, with a weekly walk in each region: 21 * count + 15 unknowns."""
    reports = ej.NegativeBinomial("share * weekday * onset", DISPERSION)
    weekday = ej.Series(range(7), [1.0] * 7, period=7)
    walk = ej.RandomWalk("level", DRIFT, every=7, axis="region")
    local = _seir(walk, reports, share=0.3, weekday=weekday)
    ages = [f"age {age}" for age in range(AGES)]
    labels = [f"region {region}" for region in range(count)]
    by_age = ej.Metapopulation(local, ages, contacts=CONTACTS, axis="age")
    visits = ej.uniform_coupling(VISITS / (count - 1))
    model = ej.Metapopulation(by_age, labels, visits=visits, axis="region")
    unknown = {
        "level": ej.PerPatch(ej.LogNormal(*LEVEL), axis="region"),
        "first": ej.PerPatch(ej.LogNormal(*FIRST), axis="region"),
        "share": ej.PerPatch(ej.Uniform(0, 1), axis="age"),
        "weekday": ej.PerKnot(ej.LogNormal(*WEEKDAY)),
    }
    random = np.random.default_rng(count)
    truth = {
        "level": dict(zip(labels, random.uniform(0.33, 0.42, count), strict=True)),
        "first": dict(zip(labels, random.uniform(10, 40, count), strict=True)),
        "share": dict(zip(ages, np.linspace(0.15, 0.5, AGES), strict=True)),
        "weekday": ej.Series(range(7), [1.2, 1.1, 1.1, 1.05, 1.0, 0.8, 0.75], period=7),
    }
    return _with_data(model, np.arange(DAYS + 1), unknown, truth, SIZE)


@functools.cache
def states(count: int = 52, weeks: int = 30) -> dict[str, Any]:
    """States that do not interact, with pooled priors and a walk of unknown sd and correlation."""
    walk = ej.RandomWalk("level", "drift", every=7, memory=0.7, shared="together")
    reports = ej.NegativeBinomial("share * onset", "k")
    local = _seir(walk, reports, drift=0.08, together=0.4, share=0.005, k=30.0)
    labels = [f"state {state:02}" for state in range(count)]
    unknown = {
        "level": ej.PerPatch(ej.LogNormal("mu", "tau")),
        "mu": ej.Normal(-1, 0.3),
        "tau": ej.Exponential(10),
        "share": ej.PerPatch(ej.LogNormal("usual", 0.3)),
        "usual": ej.Normal(-5, 1),
        "first": ej.PerPatch(ej.LogNormal(5, 1)),
        "drift": ej.Exponential(10),
        "together": ej.Uniform(0, 1),
        "k": ej.LogNormal(3, 1),
    }
    random = np.random.default_rng(count)
    truth = {
        name: dict(zip(labels, random.lognormal(*arguments, count), strict=True))
        for name, arguments in {
            "level": (-1.1, 0.05),
            "share": (-5.3, 0.3),
            "first": (5, 0.7),
        }.items()
    }
    return _with_data(
        ej.Metapopulation(local, labels), 7 * np.arange(weeks + 1), unknown, truth, 3e6
    )
