"""Sorts species, sizes and parameters into counts, parameters and definitions."""

import math
from collections.abc import Mapping
from typing import Any

from epijump._model.expression import names_in, number, rewrite
from epijump._model.parser import parse
from epijump._readers.sbml.mathml import literal
from epijump._readers.sbml.symbols import Symbols


def stoichiometry(reference: Any) -> float | None:
    """Level 2 has a default, and level 3 has none."""
    value: float = reference.getStoichiometry()
    return None if math.isnan(value) else value


def math_by_target(rules: Any, getter: str) -> dict[str, Any]:
    """For rules or assignments. `getter` is the method that gives the id which one sets."""
    return {getattr(rule, getter)(): rule.getMath() for rule in rules if rule.isSetMath()}


def _reached(formula: str, formulas: Mapping[str, str]) -> set[str]:
    found: set[str] = set()
    pending = [formula]
    while pending:
        names = set(names_in(parse("the formula", pending.pop()))) - found
        found |= names
        pending += [formulas[name] for name in names if name in formulas]
    return found


class Quantities:
    """Keyed by our names. `targets` says what an event must set to change each quantity."""

    def __init__(self, model: Any, symbols: Symbols) -> None:
        self._symbols = symbols
        self._rules = self._formulas("assignment rule", model.getListOfRules(), "getVariable")
        self._assignments = self._formulas(
            "initial assignment", model.getListOfInitialAssignments(), "getSymbol"
        )
        self._set_by_events = {
            symbols.name(assignment.getVariable())
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self._starts = {**self._declared(), **self._assignments, **self._rules}
        self._values = {"t": 0.0, **symbols.local_values}

        self.initial: dict[str, float] = {}
        self.parameters: dict[str, float] = {}
        self.definitions = dict(self._rules)
        self.targets: dict[str, str] = {}
        for sbml_id, species in symbols.species.items():
            self._add_species(symbols.name(sbml_id), species)
        for sbml_id in (*symbols.parameters, *symbols.compartments):
            self._add_parameter(symbols.name(sbml_id))
        for sbml_id in symbols.references:
            self._add_stoichiometry(symbols.name(sbml_id))
        self.parameters |= symbols.local_values

    def _formulas(self, kind: str, elements: Any, getter: str) -> dict[str, str]:
        nodes = math_by_target(elements, getter)
        return {
            self._symbols.name(sbml_id): self._symbols.assigned(kind, sbml_id, node)
            for sbml_id, node in nodes.items()
        }

    def _declared(self) -> dict[str, str]:
        """The starting values that attributes give."""
        symbols = self._symbols
        given = {key: p.getValue() for key, p in symbols.parameters.items() if p.isSetValue()}
        given |= {key: c.getSize() for key, c in symbols.compartments.items() if c.isSetSize()}
        given |= {key: stoichiometry(reference) for key, reference in symbols.references.items()}
        sizes = {}
        for sbml_id, species in symbols.species.items():
            if species.isSetInitialAmount():
                given[sbml_id] = species.getInitialAmount()
            elif species.isSetInitialConcentration():
                given[sbml_id] = species.getInitialConcentration()
                sizes[sbml_id] = symbols.name(species.getCompartment())
        starts = {}
        for sbml_id, value in given.items():
            name = symbols.name(sbml_id)
            if value is None or name in self._rules or name in self._assignments:
                continue
            if not math.isfinite(value):
                raise ValueError(f"the value of {sbml_id!r} must be finite, not {value}")
            text = literal(value)
            starts[name] = (text.times(sizes[sbml_id]) if sbml_id in sizes else text).text
        return starts

    def require_value(self, name: str) -> None:
        if name not in self._starts and name not in self._values:
            raise ValueError(
                f"{name!r} has no value; give it a value, size or initial amount, or an initial "
                "assignment"
            )

    def start(self, name: str) -> float:
        """Its value at time 0."""
        if name not in self._values:
            self.require_value(name)
            value = rewrite(
                parse(f"the initial value of {name}", self._starts[name]),
                lambda node: number(self.start(node.name)) if node.op == "name" else None,
            ).value
            if not math.isfinite(value) and name not in self._rules:
                raise ValueError(f"the initial value of {name!r}, {self._starts[name]}, is {value}")
            self._values[name] = value
        return self._values[name]

    def reads(self, formula: str) -> set[str]:
        """The names that a formula depends on, also by way of definitions."""
        return _reached(formula, self.definitions)

    def _add_species(self, name: str, species: Any) -> None:
        if name in self._rules:
            return
        amount = self.start(name)
        if math.isclose(amount, round(amount), rel_tol=1e-12):  # concentration times size rounds
            amount = round(amount)
        held = species.getBoundaryCondition() or species.getConstant()
        if held and (not isinstance(amount, int) or name in self._set_by_events):
            # It need not be whole, so it cannot be a count. The definition gets it recorded.
            self.targets[name] = self.definitions[name] = self._symbols.new_name(f"{name}_amount")
            self.parameters[self.targets[name]] = amount
        else:
            self.targets[name], self.initial[name] = name, amount

    def _is_steady(self, name: str) -> bool:
        """Whether it keeps its first value, so that its formula holds at every time."""
        names = {name, *_reached(self._assignments[name], self._starts)}
        return names.isdisjoint({"t", *self._set_by_events, *self.initial})

    def _add_parameter(self, name: str) -> None:
        if name in self._rules or name not in self._starts:
            return
        value = self.start(name)
        formula = self._assignments.get(name)
        if formula and self.reads(formula) and self._is_steady(name):
            self.definitions[name] = formula  # so that it follows a change of parameters
        else:
            self.targets[name], self.parameters[name] = name, value

    def _add_stoichiometry(self, name: str) -> None:
        if name in self._rules or name in self._set_by_events:
            raise ValueError(f"epijump does not support the variable stoichiometry {name!r}")
        self.definitions[name] = literal(self.start(name)).text
