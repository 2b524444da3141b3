"""Splits a rate into the product of a constant, a count and one further factor."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from epijump._compile.frozen import DEEPEST_BOUND, MOST_FACTORS
from epijump._compile.intervals import bounds, never_negative
from epijump._compile.scope import WINDOW, Mode
from epijump._model.expression import (
    ONE,
    ZERO,
    Node,
    Reads,
    combine,
    contains,
    number,
    operation,
    reading,
    walk,
)


class Term(NamedTuple):
    constant: Node
    members: Node
    factor: Node

    def product(self) -> Node:
        return self.constant * self.members * self.factor


class Rate(NamedTuple):
    """The members of the core's Transition that describe a rate."""

    lower: Term
    upper: Term
    gap: Term
    unclamped: Term
    exact: Node
    timed: bool
    checked: bool


def _factors(root: Node) -> tuple[list[Node], list[Node]]:
    """The factors that multiply, and those that divide."""
    sides: tuple[list[Node], list[Node]] = [], []
    stack = [(root, False)]
    while stack:
        node, divides = stack.pop()
        whole = not node.reads & Reads.STATE and not contains([node], "total")
        room = len(stack) + len(sides[0]) + len(sides[1]) < MOST_FACTORS
        if node.op in ("multiply", "divide") and not whole and room:
            stack += [(node.args[1], divides != (node.op == "divide")), (node.args[0], divides)]
        else:
            sides[divides].append(node)
    return sides


def _includes(size: Node, counts: list[Node]) -> bool:
    """Whether `size` is a sum of counts that is zero only when one of `counts` is."""
    parts = list(walk([size]))
    if any(part.op not in ("add", "count", "total") for part in parts):
        return False
    return any(part.op == "total" or part in counts for part in parts) and bool(counts)


def _ratio(above: list[Node], below: list[Node], counts: list[Node]) -> Node:
    value = combine("multiply", above, ONE)
    for divisor in below:
        value = operation("share" if _includes(divisor, counts) else "divide", value, divisor)
    return value


def present(inputs: Mapping[Node, int]) -> list[Node]:
    """For each input, a value that is zero while it is missing."""
    return [
        count if copies == 1 else operation("less_equal", number(copies), count)
        for count, copies in inputs.items()
    ]


def vanishes_with(rate: Node, source: Node) -> bool:
    """Whether the count is a factor of the rate."""
    return source in _factors(rate)[0]


def share_of_stage(rate: Node, count: Node, stage: Node, stages: list[Node]) -> Node:
    """The part of a rate that falls on the members of a count who are in one of its stages."""
    above, below = _factors(rate)
    if count not in above:
        return rate * stage / combine("add", stages)
    above[above.index(count)] = stage
    return functools.reduce(Node.__truediv__, below, combine("multiply", above))


def _pool(root: Node, counts: Mapping[str, Node]) -> set[Node]:
    """The counts that it reads, if it is a weighted sum of them; else none."""
    weighted: dict[Node, bool] = {}
    read = set()
    for node in reading([root], Reads.STATE):
        signs = [weighted.get(arg, False) for arg in node.args]
        rules = {"count": True, "total": True, "add": all(signs), "multiply": any(signs)}
        weighted[node] = rules.get(node.op, node.op == "divide" and signs[0])
        read |= set(counts.values()) if node.op == "total" else {node} & set(counts.values())
    return read if weighted.get(root) else set()


def pooled_with(rate: Node, source: Node, counts: Mapping[str, Node]) -> list[Node]:
    """The counts among which a rate such as "doses * S / (S + R)" shares out a fixed flow."""
    above, below = ([_pool(node, counts) for node in side] for side in _factors(rate))
    divisors = [pool for pool in below if source in pool]
    pool = set().union(*divisors)
    fixed = sum(bool(factor) and factor <= pool for factor in above) <= len(divisors)
    return [count for count in counts.values() if fixed and count in pool]


def fades_with(rate: Node, source: Node, counts: Mapping[str, Node]) -> bool:
    """Whether the rate falls in proportion to the count, so that it never quite empties it."""
    return vanishes_with(rate, source) and not pooled_with(rate, source, counts)


def _split(rate: Node, inputs: Mapping[Node, int], guard: Node, continuous: bool) -> Term:
    above, below = _factors(rate)
    counts = [node for node in above if node.op == "count"]
    steady = [[node for node in side if not node.reads & Reads.STATE] for side in (above, below)]
    constant = _ratio(steady[0], steady[1], counts)
    above, below = ([node for node in side if node.reads & Reads.STATE] for side in (above, below))
    # A division is the slowest step, so it goes in the factor that is multiplied last.
    count = counts[-1] if counts and (len(above) > 1 or not below) else ONE
    if count is not ONE:
        above.remove(count)
    factor = _ratio(above, below, counts)

    always_finite = all(node.op in ("count", "total") for node in above) and all(
        _includes(node, counts) for node in below
    )
    for source, copies in inputs.items():
        vanishes = source in counts
        if not (vanishes and always_finite and (copies == 1 or continuous)):
            needed = source if continuous else present({source: copies})[0]
            factor = operation("gate", needed, factor)
    if guard.reads & Reads.STATE:
        return Term(constant, count, operation("gate", guard, factor))
    return Term(operation("gate", guard, constant), count, factor)


def _known_sign(factor: Node) -> bool:
    """An escape hazard is negative only if its probability is, which is an error anyway."""
    while factor.op == "gate":
        factor = factor.args[1]
    return factor.op == "escape" or never_negative(factor)


def bounded(term: Term, with_bounds: bool = True) -> Rate:
    constant, count, factor = term
    exact = term.product()
    checked = not never_negative(factor)
    timed = bool(exact.reads & Reads.TIME)
    if not (timed and with_bounds):
        fixed = Term(ZERO, ONE, ONE) if timed else term
        return Rate(fixed, fixed, fixed, fixed, exact if timed else ZERO, timed, checked)
    separable = not factor.reads & Reads.TIME and _known_sign(factor)
    low, high = bounds(constant if separable else constant * factor, WINDOW)
    floor = operation("max", low, ZERO)
    # The further the lower bound is below zero, the shorter the windows, so it must have a limit.
    low = operation("max", low, number(-DEEPEST_BOUND) * (operation("abs", high) + ONE))
    terms = [
        Term(end, count, factor) if separable else Term(ONE, count, end)
        for end in (floor, high, high - floor, low)
    ]
    return Rate(terms[0], terms[1], terms[2], terms[3], exact, True, checked or not separable)


def compile_rate(rate: Node, inputs: Mapping[Node, int], guard: Node, mode: Mode) -> Rate:
    """The rate, made zero while an input is missing or the guard is false."""
    return bounded(_split(rate, inputs, guard, mode.continuous), mode.bounds_rates)
