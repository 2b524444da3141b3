"""Takes a chain's distribution through the output times, and through changes in its rates."""

from typing import Any

import numpy as np
from scipy import sparse

from epijump import _core
from epijump._analysis.master.solvers import DenseExponential, ImplicitEuler, Krylov, step_count
from epijump._support.checks import Floats
from epijump._support.machine import require_memory

# A fourth-order commutator-free Magnus step is two exponentials. These are the weights, in the
# first, of the rates at the step's start, middle and end; the second has them in reverse.
_MAGNUS = (3 / 6, 4 / 6, -1 / 6)
_FEWEST_MAGNUS_STEPS = 50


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
                end = min(until, chain.next_change) if time < until else chain.next_change
                now, time = self._advance(now, time, end) if time < until else now, end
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
        steps = step_count(end - time, self._dt)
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
        """Each step is taken whole and in halves, which gives its error and then removes most."""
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
