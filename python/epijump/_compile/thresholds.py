"""Comparisons with counts, at which a rate jumps. Methods that take steps must allow for them."""

from collections.abc import Iterable

from epijump._compile.tau import curved
from epijump._model.expression import COMPARISONS, ONE, ZERO, Node, Reads, operation, walk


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
