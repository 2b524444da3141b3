"""The parameters that were in force at each row of a stored result."""

import functools
import math

import numpy as np

from epijump._resume.history import History, ReplicateHistory
from epijump._resume.in_force import InForce
from epijump._resume.stored import Stored
from epijump._support.checks import Floats


class ParametersByRow:
    """NaN stands for a value that cannot be known. A replicate that has stopped keeps its last."""

    def __init__(self, stored: Stored) -> None:
        self.history = History(stored, stored.plan)
        self.series = functools.lru_cache(16)(self._series)

    def _series(self, leg: int, stop: float) -> dict[str, Floats]:
        """Each is [row, patch or 1]."""
        given, times = self.history.given(leg), np.minimum(self.history.stored.times, stop)
        return {
            name: np.array([[each.value_at(time) for each in by_patch] for time in times.tolist()])
            for (name, _), by_patch in zip(given.structure.series, given.series, strict=True)
        }

    def of(self, position: int) -> Floats:
        """[row, patch, parameter] for one replicate."""
        return _Recording(self, position).rows


class _Recording(ReplicateHistory):
    """Before each change, writes down the rows that come earlier."""

    def __init__(self, owner: ParametersByRow, position: int) -> None:
        history = owner.history
        self._owner, self._written = owner, 0
        self._stop = float(np.fmin(history.stop_times[position], math.inf))
        self._times = np.minimum(history.stored.times, self._stop)
        self.rows = np.empty((self._times.size, history.system.patch_count, len(history.columns)))
        super().__init__(history, position, history.firings(position))
        self._write_before(math.inf)

    def _begin_leg(self) -> None:
        self._write_before(self._legs[self._leg + 1].times[0])
        super()._begin_leg()

    def _fire(self, time: float, index: int, patch: int) -> None:
        if time > self._times[min(self._written, self._times.size - 1)]:
            self._write_before(time)
        super()._fire(time, index, patch)

    def _write_before(self, time: float) -> None:
        rows = slice(self._written, int(np.searchsorted(self._times, time)))
        if rows.stop <= rows.start:
            return
        self._written = rows.stop
        self.rows[rows] = self.values
        for name, values in self._owner.series(self._leg, self._stop).items():
            column = self._history.columns[name]
            np.copyto(self.rows[rows, :, column], values[rows], where=self.following[:, column])
        self._apply_measures(rows)

    def _apply_measures(self, rows: slice) -> None:
        for row in range(rows.start, rows.stop) if self._unlogged else ():
            for index in self.unlogged_measures(self._times[row]):
                self.rows[row][:, list(self._history.measures[index])] = math.nan
        by_cell: dict[tuple[int, int], list[InForce]] = {}
        for measure in self.measures:
            for row in np.flatnonzero(measure.outlasts(self._times[rows])).tolist():
                by_cell.setdefault((rows.start + row, measure.patch), []).append(measure)
        for cell, measures in by_cell.items():
            values = self.rows[cell]
            for measure in self._history.in_order(measures):
                otherwise = dict(zip(self._history.columns, values.tolist(), strict=True))
                for column, value in self.with_measure(measure, otherwise.__getitem__).items():
                    values[column] = value
