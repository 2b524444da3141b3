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
    reading,
)

_LOG_RANGE = 700.0
# How far the argument of each function may move in a step. It may also move by the second number
# times its distance from zero, since far from zero the function bends less.
_ALLOWED = {
    "cos": (1.5, 0),
    "sin": (1.5, 0),
    "exp": (3, 0.5),
    "tanh": (1.5, 0.5),
    "atan": (1.5, 0.5),
}


def _movement(interval: Interval, allowed: float, tail: float) -> Node:
    """How far an argument moves, as a multiple of what the two numbers allow, as in _ALLOWED."""
    limit = number(allowed) + number(tail) * abs(nearest_zero(interval))
    return (interval[1] - interval[0]) / limit


def _logarithms(node: Node) -> Interval:
    low, high = (
        operation("max", operation("log", end), number(-_LOG_RANGE))
        for end in bounds(abs(node), PROBE)
    )
    return operation("min", low, number(_LOG_RANGE)), operation("min", high, number(_LOG_RANGE))


def _power(node: Node) -> Node:
    base, exponent = node.args
    if exponent.reads & Reads.TIME:
        return _movement(_logarithms(node), 3, 0.5)
    low, high = bounds(abs(base), PROBE)
    matters = operation("less", number(1e-30), operation("power", high, exponent))
    steep = operation("gate", matters, exponent * (high - low) / (number(20) * high))
    as_divisor = operation("less", exponent, ZERO)
    movement = operation("gate", as_divisor, _movement(_logarithms(node), 1.5, 0.3))
    return operation("max", steep, movement)


def _coarseness_of(node: Node) -> Node | None:
    if node.op in _ALLOWED:
        return _movement(bounds(node.args[0], PROBE), *_ALLOWED[node.op])
    if node.op in ("divide", "share") and node.args[1].reads & Reads.TIME:
        return _movement(_logarithms(node.args[1]), 1.5, 0.3)
    return _power(node) if node.op == "power" else None


def _may_dip(value: Node) -> bool:
    parts = reading([value], Reads.STATE)
    return any(part.op in ("subtract", "sin", "cos", "log") for part in parts)


def leeway(node: Node) -> tuple[Node, Node] | None:
    """For a function of the counts that bends: its argument, and how far a step may move that."""
    if not node.args:
        return None
    value, last = node.args[0], node.args[-1]
    if node.op == "power" and last.reads & Reads.STATE:
        return leeway(operation("exp", last * operation("log", value)))
    if node.op in _ALLOWED:
        least, tail = _ALLOWED[node.op]
        allowed = number(least) + (number(tail) * abs(value) if tail else ZERO)
    elif node.op in ("divide", "share", "power"):
        value = value if node.op == "power" else last
        if not _may_dip(value):
            return None
        allowed = number(0.7) * abs(value) + number(1e-6) * magnitude(value)
    else:
        return None
    parts = list(reading([value], Reads.STATE))
    # No step is short enough to limit the movement of an argument that jumps.
    if any(part.op in (*COMPARISONS, "floor", "modulo") for part in parts):
        return None
    return (value, allowed) if parts and gradient(value) else None


def coarseness(roots: Iterable[Node]) -> Node:
    """Above 1 if the probed interval is too long for one step."""
    found = map(_coarseness_of, reading(roots, Reads.TIME))
    # A branch that has no meaning just now sets no limit.
    limits = [operation("gate", operation("less", ZERO, ratio), ratio) for ratio in found if ratio]
    return combine("max", limits)
