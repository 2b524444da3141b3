"""Matrices over patches and the mixing plan, as the core keeps them."""

import itertools

import numpy as np

from epijump._compile import records
from epijump._compile.frozen import FEWEST_FOR_SHARED_ROW
from epijump._model.coupling import (
    Coupling,
    Entries,
    UniformCoupling,
    diagonal_of,
    off_diagonal,
    repeated,
)
from epijump._model.mixing import UNCOUPLED, Mixing
from epijump._model.patches import Patches
from epijump._model.system import System
from epijump._support.checks import Floats
from epijump._support.machine import require_memory


def _build(diagonal: Floats, uniform: float, entries: Entries) -> records.PatchMatrix:
    starts = np.searchsorted(entries.rows, np.arange(diagonal.size + 1))
    return records.PatchMatrix(diagonal, uniform, starts, entries.columns, entries.values)


def mixing_matrix(matrix: Coupling, count: int) -> records.PatchMatrix:
    diagonal = diagonal_of(matrix, count)
    if isinstance(matrix, UniformCoupling) and count >= FEWEST_FOR_SHARED_ROW:
        return _build(diagonal, matrix.per_pair, off_diagonal(UniformCoupling(0, 0), count))
    return _build(diagonal, 0, off_diagonal(matrix, count))


def move_routes(matrix: Coupling, count: int) -> tuple[records.Move, list[float]]:
    """The routes, and each patch's total rate of leaving. The diagonal leads nowhere."""
    entries = off_diagonal(matrix, count)
    leaving = np.bincount(entries.rows, entries.values, count).astype(float)
    return records.Move(_build(np.zeros(count), 0, entries)), leaving.tolist()


def visited_patches(system: System) -> list[float]:
    """1 for each patch that others visit, and else 0."""
    assert system.mixing is not None
    regions, groups, regions_outer = system.mixing
    visited = np.zeros(regions.size)
    for matrix in regions.layers.values() if regions.by_visits else ():
        if isinstance(matrix, UniformCoupling):
            visited[:] = matrix.per_pair > 0
        else:
            visited[off_diagonal(matrix, regions.size).columns] = 1
    spread = np.repeat(visited, groups.size) if regions_outer else np.tile(visited, groups.size)
    return list(spread.tolist())


def is_layered(system: System) -> bool:
    """Whether the core takes the mixing one axis and layer at a time, and not as one matrix."""
    mixing, places = system.mixing, system.places
    if mixing is None or places is None or not mixing.coupled:
        return False
    if any(infection.probability is not None for infection in system.infections.values()):
        return False  # there are no contacts then, so the visits only repeat along the other axis
    return len(places.shape) > 1 or any(mixing.layer_weights)


def _stages(mixing: Mixing) -> list[records.MixingStage]:
    contact_rates = itertools.count()  # in the order of Mixing.layer_weights
    return [
        records.MixingStage(
            stage.axis,
            list(mixing.axis_of(stage).layers).index(stage.layer),
            stage.transposed,
            stage.input,
            stage.output,
            stage.per_head,
            next(contact_rates) if stage.weights else -1,
        )
        for stage in mixing.stages
    ]


def _single_plan(mixing: Mixing, places: Patches) -> records.MixingPlan:
    """Without the stages along the axis that is not coupled, and with one matrix over all patches.

    The contact rate goes to the first stage. The order of rounding is frozen.
    """
    kept = "groups" if mixing.groups.coupled else "regions"
    matrix = getattr(mixing, kept).layers[None]
    if len(places.shape) > 1:
        matrix = repeated({0 if mixing.regions_outer else 1: matrix}, places.shape)
    remaining = [stage for stage in _stages(mixing) if stage.axis == kept]
    stages = [
        stage._replace(
            axis="regions",
            input=place,
            output=place + 1,
            contact_rate=0 if place == 0 else -1,
            diagonal_last=True,
            after_susceptibility=len(remaining) == 1,
        )
        for place, stage in enumerate(remaining)
    ]
    regions, groups = mixing_matrix(matrix, places.count), mixing_matrix(UNCOUPLED, 1)
    return records.MixingPlan([regions], [groups], stages=stages)


def mixing_plan(system: System) -> records.MixingPlan:
    mixing, places = system.mixing, system.places
    assert mixing is not None
    assert places is not None
    if not is_layered(system):
        return _single_plan(mixing, places)
    regions, groups, regions_outer = mixing
    by_region, by_group = (
        [mixing_matrix(matrix, axis.size) for matrix in axis.layers.values()]
        for axis in (regions, groups)
    )
    entries = 2 * groups.size * sum(np.size(layer.value) for layer in by_region)
    entries += regions.size * len(by_region) * sum(np.size(layer.value) for layer in by_group)
    require_memory("the tables of infection", 9 * entries, "Give sparse matrices instead.")
    return records.MixingPlan(by_region, by_group, regions_outer, True, _stages(mixing))
