"""The numbers of some replicates, which after `select` need not be consecutive."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np


class Scattered(tuple[int, ...]):
    """As much of a range as suits any distinct numbers. A slice that can be a range is one."""

    __slots__ = ()

    @property
    def start(self) -> int:
        return int(self[0])

    @property
    def stop(self) -> int:
        return int(self[-1]) + 1

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return numbered(found) if isinstance(key, slice) else found


def numbered(numbers: Iterable[int]) -> Any:
    listed = tuple(numbers)
    consecutive = range(listed[0], listed[0] + len(listed)) if listed else range(0)
    return consecutive if listed == tuple(consecutive) else Scattered(listed)


def joined_numbers(parts: Sequence[Any]) -> Any:
    meet = all(first.stop == second.start for first, second in itertools.pairwise(parts))
    if meet and all(isinstance(part, range) for part in parts):
        return range(parts[0].start, parts[-1].stop)
    return numbered(itertools.chain(*parts))


def rows_of(replicates: range | Scattered) -> Any:
    """Indexes an array that has a row for each of a plan's replicates."""
    if isinstance(replicates, Scattered):
        return list(replicates)
    return slice(replicates.start, replicates.stop)


def stretches(positions: Any) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of consecutive positions."""
    for run in np.split(positions, np.flatnonzero(np.diff(positions) != 1) + 1):
        yield int(run[0]), int(run[-1]) + 1
