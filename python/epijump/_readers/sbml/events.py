"""Turns events into interventions."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from epijump._model.interventions import At, Intervention, When
from epijump._model.parser import parse
from epijump._readers.sbml.document import event_name
from epijump._readers.sbml.quantities import Quantities
from epijump._readers.sbml.symbols import Symbols


class _Event(NamedTuple):
    trigger: str
    assignments: dict[str, str]
    fires_at_start: bool
    persistent: bool
    uses_trigger_values: bool


def _read(event: Any, symbols: Symbols, quantities: Quantities) -> _Event:
    what, trigger = event_name(event), event.getTrigger()
    nodes = {
        each.getVariable(): each.getMath()
        for each in event.getListOfEventAssignments()
        if each.isSetMath()
    }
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


def interventions_of(
    model: Any, symbols: Symbols, quantities: Quantities
) -> tuple[Intervention, ...]:
    """Events that trigger together act in the order of the file, each after the one before.

    So where an earlier one could change what a later one reads, the later one's values are first
    put by in parameters, which are added to `quantities`.
    """
    events = [
        _read(event, symbols, quantities)
        for event in model.getListOfEvents()
        if event.isSetTrigger() and event.getTrigger().isSetMath()
    ]
    # An At acts before a When of the same instant is looked at, so the two cannot share the clock.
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
