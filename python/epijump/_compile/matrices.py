"""Matrices over patches, as the core keeps them."""

import numpy as np

from epijump._compile import records
from epijump._compile.frozen import FEWEST_FOR_SHARED_ROW
from epijump._model.coupling import Coupling, Entries, UniformCoupling, diagonal_of
from epijump._support.checks import Floats
from epijump._support.machine import require_memory


def _off_diagonal(matrix: Coupling, count: int) -> Entries:
    if isinstance(matrix, Entries):
        away = matrix.rows != matrix.columns
        return Entries(matrix.rows[away], matrix.columns[away], matrix.values[away])
    size = count if matrix.per_pair else 0
    require_memory("uniform moves", 100 * size**2, "Give a sparse matrix of moves instead.")
    rows, columns = np.nonzero(~np.eye(size, dtype=bool))
    return Entries(rows, columns, np.full(rows.size, matrix.per_pair))


def _build(diagonal: Floats, uniform: float, entries: Entries) -> records.PatchMatrix:
    starts = np.searchsorted(entries.rows, np.arange(diagonal.size + 1))
    return records.PatchMatrix(diagonal, uniform, starts, entries.columns, entries.values)


def mixing_matrix(matrix: Coupling, count: int) -> records.PatchMatrix:
    diagonal = diagonal_of(matrix, count)
    if isinstance(matrix, UniformCoupling) and count >= FEWEST_FOR_SHARED_ROW:
        return _build(diagonal, matrix.per_pair, _off_diagonal(UniformCoupling(0, 0), count))
    return _build(diagonal, 0, _off_diagonal(matrix, count))


def move_routes(matrix: Coupling, count: int) -> tuple[records.Move, list[float]]:
    """The routes, and each patch's total rate of leaving. The diagonal leads nowhere."""
    entries = _off_diagonal(matrix, count)
    leaving = np.bincount(entries.rows, entries.values, count).astype(float)
    return records.Move(_build(np.zeros(count), 0, entries)), leaving.tolist()
