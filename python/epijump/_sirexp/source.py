"""The rows of a sirexp file, seen at common times as a result sees its replicates."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._run.block import EVENT, LOGS, Ragged
from epijump._sirexp.layout import counts_in
from epijump._sirexp.model import COMPARTMENTS, sirexp_model, steps_of
from epijump._sirexp.reader import Entry, SirexpFile
from epijump._support.checks import Floats
from epijump._support.machine import require_memory

_DIGITS = np.array([9, 3, 1])  # a step of -1, 0 or 1 in each count is a number in base 3
_FEWER = "Take some of the replicates, with select(slice(0, 1000))."


class SampledRows:
    """A Source. `replicates` are positions among the entries of the file."""

    def __init__(self, file: SirexpFile, replicates: range, times: Floats) -> None:
        self.file, self.replicates, self._times = file, replicates, times
        self.entries: list[Entry] = file.entries[replicates.start : replicates.stop]
        first = file.entries[replicates.start]
        self.model = sirexp_model(first.parameters, first.group.exact_infection)
        self.every_event = all(entry.group.every_event for entry in self.entries)

    def require_every_event(self) -> None:
        if not self.every_event:
            raise ValueError(
                f"{self.file.path} has runs saved with --exacttraj false, so their single events "
                "are not known"
            )

    def _empty(self, name: str) -> NDArray[np.int64]:
        shape = len(self.entries), self._times.size
        require_memory(name, 8 * shape[0] * shape[1], _FEWER)
        return np.zeros(shape, dtype=np.int64)

    def _counts(self, name: str) -> NDArray[np.int64]:
        values = self._empty(name)
        for position, rows in self.file.pieces(self.entries):
            first = np.searchsorted(self._times, rows["t"][0])
            latest = np.searchsorted(rows["t"], self._times[first:], side="right") - 1
            values[position, first:] = rows[name.lower()][latest]
        return values

    def _events(self) -> Iterator[tuple[int, Floats, NDArray[np.int64]]]:
        """The times and transitions of the steps between rows, within the times."""
        self.require_every_event()
        transitions = np.full(27, -1)
        transitions[(steps_of(self.model) + 1) @ _DIGITS] = range(len(self.model.transitions))
        for position, rows in self.file.pieces(self.entries):
            times, steps = rows["t"][1:], np.diff(counts_in(rows), axis=0)
            codes = transitions[(steps.clip(-1, 1) + 1) @ _DIGITS]
            if (codes < 0).any() or (np.abs(steps) > 1).any():
                raise ValueError(
                    f"{self.file.path} is damaged: the rows of {self.entries[position].dataset} "
                    "are not single events"
                )
            within = (times > self._times[0]) & (times <= self._times[-1])
            yield position, times[within], codes[within]

    def variable(self, name: str) -> NDArray[Any]:
        if name in COMPARTMENTS:
            return self._counts(name)
        values, code = self._empty(name), list(self.model.transitions).index(name)
        for position, times, codes in self._events():
            values[position, 1:] += np.diff(
                np.searchsorted(times[codes == code], self._times, "right")
            )
        return values

    def total(self, name: str) -> NDArray[Any]:
        if name == "stop_times":
            return np.full(len(self.entries), np.nan)
        totals = np.zeros(len(self.entries), dtype=np.int64)
        for position, times, _ in self._events():
            totals[position] += times.size
        return totals

    def log(self, name: str) -> Ragged:
        sizes = np.zeros(len(self.entries) + 1, dtype=np.int64)
        items = [np.zeros(0, LOGS[name])]
        if name == "events":
            require_memory("the events", 80 * sum(entry.size for entry in self.entries), _FEWER)
            for position, times, codes in self._events():
                items.append(np.zeros(times.size, EVENT))
                items[-1]["time"], items[-1]["transition"] = times, codes
                sizes[position + 1] += times.size
        return Ragged(np.concatenate(items), sizes.cumsum())

    def part(self, start: int, stop: int) -> SampledRows:
        return SampledRows(self.file, self.replicates[start:stop], self._times)
