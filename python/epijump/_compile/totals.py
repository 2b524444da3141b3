"""Compiles total(): sums over patches, and the test of whether a change in one matters."""

from collections.abc import Callable, Collection, Iterable
from typing import NamedTuple

from epijump._compile import records
from epijump._compile.derivatives import gradient
from epijump._compile.scope import Scope
from epijump._model.expression import (
    Node,
    Reads,
    combine,
    is_truth,
    leaf,
    negation,
    operation,
    rewrite,
    walk,
)

# The kinds of leaf that a patch has for itself. Which parameters differ between patches is decided
# once, from the formulas as written, in _model/sums.py. This file takes that from `scope.local`,
# and adds the leaves that only compiling makes.
_BY_PATCH = (
    *("count", "total", "firings", "patch", "weight"),
    *("switch", "whole", "previous", "side", "anchor"),
)


def _is_shared_leaf(node: Node, local: Collection[str]) -> bool:
    """Whether a leaf other than a sum has one value in all patches."""
    return node.op in ("number", "time") or (node.op not in _BY_PATCH and node.name not in local)


def _reached(roots: Iterable[Node], scope: Scope) -> list[Node]:
    """The sums that the roots read, also through other sums."""
    found = {node for node in walk(roots) if node.op == "sum"} if scope.sums else set()
    for node, (summand, _) in reversed(scope.sums.items()):
        if node in found:
            found.update(part for part in walk([summand]) if part.op == "sum")
    return [node for node in scope.sums if node in found]


def _axes_of_shared(roots: list[Node], scope: Scope) -> dict[Node, set[str | None]]:
    """For each node that reads nothing of its own patch, the axis of its sums, if it has any."""
    axes: dict[Node, set[str | None]] = {}
    for node in walk(roots):
        if node.op == "sum":
            axes[node] = {scope.sums[node].axis}
        elif all(arg in axes for arg in node.args):
            summed = set().union(*(axes[arg] for arg in node.args))
            if len(summed) <= 1 and (node.args or _is_shared_leaf(node, scope.local)):
                axes[node] = summed
    return axes


def _shared_parts(roots: list[Node], scope: Scope) -> list[Node]:
    """The largest formulas of sums that have one value throughout the group that they sum over."""
    axes = _axes_of_shared(roots, scope)
    steady = {node for node in axes if not node.reads & ~Reads.STATE}
    parts = [arg for node in walk(roots) if node not in steady for arg in node.args]
    return [node for node in dict.fromkeys([*parts, *roots]) if node in steady and axes[node]]


def leaders(value: Node, scope: Scope) -> list[int]:
    """For each patch, the first that shares its value of a formula. Empty if none is shared."""
    for axis in _axes_of_shared([value], scope).get(value, ()):
        firsts: dict[int, int] = {}
        return [firsts.setdefault(group, patch) for patch, group in enumerate(scope.groups(axis))]
    return []


def watched_summands(roots: Iterable[Node], scope: Scope) -> list[Node]:
    return [scope.sums[node].summand for node in _reached(roots, scope)]


def _differs(old: Node, new: Node) -> Node:
    """A NaN that stays one is no change, or the engine would be restarted for ever."""
    unequal = negation(operation("equal", old, new))
    if is_truth(old):  # which is never NaN
        return unequal
    return unequal * operation("max", operation("equal", old, old), operation("equal", new, new))


def store_totals(
    net: records.Net, scope: Scope, roots: list[Node], watch: Callable[[Node], Node] | None
) -> None:
    """`roots` are all that the engines read. `watch` makes an ODE stop where a formula jumps."""
    watched = _reached(roots, scope)
    fresh = {node: leaf("fresh", node.name, Reads.STATE) for node in watched}
    totals = []
    for node, (summand, axis) in scope.sums.items():
        if node in fresh and summand.reads & Reads.TIME:
            raise ValueError(
                "in a rate, guard or condition, total() may not depend on t or a linear Series; "
                'move that factor outside it, as in "k * total(I)"'
            )
        summed = watch(summand) if watch and node in fresh else summand
        slopes = gradient(summed) if node in fresh else {}
        totals.append(
            records.Total(
                program=scope.program([summed, *slopes.values()], lambda _: True),
                summand=scope.slot(summed),
                value=scope.slot(node),
                watched=node in fresh,
                fresh=scope.slot(fresh.get(node, node)),
                group_of=scope.groups(axis),
                slopes=[records.Slope(*map(scope.slot, pair)) for pair in slopes.items()],
            )
        )
    parts = _shared_parts([*roots, *watched_summands(roots, scope)], scope)
    differ = combine("max", [_differs(part, rewrite(part, fresh.get)) for part in parts])
    net.totals, net.totals_differ = totals, scope.slot(differ)
    net.totals_program = scope.varying_program([differ])


class Pieces(NamedTuple):
    """The net's definitions that read a total, in terms of what each patch has by itself.

    Besides numbers and sums, their leaves are of the kind "part", and are named for the position
    among the net's definitions at which a row can record them.
    """

    formulas: dict[int, Node]  # by position
    sums: dict[Node, tuple[Node, list[int]]]  # by leaf: the summand, and each patch's group


def in_pieces(definitions: list[Node], scope: Scope) -> tuple[Pieces, list[Node]]:
    """Splits the definitions that read totals. Also returns the parts that rows must record."""
    sums = {node: scope.sums[node] for node in _reached(definitions, scope)}
    summed: set[Node] = set()
    for node in walk([*definitions, *(summand for summand, _ in sums.values())] if sums else ()):
        if node.op == "sum" or not summed.isdisjoint(node.args):
            summed.add(node)
    parts: dict[Node, Node] = {}

    def as_part(node: Node) -> Node | None:
        if node in summed or node.op == "number":
            return None
        return parts.setdefault(node, leaf("part", str(len(definitions) + len(parts))))

    pieces = Pieces(
        {at: rewrite(root, as_part) for at, root in enumerate(definitions) if root in summed},
        {node: (rewrite(term, as_part), scope.groups(axis)) for node, (term, axis) in sums.items()},
    )
    return pieces, list(parts)
