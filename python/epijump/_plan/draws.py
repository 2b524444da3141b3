"""Draws the parameters that were given as distributions."""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._model.conditional import scores_at
from epijump._model.priors import is_distribution
from epijump._model.system import System
from epijump._model.values import Value
from epijump._plan.joint import Joint, Quantity, Table
from epijump._support.checks import Floats
from epijump._support.machine import require_memory

_STRIDE = np.uint64(0x9E3779B97F4A7C15)


def _mixed(words: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))


class Draws(Joint):
    """Of those `values` that are distributions. `earlier` has the Series of any PerKnot."""

    def __init__(
        self,
        system: System,
        earlier: Mapping[str, Any],
        values: Mapping[str, Any],
        replicates: range = range(1),
        outer: Sequence[Quantity] = (),
    ) -> None:
        left = {**earlier, **values}
        for quantity in outer:
            left.pop(quantity.name, None)
        given = {name: value for name, value in left.items() if is_distribution(value)}
        others = {**earlier, **{name: left[name] for name in left if name not in given}}
        super().__init__(system, "the drawn parameter", given, others, replicates, outer)

    @functools.cached_property
    def _keys(self) -> NDArray[np.uint64]:
        digests = (hashlib.blake2b(label.encode(), digest_size=8) for label in self.labels)
        return np.frombuffer(b"".join(digest.digest() for digest in digests), "<u8")

    def scores(self, seed: int, numbers: Any) -> Floats:
        """[replicate, scalar]. Each scalar has a stream, and a replicate's number is its place."""
        size = 64.0 * len(numbers) * len(self)
        require_memory(f"{len(numbers):,} draws of {len(self):,} values", size, "Use fewer.")
        starts = _mixed(self._keys ^ _mixed(np.array([seed], np.uint64) + _STRIDE))
        words = _mixed(starts + _STRIDE * np.asarray(numbers, np.uint64)[:, None])
        return scores_at(((words >> np.uint64(12)) + 0.5) * 2.0**-52)

    def drawn(self, scores: Floats, outer: Table, strict: bool = False) -> Table:
        """Unless `strict`, a value is NaN where its arguments make no distribution."""
        table = self.constants | outer
        for quantity in self.in_order:
            entry = quantity.through("value", quantity.spread(scores[:, quantity.part]), table)
            if strict and np.isnan(entry).any():
                self.refuse_invalid(quantity, np.isnan(entry), table)
            table[quantity.name] = entry
        return table

    def as_values(self, scores: Floats, outer: Table) -> dict[str, Value]:
        table = self.drawn(scores, outer, strict=True)
        return {one.name: one.sweep(one.gathered(table[one.name])) for one in self.listed}


def drawn_values(
    system: System, earlier: Mapping[str, Any], values: Mapping[str, Any], seed: int, numbers: Any
) -> dict[str, Value]:
    """A sweep in place of each distribution, for the replicates with these numbers."""
    if not any(map(is_distribution, (*earlier.values(), *values.values()))):
        return {}
    draws = Draws(system, earlier, values, range(len(numbers)))
    return draws.as_values(draws.scores(seed, numbers), {})
