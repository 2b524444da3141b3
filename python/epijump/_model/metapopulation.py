"""A model repeated over coupled patches."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epijump._model.coupling import Coupling, UniformCoupling, checked_matrix, row_sums
from epijump._model.frozen import Frozen, FrozenDict
from epijump._model.model import Model
from epijump._model.patches import Patches
from epijump._model.transitions import Infection
from epijump._model.values import checked_values
from epijump._support.checks import shown, unknown
from epijump._support.html import html_table

_ROW_SUM_TOLERANCE = 1e-6


class Metapopulation(Frozen):
    """A model repeated over `patches`: a count, or a list of names.

    `visits[i, j]` is the share of time that residents of i spend in j; each row sums to 1.
    `contacts[i, k]`, in place of visits, weighs the prevalence of k in the force of infection on i,
    as for age groups. Both act through the model's Infection transitions. `moves` maps a
    compartment to the rates at which each member changes home, with a row for each origin.

    A matrix is an array, a SciPy sparse matrix, a labelled pandas table or `uniform_coupling(...)`.
    `parameters` replaces values of the model's, usually by one for each patch.
    """

    model: Model
    patches: Sequence[str | int]
    visits: Coupling | None
    contacts: Coupling | None
    moves: Mapping[str, Coupling]

    def __init__(
        self,
        model: Model,
        patches: int | Iterable[Any],
        *,
        visits: Any = None,
        contacts: Any = None,
        moves: Mapping[str, Any] | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError(f"a Metapopulation repeats a Model, not {shown(model)}")
        if parameters is not None:
            values = {
                **model.parameters,
                **checked_values("parameter", parameters, model.parameters),
            }
            model = Model(
                model.compartments, values, model.transitions, definitions=model.definitions
            )
        places = Patches(patches)
        self._set(
            model=model,
            patches=places.labels,
            visits=None if visits is None else _checked_visits(visits, places),
            contacts=None if contacts is None else checked_matrix("contacts", contacts, places),
            moves=_checked_moves(model, moves, places),
        )
        self._check_infections()

    def _check_infections(self) -> None:
        if self.visits is not None and self.contacts is not None:
            raise ValueError("give visits or contacts, not both")
        infections = {
            name: each
            for name, each in self.model.transitions.items()
            if isinstance(each, Infection)
        }
        if not infections and (self.visits is not None or self.contacts is not None):
            raise ValueError(
                "visits and contacts act only through Infection transitions, and the model has "
                'none; write one like Infection("S -> E", infectious="I", contact_rate="beta")'
            )
        for name, infection in infections.items():
            if self.contacts is not None and infection.probability is not None:
                raise ValueError(
                    f"transition {name!r} has a probability, which needs visits; with contacts, "
                    "leave it out and multiply contact_rate by it"
                )

    def _places(self) -> Patches:
        cache = self._cache()
        if "places" not in cache:
            cache["places"] = Patches(self.patches)
        places: Patches = cache["places"]
        return places

    def _heading(self) -> str:
        links = [name for name in ("visits", "contacts", "moves") if getattr(self, name)]
        coupled = "coupled by " + " and ".join(links) if links else "uncoupled"
        return f"{len(self.patches)} patches {shown(self.patches)}, {coupled}, each a "

    def __repr__(self) -> str:
        return self._heading() + repr(self.model)

    def _repr_html_(self) -> str:
        heading = self._heading() + self.model._heading()
        return html_table(heading, ["transition", "arrow", "law"], self.model._rows())


def move_name(compartment: str) -> str:
    """The transition under which a compartment's departures are counted."""
    return f"move {compartment}"


def _checked_visits(visits: Any, places: Patches) -> Coupling:
    matrix = checked_matrix("visits", visits, places)
    sums = row_sums(matrix, places.count)
    wrong = np.flatnonzero(np.abs(sums - 1) > _ROW_SUM_TOLERANCE)
    if wrong.size:
        fix = (
            f"with {places.count} patches, use at most 1/{max(places.count - 1, 1)} per pair"
            if isinstance(matrix, UniformCoupling) and matrix.own is None
            else "the diagonal is the share of time spent at home"
        )
        raise ValueError(
            f"row {places.labels[wrong[0]]!r} of visits sums to {sums[wrong[0]]:.9g}, not 1; {fix}"
        )
    return matrix


def _checked_moves(model: Model, moves: Any, places: Patches) -> FrozenDict:
    if moves is not None and not isinstance(moves, Mapping):
        raise TypeError(f'moves must be a dict such as {{"S": rates}}, not {shown(moves)}')
    checked = {}
    for compartment, rates in (moves or {}).items():
        if compartment not in model.compartments:
            raise ValueError("in moves: " + unknown("compartment", compartment, model.compartments))
        if move_name(compartment) in model.transitions:
            raise ValueError(f"the name {move_name(compartment)!r} is needed for moves; rename it")
        checked[compartment] = checked_matrix(f"the moves of {compartment}", rates, places)
    return FrozenDict(checked)
