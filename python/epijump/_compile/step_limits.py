"""How short a step must be to see every smooth feature of a rate, in t or in a count.

A narrow feature needs a function that bends: an exponential, a sine, a quotient, a high power. So
it is enough that the argument of each moves little within a step. Corners and jumps are switches.
"""

from collections.abc import Iterable

from epijump._compile.derivatives import gradient, magnitude
from epijump._compile.intervals import Interval, bounds, nearest_zero
from epijump._compile.scope import PROBE
from epijump._model.expression import (
    COMPARISONS,
    ZERO,
    Node,
    Reads,
    combine,
    number,
    operation,
    walk,
)

_LOG_RANGE = 700.0


def _movement(interval: Interval, allowed: float, tail: float = 0.0) -> Node:
    """Away from zero the function is flat or one-sided, so the share `tail` of that is allowed."""
    limit = number(allowed) + number(tail) * operation("abs", nearest_zero(interval))
    return (interval[1] - interval[0]) / limit


def _logarithms(node: Node) -> Interval:
    low, high = (
        operation("max", operation("log", each), number(-_LOG_RANGE))
        for each in bounds(operation("abs", node), PROBE)
    )
    return operation("min", low, number(_LOG_RANGE)), operation("min", high, number(_LOG_RANGE))


def _power(node: Node) -> Node:
    base, exponent = node.args
    if exponent.reads & Reads.TIME:
        return _movement(_logarithms(node), 3, 0.5)
    low, high = bounds(operation("abs", base), PROBE)
    matters = operation("less", number(1e-30), operation("power", high, exponent))
    steep = operation("gate", matters, exponent * (high - low) / (number(20) * high))
    as_divisor = operation("less", exponent, ZERO)
    return operation(
        "max", steep, operation("gate", as_divisor, _movement(_logarithms(node), 1.5, 0.3))
    )


def _coarseness_of(node: Node) -> Node | None:
    if node.op in ("cos", "sin"):
        return _movement(bounds(node.args[0], PROBE), 1.5)
    if node.op == "exp":
        return _movement(bounds(node.args[0], PROBE), 3, 0.5)
    if node.op in ("tanh", "atan"):
        return _movement(bounds(node.args[0], PROBE), 1.5, 0.5)
    if node.op in ("divide", "share") and node.args[1].reads & Reads.TIME:
        return _movement(_logarithms(node.args[1]), 1.5, 0.3)
    return _power(node) if node.op == "power" else None


def _of_counts(root: Node) -> list[Node]:
    return list(walk([root], lambda node: not node.reads & Reads.STATE))


def _may_dip(value: Node) -> bool:
    return any(node.op in ("subtract", "sin", "cos", "log") for node in _of_counts(value))


def leeway(node: Node) -> tuple[Node, Node] | None:
    """For a function of the counts that bends: its argument, and how far a step may move that."""
    if not node.args:
        return None
    value, last = node.args[0], node.args[-1]
    if node.op == "power" and last.reads & Reads.STATE:
        return leeway(operation("exp", last * operation("log", value)))
    if node.op in ("cos", "sin"):
        allowed = number(1.5)
    elif node.op in ("exp", "tanh", "atan"):
        allowed = number(3 if node.op == "exp" else 1.5) + number(0.5) * operation("abs", value)
    elif node.op in ("divide", "share", "power"):
        value = value if node.op == "power" else last
        if not _may_dip(value):
            return None
        allowed = number(0.7) * operation("abs", value) + number(1e-6) * magnitude(value)
    else:
        return None
    parts = _of_counts(value)
    # An argument that jumps cannot be kept from it.
    if any(each.op in (*COMPARISONS, "floor", "modulo") for each in parts):
        return None
    return (value, allowed) if parts and gradient(value) else None


def coarseness(roots: Iterable[Node]) -> Node:
    """Above 1 if the probed interval is too long for one step."""
    found = map(_coarseness_of, walk(roots, lambda node: not node.reads & Reads.TIME))
    # A branch that has no meaning just now sets no limit.
    return combine(
        "max", [operation("gate", operation("less", ZERO, each), each) for each in found if each]
    )
