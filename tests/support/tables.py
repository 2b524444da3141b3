"""Makes "table-direct" use tables at any size, and laws against which to try it.

Each law takes a number of replicates and a factor on one rate, and returns a p-value.
"""

from contextlib import contextmanager
from functools import cache, partial

import numpy as np
from scipy import stats

import epijump as ej
from epijump import Transition as T
from epijump import _core
from support.stats import fit_p, two_sample_z

TABLE = "table-direct"
PAIR = np.array([[0.7, 0.3], [0.35, 0.65]])
WAVE = "(1 + 0.9 * cos(5 * t + phi))"


@contextmanager
def counted(forced=False):
    """Yields a dict that afterwards says how often each path of the engine was taken."""
    before, used = _core.table_usage(), {}
    _core.force_tables(forced)
    try:
        yield used
    finally:
        _core.force_tables(False)
    used.update({name: count - before[name] for name, count in _core.table_usage().items()})


def sampled(model, initial, times, replicates, wrong=1.0, **arguments):
    """`wrong` multiplies the parameter k."""
    arguments = {"method": TABLE, "seed": 1, "parameters": {"k": wrong}, **arguments}
    with counted(forced=True):
        return ej.simulate(model, initial, times, replicates=replicates, **arguments)


def _together(p_values):
    return min(1.0, min(p_values) * len(p_values))


def _sis(contact_rate="2 * k", infectious="I", recovery="I / 2", extra=None, **infection):
    transitions = {
        "infection": ej.Infection("S -> I", infectious, contact_rate, **infection),
        "recovery": T("I -> S", recovery),
    }
    return ej.Model(["S", "I"], {"k": 1.0, "phi": 0.0, "p": 0.5}, transitions | (extra or {}))


def _pair(local, **mixing):
    return ej.Metapopulation(local, 2, parameters={"phi": [0, 2], "p": [0.9, 0.5]}, **mixing)


_CAP = {"care": T("I -> S", "0.8 * I", when="total(I) > 30")}
_DEATH = {"death": T("I ->", "I / 2")}
PAIRS = {
    "visits": _pair(_sis(susceptibility="2 * p"), visits=PAIR),
    "contacts": _pair(
        _sis(infectious="I + S / 50 + p * I + sqrt(I)"), contacts=[[0.3, 0.5], [0.5, 0.1]]
    ),
    "seasons": _pair(_sis(f"2 * k * {WAVE}", recovery=f"I * {WAVE} / 2"), visits=PAIR),
    "probability": _pair(_sis("3 * k", probability=f"p * {WAVE} / 2"), visits=PAIR),
    "behaviour": _pair(_sis("50 * k / (15 + I)", when="I < 24"), visits=PAIR),
    "layers": _pair(_sis(f"k * {WAVE}"), contacts={"home": np.eye(2), "p": 2 * PAIR}),
    "no mixing": _pair(_sis(recovery="I ** 1.5 / 9")),
    "a cap": _pair(_sis(extra=_CAP), visits=PAIR),
    "a smooth total": _pair(_sis("4 * k * exp(-total(I) / 50)"), visits=PAIR),
    "changing crowds": _pair(_sis("3 * k", recovery="0 * I", extra=_DEATH), visits=PAIR),
    "moves": _pair(_sis("3 * k", recovery="0 * I"), visits=PAIR, moves={"I": PAIR}),
}
_CHANGE = (ej.At(0.3, {"phi": 1.0, "p": 0.7}, patches=[1]),)


def _start(name):
    """Those whose sizes change have many more states."""
    small = name in ("changing crowds", "moves")
    return {"S": [9, 12], "I": [3, 1]} if small else {"S": [40, 25], "I": [3, 9]}


@cache
def _marginals(name):
    truth = ej.master_equation(
        PAIRS[name], _start(name), [0, 0.7], interventions=_CHANGE, tolerance=1e-5
    )
    return [truth.marginal("S", patch=patch)[-1] for patch in range(2)]


def master_equation(name, replicates, wrong=1.0):
    run = sampled(PAIRS[name], _start(name), [0, 0.7], replicates, wrong, interventions=_CHANGE)
    return _together(list(map(fit_p, run["S"][:, -1].T, _marginals(name))))


def extinction_of_lines(replicates, wrong=1.0):
    """Birth and death at each patch's own pace. A founder's line ends as Kendall (1948) found."""
    transitions = {"birth": T("X -> 2 X", "pace * X / 2"), "death": T("X ->", "k * pace * X")}
    paces, founders = np.array([1, 1.5, 1000]), np.array([3, 20, 5])
    local = ej.Model(["X"], {"k": 1.0, "pace": 1.0}, transitions)
    model = ej.Metapopulation(local, 3, parameters={"pace": paces})
    stop = [ej.When("total(X) == 0", stop=True)]
    run = sampled(model, {"X": founders}, [0, 200], replicates, wrong, interventions=stop)
    decay = np.exp(-run.stop_times[:, None] * paces / 2)
    chances = (((1 - decay) / (1 - decay / 2)) ** founders).prod(axis=1)
    return stats.kstest(chances, "uniform").pvalue


def country():
    """Seventeen regions, which share one table, by two ages, with two strains, stages and a cap."""
    transitions = {"discharge": T("H -> S", "H / 2"), "birth": T("-> S", "N / 50")}
    for strain, rate in (("A", "0.9 * k"), ("B", "1.2 * k")):
        transitions |= {
            f"infection {strain}": ej.Infection(f"S -> {strain}", f"{strain} + H / 4", rate),
            f"end {strain}": T(f"{strain} -> R", delay=ej.Gamma(2, 1)),
            f"admission {strain}": T(f"{strain} -> H", f"{strain} / 5", when="total(H) < 12"),
        }
    local = ej.Model(["S", "A", "B", "H", "R"], {"k": 1.0}, transitions)
    layers = {"home": [[0.6, 0.2], [0.3, 0.4]], "work": [[0, 0.1], [0.1, 0.7]]}
    ages = ej.Metapopulation(local, 2, contacts=layers, axis="age")
    model = ej.Metapopulation(ages, 17, visits=ej.uniform_coupling(0.02), axis="region")
    sizes = np.outer([300, 0, *[12] * 15], [1, 2])
    return model, {"S": sizes, "A": {(0, 0): 20}, "B": {(2, 1): 15}}


def _summary_of_country(replicates, wrong, **arguments):
    run = sampled(*country(), [0, 2], replicates, wrong, record=list("SABH"), **arguments)
    last = np.stack([run[name][:, -1] for name in "SABH"], axis=1).astype(float)
    parts = last[:, :, 0], last[:, :, 2], last[:, :, 3:].sum(axis=2)
    counts = np.concatenate(parts, axis=1).reshape(replicates, -1)
    return np.hstack([counts, (counts - counts.mean(axis=0)) ** 2])


@cache
def _country_by_direct(replicates):
    return _summary_of_country(replicates, 1.0, method="direct", seed=2)


def direct_method(replicates, wrong=1.0):
    """Means and variances."""
    ours, theirs = (
        _summary_of_country(replicates // 8, wrong),
        _country_by_direct(replicates // 8),
    )
    return _together([2 * stats.norm.sf(two_sample_z(ours, theirs))] * ours.shape[1])


LAWS = {name: partial(master_equation, name) for name in PAIRS}
LAWS |= {"extinction": extinction_of_lines, "a country": direct_method}
