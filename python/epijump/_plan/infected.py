"""Which compartments count as infected when extinctions are timed."""

from typing import Any

from epijump._model.arrows import parse_arrow
from epijump._model.expression import names_in
from epijump._model.parser import parse
from epijump._model.system import System
from epijump._plan.selection import listed_names
from epijump._support.checks import unknown


def _infected_by_inference(system: System) -> list[str]:
    """The infectious compartments, and those on the way from infection to them."""
    model = system.model
    arrows = {name: parse_arrow(each.arrow) for name, each in model.transitions.items()}
    formulas = [each.infectious for each in system.infections.values()]
    infectious: set[str] = set()
    while formulas:
        names = set(names_in(parse("infectious", formulas.pop()))) - infectious
        formulas += [model.definitions[name] for name in names if name in model.definitions]
        infectious |= names
    susceptible = {name for each in system.infections for name in arrows[each][0]}
    routes = [
        (set(inputs) - susceptible, set(outputs) - susceptible)
        for name, (inputs, outputs) in arrows.items()
        if name not in system.infections
    ]
    reached = {name for each in system.infections for name in arrows[each][1]}
    leading = set(infectious)
    for _ in routes:
        reached.update(*(outputs for inputs, outputs in routes if reached & inputs))
        leading.update(*(inputs for inputs, outputs in routes if leading & outputs))
    infected = infectious | (reached & leading)
    return [name for name in model.compartments if name in infected]


def infected_compartments(system: System, extinction: Any) -> tuple[str, ...]:
    """Those that must all be empty for the infection to count as extinct in a patch."""
    if extinction is False or extinction is None:
        return ()
    compartments = system.model.compartments
    if extinction is True:
        names = system.stated_infected or _infected_by_inference(system)
        if not names:
            raise ValueError(
                "extinction=True needs an Infection transition to tell who is infected; "
                'name the compartments instead, as in extinction=["E", "I"]'
            )
        return tuple(names)
    names = listed_names("extinction", extinction)
    for name in names:
        if name not in compartments:
            raise ValueError("in extinction: " + unknown("compartment", name, compartments))
    return tuple(names)
