"""What each SBML id is called, and what it stands for in a formula."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

from epijump._model.parser import WORDS
from epijump._readers.sbml.mathml import Text, Translator
from epijump._support.checks import unknown

_RESERVED = WORDS | {"t"}  # a model's own N and pi take the place of ours


def species_references(reaction: Any) -> list[Any]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def _by_id(elements: Any) -> dict[str, Any]:
    return {element.getId(): element for element in elements}


class Symbols:
    """A species' name stands for its amount. Formulas that want a concentration divide by size."""

    def __init__(self, model: Any) -> None:
        self._translator = Translator(model, self._meaning)
        self.species = _by_id(model.getListOfSpecies())
        self.compartments = _by_id(model.getListOfCompartments())
        self.parameters = _by_id(model.getListOfParameters())
        self.reactions = _by_id(model.getListOfReactions())
        references = chain.from_iterable(map(species_references, self.reactions.values()))
        self.references = _by_id(reference for reference in references if reference.isSetId())
        ids = [*self.species, *self.compartments, *self.parameters, *self.references]
        self._taken = {*ids, *self.reactions, *_RESERVED}
        self._names = {key: self.new_name(key) if key in _RESERVED else key for key in ids}
        self.local_values: dict[str, float] = {}
        self._locals = {name: self._declare_locals(self.reactions[name]) for name in self.reactions}
        self._laws: dict[str, Text] = {}

    def new_name(self, wanted: str) -> str:
        while wanted in self._taken:
            wanted += "_"
        self._taken.add(wanted)
        return wanted

    def name(self, sbml_id: str) -> str:
        if sbml_id not in self._names:
            raise ValueError(unknown("id", sbml_id, self._names))
        return self._names[sbml_id]

    def _declare_locals(self, reaction: Any) -> dict[str, Text]:
        law, names = reaction.getKineticLaw(), {}
        if law is None or not law.isSetMath():
            raise ValueError(f"reaction {reaction.getId()!r} has no kinetic law; give it one")
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            if not parameter.isSetValue():
                raise ValueError(
                    f"the local parameter {parameter.getId()!r} of reaction {reaction.getId()!r} "
                    "has no value; give it one"
                )
            name = self.new_name(f"{reaction.getId()}_{parameter.getId()}")
            self.local_values[name] = parameter.getValue()
            names[parameter.getId()] = Text(name)
        return names

    def size_of(self, sbml_id: str) -> str | None:
        """The name of its compartment's size, if the id stands for a concentration."""
        species = self.species.get(sbml_id)
        if species is None or species.getHasOnlySubstanceUnits():
            return None
        size = self.name(species.getCompartment())
        point = self.compartments[species.getCompartment()].getSpatialDimensionsAsDouble() == 0
        return None if point else size

    def _meaning(self, sbml_id: str) -> Text:
        if sbml_id in self.reactions:
            return self.law(sbml_id)
        amount, size = Text(self.name(sbml_id)), self.size_of(sbml_id)
        return amount.over(size) if size else amount

    def formula(self, what: str, node: Any, local: Mapping[str, Text] | None = None) -> Text:
        try:
            return self._translator.translate(node, local or {})
        except ValueError as error:
            raise ValueError(f"in {what}: {error}") from None

    def law(self, reaction: str) -> Text:
        if reaction not in self._laws:
            node = self.reactions[reaction].getKineticLaw().getMath()
            what = f"the kinetic law of reaction {reaction!r}"
            self._laws[reaction] = self.formula(what, node, self._locals[reaction])
        return self._laws[reaction]

    def assigned(self, kind: str, sbml_id: str, node: Any) -> str:
        """The value that a rule or an assignment gives: for a species, its amount."""
        value, size = self.formula(f"the {kind} for {sbml_id!r}", node), self.size_of(sbml_id)
        return (value.times(size) if size else value).text
