"""Reads an SBML file as a model, its initial counts and its interventions."""

import os
from pathlib import Path
from typing import Any, NamedTuple

from epijump._model.interventions import Intervention, When
from epijump._model.model import Model


class SbmlModel(NamedTuple):
    """What `read_sbml` returns.

    Attributes:
        model: The species and reactions, as a Model.
        initial: The counts at t = 0.
        interventions: The file's events.
    """

    model: Model
    initial: dict[str, float]
    interventions: tuple[Intervention, ...]


def _convert(source: Any) -> SbmlModel:
    from epijump._readers.sbml.events import interventions_of
    from epijump._readers.sbml.quantities import Quantities
    from epijump._readers.sbml.reactions import transitions_of
    from epijump._readers.sbml.symbols import Symbols

    symbols = Symbols(source)
    quantities = Quantities(source, symbols)
    if not quantities.initial:
        raise ValueError("it has no species to count")
    transitions = transitions_of(symbols, quantities)
    interventions = interventions_of(source, symbols, quantities)
    formulas = [
        *(each.rate for each in transitions.values()),
        *quantities.definitions.values(),
        *(value for each in interventions for value in each.set.values()),
        *(each.condition for each in interventions if isinstance(each, When)),
    ]
    # An N without a value must not quietly become the sum of the counts.
    used = {name for formula in formulas for name in quantities.reads(str(formula))}
    for name in sorted(used - quantities.parameters.keys()):
        quantities.require_value(name)
    model = Model(
        quantities.initial, quantities.parameters, transitions, definitions=quantities.definitions
    )
    return SbmlModel(model, quantities.initial, interventions)


def read_sbml(path: str | os.PathLike[str]) -> SbmlModel:
    """Reads an SBML file of level 2 or 3, and returns its model, initial counts and interventions.

    Species become compartments, whose counts are their amounts. What cannot be simulated is refused
    by name. To run the file::

        sbml = ej.read_sbml("model.xml")
        run = ej.simulate(sbml.model, sbml.initial, range(51), interventions=sbml.interventions)
    """
    # Only now, so that help() and `import *` work without python-libsbml.
    from epijump._readers.sbml.document import open_document

    try:
        document = open_document(Path(path).expanduser())
        return _convert(document.getModel())
    except ValueError as error:
        raise ValueError(f"cannot read {path}: {error}") from None
    except RecursionError:
        raise ValueError(
            f"cannot read {path}: its formulas use each other in a circle, or are nested too deeply"
        ) from None
