"""The places at which an ODE's equations change: empty counts, comparisons and corners."""

from collections.abc import Callable, Iterable, Mapping

from epijump import _core
from epijump._compile import records
from epijump._compile.derivatives import gradient, magnitude
from epijump._compile.intervals import never_negative
from epijump._compile.roundings import cycles, is_step, with_plain_comparisons
from epijump._compile.scope import Scope
from epijump._compile.sliding import mixed
from epijump._compile.step_limits import leeway
from epijump._compile.terms import pooled_with, vanishes_with
from epijump._compile.totals import leaders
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
_MOST_STEPS_SPLIT = 2  # in one comparison; each triples its boundaries
_TRACE = number(1e-100)


def _band(gap: Node) -> Node:
    return number(_core.relative_band) * magnitude(gap)


def _compares_smoothly(node: Node) -> bool:
    """Whether it compares something that passes through every value as the counts change."""
    if node.op not in COMPARISONS or not node.reads & Reads.STATE:
        return False
    return bool(gradient(node.args[0] - node.args[1]) or _steps_in(node))


def _stateless(node: Node) -> bool:
    return not node.reads & Reads.STATE


def _steps_in(comparison: Node) -> list[Node]:
    """Its own floors and remainders, short of those within another, or within a comparison."""

    found: dict[Node, None] = {}

    def note(node: Node) -> Node | None:
        if is_step(node):
            found[node] = None
        return node if _stateless(node) or node.op in COMPARISONS or node in found else None

    for arg in comparison.args:
        rewrite(arg, note)
    return list(found)


def _is_small(whole: Node) -> Node:
    return operation("less", operation("abs", whole), _LARGEST_STEPPED)


def _always_stepped(step: Node, comparison: Node) -> bool:
    """Whether its jumps matter however large it is, as in "A - floor(A) < 0.1"."""
    if step.op == "modulo" or comparison.op == "equal":
        return True
    smooth = gradient(comparison.args[0] - comparison.args[1])
    return not smooth.keys().isdisjoint(gradient(cycles(step)))


def _with_wholes(comparison: Node, whole_of: Callable[[Node], Node]) -> tuple[Node, Node]:
    """Both sides, given each step's whole number. A large floor(x) counts as its mean, x - 1/2."""
    values = {}
    for step in _steps_in(comparison):
        value, whole = step.args[0], whole_of(step)
        if step.op == "modulo":
            values[step] = value - step.args[1] * whole
        elif _always_stepped(step, comparison):
            values[step] = whole
        else:
            values[step] = where(_is_small(whole), whole, value - number(0.5))
    left, right = (
        rewrite(arg, lambda node: node if node.op in COMPARISONS else values.get(node))
        for arg in comparison.args
    )
    return left, right


