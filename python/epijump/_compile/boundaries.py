"""The places at which an ODE's equations change: empty counts, comparisons and corners."""

from collections.abc import Iterable, Mapping

from epijump import _core
from epijump._compile import records
from epijump._compile.bounds import never_negative
from epijump._compile.derivatives import gradient, magnitude
from epijump._compile.mixtures import mixed
from epijump._compile.scope import Scope
from epijump._compile.terms import pooled_with, vanishes_with
from epijump._model.expression import (
    COMPARISONS,
    ONE,
    ZERO,
    Node,
    Reads,
    combine,
    leaf,
    negation,
    number,
    operation,
    rewrite,
    walk,
    where,
)

# The steps of floor(x) beyond this are so small a share of it that error control deals with them.
_LARGEST_STEPPED = number(1e4)
_TRACE = number(1e-100)


def _band(gap: Node) -> Node:
    return number(_core.relative_band) * magnitude(gap)


def _compares_smoothly(node: Node) -> bool:
    """Whether it compares something that passes through every value as the counts change."""
    if node.op not in COMPARISONS or not node.reads & Reads.STATE:
        return False
    return bool(gradient(node.args[0] - node.args[1]))


def _stateless(node: Node) -> bool:
    return not node.reads & Reads.STATE


class Boundaries:
    """Rewrites rates and conditions for the ODE, and gathers the boundaries that they have."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._sides: dict[Node, Node] = {}  # by gap
        self._watched: dict[Node, None] = {}
        self._anchors: dict[Node, Node] = {}  # by floor

    def _side(self, gap: Node) -> Node:
        return self._sides.setdefault(gap, leaf("side", str(len(self._sides)), Reads.STATE))

    def _positive(self, value: Node) -> Node:
        """Sums and products of counts share the boundaries at which those counts are empty."""
        if value.op == "total":
            return combine("max", [self._side(count) for count in self._scope.counts.values()])
        if not value.reads & Reads.STATE:
            return operation("less", ZERO, value)
        if value.depth < 50 and all(map(never_negative, value.args)):
            if value.op == "add":
                return operation("max", *map(self._positive, value.args))
            if value.op in ("multiply", "divide", "share"):
                return operation("min", *map(self._positive, value.args))
        if value.op == "subtract" and never_negative(value.args[0]):
            counted, limit = value.args
            if not limit.reads and limit.op != "number":  # a parameter, which may be zero
                other = self._side(where(limit, value, ONE))
                zero = negation(limit)
                empty = operation("min", zero, self._positive(counted))
                return operation("max", empty, operation("min", negation(zero), other))
        return self._side(value)

    def _less(self, smaller: Node, larger: Node) -> Node:
        if larger is ZERO and never_negative(smaller):
            return ZERO
        return self._positive(larger - smaller)

    def _floor(self, value: Node) -> Node:
        """The whole number that it had when the step began, and the jumps next to that."""
        literal = operation("floor", value)
        anchor = self._anchors.setdefault(
            literal, leaf("anchor", str(len(self._anchors)), Reads.STATE)
        )
        small = operation("less", operation("abs", anchor), _LARGEST_STEPPED)
        below = [
            self._side(where(small, anchor + number(offset) - value, ONE)) for offset in (-1, 0, 1)
        ]
        return where(small, anchor + ONE - combine("add", below), literal)

    def _with_sides(self, root: Node) -> Node:
        done: dict[Node, Node] = {}
        for node in walk([root], _stateless):
            args = [done.get(arg, arg) for arg in node.args]
            result = operation(node.op, *args) if args else node
            first, last = (node.args or (node,))[0], (node.args or (node,))[-1]
            if _compares_smoothly(node):
                result = self._comparison(node.op, first, last)
            elif node.op == "floor" and gradient(first):
                result = self._floor(first)
            elif node.op == "modulo" and gradient(first / last):
                result = args[0] - args[1] * self._floor(first / last)
            elif node.op in ("abs", "min", "max"):
                gap = first if node.op == "abs" else first - last
                if gradient(gap) and not never_negative(gap):
                    self._watched[gap] = None
            done[node] = result
        return done.get(root, root)

    def _comparison(self, op: str, left: Node, right: Node) -> Node:
        if op == "less":
            return self._less(left, right)
        if op == "less_equal":
            return negation(self._less(right, left))
        return negation(operation("max", self._less(left, right), self._less(right, left)))

    def mean(self, value: Node, guard: Node = ONE) -> Node:
        """The value, with each comparison of counts replaced by the share of time that it holds."""
        return mixed(self._with_sides(operation("gate", guard, value)))

    def rate(
        self, rate: Node, guard: Node, inputs: Mapping[Node, int]
    ) -> tuple[Node, dict[Node, int]]:
        """The mean rate, and the inputs with which it vanishes by itself.

        Every other input can run out, and then lets the transition take only what comes in.
        """
        pools = {source: pooled_with(rate, source, self._scope.counts) for source in inputs}
        vanishing = {
            source: copies
            for source, copies in inputs.items()
            if vanishes_with(rate, source) and not pools[source]
        }
        result = self._with_sides(operation("gate", guard, rate))
        # In "doses * S / (S + R)" the shares need a meaning while both are empty.
        pooled = dict.fromkeys(count for pool in pools.values() for count in pool)
        if pooled:
            traces = {count: _TRACE * self._side(count) for count in pooled}
            traces[self._scope.total] = combine("add", list(traces.values()))
            result = rewrite(result, lambda node: node + traces[node] if node in traces else None)
        for source in inputs:
            if source not in vanishing:
                result = operation("gate", self._side(source), result)
        return mixed(result), vanishing

    def condition(self, truth: Node) -> Node:
        """A When's condition, in which values that differ by rounding are equal."""

        def exceeds(larger: Node, smaller: Node) -> Node:
            gap = larger - smaller
            self._watched[gap] = None
            return operation("less", _band(gap), gap)

        done: dict[Node, Node] = {}
        for node in walk([truth], _stateless):
            args = [done.get(arg, arg) for arg in node.args]
            done[node] = operation(node.op, *args) if args else node
            if _compares_smoothly(node):
                left, right = node.args
                if node.op == "less":
                    done[node] = exceeds(right, left)
                else:
                    below = exceeds(right, left) if node.op == "equal" else ZERO
                    done[node] = negation(operation("max", exceeds(left, right), below))
            elif node.op in ("floor", "modulo", "abs", "min", "max"):
                self._with_sides(node)  # so that the solver stops at its jumps and corners
        return done.get(truth, truth)

    def store(self, net: records.Net, magnitudes: Iterable[Node]) -> None:
        scope = self._scope
        # Where a guard and an empty count could both hold the solution, the guard does.
        listed = sorted(self._sides.items(), key=lambda item: item[0].op == "count")
        listed += [(gap, ONE) for gap in self._watched]
        needed = [*magnitudes, *self._anchors]
        boundaries = []
        for gap, side in listed:
            role: records.Role = "empty" if gap.op == "count" else "guard"
            role = "watch" if side is ONE else role
            band, slopes = ZERO if role == "empty" else _band(gap), gradient(gap)
            needed += [gap, band, *slopes.values()]
            by = [records.Slope(*map(scope.slot, pair)) for pair in slopes.items()]
            boundaries.append(
                records.Boundary(role, scope.slot(gap), scope.slot(band), scope.slot(side), by)
            )
        net.boundaries = boundaries
        net.anchors = [
            records.Assignment(scope.slot(anchor), scope.slot(floor))
            for floor, anchor in self._anchors.items()
        ]
        net.boundary_program = scope.varying_program(needed)


def cancelling_terms(rate: Node) -> Node:
    """The size of the terms that may cancel in a rate, or zero if none can."""
    cancels = any(
        node.op in ("add", "subtract") and not never_negative(node)
        for node in walk([rate], lambda each: not each.reads)
    )
    return magnitude(rate) if cancels else ZERO
