"""Filters a random model with its particles in lanes, and one by one, which must agree."""

import warnings
from dataclasses import replace
from random import Random

import numpy as np
import pandas as pd

import epijump as ej
from epijump._fit.problem.problem import Problem
from epijump._run.execute import Job
from support.filter_zoo import passes
from support.random_models.families import FAMILIES, generate

MARKOV = [name for name in FAMILIES if not any(word in name for word in ("delayed", "clockwork"))]
REPORTS = [
    *("", "", "window=0.7", "window=2.5"),
    *("delay=ej.Gamma(2.2, 0.1)", "delay=ej.Uniform(0, 4)", "delay=ej.LogNormal(0, 0.5), window=2"),
]
WALKS = [
    "ej.RandomWalk({level}, 0.1, every={every})",
    "ej.RandomWalk({level}, 0.02 * {level}, every={every}, scale='linear', memory=0.5)",
    "ej.RandomWalk(min({level}, 0.9), 0.2, every={every}, scale='logit', shared=0.3)",
]


class Source(str):
    """It stands in a case's code without quotes."""

    __repr__ = str.__str__


def problem_of(family, seed, method="binomial"):
    """None if the method, or a filter, refuses the model."""
    case, draw = replace(generate(family, seed), resume=None, extinction=[]), Random(seed)
    flow, spread = next(iter(case.transitions), "0"), max(case.size, 10) / 4
    values = {name: value for name, value in case.parameters.items() if isinstance(value, float)}
    values = {name: value for name, value in sorted(values.items()) if value > 0}
    for name in draw.sample(list(values), min(len(values), draw.choice([0, 0, 1, 2]))):
        level, every = values.pop(name), draw.choice([0.5, 1, 1.3])
        case.parameters[name] = Source(draw.choice(WALKS).format(level=level, every=every))
    report = draw.choice(REPORTS) if case.transitions else ""
    observations = f"{{'seen': ej.Normal('{flow} + I', {spread}, {report})}}"
    code = case.code().replace("}, definitions=", f"}}, observations={observations}, definitions=")
    made = {}
    exec(code.rpartition("\n")[0], made)
    times = case.times[0] + np.array([1, 2, 2.25, 3, 4.5, 5, 6])
    labels = [case.label(patch) for patch in range(case.patches)] if case.patches > 1 else ["seen"]
    columns = ["/".join(map(str, label)) for label in labels] if case.inner else labels
    data = pd.DataFrame(spread, times, columns)
    chosen = draw.sample(list(values), min(len(values), 2))
    unknown = {name: ej.Uniform(0.8 * values[name], values[name]) for name in chosen}
    options, blocks = {"dt": draw.choice([1 / 32, 0.1, 0.25, 0.3, 1])}, draw.random() < 0.5
    arguments = {"start": case.times[0], "method": method, "options": options}
    arguments["interventions"] = made["interventions"]
    for blocked in (blocks and case.patches > 1, False):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem = Problem(
                    made["model"], made["initial"], data, unknown, blocks=blocked, **arguments
                )
            Job(problem.plan, range(1))
            return problem
        except ValueError:
            continue
    return None


def share_in_lanes(problem, particles=43):
    """Raises an AssertionError unless both populations give the same."""
    fast, slow = (passes(problem, particles, dense_allowed=dense) for dense in (True, False))
    for ours, theirs in zip(fast, slow, strict=True):
        np.testing.assert_equal(ours._replace(dense=0)._asdict(), theirs._asdict())
    return fast[0].dense
