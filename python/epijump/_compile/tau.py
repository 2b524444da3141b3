"""What tau-leaping needs to know of the form of the rates."""

from collections.abc import Iterable

from epijump._model.expression import COMPARISONS, Node, Reads, walk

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


def has_equality(roots: Iterable[Node], margins: Iterable[Node]) -> bool:
    """Whether some margin is that of an equality, which a count must hit and not merely pass."""
    equalities = (node for node in walk(roots) if node.op == "equal")
    return not {node.args[0] - node.args[1] for node in equalities}.isdisjoint(margins)
