"""Converts an SBML model: its reactions become transitions, and its events interventions."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from epijump._model.expression import COMPARISONS, Node, walk
from epijump._model.interventions import At, Intervention, When
from epijump._model.model import Model
from epijump._model.parser import parse
from epijump._model.transitions import Transition
from epijump._readers.sbml.document import event_name
from epijump._readers.sbml.quantities import Quantities, math_by_target, stoichiometry
from epijump._readers.sbml.symbols import Symbols
from epijump._support.checks import without_rounding_error

_NEVER_NEGATIVE = ("exp", "sqrt", "abs", "power", *COMPARISONS)


def _side(reaction: str, references: Any, symbols: Symbols, quantities: Quantities) -> str:
    terms = []
    for reference in references:
        name = symbols.name(reference.getSpecies())
        species = symbols.species.get(reference.getSpecies())
        if species is not None and species.getBoundaryCondition():
            continue
        copies = stoichiometry(reference)
        if reference.isSetId():
            copies = quantities.start(symbols.name(reference.getId()))
        what = f"the stoichiometry of {name!r} in reaction {reaction!r}"
        if copies is None:
            raise ValueError(f"{what} is missing; give it one")
        copies = float(without_rounding_error(copies))
        if copies < 0 or not copies.is_integer():
            raise ValueError(f"{what} is {copies:g}, but it must be whole and not negative")
        if copies:
            terms.append(name if copies == 1 else f"{copies:.0f} {name}")
    return " + ".join(terms)


def _has_negative_term(law: str, quantities: Quantities) -> bool:
    """Whether a negative parameter makes it a difference. One in an exponent, say, does not."""
    signs: dict[Node, int] = {}  # 0 where it is not known
    negative: set[Node] = set()  # those with such a term

    def visit(formula: str) -> Node:
        root = parse("the kinetic law", formula)
        for node in walk([root], signs.__contains__):
            args = node.args[-1:] if node.op == "gate" else node.args
            if node.name in quantities.definitions:
                args = (visit(quantities.definitions[node.name]),)
            if node.op == "add":
                signs[node] = signs[args[0]] if signs[args[0]] == signs[args[1]] else 0
                if min(signs[arg] for arg in args) < 0 and signs[node] == 0:
                    negative.add(node)
            elif node.op in ("multiply", "divide", "gate", "name") and args:
                signs[node] = math.prod(signs[arg] for arg in args)
            elif node.op in ("name", "number"):
                signs[node] = -1 if quantities.parameters.get(node.name, node.value) < 0 else 1
            else:
                signs[node], args = int(node.op in _NEVER_NEGATIVE), ()
            if not negative.isdisjoint(args):
                negative.add(node)
        return root

    root = visit(law)
    return root in negative or signs[root] < 0


def _is_net_rate(law: str, quantities: Quantities) -> bool:
    """Level 2 calls a reaction reversible by default, so the flag alone says little."""
    definitions = quantities.definitions
    formulas = [law, *(definitions[name] for name in quantities.reads(law) & definitions.keys())]
    return _has_negative_term(law, quantities) or any(
        node.op == "subtract" or node.value < 0
        for node in walk(parse("the kinetic law", formula) for formula in formulas)
    )


def _transitions(symbols: Symbols, quantities: Quantities) -> dict[str, Transition]:
    """A reaction among boundary species alone changes nothing, and is left out."""
    transitions = {}
    for name, reaction in symbols.reactions.items():
        inputs = _side(name, reaction.getListOfReactants(), symbols, quantities)
        outputs = _side(name, reaction.getListOfProducts(), symbols, quantities)
        if not inputs and not outputs:
            continue
        law = symbols.law(name).text
        if reaction.getReversible() and _is_net_rate(law, quantities):
            raise ValueError(
                f"epijump does not support the reversible reaction {name!r}, whose kinetic law may "
                'be a net rate; split it in two, or set reversible="false" if it runs one way'
            )
        transitions[name] = Transition(f"{inputs} -> {outputs}".strip(), rate=law)
    return transitions


class _Event(NamedTuple):
    trigger: str
    assignments: dict[str, str]
    fires_at_start: bool
    persistent: bool
    uses_trigger_values: bool


def _read_event(event: Any, symbols: Symbols, quantities: Quantities) -> _Event:
    what, trigger = event_name(event), event.getTrigger()
    nodes = math_by_target(event.getListOfEventAssignments(), "getVariable")
    assignments = {}
    for sbml_id, node in nodes.items():
        name = symbols.name(sbml_id)
        quantities.require_value(name)
        if name not in quantities.targets:
            raise ValueError(f"{what} sets {sbml_id!r}, which an assignment rule sets too")
        if symbols.size_of(sbml_id) in set(map(symbols.name, nodes)):
            raise ValueError(
                f"epijump does not support {what}, which sets both the concentration of "
                f"{sbml_id!r} and the size of its compartment; use amounts"
            )
        assignments[quantities.targets[name]] = symbols.assigned("event assignment", sbml_id, node)
    return _Event(
        symbols.formula(f"the trigger of {what}", trigger.getMath()).text,
        assignments,
        not trigger.getInitialValue(),
        trigger.getPersistent(),
        event.getUseValuesFromTriggerTime(),
    )


def _fixed_time(trigger: str) -> float | None:
    """The time in a trigger like t >= 25."""
    node = parse("the trigger", trigger)
    if node.op == "less_equal" and node.args[0].value > 0 and node.args[1].name == "t":
        return node.args[0].value
    return None


def _interventions(
    model: Any, symbols: Symbols, quantities: Quantities
) -> tuple[Intervention, ...]:
    """Events that trigger together act in the order of the file, each after the one before.

    So where an earlier one could change what a later one reads, the later one's values are first
    saved in parameters, which are added to `quantities`.
    """
    events = [
        _read_event(event, symbols, quantities)
        for event in model.getListOfEvents()
        if event.isSetTrigger() and event.getTrigger().isSetMath()
    ]
    # An At acts before a When of the same instant is looked at, so if one event that
    # reads t must be a When, all are.
    times = [
        _fixed_time(event.trigger) for event in events if "t" in quantities.reads(event.trigger)
    ]
    savers, actors = [], []
    changed: set[str] = set()
    for event in events:
        time = None if None in times else _fixed_time(event.trigger)
        intervention: Callable[[dict[str, str]], Intervention] = (
            functools.partial(When, event.trigger, at_start=event.fires_at_start)
            if time is None
            else functools.partial(At, time)
        )
        values, saved = dict(event.assignments), {}
        for target, formula in event.assignments.items():
            if event.uses_trigger_values and quantities.reads(formula) & changed:
                values[target] = symbols.new_name(f"{target}_pending")
                saved[values[target]] = formula
            if not event.persistent and quantities.reads(event.trigger) & changed:
                values[target] = f"where({event.trigger}, {values[target]}, {target})"
        if saved:
            quantities.parameters |= dict.fromkeys(saved, 0.0)
            savers.append(intervention(saved))
        actors.append(intervention(values))
        changed |= values.keys()
    return (*savers, *actors)


def convert(source: Any) -> tuple[Model, dict[str, float], tuple[Intervention, ...]]:
    symbols = Symbols(source)
    quantities = Quantities(source, symbols)
    if not quantities.initial:
        raise ValueError("it has no species to count")
    transitions = _transitions(symbols, quantities)
    interventions = _interventions(source, symbols, quantities)
    formulas = [
        *(transition.rate for transition in transitions.values()),
        *quantities.definitions.values(),
        *(value for event in interventions for value in event.set.values()),
        *(event.condition for event in interventions if isinstance(event, When)),
    ]
    # An N without a value must not quietly become the sum of the counts.
    used = {name for formula in formulas for name in quantities.reads(str(formula))}
    for name in sorted(used - quantities.parameters.keys()):
        quantities.require_value(name)
    model = Model(
        quantities.initial, quantities.parameters, transitions, definitions=quantities.definitions
    )
    return model, quantities.initial, interventions
