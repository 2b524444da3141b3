"""The law of a stay that competing delays end, as nodes and weights to integrate with."""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from epijump import _core
from epijump._model.delays import Delay, Empirical, Exponential, Gamma, Shifted, Tabulated
from epijump._model.stay_table import values_of
from epijump._support.checks import Floats

# The tanh-sinh rule on (0, 1), which a singular end does not upset. Each node is also given as its
# distance from 1, so that tails are followed to 1e-275.
_STEP = 1 / 16
_ANGLES = np.arange(-96, 97) * _STEP
_NODES, _COMPLEMENTS = (special.expit(sign * np.pi * np.sinh(_ANGLES)) for sign in (1, -1))
_WEIGHTS = _STEP * np.pi * np.cosh(_ANGLES) * _NODES * _COMPLEMENTS
# A tail heavier than exponential would make every decline seem to stall, through cases too rare to
# occur. So it ends where this share is left.
_RAREST = 1e-12


class Stay(NamedTuple):
    lengths: Floats
    chances: Floats  # [delay, length]: that the stay has this length, and that this delay ends it
    tail: float  # the rate at which the longest stays thin out


class _Atoms(NamedTuple):
    corners: Floats  # the values
    chances: Floats
    tail: float = np.inf

    def survival(self, ages: Floats, wins_ties: bool) -> Floats:
        beyond = np.append(np.cumsum(self.chances[::-1])[::-1], 0)
        passed = np.searchsorted(self.corners, ages, "right" if wins_ties else "left")
        return np.asarray(beyond[passed])

    def rule(self, corners: Floats) -> tuple[Floats, Floats]:
        return self.corners, self.chances


class _Smooth(NamedTuple):
    family: Any  # of SciPy
    arguments: tuple[float, ...]
    corners: Floats
    tail: float = np.inf
    longest: float = 1e200

    def survival(self, ages: Floats, wins_ties: bool) -> Floats:
        return np.asarray(self.family.sf(ages, *self.arguments))

    def rule(self, corners: Floats) -> tuple[Floats, Floats]:
        """Over its quantiles, in pieces between the `corners` of what it competes with."""
        edges = np.unique([0, *self.survival(corners, False), 1])
        lows, widths = edges[:-1, None], np.diff(edges)[:, None]
        beyond = (lows + widths * _NODES).ravel()
        within = (1 - edges[1:, None] + widths * _COMPLEMENTS).ravel()
        late, early = (self.family.isf, beyond), (self.family.ppf, within)
        lengths = np.where(
            beyond < 0.5, *(f(x.clip(0, 0.5), *self.arguments) for f, x in (late, early))
        )
        return np.minimum(lengths, self.longest), (widths * _WEIGHTS).ravel()


class _Table(NamedTuple):
    """As much of a SciPy family as `_Smooth` needs."""

    delay: Tabulated

    def _stays(self, hazards: Any) -> Floats:
        edges, hazards = self.delay.hazards, np.minimum(hazards, 1000)
        piece = np.searchsorted(edges[1:-1], hazards, "right")
        shares = (hazards - edges[piece]) / np.diff(edges)[piece]
        return values_of(self.delay.coefficients[piece], shares)

    def corners(self) -> Floats:
        """The median, and where the density has a gap or a jump."""
        edges, table = self.delay.hazards, self.delay.coefficients
        starts, ends = table[1:, 0], table[:-1].sum(axis=1)
        leaving = table[1:, 1] / np.diff(edges)[1:]
        arriving = table[:-1] @ np.arange(table.shape[1]) / np.diff(edges)[:-1]
        smooth = np.isclose(starts, ends, 1e-9, 0) & np.isclose(leaving, arriving, 1e-3, 0)
        likely = (edges[1:-1] > 1e-6) & (edges[1:-1] < 20)
        return np.append(self.ppf(0.5), starts[likely & ~smooth])

    def isf(self, shares: Any) -> Floats:
        return self._stays(-np.log(np.maximum(shares, 1e-300)))

    def ppf(self, shares: Any) -> Floats:
        return self._stays(-np.log1p(-shares))

    def sf(self, ages: Floats) -> Floats:
        hazards = np.zeros(np.shape(ages))
        for step in 2.0 ** np.arange(9, -52, -1):
            hazards += step * (self._stays(hazards + step) <= ages)
        return np.exp(-hazards)


def _law(delay: Delay, arguments: tuple[float, ...]) -> _Atoms | _Smooth:
    from scipy import stats

    if isinstance(delay, Tabulated):
        table = _Table(delay)
        longest, bounded = float(table.isf(_RAREST)), not delay.coefficients[-1, 1]
        tail = np.inf if bounded else -np.log(_RAREST) / longest
        return _Smooth(table, (), table.corners(), tail, longest)
    if isinstance(delay, Shifted):
        rest, shift = delay.rest, delay.shift
        if isinstance(rest, Exponential):
            rest, arguments = Gamma(1, 1), (1, 1 / arguments[0])
        own = _law(rest, arguments)
        assert isinstance(own, _Smooth)
        (shape, _, scale), corners = own.arguments, np.append(0, own.corners) + shift
        return _Smooth(own.family, (shape, shift, scale), corners, own.tail, own.longest + shift)
    if isinstance(delay, Empirical):
        order = np.argsort(delay.values)
        weights = np.ones(order.size) if delay.weights is None else delay.weights
        return _Atoms(delay.values[order], weights[order] / weights.sum())
    kind, first, last = type(delay).__name__, arguments[0], arguments[-1]
    if requirement := _core.unmet_requirement(kind, [*arguments, 0.0, 0.0, 0.0][:4]):
        raise ValueError(f"{delay!r} with {arguments} is no distribution: it needs {requirement}")
    if kind == "Fixed" or (kind == "Uniform" and first == last):
        return _Atoms(np.array([first]), np.ones(1))
    if kind == "Uniform":
        return _Smooth(stats.uniform, (first, last - first), np.array(arguments))
    if kind == "LogNormal" and not last:
        return _Atoms(np.exp([first]), np.ones(1))
    family, shape, scale = {
        "Gamma": (stats.gamma, first, last),
        "Weibull": (stats.weibull_min, first, last),
        "LogNormal": (stats.lognorm, last, np.exp(min(first, 700))),
    }[kind]
    # A narrow law falls like a step at its median, so that counts as a corner.
    law = _Smooth(family, (shape, 0, scale), family.ppf([0.5], shape, 0, scale))
    if kind == "Gamma" or (kind == "Weibull" and shape >= 1):
        return law if kind == "Weibull" and shape > 1 else law._replace(tail=1 / scale)
    longest = min(float(family.isf(_RAREST, shape, 0, scale)), law.longest)
    return law._replace(tail=-np.log(_RAREST) / longest, longest=longest)


@functools.lru_cache(maxsize=1024)
def stay_under(delays: tuple[tuple[Delay, tuple[float, ...]], ...]) -> Stay:
    """Each delay comes with the values of its arguments. Of two that tie, the first wins."""
    laws = list(itertools.starmap(_law, delays))
    corners = np.concatenate([law.corners for law in laws])
    lengths, chances = [], []
    for index, law in enumerate(laws):
        ages, weights = law.rule(corners)
        for rank, other in enumerate(laws):
            if rank != index:
                weights = weights * other.survival(ages, rank < index)
        lengths.append(ages[weights > 0])
        chances.append(np.outer(np.arange(len(laws)) == index, weights[weights > 0]))
    return Stay(
        np.concatenate(lengths), np.concatenate(chances, axis=1), sum(law.tail for law in laws)
    )
