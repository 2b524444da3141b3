"""Derivatives of expressions, and the size of their rounding errors, as expressions."""

import math

from epijump._model.expression import (
    ONE,
    ZERO,
    Node,
    Reads,
    combine,
    gated_product,
    number,
    operation,
    reading,
)

_VARYING = Reads.STATE | Reads.TIME
VARIABLES = ("count", "total", "sum", "time")
# An error is reckoned as about 1e-12 of each term, but a time is good to a few of its last digits.
_TIME_SHARE = number(0.004)


def _partials(node: Node) -> tuple[Node, ...]:
    """The derivative by each operand. An operation that only jumps has none."""
    a, b = node.args[0], node.args[-1]
    match node.op:
        case "add":
            return ONE, ONE
        case "subtract":
            return ONE, number(-1)
        case "multiply":
            return b, a
        case "divide" | "share":
            return operation(node.op, ONE, b), ZERO - operation(node.op, node, b)
        case "gate":
            return ZERO, operation("gate", a, ONE)
        case "min" | "max":
            first = operation("equal", node, a)
            return first, ONE - first
        case "abs":
            return (operation("less", ZERO, a) - operation("less", a, ZERO),)
        case "sqrt":
            return (number(0.5) / node,)
        case "exp":
            return (node,)
        case "log" | "log2" | "log10":
            return (number(1 / math.log(float(node.op[3:] or math.e))) / a,)
        case "escape":
            return (ONE / (ONE - a),)
        case "power":
            return b * operation("power", a, b - ONE), gated_product(node, operation("log", a))
        case "modulo":
            return ONE, ZERO - operation("floor", a / b)
        case "cos":
            return (ZERO - operation("sin", a),)
        case "sin":
            return (operation("cos", a),)
        case "tanh":
            return (ONE - node * node,)
        case "atan":
            return (ONE / (ONE + a * a),)
    return ()


def _sensitivities(root: Node) -> dict[Node, Node]:
    """The derivative of the root by each varying node that it depends on smoothly."""
    shares: dict[Node, list[Node]] = {root: [ONE]}
    found = {}
    for node in reversed(list(reading([root], _VARYING))):
        if node not in shares:
            continue
        partials = _partials(node) if node.args else ()
        if partials or node.op in VARIABLES:
            found[node] = combine("add", shares[node])
        for arg, partial in zip(node.args, partials, strict=False):
            if partial is not ZERO:
                shares.setdefault(arg, []).append(gated_product(found[node], partial))
    return found


def gradient(root: Node) -> dict[Node, Node]:
    """The derivative by each count, N, each total() and the time. Empty if the root only jumps."""
    return {node: by for node, by in _sensitivities(root).items() if node.op in VARIABLES}


def magnitude(root: Node) -> Node:
    """The size of the terms that make up a value, to which its rounding error is in proportion."""
    sizes = []
    for node, by in _sensitivities(root).items():
        size = abs(gated_product(node, by))
        sizes.append(size * _TIME_SHARE if node.op == "time" else size)
    total = combine("add", sizes)
    return operation("gate", operation("less", total, number(1e300)), total)
