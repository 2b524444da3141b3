"""The coupling of patches, as operators that never form more than the matrices given."""

from typing import Any

import numpy as np
from scipy import sparse

from epijump._model.coupling import Coupling, UniformCoupling, diagonal_of, repeated
from epijump._model.mixing import UNCOUPLED, Axis, Mixing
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
        self._visits = mixing.regions.layers[None] if mixing.regions.by_visits else None
        self._contact_rate, self._pairs = self._table(contact_rate), pairs
        self._weights: dict[str | None, Any] = {
            name: self._table(limit.value(limit.written_out(name)))
            for names in mixing.layer_weights
            for name in names
        }
        self._per_head = _per_head(self._present(self._table(sizes)))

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

    def _present(self, residents: Floats) -> Floats:
        return _times(self._visits, residents, 1, True) if self._visits else residents

    def _among_groups(self, met: Floats) -> Any:
        return sum(
            self._weights.get(name, 1) * _times(matrix, met, 2)
            for name, matrix in self._mixing.groups.layers.items()
        )

    def _mixed(self, infectious: Floats) -> Floats:
        regions, _, regions_outer = self._mixing
        met = self._present(self._table(infectious)) * self._per_head
        if self._visits:
            force = _times(self._visits, self._contact_rate * self._among_groups(met), 1)
        else:
            # Both axes' weights are the victim's, so neither may go inside the other's product.
            force = self._contact_rate * sum(
                self._weights.get(name, 1) * self._among_groups(_times(matrix, met, 1))
                for name, matrix in regions.layers.items()
            )
        return (force if regions_outer else force.swapaxes(1, 2)).reshape(len(force), -1)
