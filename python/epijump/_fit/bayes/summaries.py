"""Reduces tables of reports to the numbers by which ABC compares them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from epijump._fit.problem.problem import Problem
from epijump._support.checks import Floats, shown


class Summariser:
    """Applies a caller's function alike to the data and to simulations, with the same gaps.

    With `named`, the table's columns for patches are (name, patch) even if there is one name.
    """

    def __init__(
        self, problem: Problem, function: Callable[[Any], Any] | None, vectorized: bool, named: bool
    ) -> None:
        if function is not None and not callable(function):
            raise TypeError(
                "summary must be a function such as lambda table: table.sum(), not "
                f"{shown(function)}"
            )
        if vectorized and function is None:
            raise ValueError("vectorized=True describes the summary; give one, or leave it out")
        data = problem.data
        self._function, self._vectorized = function, vectorized
        self._missing = np.isnan(data.values)
        whole = (data.times == np.floor(data.times)).all()
        times: Any = data.times.astype(np.int64) if whole else data.times
        self._index = data.calendar.dates(data.times) if data.calendar else pd.Index(times)
        pairs = [(name, problem.expected[name].extent.labels[at]) for name, at in data.columns]
        self._columns = pd.Index([label or name for name, label in pairs])
        if any(label for _, label in pairs) and (named or len(problem.expected) > 1):
            self._columns = pd.MultiIndex.from_tuples(pairs)
        self._size: int | None = None
        self.observed = self._summaries(data.values[None].copy())[0]
        self._size = self.observed.size
        if not self._size or not np.isfinite(self.observed).all():
            raise ValueError(
                f"the summary of the data is {shown(self.observed.tolist())}, but must be one or "
                "more finite numbers; if reports are missing, make it skip NaN"
            )

    def __call__(self, reports: Floats) -> Floats:
        """From [simulation, time, column] to [simulation, number]. NaN stands for no meaning."""
        summaries = np.full((len(reports), self.observed.size), np.nan)
        valid = (np.isfinite(reports) | self._missing).all(axis=(1, 2))
        if valid.any():
            with np.errstate(all="ignore"):
                summaries[valid] = self._summaries(np.where(self._missing, np.nan, reports[valid]))
        return summaries

    def _summaries(self, reports: Floats) -> Floats:
        if self._function is None:
            return reports[:, ~self._missing]
        if self._vectorized:
            found = self._numbers(self._function(reports))
            if found.shape[:1] != (len(reports),):
                raise ValueError(
                    "with vectorized=True the summary takes [simulation, time, column] and returns "
                    f"[simulation, ...], but it turned the shape {reports.shape} into {found.shape}"
                )
            return self._sized(found.reshape(len(reports), -1))
        known: dict[bytes, Floats] = {}  # small counts often repeat
        keys = [simulation.tobytes() for simulation in reports]
        for key, simulation in zip(keys, reports, strict=True):
            if key not in known:
                table = pd.DataFrame(simulation, self._index, self._columns, copy=False)
                known[key] = self._sized(self._numbers(self._function(table)).ravel())
        return np.array([known[key] for key in keys])

    @staticmethod
    def _numbers(found: Any) -> Floats:
        given = list(found.values()) if isinstance(found, dict) else found
        try:
            if isinstance(given, list | tuple) and any(map(np.ndim, given)):
                given = np.concatenate([np.ravel(part) for part in given])
            if given is not None and np.asarray(given).dtype.kind in "biufO":
                return np.array(given, float)
        except (TypeError, ValueError):
            pass
        raise TypeError(f"the summary must return a number or several, not {shown(found)}")

    def _sized(self, found: Floats) -> Floats:
        if self._size not in (None, found.shape[-1]):
            raise ValueError(
                f"the summary gave {self._size} number(s) for the data, but {found.shape[-1]} for "
                "a simulation; make it always give as many"
            )
        return found
