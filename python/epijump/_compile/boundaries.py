"""The places at which an ODE's equations change: empty counts, comparisons and corners.

Such a boundary lies where a formula, its gap, is zero. The rates read its side, a weight that is 1
where the gap is positive, 0 where it is not, and in between while the solution slides along it.
A step is a floor or a remainder of counts. An anchor keeps a value fixed while the solver advances.
"""

from collections.abc import Callable, Iterable, Mapping

from epijump import _core
from epijump._compile import records
from epijump._compile.derivatives import gradient, magnitude
from epijump._compile.intervals import never_negative
from epijump._compile.scope import Scope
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
    contains,
    gated_product,
    is_truth,
    leaf,
    negation,
    number,
    operation,
    outermost,
    reading,
    rewrite,
    rewrite_upwards,
    walk,
    where,
)

# The steps of floor(x) beyond this are so small a share of it that error control deals with them.
_LARGEST_STEPPED = number(1e4)
_MOST_STEPS_SPLIT = 2  # in one comparison; each triples its boundaries
_MOST_EXTREMES = 12  # in one comparison; each adds to its boundaries
# Each split of a mean doubles the work. Beyond these, it is still exact where the sides are 0 or 1.
_MOST_ENTANGLED, _MOST_SPLITS = 6, 400
_TRACE = number(1e-100)


def _floor(value: Node) -> Node:
    return operation("floor", value)


def _is_step(node: Node) -> bool:
    """Whether it is a floor or a remainder that jumps as the counts change."""
    jumps = node.op in ("floor", "modulo") and bool(node.reads & Reads.STATE)
    return jumps and bool(gradient(_cycles(node)))


def _cycles(step: Node) -> Node:
    """What passes a whole number at each jump."""
    return step.args[0] if step.op == "floor" else step.args[0] / step.args[1]


def _negated(node: Node) -> Node | None:
    return node.args[1] if node.op == "subtract" and node.args[0] is ZERO else None


def _is_rounded(node: Node) -> bool:
    node = _negated(node) or node
    return node.op == "floor" and _is_step(node)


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
    if smaller is ZERO and larger.op == "modulo" and _is_step(larger):
        positive = operation("less", ZERO, larger.args[1])
        return operation("min", positive, negation(_remainder_is(larger, ZERO)))
    if _is_extreme(smaller):
        either = "max" if smaller.op == "min" else "min"
        return operation(either, *(_less(arg, larger) for arg in smaller.args))
    if _is_extreme(larger):
        return operation(larger.op, *(_less(smaller, arg) for arg in larger.args))
    return operation("less", smaller, larger)


def _remainder_is(remainder: Node, wanted: Node) -> Node:
    """Tests a remainder with its jump moved half a period away, where it cannot interfere."""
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
        if one.op == "modulo" and _is_step(one) and not other.reads:
            return _remainder_is(one, other)
        if one.op == "floor" and _is_step(one) and one.args[0] is other:
            return _remainder_is(operation("modulo", other, ONE), ZERO)
        if (_is_rounded(one) and not other.reads) or _is_extreme(one):
            return negation(operation("max", _less(one, other), _less(other, one)))
    return operation(op, left, right)


def _is_involved(node: Node) -> bool:
    """Whether it compares a rounded count, a remainder, a min() or a max(), with few of those."""
    if node.op not in COMPARISONS or not node.reads & Reads.STATE:
        return False
    extremes = sum(map(_is_extreme, walk(node.args, lambda part: not _is_extreme(part))))
    return extremes <= _MOST_EXTREMES and any(
        _is_extreme(arg) or _is_step(arg) or _is_rounded(arg) for arg in node.args
    )


def _compares_time_alone(root: Node) -> bool:
    """Such a comparison needs a switch, and those have been made already."""
    return any(node.op in COMPARISONS and node.reads == Reads.TIME for node in walk([root]))


def _with_plain_comparisons(root: Node) -> Node:
    """Makes "floor(A) < 5" into "A < 5", and "A < min(B, C)" into "A < B and A < C"."""

    def made_plain(node: Node) -> Node:
        plain = _plain(node.op, *node.args) if _is_involved(node) else None
        return plain if plain and not _compares_time_alone(plain) else node

    return rewrite_upwards(root, made_plain)


def _band(gap: Node) -> Node:
    return number(_core.relative_band) * magnitude(gap)


def _compares_smoothly(node: Node) -> bool:
    """Whether it compares something that passes through every value as the counts change."""
    if node.op not in COMPARISONS or not node.reads & Reads.STATE:
        return False
    return bool(gradient(node.args[0] - node.args[1]) or _steps_in(node))


def _steps_in(comparison: Node) -> list[Node]:
    """Its floors and remainders, except those within another, or within an inner comparison."""
    found = outermost(comparison.args, lambda node: _is_step(node) or node.op in COMPARISONS)
    return [node for node in found if node.op not in COMPARISONS]


