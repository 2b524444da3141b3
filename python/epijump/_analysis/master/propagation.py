"""Takes a chain's distribution through the output times, and through changes in its rates.

Between changes, one of the solvers below advances it by p' = p Q, for a constant generator Q.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from epijump import _core
from epijump._support.checks import Floats
from epijump._support.machine import TooLargeError, require_memory

# A fourth-order commutator-free Magnus step is two exponentials. These are the weights, in the
# first, of the rates at the step's start, middle and end; the second has them in reverse.
_MAGNUS = (3 / 6, 4 / 6, -1 / 6)
_FEWEST_MAGNUS_STEPS = 50
_MOST_DENSE = 8000
_KRYLOV_DIMENSION = 30


def generator_from(chain: _core.MarkovChain, support: Floats) -> Any:
    values, rows, columns = chain.generator(support)
    return sparse.csr_array((values, (rows, columns)), shape=(chain.size, chain.size))


class Propagator:
    def __init__(
        self, chain: _core.MarkovChain, times: Floats, method: str, tolerance: float, dt: float
    ) -> None:
        self._chain, self._times, self._method = chain, times, method
        self._tolerance, self._dt = tolerance, dt
        self._span = times[-1] - times[0]
        self._uniformization = _core.Uniformization(chain)
        self._solver: Any = None  # for the rates in force
        self._magnus_step = self._span * 1e-6

    def distributions(self) -> Any:
        """A sparse array [time, state]."""
        chain, time = self._chain, self._times[0]
        now = chain.begin()
        states, values, starts = [], [], [0]
        for until in self._times:
            while (time < until or chain.row_waits(until)) and not chain.stopped:
                end = chain.next_change
                if time < until:
                    end = min(until, end)
                    now = self._advance(now, time, end)
                time = end
                if end == chain.next_change:
                    now, self._solver = chain.cross(end, now), None
            states.append(np.flatnonzero(now > 0).astype(np.int32))
            values.append(now[states[-1]])
            starts.append(starts[-1] + states[-1].size)
            require_memory("the distributions", 32 * starts[-1], "Use fewer times.")
        parts = np.concatenate(values), np.concatenate(states), starts
        return sparse.csr_array(parts, shape=(self._times.size, chain.size))

    def _advance(self, now: Floats, time: float, end: float) -> Floats:
        if not self._chain.timed:
            return self._at_fixed_rates(now, end - time)
        if self._method != "implicit-euler":
            return self._by_magnus(now, time, end)
        steps = _step_count(end - time, self._dt)
        for step in range(1, steps + 1):
            self._use_rates([(min(time + (end - time) * step / steps, end), 1)])
            now = self._at_fixed_rates(now, (end - time) / steps)
        return now

    def _use_rates(self, blend: list[tuple[float, float]]) -> None:
        self._chain.use_rates(blend)
        self._solver = None

    def _padded(self, now: Floats) -> Floats:
        return np.concatenate([now, np.zeros(self._chain.size - now.size)])

    def _new_solver(self, now: Floats) -> Any:
        if self._method == "uniformization":
            return self._uniformization
        generator = generator_from(self._chain, now)
        if self._method == "implicit-euler":
            return ImplicitEuler(generator, self._dt)
        return Krylov(generator) if self._method == "krylov" else DenseExponential(generator)

    def _at_fixed_rates(self, now: Floats, duration: float) -> Floats:
        self._solver = self._solver or self._new_solver(now)
        allowed = self._tolerance * duration / self._span
        later: Floats = self._solver.advance(self._padded(now), duration, allowed)
        return later

    def _magnus(self, now: Floats, time: float, end: float) -> Floats:
        for weights in (_MAGNUS, _MAGNUS[::-1]):
            self._use_rates(list(zip((time, (time + end) / 2, end), weights, strict=True)))
            now = self._at_fixed_rates(now, (end - time) / 2)
        return now

    def _by_magnus(self, now: Floats, time: float, until: float) -> Floats:
        """Takes each step whole and in halves. The difference estimates and corrects its error."""
        while time < until:
            shortest = 16 * np.spacing(abs(time) + self._span)
            step = max(min(self._magnus_step, self._span / _FEWEST_MAGNUS_STEPS), shortest)
            end = self._chain.resolved_until(time, min(time + step, until))
            middle = (time + end) / 2
            whole = self._magnus(now, time, end)
            halves = self._padded(self._magnus(self._magnus(now, time, middle), middle, end))
            correction = (halves - self._padded(whole)) / 15
            excess = max(np.abs(correction).sum() / self._tolerance, 1e-9)
            if excess > 1 or end < until:
                self._magnus_step = (end - time) * np.clip(0.85 * excess**-0.2, 0.2, 3)
            if excess <= 1:
                now, time = np.maximum(halves + correction, 0), end
            elif step == shortest:
                raise _core.SimulationError(
                    f"the rates change too abruptly at t = {time:g} for the master equation; "
                    "look for a division by zero, or use a larger tolerance"
                )
        return now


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
        steps = _step_count(duration, self._dt)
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


def _step_count(duration: float, dt: float) -> int:
    return max(math.ceil(duration / dt - 1e-9), 1)
