"""Finds where a chain begins. Each searches by itself, from the priors or from earlier values."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from epijump._fit.bayes.streams import Purpose, new_seed, prior_positions, resampled, stream
from epijump._fit.jobs.states import Losses
from epijump._fit.jobs.workers import Effort
from epijump._fit.likelihood.functions import Evaluations, ParticleFilter
from epijump._fit.problem.earlier import earlier_values
from epijump._fit.problem.problem import Problem
from epijump._fit.problem.unknowns import Unknowns
from epijump._model.evaluation import by_core
from epijump._support.checks import Floats

FIRST_PARTICLES = 128
_MOST_KEPT = 1000  # of an earlier posterior's draws
_POINTS_FOR_A_SCALAR = 5  # distinct ones, which give a first guess of the covariance
_WALKS = 30
_FIRST_STRIDE, _COOLING = 0.5, 0.92  # a whole walk's deviation, as a share of the prior's
_CANDIDATES = 8
# Deviations of the height, between earlier draws and between filters at one, that show them to be
# far from the posterior. A chain would spend its warm-up on the way, with ever more particles.
_STEEP, _NOISY = 10, 2.5
_TRIES = 3  # each with four times the particles or points of the last
_NARROWED = 0.1  # of the prior's spread: the first guess for a scalar with an earlier value


class Start(NamedTuple):
    position: Floats
    spread: Floats  # a first guess of the posterior's deviations
    failure: str  # why the data are impossible there, if they are
    losses: Losses


@dataclasses.dataclass
class Starts:
    """What is kept of an earlier result."""

    values: Floats  # [point, scalar], with NaN for those that start as usual
    # If they show the place and shape of the posterior, the particles to begin with.
    particles: int | None = None


def _described(unknowns: Unknowns) -> set[tuple[str, ...]]:
    """Each scalar with its prior. That in `priors` is only the score's, if it is pooled."""
    pooled = {(name, repr(unknowns.given[name])) for name in unknowns.pooled}
    return {*zip(unknowns.labels, map(str, unknowns.priors), strict=True), *pooled}


def checked_starts(problem: Problem, earlier: Any) -> Starts:
    """Draws under other priors may be far from the new posterior, so they only guide a search."""
    values = earlier_values(problem, earlier, _MOST_KEPT)
    unknowns = problem.unknowns
    alike = _described(unknowns) <= _described(earlier._problem.unknowns)
    varied = len(np.unique(values, axis=0)) > _POINTS_FOR_A_SCALAR * len(unknowns)
    if not (alike and varied and np.isfinite(unknowns.positions(values)).all()):
        return Starts(values)
    return Starts(values, getattr(earlier, "particles", FIRST_PARTICLES))


