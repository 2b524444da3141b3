"""What formulas say through total() and cumulative(), and what is the same in every patch."""

from collections.abc import Collection, Iterable, Iterator

from epijump._model.expression import Node, rewrite, walk
from epijump._model.interventions import Intervention, When
from epijump._model.model import Model
from epijump._model.observations import observed_formulas
from epijump._model.parser import Formula, parse
from epijump._model.system import System
from epijump._model.values import PerReplicate, Series, Value
from epijump._support.checks import unknown


def formulas_of(source: Model | Intervention) -> Iterator[Formula]:
    if isinstance(source, Model):
        yield from source.definitions.values()
        yield from observed_formulas(source.observations)
        for transition in source.transitions.values():
            yield from (formula for _, formula in transition._formulas())
        return
    yield from source.set.values()
    yield from source.move.values()
    if isinstance(source, When):
        yield source.condition


def sums_in(formulas: Iterable[Formula]) -> tuple[bool, list[str]]:
    """Whether any uses total(), and the transitions that they count with cumulative()."""
    calls = [each for each in formulas if isinstance(each, str) and "(" in each]
    nodes = list(walk(parse("the formula", each) for each in calls))
    counted = [node.name for node in nodes if node.op == "cumulative"]
    return any(node.op == "sum" for node in nodes), counted


def counted_by_dynamics(model: Model, interventions: Iterable[Intervention] = ()) -> list[str]:
    """The transitions whose counts matter to the course of a run, and are not only shown."""
    formulas = [each for one in model.transitions.values() for _, each in one._formulas()]
    formulas += [each for one in interventions for each in formulas_of(one)]
    nodes = walk(model._expanded(parse("the formula", each)) for each in formulas)
    return [node.name for node in nodes if node.op == "cumulative"]


def summed_axis(call: Node, system: System) -> str | None:
    """The axis of a call of total(), or None if it is over all patches."""
    axis = call.args[1].name
    axes = list(system.places.axes) if system.places else []
    if axis and axis not in axes:
        raise ValueError("in total(): " + unknown("axis", axis, axes))
    return axis if axis and len(axes) > 1 else None


def without_totals(root: Node) -> Node:
    """What a formula comes to in a model of one patch."""
    return rewrite(root, lambda node: without_totals(node.args[0]) if node.op == "sum" else None)


def _outside_totals(formula: Formula, system: System) -> tuple[set[str], bool]:
    """The names that it reads, through definitions too, and whether it reads a whole total."""
    definitions = system.model.definitions
    names: set[str] = set()
    summed, pending = False, [formula]

    def skip(node: Node) -> bool:
        nonlocal summed
        summed |= node.op == "sum"
        if node.op == "cumulative" or (node.op == "sum" and summed_axis(node, system)):
            names.add("")  # which stands for anything of a patch's own
        return node.op == "sum"

    while pending:
        for node in walk([parse("the formula", pending.pop())], skip):
            if node.op == "name" and node.name not in names:
                names.add(node.name)
                pending += [definitions[node.name]] if node.name in definitions else []
    return names - definitions.keys(), summed


def _is_shared(formula: Formula, system: System, local: Collection[str]) -> bool:
    shared = {"t", "pi"} - set(system.model.compartments) | system.parameters.keys()
    return _outside_totals(formula, system)[0] <= shared.difference(local)


def is_national(when: When, system: System, local: Collection[str]) -> bool:
    """Whether its condition reads totals over all patches, and nothing that differs by patch."""
    return _outside_totals(when.condition, system)[1] and _is_shared(when.condition, system, local)


def _is_one_for_all(value: Value) -> bool:
    if isinstance(value, PerReplicate | Series):
        return value.values.ndim == 1
    return isinstance(value, float)


def local_parameters(
    system: System,
    given: Iterable[tuple[str, Value]],
    interventions: Collection[Intervention],
    known_to_differ: Iterable[str],
) -> tuple[str, ...]:
    """Those that may differ between patches, as given or once interventions have set them."""
    local = {name for name, value in given if not _is_one_for_all(value)} | set(known_to_differ)
    values = system.parameters
    setters = [each for each in interventions if not values.keys().isdisjoint(each.set)]
    known = -1
    while len(local) > known:
        known = len(local)
        for each in setters:
            together = each.patches is None and (
                not isinstance(each, When) or _is_shared(each.condition, system, local)
            )
            for name in values.keys() & each.set.keys():
                if not (together and _is_shared(each.set[name], system, local)):
                    local.add(name)
    return tuple(sorted(local))
