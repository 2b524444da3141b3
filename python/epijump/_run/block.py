"""The output of consecutive replicates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from epijump._plan.plan import Plan
from epijump._support.numbering import joined_numbers, numbered, stretches

# These mirror the records of the core.
EVENT = np.dtype(
    [
        ("time", "f8"),
        ("transition", "u4"),
        ("patch", "u4"),
        ("destination", "u4"),
        ("padding", "u4"),
    ]
)
# An intervention fired, or a patch lost or regained the infection: see triggers.py.
TRIGGER = np.dtype([("time", "f8"), ("intervention", "u4"), ("patch", "i4"), ("truth", "u8")])
LOGS = {"checkpoints": np.dtype("u8"), "events": EVENT, "triggers": TRIGGER}
# What files, and the pickles of the first release, call each log.
STORED_LOG_NAMES = {**{name: name for name in LOGS}, "triggers": "marks"}
TOTALS = ("n_events", "stop_times")


class Ragged(NamedTuple):
    """A list for each replicate: that of replicate r is items[offsets[r]:offsets[r + 1]]."""

    items: NDArray[Any]
    offsets: NDArray[np.int64]

    def owners(self) -> NDArray[np.int64]:
        """The replicate of each item, counted from the first."""
        return np.repeat(np.arange(self.offsets.size - 1), np.diff(self.offsets))

    def part(self, start: int, stop: int) -> Ragged:
        offsets = self.offsets[start : stop + 1]
        return Ragged(self.items[offsets[0] : offsets[-1]], offsets - offsets[0])

    def chosen(self, positions: NDArray[np.intp]) -> Ragged:
        sizes = np.diff(self.offsets)[positions]
        offsets = np.append(0, sizes.cumsum())
        shifts = np.repeat(self.offsets[positions] - offsets[:-1], sizes)
        return Ragged(self.items[np.arange(offsets[-1]) + shifts], offsets)

    def where(self, keep: NDArray[np.bool_]) -> Ragged:
        return Ragged(self.items[keep], np.append(0, np.cumsum(keep))[self.offsets])

    def followed_by(self, later: Ragged) -> Ragged:
        """Each replicate's list, continued by its list in `later`."""
        if not later.items.size or not self.items.size:
            return later if later.items.size else self
        order = np.argsort(np.append(self.owners(), later.owners()), kind="stable")
        return Ragged(np.append(self.items, later.items)[order], self.offsets + later.offsets)


def empty_logs(replicates: int) -> dict[str, Ragged]:
    return {
        name: Ragged(np.empty(0, dtype), np.zeros(replicates + 1, np.int64))
        for name, dtype in LOGS.items()
    }


class Source(Protocol):
    """Replicates in memory or on disk. Positions count from the first that it holds."""

    @property
    def replicates(self) -> range: ...
    def variable(self, name: str) -> NDArray[Any]: ...
    def total(self, name: str) -> NDArray[Any]: ...
    def log(self, name: str) -> Ragged: ...
    def part(self, start: int, stop: int) -> Source: ...


class Block(NamedTuple):
    """A Source in memory."""

    replicates: range
    variables: Mapping[str, NDArray[Any]]
    totals: Mapping[str, NDArray[Any]]
    logs: Mapping[str, Ragged]

    def variable(self, name: str) -> NDArray[Any]:
        return self.variables[name]

    def total(self, name: str) -> NDArray[Any]:
        return self.totals[name]

    def log(self, name: str) -> Ragged:
        return self.logs[name if name in self.logs else STORED_LOG_NAMES[name]]

    def part(self, start: int, stop: int) -> Block:
        return Block(
            self.replicates[start:stop],
            {name: values[start:stop] for name, values in self.variables.items()},
            {name: values[start:stop] for name, values in self.totals.items()},
            {name: log.part(start, stop) for name, log in self.logs.items()},
        )


class Chain:
    """Sources of consecutive replicates, as one."""

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = [source for source in sources if source.replicates] or sources[:1]
        self.replicates = joined_numbers([source.replicates for source in self.sources])

    def variable(self, name: str) -> NDArray[Any]:
        return np.concatenate([source.variable(name) for source in self.sources])

    def total(self, name: str) -> NDArray[Any]:
        return np.concatenate([source.total(name) for source in self.sources])

    def log(self, name: str) -> Ragged:
        logs = [source.log(name) for source in self.sources]
        sizes = np.concatenate([[0], *(np.diff(log.offsets) for log in logs)])
        return Ragged(np.concatenate([log.items for log in logs]), np.cumsum(sizes))

    def part(self, start: int, stop: int) -> Source:
        wanted, parts, first = range(len(self.replicates))[start:stop], [], 0
        for source in self.sources:
            end = first + len(source.replicates)
            if first < wanted.stop and wanted.start < end:
                parts.append(
                    source.part(max(wanted.start - first, 0), min(wanted.stop, end) - first)
                )
            first = end
        return parts[0] if len(parts) == 1 else Chain(parts or [self.sources[0].part(0, 0)])


def chosen(source: Source, positions: NDArray[np.intp]) -> Source:
    """The replicates at these positions, in their order. Those on disk stay there."""
    if not isinstance(source, Block):
        parts = [source.part(*stretch) for stretch in stretches(positions)]
        return parts[0] if len(parts) == 1 else Chain(parts)
    return Block(
        numbered(np.asarray(source.replicates)[positions].tolist()),
        {name: values[positions] for name, values in source.variables.items()},
        {name: values[positions] for name, values in source.totals.items()},
        {name: log.chosen(positions) for name, log in source.logs.items()},
    )


def blank_block(plan: Plan, replicates: range, times: int, continuous: bool) -> Block:
    """Zeros, of the shapes and types that a run would give."""
    count, selection = len(replicates), plan.selection
    variables = {
        name: np.zeros(
            (count, times, *selection.held_shape(name)), selection.dtype_of(name, continuous)
        )
        for name in selection.variables
    }
    n_events = np.zeros(count, float if continuous else np.int64)
    totals = {"n_events": n_events, "stop_times": np.full(count, np.nan)}
    return Block(replicates, variables, totals, empty_logs(count))


def in_memory(source: Source, variables: Sequence[str]) -> Block:
    if isinstance(source, Block):
        return source
    return Block(
        source.replicates,
        {name: source.variable(name) for name in variables},
        {name: source.total(name) for name in TOTALS},
        {name: source.log(name) for name in LOGS},
    )


def joined(plan: Plan, earlier: Block, later: Block) -> Block:
    """The shared time gives one row: the state after any new intervention, and all its firings."""
    variables = {}
    transitions = plan.selection.transitions
    for name, old in earlier.variables.items():
        variables[name] = values = np.concatenate([old[:, :-1], later.variables[name]], axis=1)
        if name in transitions and (old.shape[1] > 1 or plan.legs[0].opens_later):
            values[:, old.shape[1] - 1] += old[:, -1]
    totals = {**later.totals, "n_events": earlier.total("n_events") + later.total("n_events")}
    logs = {name: earlier.log(name).followed_by(later.log(name)) for name in ("events", "triggers")}
    return Block(later.replicates, variables, totals, {**later.logs, **logs})


def keep_rows(plan: Plan, block: Block, keep: Any) -> Block:
    """Drops rows, adding their incidence to the next row kept. The last is always kept."""
    if keep.all():
        return block
    rows = np.flatnonzero(keep)
    transitions = plan.selection.transitions
    variables = {
        name: np.add.reduceat(values, np.append(0, rows[:-1] + 1), axis=1)
        if name in transitions
        else values[:, rows]
        for name, values in block.variables.items()
    }
    return block._replace(variables=variables)
