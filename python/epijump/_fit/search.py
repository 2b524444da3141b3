"""The search for the maximum: rounds of climbing, in which fewer and fewer starts go on."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epijump._fit.climbing import (
    Climb,
    Probe,
    block_scores,
    climb,
    groups_of,
    measuring,
    scales_of,
    width,
)
from epijump._fit.filters import filter_of
from epijump._fit.ledger import Ledger, Outcome
from epijump._fit.problem import Problem
from epijump._fit.workers import seed_for
from epijump._support.checks import Floats

ROUNDS = 8  # at most
FILTERS = 6  # that measure a point
_EXPLORING = ((0.5, 0.15), (0.2, 0.1))  # each round's reach, in spreads of the prior, and cooling
_POLISHING = (1.5, 0.12)  # likewise, in widths of the likelihood
_FINALISTS = 3
_FEWEST_EXPLORERS, _FEWEST_PARTICLES, _MOST_PARTICLES = 400, 1000, 5000
_WANTED_NOISE = 0.4  # the deviation of one filter's log-likelihood in each block
_NEAR_BOUND = 0.05  # the share of a prior in which an estimate is compared with the bound


@dataclasses.dataclass
class _Start:
    point: Floats
    trace: Floats  # [iteration, scalar and then log-likelihood]; the first is where it began
    score: Floats = dataclasses.field(default_factory=lambda: np.array([-math.inf, 0, math.inf]))
    gain: float = math.inf  # of its last round, or 0 if chance explains that
    rounds: int = 0

    def rank(self) -> tuple[float, float]:
        return self.score[2], -self.score[0]

    def take(self, outcome: Outcome, least_gain: float) -> None:
        self.trace, self.rounds = np.vstack([self.trace, outcome["trace"]]), self.rounds + 1
        old, new = float(self.score[0]), float(outcome["score"][0])
        chance = 2 * combined_error(self.score[1], outcome["score"][1])
        if not new < old - 1.5 * chance:
            self.point, self.score = outcome["point"], outcome["score"]
        self.gain = new - old if new - old > least_gain + chance else 0.0


def combined_error(*errors: float) -> float:
    """That of a difference. One that could not be measured counts as large."""
    return math.sqrt(sum(each * each if math.isfinite(each) else 4.0 for each in errors))


def _as_likely(score: Floats, other: Floats) -> bool:
    return bool(score[0] >= other[0] - 0.01 - 3 * combined_error(score[1], other[1]))


class Search:
    """`particles` is None to choose them from the noise that is measured."""

    def __init__(
        self, problem: Problem, iterations: int, particles: int | None, seed: int, ledger: Ledger
    ) -> None:
        self._problem, self._iterations, self._given = problem, iterations, particles
        self._seed, self._ledger, self._tasks = seed, ledger, 0
        self._exact, self._scales = filter_of(problem).exact, scales_of(problem)
        self._particles, self._widths = particles or _FEWEST_PARTICLES, self._scales / 10
        self._polished: list[Outcome] = []
        self._variance = 0.0  # of a filter's log-likelihood, times its particles
        self._variances: list[float] = []  # each measurement of that

    def _next_seed(self) -> int:
        self._tasks += 1
        return seed_for(self._seed, 1, self._tasks)

    def _climb(self, starts: Sequence[_Start], job: Climb) -> list[Outcome]:
        jobs = [job._replace(point=each.point, seed=self._next_seed()) for each in starts]
        outcomes = self._ledger.map(functools.partial(climb, self._problem), jobs, 1)
        for start, outcome in zip(starts, outcomes, strict=True):
            start.take(outcome, 1e-4 if self._exact else 0.1)
        errors = [combined_error(each.score[1]) for each in _ranked(starts)[:_FINALISTS]]
        self._variances += [each * each * FILTERS * job.particles for each in errors]
        self._variance = float(np.median(self._variances[-2 * _FINALISTS :]))
        needed = self._variance / self._problem.blocks / (_WANTED_NOISE * _WANTED_NOISE)
        chosen = min(max(100 * math.ceil(needed / 100), _FEWEST_PARTICLES), _MOST_PARTICLES)
        self._particles = self._given or chosen
        return outcomes

    def _measure_widths(self, leader: _Start) -> None:
        if leader.score[0] == -math.inf:
            self._widths = self._scales / 3
            return
        noise = math.sqrt(self._variance / self._particles)
        groups, widths = groups_of(self._problem), self._widths.copy()
        common = leader.point, leader.score
        jobs = [
            Probe(*common, group, widths[group], self._particles, noise, self._next_seed())
            for group in groups
        ]
        outcomes = self._ledger.map(functools.partial(width, self._problem), jobs, 0)
        for group, outcome in zip(groups, outcomes, strict=True):
            widths[group] = outcome["width"]
        self._widths = widths

    def _explore(self, starts: Sequence[_Start]) -> list[_Start]:
        going = list(starts)
        for index, (reach, cooling) in enumerate(_EXPLORING):
            # Noise far from the maximum says little, so the first round takes no account of it.
            few = max(self._particles // 4 * index, _FEWEST_EXPLORERS)
            job = polishing(self._problem, self._widths, self._iterations, self._given or few)
            self._climb(
                going, job._replace(reach=reach * self._scales, cooling=cooling, widths=None)
            )
            going = _ranked(going)[: max(math.ceil(len(going) / 2), _FINALISTS)]
        return going

    def _polish(self, finalists: Sequence[_Start]) -> None:
        going = list(finalists)
        for left in reversed(range(ROUNDS - len(_EXPLORING))):
            self._measure_widths(_ranked(finalists)[0])
            job = polishing(self._problem, self._widths, self._iterations, self._particles)
            self._polished += self._climb(going, job)
            best = _ranked(finalists)[0]
            unconfirmed = best.rounds < len(_EXPLORING) + 2
            going = [
                each
                for each in finalists
                if (each is best and unconfirmed)
                or (each.gain and each.score[0] + 2 * left * each.gain >= best.score[0])
            ]
            if not going:
                break

    def _settle(self, best: _Start) -> None:
        """Climbs that ended at the same top differ by noise, so their mean is better than any."""
        value, error, _ = best.score
        ends = [
            each["point"]
            for each in self._polished
            if each["score"][0] > value - 0.2 - 3 * combined_error(error, each["score"][1])
            and (np.abs(each["point"] - best.point) <= 2 * self._widths).all()
        ]
        if len(ends) > 1 and not self._exact:
            job = measuring(np.mean(ends, axis=0), self._particles, FILTERS, self._next_seed())
            (mean,) = self._ledger.map(functools.partial(climb, self._problem), [job], 0)
            if mean["score"][0] > value - 0.1 - 3 * combined_error(error, mean["score"][1]):
                best.point, best.score = mean["point"], mean["score"]

    def _edges(self, best: _Start) -> Floats:
        """For each scalar, -1 or 1 if that bound is as likely as the estimate, and else 0."""
        unknowns, point = self._problem.unknowns, best.point
        low, high = unknowns.quantiles(np.array([[_NEAR_BOUND], [1 - _NEAR_BOUND]]))
        values, edges, at_bounds = unknowns.values(point), np.zeros(point.size), point.copy()
        for scalar, prior in enumerate(unknowns.priors):
            side = int(values[scalar] > high[scalar]) - int(values[scalar] < low[scalar])
            bound = prior.low if side < 0 else prior.high
            if side and math.isfinite(bound) and best.score[0] > -math.inf:
                edges[scalar] = side
                at_bounds[scalar] = prior.position(bound + (values[scalar] - bound) / 100)

        def measured(task: Callable[..., Outcome], groups: Sequence[Any]) -> list[Outcome]:
            jobs = []
            for group in groups:
                moved = point.copy()
                moved[group] = at_bounds[group]
                jobs.append(measuring(moved, self._particles, FILTERS, self._next_seed()))
            return self._ledger.map(functools.partial(task, self._problem), jobs, 0)

        near = [group for group in groups_of(self._problem) if edges[group].any()]
        alone = [group for group in near if group.size == 1]
        for group, outcome in zip(alone, measured(climb, alone), strict=True):
            edges[group] *= _as_likely(outcome["score"], best.score)
        if together := [group for group in near if group.size > 1]:
            here, *others = (made["scores"] for made in measured(block_scores, [[], *together]))
            for group, there in zip(together, others, strict=True):
                edges[group] *= [_as_likely(there[scalar], here[scalar]) for scalar in group]
        return edges

    def run(self, points: Floats) -> Mapping[str, Any]:
        """What was found, as a file holds it. The starts stay in their order."""
        starts = [_Start(each, np.append(each, math.nan)[None]) for each in points]
        finalists = self._explore(starts)[: None if self._exact else _FINALISTS]
        self._polish(finalists)
        best = _ranked(finalists)[0]
        self._ledger.workers.done = ROUNDS
        self._settle(best)
        return {
            "best": next(index for index, each in enumerate(starts) if each is best),
            "points": np.array([each.point for each in starts]),
            "scores": np.array([each.score[:2] for each in starts]),
            "gains": np.array([each.gain for each in starts]),
            "polished": np.array([each.rounds > len(_EXPLORING) for each in starts], np.int64),
            "traces": [each.trace for each in starts],
            "edges": self._edges(best),
            "widths": self._widths,
            "particles": self._particles,
        }


def polishing(problem: Problem, widths: Floats, iterations: int, particles: int) -> Climb:
    """A climb near the top, which has yet to be given its point and its seed."""
    # Each block sees only its part of what the data say about a shared unknown.
    copies = np.bincount(filter_of(problem).owners)
    reach, cooling = _POLISHING
    reaches = np.minimum(reach * widths * np.sqrt(copies), scales_of(problem))
    free = np.ones(widths.size, bool)
    return Climb(np.empty(0), free, reaches, cooling, iterations, particles, FILTERS, 0, widths)


def _ranked(starts: Iterable[_Start]) -> list[_Start]:
    return sorted(starts, key=_Start.rank)
