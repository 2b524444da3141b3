"""A model's formulas in the limit of few infected, at each of several states."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from epijump._compile.derivatives import gradient
from epijump._model.evaluation import Evaluator
from epijump._model.expression import (
    COMPARISONS,
    Node,
    Reads,
    leaf,
    names_in,
    operation,
    rewrite,
    walk,
)
from epijump._model.parser import Formula, parse
from epijump._model.sums import summed_axis, without_totals
from epijump._model.system import System
from epijump._plan.inputs import Parameters
from epijump._support.checks import Floats

# Not 0, so that max(0, I) is differentiated on the side where there are cases.
_TRACE = 1e-100
NEGLIGIBLE = 1e-40


def _none_yet(_: str) -> float:
    return 0.0


class States(NamedTuple):
    """Each array broadcasts to [state, patch]."""

    counts: dict[str, Floats]  # in full
    times: Floats
    parameter: Callable[[str], Any]
    pairs: dict[str, Floats]  # for each Infection that has one, its matrix of probabilities
    counted: Callable[[str], Any] = _none_yet  # a transition's firings so far


class Reach(NamedTuple):
    """The infected counts by their weights, then at each step a total() of that times a factor."""

    weights: dict[str, Floats]
    steps: tuple[tuple[Node, Floats], ...]


def pair_matrices(system: System, parameters: Parameters) -> dict[str, Floats]:
    pairs = parameters.structure.pairs
    return {name: np.frombuffer(each).reshape(system.patch_count, -1) for name, each in pairs}


class Limit:
    """The infected tend to 0, but three things see them as they are.

    N does, and so does a sum of infected and other counts in a denominator, since they are the
    size of the population. So do comparisons, which also count the one case that is being followed.
    """

    def __init__(self, system: System, infected: tuple[str, ...], states: States) -> None:
        self.system, self.infected, self.states = system, infected, states
        self.shape = next(iter(states.counts.values())).shape
        self._evaluate = Evaluator(lambda node: self._read(node, _TRACE), self._add_up)
        self._at_zero = Evaluator(lambda node: self._read(node, 0.0), self._add_up)

    def _read(self, node: Node, trace: float) -> Any:
        states, name = self.states, node.name
        if node.op == "count":
            return trace
        if node.op == "axis":
            return None
        if node.op == "cumulative":
            return states.counted(name)
        if node.op == "with a case":
            return np.maximum(states.counts[name], 1)
        if name in states.counts:
            return states.counts[name]
        if name in self.system.parameters:
            return states.parameter(name)
        if name == "N":
            return sum(states.counts.values())
        return states.times if name == "t" else np.pi

    def _add_up(self, call: Node, summands: Any) -> Floats:
        places, axis = self.system.places, summed_axis(call, self.system)
        grid = np.broadcast_to(summands, self.shape)
        if places and axis:
            grid = grid.reshape(-1, *places.shape)
        along = 1 + list(places.axes).index(axis) if places and axis else 1
        return np.broadcast_to(grid.sum(along, keepdims=True), grid.shape).reshape(self.shape)

    def written_out(self, formula: Formula) -> Node:
        root = self.system.model._expanded(parse("the formula", formula))
        return without_totals(root) if self.system.patch_count == 1 else root

    def with_a_case(self, root: Node) -> Node:
        def replace(node: Node) -> Node | None:
            if node.op == "sum":
                return node
            return leaf("with a case", node.name) if self._is_infected(node) else None

        return rewrite(root, replace)

    def _is_infected(self, node: Node) -> bool:
        return node.op == "name" and node.name in self.infected

    def _is_population(self, node: Node) -> bool:
        counts = self.states.counts.keys()
        terms = [each for each in walk([node]) if counts & names_in(each) and each.args]
        linear = all(
            each.op in ("add", "sum")
            or (each.op == "multiply" and not all(counts & names_in(arg) for arg in each.args))
            for each in terms
        )
        return linear and bool((counts & names_in(node)).difference(self.infected))

    def vanishing(self, root: Node, below: bool = False) -> Node:
        """With the infected as the variables. `below` is for what stands in a denominator."""

        def replace(node: Node) -> Node | None:
            if self._is_infected(node):
                return leaf("count", node.name, Reads.STATE)
            if node.op in COMPARISONS:
                return self.with_a_case(node)
            if below:
                return node if node.op == "add" and self._is_population(node) else None
            if node.op in ("divide", "share") and self.states.counts.keys() & names_in(
                node.args[1]
            ):
                above, under = self.vanishing(node.args[0]), self.vanishing(node.args[1], True)
                return operation(node.op, above, under)
            return None

        return rewrite(root, replace)

    def value(self, node: Node) -> Floats:
        return np.broadcast_to(np.asarray(self._evaluate(node), float), self.shape)

    def _gradient(self, node: Node) -> Iterator[tuple[Node, Floats]]:
        for variable, by in gradient(node).items():
            slope = self.value(by)
            slope = np.where(np.abs(slope) < NEGLIGIBLE, 0.0, slope)
            # As of I ** 0.9, which the trace would leave large but finite.
            yield variable, np.where(np.isinf(self._at_zero(by)), np.inf, slope)

    def slopes(self, node: Node) -> dict[str, Floats]:
        """The derivative of a `vanishing` node by each infected count of its own patch."""
        return {each.name: slope for each, slope in self._gradient(node) if each.op == "count"}

    def through_totals(self, node: Node) -> Iterator[Reach]:
        """The rest of that derivative."""
        for call, factor in self._gradient(node):
            if call.op == "sum" and factor.any():
                summand = call.args[0]
                yield Reach(self.slopes(summand), ((call, factor),))
                for weights, steps in self.through_totals(summand):
                    yield Reach(weights, (*steps, (call, factor)))

    def carried(self, reach: Reach, values: Floats) -> Floats:
        for call, factor in reach.steps:
            values = factor * self._add_up(call, values)
        return values
