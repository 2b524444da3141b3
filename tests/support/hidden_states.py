"""Twenty people who die and are seen with probability 1/2, with the exact laws of their number."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

import epijump as ej
from support.fitting import DEATHS, DEATHS_DATA, DEATHS_START

COUNTS = np.arange(21)
ESTIMATES = range(20)  # seeds; their spread gives the standard error, since particles are related


def laws(survivals, reports=(9, 5, 7)):
    """[time, count] given the reports so far, and given all. Later times have no report."""
    steps = [stats.binom.pmf(COUNTS, COUNTS[:, None], each) for each in survivals]
    weights = [stats.binom.pmf(each, COUNTS, 0.5) for each in reports]
    weights += [np.ones(21)] * (len(steps) - len(weights))
    forward, backward = [COUNTS == 20], [np.ones(21)]
    for step, weight in zip(steps, weights, strict=True):
        forward.append(forward[-1] @ step * weight)
    for step, weight in zip(steps[:0:-1], weights[:0:-1], strict=True):
        backward.insert(0, step @ (weight * backward[0]))
    both = np.array(forward[1:]), np.array(forward[1:]) * backward
    return [each / each.sum(axis=1, keepdims=True) for each in both]


def means(law):
    return law @ COUNTS


def likelihood(model=DEATHS, initial=DEATHS_START, data=DEATHS_DATA, **arguments):
    arguments = {"start": 0, "particles": 300, "filters": 2, "seed": 1, "threads": 1, **arguments}
    return ej.log_likelihood(model, initial, data, **arguments)


class Case(NamedTuple):
    model: object
    survivals: object  # from each of the times 0 to 3 until the next
    arguments: dict

    def likelihood(self, seed):
        return likelihood(self.model, seed=seed, **self.arguments)


def _delayed(delay, law, **arguments):
    transitions = {"death": ej.Transition("X ->", delay=delay)}
    model = ej.Model(["X"], {}, transitions, observations=DEATHS.observations)
    return Case(model, law.sf([1, 2, 3, 4]) / law.sf([0, 1, 2, 3]), arguments)


_COPIES = {"data": pd.DataFrame(dict.fromkeys("ab", DEATHS_DATA["seen"])), "blocks": True}
_CLOCKS = _delayed(ej.Weibull(3, 3.5), stats.weibull_min(3, scale=3.5), particles=100)
# The second measure is in force at the last report, and ends within the forecast.
_PAUSES = [ej.At(0.5, set={"mu": 0}, duration=1, every=2)]
CASES = {
    "direct": Case(DEATHS, [0.8] * 4, {}),
    "next-reaction": Case(DEATHS, [0.8] * 4, {"method": "next-reaction"}),
    "binomial": Case(DEATHS, [0.8] * 4, {"method": "binomial", "dt": 0.3}),
    "stages": _delayed(ej.Gamma(shape=3, scale=1.2), stats.gamma(3, scale=1.2), method="direct"),
    "clocks": _CLOCKS,
    "measures": Case(DEATHS, [0.8**0.5] * 4, {"interventions": _PAUSES}),
    "assignments": Case(
        DEATHS, [0.8, 0.8, 0.64, 0.64], {"interventions": [ej.At(2, set={"mu": "2 * mu"})]}
    ),
    "blocks": Case(ej.Metapopulation(DEATHS, ["a", "b"]), [0.8] * 4, _COPIES),
    "blocks of clocks": Case(
        ej.Metapopulation(_CLOCKS.model, ["a", "b"]),
        _CLOCKS.survivals,
        _COPIES | _CLOCKS.arguments,
    ),
}
