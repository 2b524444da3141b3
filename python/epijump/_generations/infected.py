"""Works out from a model's arrows and rates which compartments are infected.

An arrow is an infection if it takes someone at a rate driven by other compartments, and what it
makes leads back to those. The infected are all who lie on such a way back.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

from epijump._model.arrows import parse_arrow
from epijump._model.expression import COMPARISONS, ZERO, Node, walk
from epijump._model.model import Model
from epijump._model.parser import parse
from epijump._model.seasonal import SeasonalHazard
from epijump._model.system import System
from epijump._model.transitions import Infection, Transition
from epijump._plan.selection import listed_names
from epijump._support.checks import unknown

_ZERO_AT_ZERO = ("escape", "sqrt", "abs", "sin", "tanh", "atan")


class Arrow(NamedTuple):
    inputs: dict[str, int]
    outputs: dict[str, int]
    lost: set[str]
    gained: dict[str, int]

    @classmethod
    def of(cls, transition: Transition | Infection) -> "Arrow":
        inputs, outputs = parse_arrow(transition.arrow)
        net = {name: outputs.get(name, 0) - inputs.get(name, 0) for name in inputs | outputs}
        lost = {name for name, by in net.items() if by < 0}
        return cls(dict(inputs), dict(outputs), lost, {n: by for n, by in net.items() if by > 0})


def _driving(root: Node, counts: set[str]) -> set[str]:
    """The counts that make a rate, as against those that only modify it, like R in 1 - R / N."""
    # For each node: its counts, and whether it is zero without them.
    found: dict[Node, tuple[set[str], bool]] = {}
    for node in walk([root]):
        if not node.args or node.op in COMPARISONS:
            counted = node.op == "name" and node.name in counts
            found[node] = {node.name} if counted else set(), counted or node is ZERO
            continue
        (first, vanishes), (last, last_vanishes) = found[node.args[0]], found[node.args[-1]]
        if node.op == "gate":
            found[node] = last, last_vanishes
        elif node.op in ("multiply", "min") and vanishes != last_vanishes:
            found[node] = first if vanishes else last, True
        elif node.op in ("divide", "share", "sum", *_ZERO_AT_ZERO) or (
            node.op == "power" and not last
        ):
            found[node] = first, vanishes
        elif node.op == "subtract" and last_vanishes and not vanishes:
            found[node] = first, False
        else:
            keeps_zero = node.op in ("add", "subtract", "multiply", "min", "max")
            found[node] = first | last, keeps_zero and vanishes and last_vanishes
    return found[root][0]


def _drivers(model: Model, transition: Transition | Infection, arrow: Arrow) -> set[str]:
    formula = transition.infectious if isinstance(transition, Infection) else transition.rate
    if isinstance(formula, SeasonalHazard):
        formula = formula.rate
    root = model._expanded(parse("the rate", formula or 0))
    return _driving(root, set(model.compartments) - arrow.lost) | (set(arrow.inputs) - arrow.lost)


def _reached(start: Iterable[str], links: set[tuple[str, str]]) -> set[str]:
    reached = set(start)
    while more := {end for origin, end in links if origin in reached} - reached:
        reached |= more
    return reached


def _inferred(model: Model) -> set[str]:
    arrows = [Arrow.of(each) for each in model.transitions.values()]
    drivers = [
        _drivers(model, *each) for each in zip(model.transitions.values(), arrows, strict=True)
    ]

    def links(driven: list[int], barred: set[str]) -> set[tuple[str, str]]:
        return {
            (origin, end)
            for index, arrow in enumerate(arrows)
            for origin in (drivers[index] if index in driven or not arrow.lost else arrow.lost)
            for end in arrow.gained
            if origin not in barred and end not in barred
        }

    def looping(driven: list[int], barred: set[str]) -> list[int]:
        known = links(driven, barred)
        return [n for n in driven if _reached(arrows[n].gained, known) & (drivers[n] - barred)]

    driven = [index for index, each in enumerate(drivers) if each]
    infections = looping([index for index in driven if arrows[index].lost], set())
    infections = infections or looping(driven, set())  # a branching process takes nobody
    made = {name for index in infections for name in arrows[index].gained}
    susceptible = {name for index in infections for name in arrows[index].lost} - made
    infections = looping(infections, susceptible)
    known = links(infections, susceptible)
    onward = _reached((name for n in infections for name in arrows[n].gained), known)
    infectious = {name for index in infections for name in drivers[index]} - susceptible
    return onward & _reached(infectious, {(end, origin) for origin, end in known})


def infected_in(system: System, given: Any) -> tuple[str, ...]:
    """In the model's order."""
    model = system.model
    if system.hidden_state:
        raise ValueError(
            f"a {system.kind} has no next-generation matrix, as its counts do not tell "
            f"{system.hidden_state}; count the infections that each case causes with events=True"
        )
    names = _inferred(model) if given is None else listed_names("infected", given)
    for name in names:
        if name not in model.compartments:
            raise ValueError("in infected: " + unknown("compartment", name, model.compartments))
    if not names:
        raise ValueError(
            "no transition lets cases cause more cases, so the model has no disease-free state to "
            'invade; if it has one, name the infected compartments, as in infected=["E", "I"]'
        )
    return tuple(name for name in model.compartments if name in names)
