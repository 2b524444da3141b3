"""What a model's observations read, and which patches share a report."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epijump._model.expression import Node, names_in, walk
from epijump._model.model import Model
from epijump._model.observations import observed_formulas
from epijump._model.parser import parse
from epijump._model.sums import summed_axis
from epijump._model.system import System


def _roots(model: Model, names: Sequence[str] | None) -> list[Node]:
    formulas = observed_formulas(model.observations, names)
    return [model._expanded(parse("the formula", each)) for each in formulas]


def observed_transitions(model: Model, names: Sequence[str] | None = None) -> list[str]:
    """Those whose firings some observations read, by default any, in the model's order."""
    read = {name for root in _roots(model, names) for name in names_in(root)}
    return [name for name in model.transitions if name in read]


class Extent(NamedTuple):
    """The reports that one observation makes in a row."""

    axes: tuple[str, ...]  # along which they differ; the others are summed over by total()
    labels: tuple[str, ...]  # of each report; ("",) if there is no axis
    group_of: list[int]  # by patch, the position of its report
    parameters: tuple[str, ...]  # those that must be equal in all the patches of a report

    @property
    def leaders(self) -> list[int]:
        """For each report, the first of its patches."""
        return list(np.unique(self.group_of, return_index=True)[1].tolist())


def extent_along(system: System, kept: Sequence[str], parameters: Sequence[str] = ()) -> Extent:
    places = system.places
    if places is None or not kept:
        return Extent((), ("",), [0] * system.patch_count, tuple(parameters))
    if len(kept) == len(places.axes):
        labels = tuple(map(str, places.labels))
        return Extent(tuple(kept), labels, list(range(places.count)), ())
    (axis,) = kept
    groups = np.indices(places.shape)[list(places.axes).index(axis)].ravel().tolist()
    return Extent((axis,), tuple(map(str, places.axes[axis])), groups, tuple(parameters))


def extent_of(system: System, name: str) -> Extent:
    """An observation that reads the state only through total() has one report for each sum."""
    return _extent_reading(system, _roots(system.model, [name]))


def extent_of_formula(system: System, formula: str) -> Extent:
    return _extent_reading(system, [system.model._expanded(parse("the formula", formula))])


def _extent_reading(system: System, roots: Sequence[Node]) -> Extent:
    model, axes = system.model, list(system.places.axes) if system.places else []
    sums: list[Node] = []

    def is_sum(node: Node) -> bool:
        sums.extend([node] * (node.op == "sum"))
        return node.op == "sum"

    outside = list(walk(roots, is_sum))
    names = [node.name for node in outside if node.op == "name"]
    constants = {"t", "pi", *model.parameters} - {*model.compartments}
    if not sums or {*names} - constants or any(node.op == "cumulative" for node in outside):
        return extent_along(system, axes)
    summed = [summed_axis(node, system) for node in sums]
    kept = [a for a in axes if any(each not in (None, a) for each in summed)]
    return extent_along(system, kept, [each for each in names if each in model.parameters])
