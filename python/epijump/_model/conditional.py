"""Distributions whose arguments may be formulas, as functions of a standard normal score.

The value at a score is the quantile at the normal's share below that score. Scores are independent
whatever the arguments are, so draws are made from them and chains move in them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epijump._model.delays import Exponential, Gamma, LogNormal, Uniform, Weibull
from epijump._model.evaluation import Evaluator, by_core
from epijump._model.expression import Node, names_in, reads_sums
from epijump._model.model import Model
from epijump._model.observations import Normal
from epijump._model.parser import parse
from epijump._model.priors import Prior, arguments_of, portable
from epijump._support.checks import Floats

Reader = Callable[[str], Any]  # gives the value of a name

FARTHEST_SCORE = 37.0  # the share beyond this score is about the least that a double holds


def scores_at(shares: Any) -> Floats:
    from scipy import special

    return portable(special.ndtri(shares))


class Conditional:
    """Its functions take arrays that broadcast, and give NaN where the arguments are not valid."""

    def __init__(self, what: str, given: Any, model: Model) -> None:
        self.what, self.given = what, given
        formulas = arguments_of(given)
        self._prior = None if formulas else Prior(what, given)
        self.roots = [model._expanded(parse(what, formula)) for formula in formulas]
        if any(map(reads_sums, self.roots)):
            raise ValueError(f"{what}, {given!r}, may not use total() or cumulative()")
        names = (name for root in self.roots for name in names_in(root))
        self.reads = [
            name for name in dict.fromkeys(names) if name != "pi" or name in model.parameters
        ]

    def arguments(self, read: Reader) -> list[Any]:
        def value(node: Node) -> Any:
            return read(node.name) if node.name in self.reads else np.pi

        return list(map(Evaluator(value), self.roots))

    def _where_valid(self, found: Any, first: Any, last: Any) -> Floats:
        if isinstance(self.given, Uniform):
            valid = first <= last
        elif isinstance(self.given, Normal | LogNormal):
            valid = last >= 0
        else:
            valid = (first > 0) & (last > 0)
        return np.asarray(np.where(valid, found, np.nan))

    def value(self, scores: Floats, arguments: list[Any]) -> Floats:
        from scipy import special

        if self._prior:
            return self._prior.quantile(special.ndtr(scores).clip(1e-300, 1 - 2.0**-53))
        given, first, last = self.given, arguments[0], arguments[-1]
        with np.errstate(all="ignore"):
            if isinstance(given, Normal):
                found = first + last * scores
            elif isinstance(given, LogNormal):
                found = by_core("exp", first + last * scores)
            elif isinstance(given, Uniform):
                found = first + (last - first) * portable(special.ndtr(scores))
            elif isinstance(given, Gamma):
                tail = special.ndtr(-np.abs(scores))
                low, high = special.gammaincinv(first, tail), special.gammainccinv(first, tail)
                found = last * portable(np.where(scores < 0, low, high))
            else:
                waits = portable(-special.log_ndtr(-scores))
                is_weibull = isinstance(given, Weibull)
                found = last * by_core("power", waits, 1 / first) if is_weibull else waits / first
            return self._where_valid(np.where(np.isfinite(found), found, np.nan), first, last)

    def score(self, values: Floats, arguments: list[Any]) -> Floats:
        """The inverse of `value`. A value outside the range has a score far out on its side."""
        if self._prior:
            return scores_at(self._prior.share_below(values)).clip(-FARTHEST_SCORE, FARTHEST_SCORE)
        from scipy import special

        given, first, last = self.given, arguments[0], arguments[-1]
        with np.errstate(all="ignore"):
            positive = np.maximum(values, 1e-300)
            if isinstance(given, Normal):
                found = (values - first) / last
            elif isinstance(given, LogNormal):
                found = (by_core("log", positive) - first) / last
            elif isinstance(given, Uniform):
                found = scores_at(np.clip((values - first) / (last - first), 0, 1))
            else:
                shape, waits = (first if isinstance(given, Gamma) else 1.0), positive / last
                if isinstance(given, Exponential):
                    waits = positive * first
                elif isinstance(given, Weibull):
                    waits = by_core("power", waits, first)
                below, above = special.gammainc(shape, waits), special.gammaincc(shape, waits)
                found = np.where(below < above, scores_at(below), -scores_at(above))
            return self._where_valid(np.clip(found, -FARTHEST_SCORE, FARTHEST_SCORE), first, last)
