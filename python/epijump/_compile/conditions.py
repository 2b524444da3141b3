"""Makes the equalities in a condition come true when they are reached."""

from epijump._compile.bounds import never_negative
from epijump._compile.derivatives import gradient
from epijump._compile.scope import TIME
from epijump._model.expression import (
    ZERO,
    Node,
    combine,
    negation,
    number,
    operation,
    rewrite,
    rewrite_upwards,
    walk,
)

_TICK = number(2.0**-53 * (1 + 2.0**-52))  # adding this share of a double gives the next one


def _at(root: Node, time: Node) -> Node:
    return rewrite(root, lambda node: time if node is TIME else None)


def _size(node: Node) -> Node:
    return operation("abs", node)


def _opposite(a: Node, b: Node) -> Node:
    return operation(
        "min",
        operation("less", operation("min", a, b), ZERO),
        operation("less", ZERO, operation("max", a, b)),
    )


def _reached(equality: Node) -> Node:
    """True at the double nearest to each time at which the two sides meet.

    At no double need they be equal: 1950 + 251 / 365 has fewer digits left than 251 / 365.
    """
    left, right = equality.args
    gap = left - right
    while gap.op in ("abs", "sqrt") or (gap.op == "multiply" and gap.args[0] is gap.args[1]):
        gap = gap.args[0]  # these touch zero where their operand crosses it
    tick = _size(TIME) * _TICK
    moment = number(1e-12) * (_size(TIME) + number(1))
    tiny = number(1e-9) * (_size(left) + _size(right)) + moment
    remainders = [side for side in equality.args if side.op == "modulo"]
    for remainder in remainders:  # it has only the digits that its dividend leaves
        tiny += number(1e-15) * _size(remainder.args[0])
    before, after = _at(gap, TIME - tick), _at(gap, TIME + tick)
    ways = [
        (_opposite(before, gap), operation("less_equal", _size(gap), _size(before))),
        (_opposite(gap, after), operation("less", _size(gap), _size(after))),
        # It has jumped to just past the meeting, as in t % 0.1 == 0.
        (
            operation("less", number(1000) * tiny, _size(before)),
            operation("equal", _opposite(gap, _at(gap, TIME + moment)), ZERO),
        ),
    ]
    # A remainder that runs down to zero may wrap round just short of it, as in (9 - t) % 0.1 == 0.
    about_to_jump = operation("less", number(1000) * tiny, _size(after))
    ways += [(about_to_jump, operation("less", _size(each), tiny)) for each in remainders]
    nearest = combine("max", [operation("min", *way) for way in ways])
    reached = operation("min", operation("less_equal", _size(gap), tiny), nearest)
    return operation("less", ZERO, operation("max", equality, reached))


def _is_sign_of_remainder(node: Node) -> bool:
    ordering = node.op in ("less", "less_equal")
    return ordering and ZERO in node.args and any(side.op == "modulo" for side in node.args)


def with_reachable_equalities(truth: Node, counts_move: bool) -> Node:
    """`counts_move`: they change with time, so the engine finds the equalities that use them."""

    def reachable(node: Node) -> Node:
        # A time by itself takes the very value that it is compared with.
        if node.op == "equal" and [arg for arg in node.args if arg.reads & TIME.reads] != [TIME]:
            by = gradient(node.args[0] - node.args[1])
            if TIME in by and not (counts_move and node.reads & ~TIME.reads):
                return _reached(node)
        elif _is_sign_of_remainder(node):  # it hangs on an equality, since the remainder touches 0
            equality = operation("equal", *node.args)
            if (met := reachable(equality)) is not equality:
                if node.op == "less":
                    return operation("min", node, negation(met))
                return operation("max", node, met)
        return node

    return rewrite_upwards(truth, reachable)


def skipped_by_noise(truth: Node, changing: set[Node]) -> bool:
    """Whether it has an equality that counts with noise would step over. They do stop at zero."""
    for node in walk([truth]):
        if node.op == "equal":
            gap = node.args[0] - node.args[1] if node.args[0] is not ZERO else node.args[1]
            if changing.intersection(gradient(gap)) and not never_negative(gap):
                return True
    return False
