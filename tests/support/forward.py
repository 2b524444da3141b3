"""Random small models with reports, and their likelihood by the forward algorithm.

The chain's state has the firings of the reported transition since the last row. Rates and
densities are written here again in NumPy and SciPy, so nothing is shared with the filter.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import epijump as ej

PEOPLE = 6
MOST_FIRINGS = 14  # in one row; more are so rare that the oracle drops them
PATIENCE = 1e-6  # the chance that it may drop

# Each is a formula, and the same as a function of k, the source's count and all the counts.
RATES = [
    ("{k} * {x}", lambda k, x, c: k * x),
    ("{k} * {x} * (B + 0.5) / N", lambda k, x, c: k * x * (c[1] + 0.5) / PEOPLE),
    ("{k} * {x} ** 1.5 / 2", lambda k, x, c: k * x**1.5 / 2),
    ("{k} * {x} * (1 + (A > 2))", lambda k, x, c: k * x * (1 + (c[0] > 2))),
    ("2 * {k}", lambda k, x, c: 2 * k * (x > 0)),
]


def _rounded(y, mean, sd):
    return stats.norm.cdf(y + 0.5, mean, sd) - (y > 0) * stats.norm.cdf(y - 0.5, mean, sd)


FAMILIES = [
    (lambda x: ej.Poisson(f"0.8 * {x} + 0.2"), lambda y, x: stats.poisson.pmf(y, 0.8 * x + 0.2)),
    (lambda x: ej.Binomial(x, 0.6), lambda y, x: stats.binom.pmf(y, x, 0.6)),
    (
        lambda x: ej.NegativeBinomial(f"{x} + 0.1", 4),
        lambda y, x: stats.nbinom.pmf(y, 4, 4 / (4.1 + x)),
    ),
    (lambda x: ej.Normal(x, f"1 + {x} / 4"), lambda y, x: stats.norm.pdf(y, x, 1 + x / 4)),
    (lambda x: ej.Normal(x, 0.9, rounded=True), lambda y, x: _rounded(y, x, 0.9)),
    (
        lambda x: ej.LogNormal(f"log({x} + 1)", 0.5),
        lambda y, x: stats.lognorm.pdf(y, 0.5, scale=x + 1),
    ),
]


class Chain(NamedTuple):
    """Each arrow is a source, a destination and a function of the counts. The first is reported."""

    start: tuple
    arrows: list

    def generator(self, states, index):
        matrix = sparse.lil_array((len(states), len(states)))
        for row, (*counts, fired) in enumerate(states):
            for number, (source, destination, rate) in enumerate(self.arrows):
                if counts[source]:
                    after = [
                        each - (n == source) + (n == destination) for n, each in enumerate(counts)
                    ]
                    matrix[row, row] -= rate(counts)
                    if (later := (*after, fired + (number == 0))) in index:
                        matrix[index[later], row] += rate(counts)
        return matrix.tocsr()

    def log_likelihood(self, times, weights, speed=lambda time: 1):
        """`weights(row, states)` has the densities, and `speed(time)` multiplies all rates."""
        people = sum(self.start)
        splits = itertools.product(range(people + 1), repeat=len(self.start))
        states = [
            (*each, n) for each in splits if sum(each) == people for n in range(MOST_FIRINGS + 1)
        ]
        index = {state: row for row, state in enumerate(states)}
        generator, law, total = self.generator(states, index), np.zeros(len(states)), 0.0
        law[index[*self.start, 0]] = 1
        for row, (before, time) in enumerate(itertools.pairwise([0, *times])):
            middle = (before + time) / 2
            law = expm_multiply(generator * (speed(before) + speed(middle)) * (time - middle), law)
            assert law.sum() > 1 - PATIENCE
            law *= weights(row, np.array(states).T)
            total += np.log(law.sum())
            cleared = np.zeros_like(law)
            cleared[:: MOST_FIRINGS + 1] = law.reshape(-1, MOST_FIRINGS + 1).sum(axis=1)
            law = cleared / law.sum()
        return total


def _weights(data, densities):
    def weights(row, states):
        product = np.ones(states.shape[1])
        for name, (density, read) in densities.items():
            if not np.isnan(report := data[name].iloc[row]):
                product *= density(report, read(states))
        return product

    return weights


def _reports(model, start, times, random, **arguments):
    run = ej.simulate(model, start, [0, *times], seed=int(random.integers(2**32)), **arguments)
    data = pd.DataFrame({name: run[name][0, 1:] for name in model.observations}, times, dtype=float)
    return data.mask((random.random(data.shape) < 0.15) & (np.arange(len(data)) > 0)[:, None])


def random_case(seed):
    """The arguments of log_likelihood, and the true value."""
    random = np.random.default_rng(seed)
    pairs = [
        (0, 1),
        (1, 2),
        *random.permutation([(2, 0), (1, 0), (0, 2), (2, 1)])[: random.integers(3)],
    ]
    transitions, arrows = {}, []
    for number, (source, destination) in enumerate(pairs):
        (formula, function), k = (
            RATES[random.integers(len(RATES))],
            round(random.uniform(0.1, 0.5), 2),
        )
        rate = "pace * (" + formula.format(k=k, x="ABC"[source]) + ")"
        transitions[f"t{number}"] = ej.Transition(f"{'ABC'[source]} -> {'ABC'[destination]}", rate)
        arrows.append((source, destination, lambda c, f=function, k=k, s=source: f(k, c[s], c)))
    flow, level = (FAMILIES[each] for each in random.integers(len(FAMILIES), size=2))
    model = ej.Model(
        list("ABC"),
        {"pace": 1},
        transitions,
        observations={"flow": flow[0]("t0"), "level": level[0]("B")},
    )
    times = np.cumsum([0.5, *random.choice([0.5, 0.75], 5)])
    change = (times[1] + times[2]) / 2
    extras = [
        {},
        {"parameters": {"pace": ej.Series([0, change], [1, 0.5], "step")}},
        {"interventions": [ej.At(change, set={"pace": "pace / 2"})]},
    ][seed % 3]
    start = {"A": PEOPLE - 1, "B": 1}
    data = _reports(model, start, times, random, **extras)
    weights = _weights(
        data, {"flow": (flow[1], lambda s: s[-1]), "level": (level[1], lambda s: s[1])}
    )
    truth = Chain((PEOPLE - 1, 1, 0), arrows).log_likelihood(
        times, weights, lambda time: 0.5 if extras and time >= change else 1
    )
    method = ["direct", "next-reaction", "exact-leap", "direct"][seed % 4]
    return {
        "model": model,
        "initial": start,
        "data": data,
        "start": 0,
        "method": method,
        **extras,
    }, truth


def delay_case(scale=0.6):
    """An outbreak with a gamma stay. The oracle has a compartment for each of its stages."""
    transitions = {
        "infection": ej.Transition("S -> I", "1.5 * S * I / N"),
        "recovery": ej.Transition("I -> R", delay=ej.Gamma(3, scale)),
    }
    (poisson, poisson_density), (binomial, binomial_density) = FAMILIES[:2]
    model = ej.Model(
        list("SIR"),
        {},
        transitions,
        observations={"new": poisson("infection"), "ill": binomial("I")},
    )
    data = pd.DataFrame({"new": [1, 2, 0, 1, 0], "ill": [2, 3, 2, 1, 0]}, index=range(1, 6))
    arrows = [(0, 1, lambda c: 1.5 * c[0] * sum(c[1:4]) / 5)]
    arrows += [(stage, stage + 1, lambda c, stage=stage: c[stage] / 0.6) for stage in (1, 2, 3)]
    densities = {
        "new": (poisson_density, lambda s: s[-1]),
        "ill": (binomial_density, lambda s: s[1:4].sum(axis=0)),
    }
    truth = Chain((4, 1, 0, 0, 0), arrows).log_likelihood(data.index, _weights(data, densities))
    return {"model": model, "initial": {"S": 4, "I": 1}, "data": data, "start": 0}, truth


def score(arguments, truth, particles, filters, seed=1):
    """In standard errors."""
    found = ej.log_likelihood(**arguments, particles=particles, filters=filters, seed=seed)
    return (found.value - truth) / found.standard_error
