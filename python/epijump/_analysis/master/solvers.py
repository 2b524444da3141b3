"""Ways to advance a distribution p by p' = p Q, for a generator Q that holds still."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from epijump._support.checks import Floats
from epijump._support.machine import TooLargeError, require_memory

_MOST_DENSE = 8000
_KRYLOV_DIMENSION = 30


class DenseExponential:
    def __init__(self, generator: Any) -> None:
        size = generator.shape[0]
        advice = "Leave out method=, for a solver that keeps the generator sparse."
        if size > _MOST_DENSE:
            raise TooLargeError(
                f'method="expm" takes at most {_MOST_DENSE:,} states, not {size:,}. {advice}'
            )
        require_memory(f"a dense exponential of {size:,} states", 80 * size**2, advice)
        self._generator = generator.toarray()
        self._step = math.inf
        self._exponential = np.empty(0)

    def advance(self, now: Floats, duration: float, tolerance: float) -> Floats:
        # Up to one product with a vector for each state costs less than a new exponential.
        repeats = round(min(duration / self._step, now.size))
        if not repeats or not math.isclose(repeats * self._step, duration, rel_tol=1e-12):
            repeats, self._step = 1, duration
            self._exponential = linalg.expm(self._generator * duration)
        for _ in range(repeats):
            now = now @ self._exponential
        return now


class Krylov:
    """Arnoldi's projection of the exponential, in steps chosen by Saad's estimate of its error."""

    def __init__(self, generator: Any) -> None:
        size = generator.shape[0]
        require_memory("the Krylov basis", 8 * size * _KRYLOV_DIMENSION, "Leave out method=.")
        self._transposed = generator.T.tocsr()
        self._basis = np.empty((min(_KRYLOV_DIMENSION, size) + 1, size))
        self._step = math.inf

    def _project(self, start: Floats) -> Floats:
        """The Hessenberg matrix, with a last row and column that yield the error."""
        basis = self._basis
        basis[0] = start
        projected = np.zeros((len(basis), len(basis)))
        for size in range(1, len(basis)):
            vector = self._transposed @ basis[size - 1]
            scale = np.linalg.norm(vector)
            for _ in range(2):  # one pass loses orthogonality when the subspace is nearly complete
                overlaps = basis[:size] @ vector
                vector -= overlaps @ basis[:size]
                projected[:size, size - 1] += overlaps
            rest = np.linalg.norm(vector)
            if rest <= 1e-14 * scale:
                basis[size] = 0
                return projected[: size + 1, : size + 1]
            projected[size, size - 1] = rest
            basis[size] = vector / rest
        return projected

    def advance(self, now: Floats, duration: float, tolerance: float) -> Floats:
        left = duration
        while left > 0:
            norm = np.linalg.norm(now)
            projected = self._project(now / norm)
            spread = norm * np.abs(self._basis[len(projected) - 1]).sum()
            while True:
                step = min(self._step, left)
                with np.errstate(all="ignore"):  # a step that is far too long may overflow
                    weights = linalg.expm(step * projected)[:, 0]
                if spread * abs(weights[-1]) <= max(tolerance * step / duration, 1e-16):
                    break
                self._step = 0.7 * step
            now = norm * weights @ self._basis[: len(projected)]
            left -= step
            self._step = max(self._step, 1.2 * step)
        return now


class ImplicitEuler:
    """Steps of at most `dt`. A chain that never returns to a state is put in triangular order."""

    def __init__(self, generator: Any, dt: float) -> None:
        components, labels = csgraph.connected_components(generator, connection="strong")
        self._order = np.argsort(-labels, kind="stable")
        self._transposed = generator[self._order][:, self._order].T.tocsc()
        triangular = components == labels.size and not sparse.triu(self._transposed, 1).nnz
        self._ordering = "NATURAL" if triangular else "MMD_AT_PLUS_A"
        self._dt = dt
        self._step = math.inf
        self._factors: Any = None

    def advance(self, now: Floats, duration: float, tolerance: float) -> Floats:
        steps = step_count(duration, self._dt)
        if not math.isclose(duration / steps, self._step, rel_tol=1e-12):
            self._step = duration / steps
            matrix = sparse.identity(now.size, format="csc") - self._step * self._transposed
            # The matrix is diagonally dominant, so it needs no pivoting.
            self._factors = splu(sparse.csc_matrix(matrix), self._ordering, diag_pivot_thresh=0)
        ordered = now[self._order]
        for _ in range(steps):
            ordered = self._factors.solve(ordered)
        later = np.empty_like(now)
        later[self._order] = ordered
        return later


def step_count(duration: float, dt: float) -> int:
    return max(math.ceil(duration / dt - 1e-9), 1)
