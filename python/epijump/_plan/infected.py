"""Which compartments count as infected, for extinctions and for reproduction numbers."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from epijump._model.contagion import Contagion, contagion_of
from epijump._model.interventions import Intervention
from epijump._model.system import System
from epijump._model.values import Value
from epijump._plan.selection import listed_names
from epijump._support.checks import require_known
from epijump._support.warning import warn


def _named(system: System, argument: str, given: Any) -> list[str]:
    names = listed_names(argument, given)
    require_known(argument, "compartment", names, system.model.compartments)
    return names


def _in_order(system: System, names: Collection[str]) -> tuple[str, ...]:
    return tuple(name for name in system.model.compartments if name in names)


def _contagion(system: System, argument: str) -> Contagion:
    found = contagion_of(system.model)
    if found.rival:
        chosen, rival = (list(_in_order(system, names)) for names in (found.infected, found.rival))
        warn(
            f"this model reads both as an infection with {argument}={chosen} and as a branching "
            f"process with {argument}={rival}; the first is taken, so give the one that is meant"
        )
    return found


def infected_compartments(system: System, extinction: Any) -> tuple[str, ...]:
    """The compartments that must be empty for the infection to count as extinct in a patch."""
    if extinction is False or extinction is None:
        return ()
    if extinction is not True:
        return tuple(_named(system, "extinction", extinction))
    if system.stated_infected:
        return system.stated_infected
    infected, _, reservoirs, cycles, _ = _contagion(system, "extinction")
    if not (names := _in_order(system, infected | reservoirs)):
        raise ValueError(
            "extinction=True needs a transition in which some people infect others, to tell who "
            'is infected; name the compartments instead, as in extinction=["E", "I"]'
        )
    stated = {name for key in cycles.keys() & system.infections.keys() for name in cycles[key]}
    if system.infections and (apart := [key for key in cycles if not cycles[key] & stated]):
        warn(
            f"transition {apart[0]!r} spreads as an infection of its own does, so extinction=True "
            f"waits for all of {', '.join(names)} to empty; name the compartments to settle it, as "
            f"in extinction={list(_in_order(system, stated) or names)}"
        )
    return names


def warn_of_idle_infected(
    system: System, parameters: Mapping[str, Value], interventions: Sequence[Intervention]
) -> None:
    """Warns if extinction=True waits for some who cannot infect, as with a relapse rate of 0."""
    zeros = frozenset(
        name
        for name, value in parameters.items()
        if isinstance(value, float | np.ndarray) and not np.any(value)
    ).difference(*(intervention.set for intervention in interventions))
    if not zeros or system.stated_infected:
        return
    always, now = contagion_of(system.model), contagion_of(system.model, zeros)
    needed = now.infected | now.reservoirs
    if now.infected and (idle := _in_order(system, always.infected - needed)):
        warn(
            f"extinction=True waits for {', '.join(idle)} to empty too, although that leads to no "
            f"cases with {' = '.join(sorted(zeros))} = 0; name the compartments to settle it, as "
            f"in extinction={list(_in_order(system, needed))}"
        )


def infected_in(system: System, given: Any) -> tuple[str, ...]:
    """The compartments of the next-generation matrix, in the model's order."""
    if system.hidden_state:
        raise ValueError(
            f"a {system.kind} has no next-generation matrix, as its counts do not tell "
            f"{system.hidden_state}; count the infections that each case causes with events=True"
        )
    names = (
        _contagion(system, "infected").infected
        if given is None
        else _named(system, "infected", given)
    )
    if not names:
        raise ValueError(
            "no transition lets cases cause more cases, so the model has no disease-free state to "
            'invade; if it has one, name the infected compartments, as in infected=["E", "I"]'
        )
    return _in_order(system, names)