class _Search(Evaluations):
    def __init__(self, problem: Problem, random: np.random.Generator) -> None:
        super().__init__(problem)
        self.unknowns, self.random = problem.unknowns, random
        self.begin_at(None)

    def begin_at(self, earlier: Floats | None) -> None:
        """Earlier values, [point, scalar], take the place of the priors where they are not NaN."""
        self.earlier, self.spread = earlier, self.unknowns.spreads
        if earlier is not None:
            self.spread = np.where(np.isnan(earlier[0]), 1, _NARROWED) * self.spread

    def drawn(self, count: int) -> Floats:
        positions = prior_positions(self.unknowns, self.random, count)
        if self.earlier is None:
            return positions
        values = self.earlier[self.random.integers(len(self.earlier), size=count)]
        return self.unknowns.with_values(positions, values)

    def height(
        self, position: Floats, particles: int, effort: Effort, smooth: bool = False
    ) -> float:
        """The logarithm of the posterior's density, but for a constant."""
        prior = float(self.unknowns.log_prior(position))
        if not math.isfinite(prior):
            return -math.inf
        point, seed = self.unknowns.values(position), new_seed(self.random)
        return prior + self.log_likelihood(point, particles, seed, effort, smooth=smooth)

    def suitable_draw(self, particles: int, effort: Effort) -> Floats | None:
        """An earlier draw, unless the data have moved the posterior far from them."""

        def possible(positions: Iterable[Floats]) -> list[tuple[Floats, float]]:
            tried = ((one, self.height(one, particles, effort)) for one in positions)
            return [(one, height) for one, height in tried if height > -math.inf]

        if not (draws := possible(self.drawn(_CANDIDATES))):
            return None
        position = draws[0][0]
        repeats = [draws[0], *possible([position] * self.likelihood.needed(_CANDIDATES))]
        slope, noise = (np.std([height for _, height in own]) for own in (draws, repeats))
        return position if slope < _STEEP + len(self.unknowns) and noise < _NOISY else None

    def by_swarm(
        self, walker: ParticleFilter, breadth: int, effort: Effort
    ) -> tuple[Floats, Floats, float]:
        """Iterated filtering, stopped while the swarm is still wide."""
        unknowns, random = self.unknowns, self.random
        size = breadth * min(200 * (1 + len(unknowns)), 2000)
        walker.checked_size(size)
        swarm = self.drawn(size).T[walker.owners]
        firsts = np.unique(walker.owners, return_index=True)[1]
        stride = _FIRST_STRIDE * self.spread
        for walk in range(_WALKS):
            if walk:
                jolts = random.standard_normal((len(unknowns), size))
                swarm = swarm + ((stride * (walker.steps == 0))[:, None] * jolts)[walker.owners]
            if walk and self.problem.blocks == 1:  # each walk weighs the data, so weigh the prior
                priors = np.nan_to_num(unknowns.log_prior(swarm[firsts].T), nan=-math.inf)
                swarm = swarm[:, resampled(by_core("exp", priors - priors.max()), size, random)]
            steps = stride / np.sqrt(np.maximum(walker.steps, 1))
            passed = walker.walk(
                np.ascontiguousarray(swarm), steps, new_seed(random), effort.part(walk, _WALKS + 1)
            )
            swarm = passed.positions if self.counted(passed).complete else swarm
            stride = stride * _COOLING
        members = swarm[firsts].T
        candidates = [*members[random.choice(size, _CANDIDATES, False)], members.mean(axis=0)]
        last = effort.part(_WALKS, _WALKS + 1)
        heights = np.array(
            [
                self.height(candidate, size, last.part(at, len(candidates)))
                for at, candidate in enumerate(candidates)
            ]
        )
        # Any that is plausible, since the best ones would make the chains alike.
        chosen = int((heights >= heights.max() - 5 - len(unknowns)).argmax())
        return candidates[chosen], np.maximum(members.std(axis=0), stride / 10), heights[chosen]

    def by_simplex(self, breadth: int, effort: Effort) -> tuple[Floats, Floats, float]:
        """For an exact likelihood: a random step away from a mode."""
        from scipy.optimize import minimize

        count = len(self.unknowns)
        drawn = self.drawn(breadth * 20 * (1 + count))
        calls, most = 0, len(drawn) + 250 * count
        rounded = bool(self.likelihood.rounded.any())

        def depth(position: Floats, smooth: bool = rounded) -> float:
            nonlocal calls
            calls += 1
            part = effort.part(min(calls, most - 1), most)
            return min(-self.height(position, 1, part, smooth), 1e300)

        best = min(drawn, key=depth)
        if depth(best) == 1e300:
            return best, self.spread, -math.inf
        options = {
            "initial_simplex": np.vstack([best, best + np.diag(self.spread / 2)]),
            "maxfev": 200 * count,
            "xatol": math.inf,
            "fatol": 0.01,
            "adaptive": count > 2,
        }
        found = minimize(depth, best, method="Nelder-Mead", options=options)
        spread = self.spread.copy()
        for at, axis in enumerate(np.eye(count)):
            for _ in range(30):
                step = spread[at] * axis
                if min(depth(found.x + step), depth(found.x - step)) < found.fun + 1:
                    break
                spread[at] /= 2
        away = found.x + 2 * spread * self.random.standard_normal(count)
        lowest = depth(found.x, smooth=False) if rounded else found.fun
        if depth(away, smooth=False) < min(lowest + 20 * count, 1e300):
            return away, spread, -found.fun
        return found.x, spread, -found.fun if lowest < 1e300 else -math.inf

    def failure(self, position: Floats, effort: Effort) -> str:
        problem, point = self.problem, self.unknowns.values(position)
        passed = self.likelihood.evaluate(point, 1000, 0, effort)
        row = max(int(np.isneginf(passed.terms).any(axis=1).argmax()), problem.data_rows[0])
        reason = f" ({passed.first_problem})" if passed.first_problem else ""
        return f"the report at {problem.data.shown_time(problem.times[row])}{reason}"


def find_start(
    problem: Problem, seed: int, earlier: Starts | None, chain: int, effort: Effort
) -> Start:
    """Takes an earlier draw that suits the data. Otherwise it searches, first near them."""
    search = _Search(problem, stream(seed, Purpose.START, chain))
    search.begin_at(earlier.values if earlier else None)
    if earlier and earlier.particles:
        draw = search.suitable_draw(max(earlier.particles, FIRST_PARTICLES), effort)
        if draw is not None:
            return Start(draw, search.spread, "", search.losses)
    for attempt in range(_TRIES):
        if isinstance(search.likelihood, ParticleFilter):
            position, spread, height = search.by_swarm(search.likelihood, 4**attempt, effort)
        else:
            position, spread, height = search.by_simplex(4**attempt, effort)
        if height > -math.inf:
            return Start(position, spread, "", search.losses)
        search.begin_at(None)
    return Start(position, spread, search.failure(position, effort), search.losses)
