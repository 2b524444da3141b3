"""Comparisons of rounded counts, remainders and extremes, in forms that an ODE can follow."""

from epijump._compile.derivatives import gradient
from epijump._model.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Node,
    Reads,
    is_truth,
    negation,
    number,
    operation,
    rewrite_upwards,
    walk,
)

_MOST_EXTREMES = 12  # in one comparison; each adds to its boundaries


def _floor(value: Node) -> Node:
    return operation("floor", value)


def is_step(node: Node) -> bool:
    """Whether it is a floor or a remainder that jumps as the counts change."""
    jumps = node.op in ("floor", "modulo") and bool(node.reads & Reads.STATE)
    return jumps and bool(gradient(cycles(node)))


def cycles(step: Node) -> Node:
    """What passes a whole number at each jump."""
    return step.args[0] if step.op == "floor" else step.args[0] / step.args[1]


def _negated(node: Node) -> Node | None:
    return node.args[1] if node.op == "subtract" and node.args[0] is ZERO else None


def _is_rounded(node: Node) -> bool:
    node = _negated(node) or node
    return node.op == "floor" and is_step(node)


def _is_extreme(node: Node) -> bool:
    return node.op in ("min", "max") and bool(node.reads & Reads.STATE) and not is_truth(node)


def _less(smaller: Node, larger: Node) -> Node:
    if smaller is larger:
        return ZERO
    if _is_rounded(smaller) and not larger.reads:
        if floor := _negated(smaller):
            return _less(ZERO - larger, floor)
        return _less(smaller.args[0], ZERO - _floor(ZERO - larger))
    if _is_rounded(larger) and not smaller.reads:
        if floor := _negated(larger):
            return _less(floor, ZERO - smaller)
        return negation(_less(larger.args[0], _floor(smaller) + ONE))
    if smaller is ZERO and larger.op == "modulo" and is_step(larger):
        positive = operation("less", ZERO, larger.args[1])
        return operation("min", positive, negation(_remainder_is(larger, ZERO)))
    if _is_extreme(smaller):
        either = "max" if smaller.op == "min" else "min"
        return operation(either, *(_less(each, larger) for each in smaller.args))
    if _is_extreme(larger):
        return operation(larger.op, *(_less(smaller, each) for each in larger.args))
    return operation("less", smaller, larger)


def _remainder_is(remainder: Node, wanted: Node) -> Node:
    """By the nearest solution, since the remainder may jump at the very one."""
    value, period = remainder.args
    nearest = operation("modulo", value - wanted + period * number(0.5), period)
    possible = operation("equal", _floor(wanted / period), ZERO)
    return operation("min", possible, operation("equal", nearest, period * number(0.5)))


def _plain(op: str, left: Node, right: Node) -> Node:
    if op == "less":
        return _less(left, right)
    if op == "less_equal":
        return negation(_less(right, left))
    for one, other in ((left, right), (right, left)):
        if one.op == "modulo" and is_step(one) and not other.reads:
            return _remainder_is(one, other)
        if one.op == "floor" and is_step(one) and one.args[0] is other:
            return _remainder_is(operation("modulo", other, ONE), ZERO)
        if (_is_rounded(one) and not other.reads) or _is_extreme(one):
            return negation(operation("max", _less(one, other), _less(other, one)))
    return operation(op, left, right)


def _is_involved(node: Node) -> bool:
    if node.op not in COMPARISONS or not node.reads & Reads.STATE:
        return False
    extremes = sum(map(_is_extreme, walk(node.args, lambda each: not _is_extreme(each))))
    return extremes <= _MOST_EXTREMES and any(
        _is_extreme(arg) or is_step(arg) or _is_rounded(arg) for arg in node.args
    )


def _compares_time_alone(root: Node) -> bool:
    """Such a comparison needs a switch, and those have been made already."""
    return any(node.op in COMPARISONS and node.reads == Reads.TIME for node in walk([root]))


def with_plain_comparisons(root: Node) -> Node:
    """Makes "floor(A) < 5" into "A < 5", and "A < min(B, C)" into "A < B and A < C"."""

    def made_plain(node: Node) -> Node:
        plain = _plain(node.op, *node.args) if _is_involved(node) else None
        return plain if plain and not _compares_time_alone(plain) else node

    return rewrite_upwards(root, made_plain)
