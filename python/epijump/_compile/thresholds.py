"""Comparisons with counts, at which a rate jumps. Methods that take steps must allow for them."""

from collections.abc import Iterable

from epijump._compile.leaps import curved
from epijump._model.expression import COMPARISONS, ONE, ZERO, Node, Reads, number, operation, walk

_RAMP = 1e-6  # relative to the values compared


def margins(roots: Iterable[Node]) -> list[Node]:
    """For each jump, bend or steep stretch that counts can reach, a value that is least there."""
    found = []
    truths = {ZERO, ONE}  # these change only where a comparison within them does
    for node in walk(roots):
        first, last = (node.args[0], node.args[-1]) if node.args else (node, node)
        logical = node.op in (*COMPARISONS, "min", "max") and {first, last} <= truths
        if logical or node.op in (*COMPARISONS, "switch"):
            truths.add(node)
        if logical or not node.reads & Reads.STATE or node.reads & Reads.WINDOW:
            continue
        if node.op in (*COMPARISONS, "min", "max"):
            found.append(first - last)
        elif node.op == "abs":
            found.append(first)
        elif node.op in ("floor", "modulo"):
            cycles = first if node.op == "floor" else first / last
            part = cycles - operation("floor", cycles)
            found.append(operation("min", part, ONE - part))
        elif node.op in ("exp", "tanh", "atan"):  # each turns within about 1 of zero
            found.append(operation("abs", first) + ONE)
        elif node.op == "divide" and curved([last]):  # a narrow peak, where the divisor dips
            found.append(last)
    return list(dict.fromkeys(found))


def _ramp(smaller: Node, larger: Node) -> Node:
    """Rises from 0, where the two are equal, to 1 just beyond."""
    width = number(_RAMP) * (operation("abs", smaller) + operation("abs", larger))
    return operation(
        "min", operation("max", operation("share", larger - smaller, width), ZERO), ONE
    )


def softened(root: Node) -> Node:
    """Turns the jumps into steep ramps, so that an ODE can slide along a threshold."""
    done: dict[Node, Node] = {}
    soft: set[Node] = set()
    for node in walk([root]):
        args = [done[arg] for arg in node.args]
        if node.op == "less" and node.reads & Reads.STATE:
            soft.add(result := _ramp(*args))
        elif node.op == "less_equal" and node.reads & Reads.STATE:
            soft.add(result := ONE - _ramp(args[1], args[0]))
        elif node.op == "equal" and args[0] in soft and args[1] is ZERO:
            soft.add(result := ONE - args[0])
        elif node.op == "gate" and args[0] in soft:
            result = args[0] * operation("gate", *args)
        else:
            result = operation(node.op, *args) if args else node
            if node.op in ("min", "max") and soft.intersection(args):
                soft.add(result)
        done[node] = result
    return done[root]
