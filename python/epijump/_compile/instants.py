"""Formulas of time that give what they would on paper, where rounding would tip them."""

from epijump._compile.scope import PROBE, TIME, Scope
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
    rewrite,
    walk,
)
from epijump._model.interventions import At, Intervention, When
from epijump._support.times import TIME_ROUNDING


def _timed(node: Node) -> bool:
    return bool(node.reads & Reads.TIME)


def _slack(*roots: Node) -> Node:
    """How much the roots change if t moves within its slack, as slack_of(t, 1) in the core."""
    scales: dict[Node, Node] = {}

    def size(node: Node) -> Node:
        return operation("abs", node)

    def scale(node: Node) -> Node:
        return scales.get(node) or size(node)

    for node in walk(roots, lambda node: not _timed(node)):
        if node is TIME:
            scales[node] = size(node) + ONE
            continue
        first, last = node.args[0], node.args[-1]
        if node.op in ("add", "subtract"):
            scales[node] = scale(first) + scale(last)
        elif node.op in ("modulo", "abs", "sin", "cos"):
            scales[node] = scale(first)
        elif node.op == "multiply":
            scales[node] = operation("max", scale(first) * size(last), size(first) * scale(last))
        elif node.op == "divide":
            scales[node] = scale(first) / size(last)
    total = sum((scale(root) for root in roots if _timed(root)), ZERO)
    # An infinite value has no slack.
    return operation("gate", operation("less", total, number(1e300)), number(TIME_ROUNDING) * total)


def is_comparison_of_time(node: Node) -> bool:
    """Not one that only negates or joins others."""
    joins = all(is_truth(arg) or arg is ZERO for arg in node.args)
    return node.op in COMPARISONS and _timed(node) and not joins


def _meant(node: Node, args: list[Node]) -> Node:
    """`args` are the node's operands as they are meant."""
    plain = operation(node.op, *args)
    if node.op == "floor":
        return operation("floor", args[0] + _slack(*node.args))
    if node.op == "modulo":
        to_wrap = operation("min", operation("abs", plain), operation("abs", args[1] - plain))
        return operation("gate", negation(operation("less_equal", to_wrap, _slack(node))), plain)
    if not is_comparison_of_time(node):
        return plain
    equal = operation("less_equal", operation("abs", args[0] - args[1]), _slack(*node.args))
    if node.op == "less":
        return operation("min", plain, negation(equal))
    return operation("max", plain, equal)


def as_meant(root: Node) -> Node:
    """For reading at a single instant: at t = 0.3, t % 0.1 is 0 and t >= 3 * 0.1 is true."""
    done: dict[Node, Node] = {}
    for node in walk([root], lambda node: not _timed(node)):
        done[node] = _meant(node, [done.get(arg, arg) for arg in node.args]) if node.args else node
    return done.get(root, root)


def acts_at_computed_times(intervention: Intervention, scope: Scope) -> bool:
    """Not so When("t > 5"): it acts just after 5, and its formulas must not take that for 5."""
    if isinstance(intervention, When):
        nodes = walk([scope.resolve(intervention.condition)])
        return not any(node.op == "less" and _timed(node) for node in nodes)
    return isinstance(intervention, At) and bool(intervention.every)


def meaning_of_switch(switch: Node) -> Node:
    return rewrite(as_meant(switch), {TIME: PROBE[0]}.get)


def is_computed(switch: Node) -> bool:
    """A time that t itself is compared with has been given."""
    return [arg for arg in switch.args if _timed(arg)] != [TIME] or switch.op not in COMPARISONS
