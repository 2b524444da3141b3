"""Matrices over patches, as the core keeps them."""

import numpy as np

from epijump import _core
from epijump._model.coupling import Coupling, Entries, UniformCoupling, diagonal_of
from epijump._support.checks import Floats
from epijump._support.machine import require_memory

# With few patches, explicit rows waste fewer candidates than the table that all rows share.
_FEWEST_FOR_SHARED_ROW = 17


def _off_diagonal(matrix: Coupling, count: int) -> Entries:
    if isinstance(matrix, Entries):
        away = matrix.rows != matrix.columns
        return Entries(matrix.rows[away], matrix.columns[away], matrix.values[away])
    size = count if matrix.per_pair else 0
    require_memory("uniform moves", 100 * size**2, "Give a sparse matrix of moves instead.")
    rows, columns = np.nonzero(~np.eye(size, dtype=bool))
    return Entries(rows, columns, np.full(rows.size, matrix.per_pair))


def _build(diagonal: Floats, uniform: float, entries: Entries) -> _core.PatchMatrix:
    starts = np.searchsorted(entries.rows, np.arange(diagonal.size + 1))
    return _core.PatchMatrix(diagonal, uniform, starts, entries.columns, entries.values)


def mixing_matrix(matrix: Coupling, count: int) -> _core.PatchMatrix:
    diagonal = diagonal_of(matrix, count)
    if isinstance(matrix, UniformCoupling) and count >= _FEWEST_FOR_SHARED_ROW:
        return _build(diagonal, matrix.per_pair, _off_diagonal(UniformCoupling(0, 0), count))
    return _build(diagonal, 0, _off_diagonal(matrix, count))


def move_routes(matrix: Coupling, count: int) -> tuple[_core.Move, list[float]]:
    """The routes, and each patch's total rate of leaving. The diagonal leads nowhere."""
    entries = _off_diagonal(matrix, count)
    leaving = np.bincount(entries.rows, entries.values, count).astype(float)
    return _core.Move(_build(np.zeros(count), 0, entries)), leaving.tolist()
