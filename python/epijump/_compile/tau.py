"""What tau-leaping needs to know of the form of the rates."""

from collections.abc import Iterable

from epijump._model.expression import COMPARISONS, ONE, ZERO, Node, Reads, operation, walk

# Given terms of one sign, these pass on a small relative change in the counts as one of like size.
_GENTLE = ("add", "multiply", "divide", "share", "sqrt", "escape", "gate", "min", "max")


def _arithmetic(roots: Iterable[Node]) -> list[Node]:
    """The operations on counts, short of the comparisons, which the margins look after."""

    def skip(node: Node) -> bool:
        bound = bool(node.reads & Reads.WINDOW)
        return bound or not node.reads & Reads.STATE or node.op in COMPARISONS

    return [node for node in walk(roots, skip) if node.args]


def curved(roots: Iterable[Node]) -> bool:
    """Whether a small change in the counts may make a large one in some root, as in K - X."""
    return any(node.op not in _GENTLE for node in _arithmetic(roots))


def summands(roots: Iterable[Node]) -> list[Node]:
    """The terms of each sum with counts. A negative one makes that sum a difference."""
    terms = (term for node in _arithmetic(roots) if node.op == "add" for term in node.args)
    return list(dict.fromkeys(term for term in terms if term.op not in ("add", "count", "total")))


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
            found.append(abs(first) + ONE)
        elif node.op == "divide" and curved([last]):  # a narrow peak, where the divisor dips
            found.append(last)
    return list(dict.fromkeys(found))


def has_equality(roots: Iterable[Node], margins: Iterable[Node]) -> bool:
    """Whether some margin is that of an equality, which a count must hit and not merely pass."""
    equalities = (node for node in walk(roots) if node.op == "equal")
    return not {node.args[0] - node.args[1] for node in equalities}.isdisjoint(margins)
