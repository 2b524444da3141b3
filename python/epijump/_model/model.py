"""A compartment model."""

import graphlib
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from epijump._model.arrows import parse_arrow
from epijump._model.expression import Node, names_in, rewrite, walk
from epijump._model.immutable import FrozenDict
from epijump._model.labels import KeepsLabels, labels_in
from epijump._model.observations import Observation, check_observation, law_of
from epijump._model.parser import NAME, WORDS, Formula, checked_formula, parse
from epijump._model.transitions import Infection, Transition, probability_holders
from epijump._model.values import Value, checked_values
from epijump._support.checks import shown, unknown
from epijump._support.html import html_table

BUILT_IN = ("t", "pi", "N")


class Model(KeepsLabels):
    """Compartments, parameters and transitions.

    >>> sir = ej.Model(
    ...     compartments=["S", "I", "R"],
    ...     parameters={"beta": 0.3, "gamma": 0.1},
    ...     transitions={
    ...         "infection": ej.Transition("S -> I", rate="beta * S * I / N"),
    ...         "recovery": ej.Transition("I -> R", rate="gamma * I"),
    ...     },
    ... )
    >>> sir.compartments
    ('S', 'I', 'R')

    `definitions` gives names to formulas, which other formulas can use and a result records. N is
    the sum of the compartments, unless the model gives that name to something else.

    `observations` says how reports arise, as in {"cases": Poisson("rho * infection")}. There, a
    transition's name is its firings since the previous row. `simulate` draws the reports, and
    `log_likelihood`, `fit` and `posterior` compare them with data.
    """

    compartments: tuple[str, ...]
    parameters: Mapping[str, Value]
    transitions: Mapping[str, Transition | Infection]
    definitions: Mapping[str, Formula]
    observations: Mapping[str, Observation] = FrozenDict()

    def __init__(
        self,
        compartments: Iterable[str],
        parameters: Mapping[str, Any] | None = None,
        transitions: Mapping[str, Transition | Infection] | None = None,
        *,
        definitions: Mapping[str, Formula] | None = None,
        observations: Mapping[str, Observation] | None = None,
    ) -> None:
        if isinstance(compartments, str | set) or not isinstance(compartments, Iterable):
            raise TypeError(
                f'compartments must be a list such as ["S", "I", "R"], not {shown(compartments)}'
            )
        parameters = _mapping("parameters", parameters)
        transitions = FrozenDict(_mapping("transitions", transitions))
        holders = probability_holders(transitions)
        self._set(
            compartments=tuple(compartments),
            parameters=FrozenDict(checked_values("parameter", parameters, None, holders)),
            _labelled=labels_in(parameters),
            transitions=transitions,
            definitions=FrozenDict(
                (name, checked_formula(f"the definition of {name}", formula))
                for name, formula in _mapping("definitions", definitions).items()
            ),
        )
        if _mapping("observations", observations):  # else files describe it as they always have
            self._set(observations=FrozenDict(_mapping("observations", observations)))
        self._check_names()
        for name, formula in self.definitions.items():
            self._check_formula(f"the definition of {name}", formula)
        self._definitions_in_order()
        for name, transition in self.transitions.items():
            self._check_transition(name, transition)
        for name, observation in self.observations.items():
            self._check_observation(name, observation)

    def _check_names(self) -> None:
        if not self.compartments:
            raise ValueError("a model needs at least one compartment")
        seen = set()
        for name in (*self.compartments, *self.parameters, *self.definitions):
            if not isinstance(name, str) or not re.fullmatch(NAME, name):
                raise ValueError(
                    f"{shown(name)} cannot be a name in formulas; use letters, digits and _, "
                    "starting with a letter"
                )
            if name == "t" or name in WORDS:
                raise ValueError(f"{name!r} has its own meaning in formulas; choose another name")
            if name in seen:
                raise ValueError(f"the name {name!r} is used twice; rename one of them")
            seen.add(name)

    def _names(self) -> dict[str, None]:
        cache = self._cache()
        if "names" not in cache:
            names = (*self.compartments, *self.parameters, *self.definitions, *BUILT_IN)
            cache["names"] = dict.fromkeys(names)
        known: dict[str, None] = cache["names"]
        return known

    def _check_formula(self, what: str, formula: Formula, firings: Collection[str] = ()) -> None:
        for node in walk([parse(what, formula)]):
            if node.op == "name" and node.name in firings:
                if node.name not in self._names():
                    continue
                problem = f"{node.name!r} is a transition, and has another meaning too; rename it"
            elif node.op == "name" and node.name not in self._names():
                problem = self._why_unknown(node.name, firings)
            elif node.op == "cumulative" and node.name not in self.transitions:
                problem = unknown("transition", node.name, self.transitions)
            else:
                continue
            raise ValueError(f"in {what}, {shown(formula)}: {problem}")

    def _why_unknown(self, name: str, firings: Collection[str]) -> str:
        if name in self.transitions:
            return (
                f"{name!r} is a transition, which only an observation can name by itself; write "
                f"cumulative({name}) for its firings since the start"
            )
        if name in self.observations:
            return (
                f"{name!r} is an observation, and no formula can read its reports; use the counts "
                "that it is drawn from, or cumulative() of a transition"
            )
        return unknown("name", name, [*self._names(), *firings])

    def _definitions_in_order(self) -> list[str]:
        """Each after those that it uses."""
        uses = {
            name: [used for used in names_in(parse(name, formula)) if used in self.definitions]
            for name, formula in self.definitions.items()
        }
        try:
            return list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(error.args[1])
            raise ValueError(f"definitions use each other in a circle: {circle}") from None

    def _expanded(self, root: Node) -> Node:
        """With each definition written out."""
        cache = self._cache()
        meanings: dict[str, Node] = cache.get("meanings", {})

        def meaning(node: Node) -> Node | None:
            return meanings.get(node.name) if node.op == "name" else None

        if "meanings" not in cache:
            for name in self._definitions_in_order():
                meanings[name] = rewrite(parse(name, self.definitions[name]), meaning)
            cache["meanings"] = meanings
        return rewrite(root, meaning)

    def _check_transition(self, name: str, transition: object) -> None:
        if not isinstance(name, str) or not name.strip() or not name.isprintable():
            raise ValueError(f"a transition's name must be printable text, not {shown(name)}")
        if name in self._names() and name not in self.parameters and name not in BUILT_IN:
            raise ValueError(f"the name {name!r} is used twice; rename the transition")
        if not isinstance(transition, Transition | Infection):
            raise TypeError(
                f'transition {name!r} must be like Transition("I -> R", rate="gamma * I"), '
                f"not {shown(transition)}"
            )
        for side in parse_arrow(transition.arrow):
            for compartment in side:
                if compartment not in self.compartments:
                    raise ValueError(
                        f"in the arrow of transition {name!r}: "
                        + unknown("compartment", compartment, self.compartments)
                    )
        for role, formula in transition._formulas():
            self._check_formula(f"the {role} of transition {name!r}", formula)

    def _check_observation(self, name: str, observation: Observation) -> None:
        check_observation(name, observation)
        if name in (*self.compartments, *self.definitions, *self.transitions):
            raise ValueError(f"the name {name!r} is used twice; rename the observation")
        law = law_of(observation)
        for role, formula in zip(law.roles, law.arguments, strict=False):
            self._check_formula(f"the {role} of observation {name!r}", formula, self.transitions)
        read = (used for formula in law.arguments for used in names_in(parse(name, formula)))
        if law.window and self.transitions.keys().isdisjoint(read):
            raise ValueError(
                f"observation {name!r} has a window, but names no transition whose firings it "
                "could add up; leave out window="
            )

    def _rows(self) -> list[tuple[str, str, str]]:
        return [
            (
                name,
                each.arrow,
                ", ".join(
                    f"{role}: {value}"
                    for role, value in each.__getstate__().items()
                    if role != "arrow" and value is not None
                ),
            )
            for name, each in self.transitions.items()
        ] + [(name, "observed", repr(each)) for name, each in self.observations.items()]

    def _heading(self) -> str:
        values = ", ".join(f"{name}={shown(value)}" for name, value in self.parameters.items())
        return f"Model of {', '.join(self.compartments)}" + (f" with {values}" if values else "")

    def __repr__(self) -> str:
        lines = [f"  {name}: {arrow}  ({law})" for name, arrow, law in self._rows()]
        return "\n".join([self._heading(), *lines[:30], *["  ..."] * (len(lines) > 30)])

    def _repr_html_(self) -> str:
        return html_table(self._heading(), ["transition", "arrow", "law"], self._rows())


def _mapping(what: str, value: Any) -> Any:
    if value is not None and not hasattr(value, "items"):
        raise TypeError(f"{what} must be a dict keyed by name, not {shown(value)}")
    return {} if value is None else value