def _is_small(whole: Node) -> Node:
    return operation("less", abs(whole), _LARGEST_STEPPED)


def _always_stepped(step: Node, comparison: Node) -> bool:
    """Whether its jumps matter however large it is, as in "A - floor(A) < 0.1"."""
    if step.op == "modulo" or comparison.op == "equal":
        return True
    smooth = gradient(comparison.args[0] - comparison.args[1])
    return not smooth.keys().isdisjoint(gradient(_cycles(step)))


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


class _Averager:
    """Finds the mean of a rate whose comparisons each hold for a share of the time.

    A side's value is that share, and different sides count as independent. The mean is linear in
    each, however often it occurs: "S > 0 and S > 0" holds for the same share as "S > 0".
    """

    def __init__(self) -> None:
        self._sides: dict[Node, dict[Node, None]] = {}  # those that each node reads, in order
        self._truths = {ZERO, ONE}
        self._means: dict[Node, Node] = {}
        self._splits = 0

    def mean(self, root: Node) -> Node:
        for node in list(walk([root], self._means.__contains__)):
            if node in self._means:
                continue
            self._sides[node] = {node: None} if node.op == "side" else {}
            for arg in node.args:
                self._sides[node] |= self._sides[arg]
            if node.op in (*COMPARISONS, "side", "switch") or (
                node.op in ("min", "max", "multiply") and self._truths.issuperset(node.args)
            ):
                self._truths.add(node)
            self._means[node] = self._mean_of(node) if node.args and self._sides[node] else node
        return self._means[root]

    def _mean_of(self, node: Node) -> Node:
        first, last = node.args[0], node.args[-1]
        a, b = self._means[first], self._means[last]
        shared = [side for side in self._sides[first] if side in self._sides[last]]
        separate = self._of_separate(node, a, b)
        if node.op in ("add", "subtract") or (separate and not shared):
            return separate or operation(node.op, a, b)
        entangled = shared if separate else list(self._sides[node])
        self._splits += 1
        if self._splits > _MOST_SPLITS or (not separate and len(entangled) > _MOST_ENTANGLED):
            return separate or operation(node.op, *(self._means[arg] for arg in node.args))
        side = entangled[0]
        above, below = (self.mean(rewrite(node, {side: share}.get)) for share in (ONE, ZERO))
        return gated_product(side, above) + gated_product(ONE - side, below)

    def _of_separate(self, node: Node, a: Node, b: Node) -> Node | None:
        """The mean if the operands share no side, where it follows from their means."""
        first, last = node.args[0], node.args[-1]
        logical = first in self._truths and last in self._truths
        if node.op == "multiply" or (node.op == "min" and logical):
            return a * b
        if node.op == "max" and logical:
            return a + b * (ONE - a)
        if node.op == "equal" and logical and last is ZERO:
            return ONE - a
        if node.op == "gate" and not self._sides[first]:
            return operation("gate", a, b)
        if node.op == "gate" and first in self._truths:
            return gated_product(a, b)
        if node.op in ("divide", "share") and not self._sides[last]:
            return operation(node.op, a, b)
        return None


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
        """Whether a value is above 0. Sums and products of counts reuse the sides of the counts."""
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
        return self._anchor(_floor(_cycles(step)))

    def _jumps(self, step: Node, always: bool) -> tuple[Node, Node]:
        """The sides for being below its whole number, and below the next."""
        value, whole = _cycles(step), self._whole(step)
        gaps = whole - value, whole + ONE - value
        if not always:  # a large value need only stop where it becomes small
            until_small = abs(value) - (_LARGEST_STEPPED - number(1.5))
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
        """Replaces each comparison of counts by `comparison`, and each step by `step`."""
        root = _with_plain_comparisons(root)
        outside = set(walk([root], _compares_smoothly))
        done: dict[Node, Node] = {}
        for node in reading([root], Reads.STATE):
            args = [done.get(arg, arg) for arg in node.args]
            done[node] = operation(node.op, *args) if args else node
            if _compares_smoothly(node):
                done[node] = comparison(node)
            elif _is_step(node) and (node in outside or node.op == "modulo"):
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
        return _Averager().mean(self._with_sides(operation("gate", guard, value)))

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
        return _Averager().mean(result), vanishing

    def condition(self, truth: Node) -> Node:
        """A When's condition, in which values that differ by rounding are equal."""

        def exceeds(node: Node, larger: int) -> Node:
            # A step is taken with the whole numbers of its start, and its end judged by its own.
            during = _with_wholes(node, self._whole)
            self._watched[during[larger] - during[1 - larger]] = None
            after = _with_wholes(node, lambda step: _floor(_cycles(step)))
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
            summed = contains([gap], "sum")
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
        for node in walk([rate], lambda node: not node.reads)
    )
    return magnitude(rate) if cancels else ZERO
