"""Whether fixed steps could pass over a narrow pulse in a rate, which halving them may not show."""

import numpy as np
from numpy.typing import NDArray

from epijump._compile.scope import PROBE, TIME
from epijump._compile.step_limits import coarseness
from epijump._fit.likelihood.smoothness import Dependence
from epijump._fit.problem.problem import Problem
from epijump._model.evaluation import Evaluator
from epijump._model.expression import (
    COMPARISONS,
    ZERO,
    Node,
    names_in,
    operation,
    outermost,
    rewrite,
    rewrite_upwards,
)
from epijump._plan.inputs import parameters_at
from epijump._support.checks import Floats

_GAPS = 4  # between the times at which the two halves of a step read the rates
_AT_ONCE = 4096  # of those gaps


def _between_jumps(node: Node) -> Node:
    """What jumps with time keeps the value that it has where the probed interval begins."""
    if node.op == "modulo":
        value, period = node.args
        return value - period * _between_jumps(operation("floor", value / period))
    if node.op in (*COMPARISONS, "floor"):
        return rewrite(node, {TIME: PROBE[0]}.get)
    return TIME if (node.op, node.name) == ("name", "t") else node


def passes_over_pulse(problem: Problem, values: Floats, dt: float) -> NDArray[np.bool_]:
    """For each point, by the rule of the adaptive solver. A Series has its first value."""
    dependence = Dependence(problem)
    rates = (rate for rate in dependence.rates() if "t" in names_in(rate))
    timed = outermost(rates, lambda node: not dependence.reads_counts(node))
    root = coarseness(rewrite_upwards(node, _between_jumps) for node in timed)
    if root is ZERO:
        return np.zeros(len(values), bool)
    start, end = problem.times[[0, -1]]
    read = problem.names_read(names_in(root))
    fixed = {name: value for name, value in problem.plan.parameters.items() if name in read}
    table = parameters_at(problem.system, fixed, range(1), start)
    begins = np.arange(start, end, dt / _GAPS)[:, None]
    parts = np.split(begins, range(_AT_ONCE, len(begins), _AT_ONCE))

    def passes(point: Floats, some: Floats) -> bool:
        known = table | problem.unknowns.by_patch(point) | {"pi": np.pi}
        ends = {PROBE[0]: some, PROBE[1]: some + dt / _GAPS}
        evaluate = Evaluator(lambda leaf: ends.get(leaf, known.get(leaf.name)), lambda _, one: one)
        return bool(np.any(evaluate(root) > 1))

    differing = values if read & problem.unknowns.given.keys() else values[:1]
    found = [any(passes(point, some) for some in parts) for point in differing]
    return np.resize(found, len(values))