class Boundaries:
    """Rewrites rates and conditions for the ODE, and gathers the boundaries that they have."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._sides: dict[Node, Node] = {}  # by gap
        self._watched: dict[Node, None] = {}
        self._anchors: dict[Node, Node] = {}  # by the value that each takes when a step begins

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

    def _anchor(self, value: Node) -> Node:
        return self._anchors.setdefault(value, leaf("anchor", str(len(self._anchors)), Reads.STATE))

    def _whole(self, step: Node) -> Node:
        return self._anchor(operation("floor", cycles(step)))

    def _jumps(self, step: Node, always: bool) -> tuple[Node, Node]:
        """The sides for being below its whole number, and below the next."""
        value, whole = cycles(step), self._whole(step)
        gaps = whole - value, whole + ONE - value
        if not always:  # a large value need only stop where it becomes small
            until_small = operation("abs", value) - (_LARGEST_STEPPED - number(1.5))
            small = _is_small(whole)
            gaps = where(small, gaps[0], ONE), where(small, gaps[1], until_small)
        return self._side(gaps[0]), self._side(gaps[1])

    def _stepped(self, step: Node, args: list[Node]) -> Node:
        fallen, short = self._jumps(step, always=step.op == "modulo")
        whole = self._whole(step) + ONE - (fallen + short)
        if step.op == "modulo":
            return args[0] - args[1] * whole
        return where(_is_small(self._whole(step)), whole, step)

    def _stepped_comparison(self, node: Node, wholes: dict[Node, Node]) -> Node:
        """Its truth for each whole number that a step may swing between."""
        steps = _steps_in(node)
        if len(wholes) == len(steps):
            return self._comparison(node.op, *_with_wholes(node, wholes.__getitem__))
        step = steps[len(wholes)]
        fallen, short = self._jumps(step, _always_stepped(step, node))

        def truth(offset: int) -> Node:
            whole = self._whole(step) + number(offset)
            return self._stepped_comparison(node, {**wholes, step: whole})

        if len(wholes) >= _MOST_STEPS_SPLIT:
            return truth(0)
        level = operation("min", negation(fallen), short)
        risen = operation("min", negation(fallen), negation(short))
        cases = zip((fallen, level, risen), (-1, 0, 1), strict=True)
        return combine("max", [operation("min", case, truth(offset)) for case, offset in cases])

    def _watch_shape(self, node: Node) -> None:
        """Stops the solver at a corner, and before a function has bent too far."""
        if node.op in ("abs", "min", "max"):
            gap = node.args[0] if node.op == "abs" else node.args[0] - node.args[1]
            if gradient(gap) and not never_negative(gap):
                self._watched[gap] = None
        elif found := leeway(node):
            value, allowed = found
            self._watched[value - self._anchor(value - allowed)] = None
            self._watched[self._anchor(value + allowed) - value] = None

    def _rebuilt(
        self,
        root: Node,
        comparison: Callable[[Node], Node],
        step: Callable[[Node, list[Node]], Node],
    ) -> Node:
        """With each comparison of counts replaced, and each step, given its new operands."""
        root = with_plain_comparisons(root)
        outside = set(walk([root], _compares_smoothly))
        done: dict[Node, Node] = {}
        for node in walk([root], _stateless):
            args = [done.get(arg, arg) for arg in node.args]
            done[node] = operation(node.op, *args) if args else node
            if _compares_smoothly(node):
                done[node] = comparison(node)
            elif is_step(node) and (node in outside or node.op == "modulo"):
                done[node] = step(node, args)
            self._watch_shape(node)
        return done.get(root, root)

    def _with_sides(self, root: Node) -> Node:
        return self._rebuilt(root, lambda node: self._stepped_comparison(node, {}), self._stepped)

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

        def exceeds(node: Node, larger: int) -> Node:
            # A step is taken with the whole numbers of its start, and its end judged by its own.
            during = _with_wholes(node, self._whole)
            self._watched[during[larger] - during[1 - larger]] = None
            after = _with_wholes(node, lambda step: operation("floor", cycles(step)))
            gap = after[larger] - after[1 - larger]
            return operation("less", _band(gap), gap)

        def banded(node: Node) -> Node:
            for step in _steps_in(node):
                self._jumps(step, _always_stepped(step, node))
            if node.op == "less":
                return exceeds(node, 1)
            below = exceeds(node, 1) if node.op == "equal" else ZERO
            return negation(operation("max", exceeds(node, 0), below))

        def stopped_at(step: Node, args: list[Node]) -> Node:
            self._jumps(step, always=step.op == "modulo")
            return operation(step.op, *args)

        return self._rebuilt(truth, banded, stopped_at)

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
            slots = scope.slot(gap), scope.slot(band), scope.slot(side)
            summed = any(node.op == "sum" for node in walk([gap]))
            boundaries.append(
                records.Boundary(role, *slots, by, summed, leaders(gap, scope) if summed else [])
            )
        net.boundaries = boundaries
        net.anchors = [
            records.Assignment(scope.slot(anchor), scope.slot(value))
            for value, anchor in self._anchors.items()
        ]
        net.boundary_program = scope.varying_program(needed)


def cancelling_terms(rate: Node) -> Node:
    """The size of the terms that may cancel in a rate, or zero if none can."""
    cancels = any(
        node.op in ("add", "subtract") and not never_negative(node)
        for node in walk([rate], lambda each: not each.reads)
    )
    return magnitude(rate) if cancels else ZERO
