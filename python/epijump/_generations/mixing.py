"""The coupling of patches, as operators that never form more than the matrices given."""

from typing import Any

import numpy as np
from scipy import sparse

from epijump._generations.limit import Limit
from epijump._model.coupling import Coupling, UniformCoupling, diagonal_of
from epijump._model.system import System
from epijump._support.checks import Floats
from epijump._support.machine import require_memory


def _sparse(matrix: Coupling, count: int) -> Any:
    if not isinstance(matrix, UniformCoupling):
        return sparse.csr_array((matrix.values, (matrix.rows, matrix.columns)), (count, count))
    require_memory(f"moves between {count:,} patches", 60 * count**2, "Use a sparse matrix.")
    return sparse.csr_array(np.where(np.eye(count), diagonal_of(matrix, count), matrix.per_pair))


def move_rates(system: System, compartment: str) -> Any:
    """Sparse, [origin, destination], with nothing on the diagonal. None if its members stay."""
    if not system.spatial or compartment not in system.spatial.moves:
        return None
    rates = _sparse(system.spatial.moves[compartment], system.patch_count)
    return rates - sparse.diags(rates.diagonal())


def _times(matrix: Coupling, values: Floats, axis: int, transposed: bool = False) -> Floats:
    """The product of a matrix with one axis of the values."""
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
        spatial = limit.system.spatial
        self._visits = spatial.visits if spatial else None
        self._contacts = spatial.contacts if spatial else None
        self._contact_rate, self._pairs = contact_rate, pairs
        present = _times(self._visits, sizes, 1, True) if self._visits else sizes
        self._per_head = _per_head(present)

    def __call__(self, infectious: Floats) -> Floats:
        if self._pairs is None:
            return self._mixed(infectious)
        rows = [self._mixed(infectious * row)[:, patch] for patch, row in enumerate(self._pairs)]
        return np.stack(rows, axis=1)

    def _mixed(self, infectious: Floats) -> Floats:
        if self._visits:
            met = _times(self._visits, infectious, 1, True) * self._per_head
            return _times(self._visits, self._contact_rate * met, 1)
        met = infectious * self._per_head
        return self._contact_rate * (_times(self._contacts, met, 1) if self._contacts else met)
