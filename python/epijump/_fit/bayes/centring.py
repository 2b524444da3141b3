"""The coordinates in which chains move pooled unknowns: partial non-centring.

Scores suit an unknown of which the data say little. If they pin its value down, its score must
follow every move of the hyperparameters, along a thin curved ridge. So warm-up sums up what the
data say of each value as an interval, one deviation to either side. Given the hyperparameters, the
score is then nearly normal with a known mean and deviation, and a chain moves in the standardised
score. Any intervals give the same posterior (Papaspiliopoulos, Roberts and Sköld 2007).
"""

import itertools

import numpy as np

from epijump._fit.problem.problem import Problem
from epijump._fit.problem.unknowns import Unknowns
from epijump._model.conditional import FARTHEST_SCORE
from epijump._model.evaluation import by_core
from epijump._plan.joint import Quantity, Table
from epijump._support.checks import Floats

_EVERYWHERE = np.array([[-1e300], [1e300]])
_WIDTHS = (1.0, 1.15, 1.4, 2.0, 3.0)  # of the intervals that are tried, in deviations of the draws
_LEAST_GAIN = 0.05  # in the mean log-density of the scores, for which an interval is taken
_MOST_DRAWS = 400
_PINNED = 0.3  # the deviation of a score, below which its value is centred from the start
_FREED = 0.4  # of its prior's spread: the first guess for a hyperparameter


def _normal_of(unknown: Quantity, interval: Floats, table: Table) -> tuple[Floats, Floats]:
    """The mean and deviation of its scores: the standard normal's times that of the interval."""
    low, high = (
        unknown.gathered(unknown.through("score", unknown.spread(end), table)) for end in interval
    )
    usable = (low > -FARTHEST_SCORE) & (low < high) & (high < FARTHEST_SCORE)
    variance = np.square((high - low) / 2)
    return (
        np.where(usable, (low + high) / 2 / (1 + variance), 0),
        np.where(usable, np.sqrt(variance / (1 + variance)), 1),
    )


def intervals_for(unknowns: Unknowns, positions: Floats) -> Floats | None:
    """[side, scalar]: those that best explain the scores among some positions, [..., scalar]."""
    if not unknowns.pooled:
        return None
    positions = positions.reshape(-1, len(unknowns))
    positions = positions[:: -(-len(positions) // _MOST_DRAWS)]
    values, intervals = unknowns.values(positions), _EVERYWHERE.repeat(len(unknowns), axis=1)
    table = unknowns.constants | unknowns.table(values)
    for unknown in unknowns.pooled.values():
        scores, own = positions[:, unknown.part], values[:, unknown.part]
        best = _LEAST_GAIN - np.square(scores).mean(axis=0) / 2
        # The draws have shrunk towards the prior, the more so the wider the interval is.
        for width, side in itertools.product(_WIDTHS, (-1, 0, 1)):
            ends = side * (width - 1) + np.array([[-width], [width]])
            tried = own.mean(axis=0) + own.std(axis=0) * ends
            mean, deviation = _normal_of(unknown, tried, table)
            misfit = np.square((scores - mean) / deviation) / 2 + by_core("log", deviation)
            better = -misfit.mean(axis=0) > best
            best = np.where(better, -misfit.mean(axis=0), best)
            np.copyto(intervals[:, unknown.part], tried, where=better)
    return intervals


def first_intervals(
    problem: Problem, starts: Floats, spread: Floats
) -> tuple[Floats | None, Floats]:
    """`spread` guesses the deviations of positions. It is returned as those of coordinates."""
    unknowns = problem.unknowns
    if not unknowns.pooled:
        return None, spread
    pinned, freed = np.zeros((2, len(unknowns)), bool)
    for unknown, last_row in zip(unknowns.listed, problem.last_rows, strict=True):
        pinned[unknown.part] = unknown.name in unknowns.pooled
        freed[unknown.part] = unknown.name in unknowns.reads and not last_row
    pinned &= spread < _PINNED
    ends = [unknowns.values(starts + side * pinned * spread).mean(axis=0) for side in (-1, 1)]
    # A hyperparameter seemed narrow only because it moved the values that are pinned down.
    spread = np.where(freed, np.maximum(spread, _FREED * unknowns.spreads), spread)
    return np.where(pinned, ends, _EVERYWHERE), np.where(pinned, 1, spread)


class Centring:
    """Each function also gives the logarithm of the Jacobian of positions by coordinates."""

    def __init__(self, unknowns: Unknowns, intervals: Floats | None) -> None:
        self._unknowns, self._intervals = unknowns, intervals

    def coordinates(self, positions: Floats) -> tuple[Floats, Floats]:
        return self._converted(positions, to_positions=False)

    def positions(self, coordinates: Floats) -> tuple[Floats, Floats]:
        return self._converted(coordinates, to_positions=True)

    def _converted(self, given: Floats, to_positions: bool) -> tuple[Floats, Floats]:
        unknowns, log_jacobian = self._unknowns, np.zeros(given.shape[:-1])
        if self._intervals is None:
            return given, log_jacobian
        converted = given.copy()
        scores = converted if to_positions else given
        table = unknowns.constants | unknowns.table(unknowns.with_scores(given))
        for name, unknown in unknowns.pooled.items():
            part = unknown.part
            mean, deviation = _normal_of(unknown, self._intervals[:, part], table)
            own = given[..., part]
            converted[..., part] = (
                mean + deviation * own if to_positions else (own - mean) / deviation
            )
            log_jacobian = log_jacobian + by_core("log", deviation).sum(axis=-1)
            table[name] = unknown.through("value", unknown.spread(scores[..., part]), table)
        return converted, log_jacobian
