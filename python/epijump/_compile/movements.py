"""Compiles recorded movements into columns of positions, in the order of time."""

from collections.abc import Mapping, Sequence

import numpy as np

from epijump._compile import records
from epijump._model.movements import Codes, Movements
from epijump._model.patches import Patches
from epijump._support.checks import unknown


def _patch_positions(table: Movements, places: Patches) -> Codes:
    positions = np.empty(len(table.labels), np.int32)
    for code, label in enumerate(table.labels):
        if (position := places.match(label)) is None:
            try:
                position = places.index("Movements", label)
            except ValueError as error:
                rows = (table.origin == code) | (table.destination == code)
                table._refuse(rows, str(error).removeprefix("in Movements: "))
        positions[code] = position
    return positions


def _compartment_positions(table: Movements, names: Sequence[str]) -> Codes:
    """The last is for the rows that name none."""
    for code, name in enumerate(table.compartments):
        if name not in names:
            table._refuse(table.compartment == code, unknown("compartment", name, names))
    return np.array([*map(names.index, table.compartments), -1], np.int32)


def compile_movements(
    table: Movements, places: Patches | None, movable: Mapping[str, int]
) -> records.Movements:
    """`movable` gives the slot of each compartment whose members can be moved."""
    if places is None:
        raise ValueError(
            "Movements go between patches, but the model has none; use a Metapopulation"
        )
    patches = _patch_positions(table, places)
    compartments = _compartment_positions(table, list(movable))
    order = np.argsort(table.time, kind="stable")
    return records.Movements(
        compartments=list(movable.values()),
        time=table.time[order],
        origin=patches[table.origin[order]],
        destination=patches[table.destination[order]],
        compartment=compartments[table.compartment[order]],
        amount=table.amount[order],
        is_share=table.is_share[order],
        position=order,
    )
