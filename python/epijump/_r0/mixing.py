"""The coupling of patches, as operators that never form more than the matrices given."""

from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from epijump._model.coupling import Coupling, UniformCoupling, diagonal_of, repeated
from epijump._model.mixing import UNCOUPLED, Axis, Mixing, Stage
from epijump._model.system import System
from epijump._r0.limit import Limit
from epijump._support.checks import Floats
from epijump._support.machine import require_memory


def _sparse(matrix: Coupling, count: int) -> Any:
    if not isinstance(matrix, UniformCoupling):
        return sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), (count, count))
    require_memory(f"moves between {count:,} patches", 60 * count**2, "Use a sparse matrix.")
    return sparse.csr_array(np.where(np.eye(count), diagonal_of(matrix, count), matrix.per_pair))


def move_rates(system: System, compartment: str) -> Any:
    """Sparse, [origin, destination], with nothing on the diagonal. None if its members stay."""
    if not system.places or compartment not in system.moves:
        return None
    rates = _sparse(repeated(system.moves[compartment], system.places.shape), system.patch_count)
    return rates - sparse.diags(rates.diagonal())


def _times(matrix: Coupling, values: Floats, axis: int, transposed: bool = False) -> Floats:
    """The product of a matrix with one axis of the values."""
    if matrix is UNCOUPLED:
        return values
    moved = np.moveaxis(values, axis, 0)
    flat, count = moved.reshape(len(moved), -1), len(moved)
    if isinstance(matrix, UniformCoupling):
        extra = diagonal_of(matrix, count)[:, None] - matrix.per_pair
        product = matrix.per_pair * flat.sum(axis=0) + extra * flat
    else:
        cache = matrix._cache()
        if (count, transposed) not in cache:
            made = _sparse(matrix, count)
            cache[count, transposed] = made.T if transposed else made
        product = cache[count, transposed] @ flat
    return np.asarray(np.moveaxis(product.reshape(moved.shape), 0, axis))


def _per_head(sizes: Floats) -> Floats:
    return np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)


class Force:
    """The force of infection as a linear function of the infectious. Arrays are [state, patch].

    `pairs` is any matrix of probabilities, [susceptible's patch, infector's patch].
    """

    def __init__(
        self, limit: Limit, contact_rate: Floats, sizes: Floats, pairs: Floats | None
    ) -> None:
        self._mixing = mixing = limit.system.mixing or Mixing.along(Axis(1, {None: UNCOUPLED}))
        self._contact_rate, self._pairs = self._table(contact_rate), pairs
        self._weights: dict[str | None, Any] = {
            name: self._table(limit.value(limit.written_out(name)))
            for names in mixing.layer_weights
            for name in names
        }
        self._stages, sizes = mixing.stages, self._table(sizes)
        self._per_resident = _per_head(sizes)
        self._per_head = {
            stage: _per_head(self._times(stage, sizes)) for stage in self._stages if stage.per_head
        }

    def __call__(self, infectious: Floats) -> Floats:
        if self._pairs is None:
            return self._mixed(infectious)
        rows = [self._mixed(infectious * row)[:, patch] for patch, row in enumerate(self._pairs)]
        return np.stack(rows, axis=1)

    def _table(self, values: Floats) -> Floats:
        """[state, region, group]"""
        regions, groups, regions_outer = self._mixing
        if regions_outer:
            return values.reshape(len(values), regions.size, groups.size)
        return values.reshape(len(values), groups.size, regions.size).swapaxes(1, 2)

    def _times(self, stage: Stage, values: Floats) -> Floats:
        matrix = self._mixing.axis_of(stage).layers[stage.layer]
        return _times(matrix, values, 1 if stage.axis == "regions" else 2, stage.transposed)

    def _product(self, stage: Stage, vectors: list[Floats]) -> Floats:
        product = self._times(stage, vectors[stage.input])
        return product * self._per_head[stage] if stage.per_head else product

    def _output(self, stages: list[Stage], vectors: list[Floats]) -> Any:
        """The vector that these stages give. Factors that they share go outside their sum."""
        if not stages[0].weights:
            return self._product(stages[0], vectors)
        sums: dict[str | None, Any] = {}
        for stage in stages:
            outer, inner = stage.weights
            term = self._weights.get(inner, 1) * self._product(stage, vectors)
            sums[outer] = sums.get(outer, 0) + term
        return self._contact_rate * sum(self._weights.get(name, 1) * sums[name] for name in sums)

    def _mixed(self, infectious: Floats) -> Floats:
        pressure = self._table(infectious)
        vectors = [pressure if self._per_head else pressure * self._per_resident]
        for _, stages in groupby(self._stages, lambda stage: stage.output):
            vectors.append(self._output(list(stages), vectors))
        force = vectors[-1] if self._mixing.regions_outer else vectors[-1].swapaxes(1, 2)
        return force.reshape(len(force), -1)
