"""Counts that no result shows: the stages of gamma delays, and the counters of cumulative().

A staged compartment keeps its own count, so formulas and records need not know of its stages. Each
transition that takes from it is run as one copy for each stage.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from epijump._model.arrows import parse_arrow
from epijump._model.model import Model


class Hidden(NamedTuple):
    shapes: tuple[tuple[str, int], ...] = ()  # of each delay that is run as a chain
    counters: tuple[str, ...] = ()  # transitions, in the order in which they were first counted
    local: tuple[str, ...] | None = None  # with total(): parameters that may differ by patch

    def size(self, model: Model) -> int:
        """How many hidden counts a patch has."""
        return len(Stages(model, self).names if self.shapes else self.counters)


NOTHING_HIDDEN = Hidden()


def counter_name(transition: str) -> str:
    return f"cumulative({transition})"


class Copy(NamedTuple):
    """One way in which a transition can fire."""

    inputs: Mapping[str, int]
    changes: Mapping[str, int]
    taken: Mapping[str, str]  # the stage from which it takes, by compartment
    reported: bool = True  # else it only moves someone on to the next stage


class Stages:
    """The hidden counts of a model.

    If several delays lead out of a compartment, it has a stage for each combination of theirs.
    """

    def __init__(self, model: Model, hidden: Hidden) -> None:
        self._counters = hidden.counters
        self.delays = self.delays_of(model, hidden.shapes)
        self._grids = {
            source: list(itertools.product(*map(range, shapes.values())))
            for source, shapes in self.delays.items()
            if math.prod(shapes.values()) > 1
        }
        self.chains = {
            source: [self._name(source, cell) for cell in grid]
            for source, grid in self._grids.items()
        }
        self.names = [*itertools.chain(*self.chains.values()), *map(counter_name, self._counters)]

    @staticmethod
    def delays_of(model: Model, shapes: tuple[tuple[str, int], ...]) -> dict[str, dict[str, int]]:
        """By compartment, the shape of each delay out of it."""
        delays: dict[str, dict[str, int]] = {}
        for name, shape in shapes:
            (source,) = parse_arrow(model.transitions[name].arrow).inputs
            delays.setdefault(source, {})[name] = shape
        return delays

    @staticmethod
    def _name(source: str, cell: tuple[int, ...]) -> str:
        return f"{source} in stage {', '.join(str(stage + 1) for stage in cell)}"

    def _copy(self, name: str, arrow: str, taken: Mapping[str, str]) -> Copy:
        inputs, changes = parse_arrow(arrow).inputs, Counter(parse_arrow(arrow).changes)
        for source, stages in self.chains.items():
            changes[stages[0]] += changes[source] + (source in taken)
        for source, stage in taken.items():
            changes[stage] -= 1
            if inputs[source] == 1:
                del inputs[source]
            inputs[stage] = 1
        changes[counter_name(name)] = int(name in self._counters)
        return Copy(inputs, {name: by for name, by in changes.items() if by}, taken)

    def _of_delay(self, name: str, arrow: str, source: str) -> Iterator[Copy]:
        axis, shape = list(self.delays[source]).index(name), self.delays[source][name]
        for cell in reversed(self._grids[source]):  # so that the first is one that is reported
            stage = self._name(source, cell)
            if cell[axis] == shape - 1:
                yield self._copy(name, arrow, {source: stage})
                continue
            later = self._name(source, (*cell[:axis], cell[axis] + 1, *cell[axis + 1 :]))
            yield Copy({stage: 1}, {stage: -1, later: 1}, {source: stage}, reported=False)

    def copies(self, name: str, arrow: str) -> list[Copy]:
        inputs, outputs = parse_arrow(arrow)
        sources = [source for source in inputs if source in self.chains]
        if sources and name in self.delays[sources[0]]:
            return list(self._of_delay(name, arrow, sources[0]))
        # Those who only take part, like I in "S + I -> E + I", keep their stage.
        lost = {source: inputs[source] - outputs.get(source, 0) for source in sources}
        for source, count in lost.items():
            if count > 1:
                raise ValueError(
                    f"transition {name!r} takes {count} at once from {source}, whose delay this "
                    'method runs as stages; use method="exact"'
                )
        left = [source for source, count in lost.items() if count == 1]
        return [
            self._copy(name, arrow, dict(zip(left, stages, strict=True)))
            for stages in itertools.product(*(self.chains[source] for source in left))
        ]
