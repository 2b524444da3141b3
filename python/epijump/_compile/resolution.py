"""How short a step must be to see every smooth feature of a rate in t.

A narrow feature needs a function that bends: an exponential, a sine, a quotient, a high power. So
it is enough that the argument of each moves little within a step. Corners and jumps are switches.
"""

from collections.abc import Iterable

from epijump._compile.bounds import Interval, bounds, nearest_zero
from epijump._compile.scope import PROBE
from epijump._model.expression import ZERO, Node, Reads, combine, number, operation, walk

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


def coarseness(roots: Iterable[Node]) -> Node:
    """Above 1 if the probed interval is too long for one step."""
    found = map(_coarseness_of, walk(roots, lambda node: not node.reads & Reads.TIME))
    # A branch that has no meaning just now sets no limit.
    return combine(
        "max", [operation("gate", operation("less", ZERO, each), each) for each in found if each]
    )
