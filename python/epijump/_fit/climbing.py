"""The tasks of a search: to climb the likelihood from a point, and to measure it there.

Points are positions on the scales of the priors.
"""

import collections
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._fit.averaging import average
from epijump._fit.draws import Indices
from epijump._fit.filters import filter_of
from epijump._fit.ledger import Outcome
from epijump._fit.losses import Losses
from epijump._fit.problem import Problem
from epijump._fit.seam import Passed
from epijump._fit.workers import Effort, seed_for
from epijump._model.evaluation import by_core
from epijump._support.checks import Floats
from epijump._support.machine import require_memory

_FARTHEST = 30.0  # on a logit or logarithmic scale, a bound is all but reached there
_FARTHEST_IN_A_PRIOR = 100.0  # for one that itself lies further out
_MOST_FOR_SIMPLEX = 6  # unknowns
_IMPOSSIBLE = 1e15  # what an optimiser is told in place of infinity
_LOST_TO_ROUNDING = 0.1  # of log-likelihood, beyond which other whole counts are tried
_WIDTH_PROBES = 8
_TAIL = 0.002  # the share of a prior in which a point may be on a plateau


class Climb(NamedTuple):
    point: Floats
    free: NDArray[np.bool_]  # the other scalars are held
    reach: Floats  # for each scalar, the deviation of its random walk over the first pass
    cooling: float  # the share of that which is left in the last
    iterations: int
    particles: int
    filters: int  # which measure the likelihood at the end
    seed: int
    widths: Floats | None = None  # of the likelihood, if the climb is near the top


def scales_of(problem: Problem) -> Floats:
    """The spread of each scalar's prior, which is the most that a search uses."""
    if "scales" not in problem.cache:
        problem.cache["scales"] = problem.unknowns.spreads()
    return np.asarray(problem.cache["scales"])


def _tails(problem: Problem) -> Floats:
    """The positions of each prior's two tails, [side, scalar]."""
    if "tails" not in problem.cache:
        tails = problem.unknowns.quantiles(np.array([[_TAIL], [1 - _TAIL]]))
        problem.cache["tails"] = problem.unknowns.positions(tails)
    return np.asarray(problem.cache["tails"])


def farthest(problem: Problem) -> Floats:
    """How far from zero each position may be."""
    priors = problem.unknowns.priors
    bounded = [math.isfinite(each.low) or math.isfinite(each.high) for each in priors]
    beyond_tails = np.abs(_tails(problem)).max(axis=0) + 10
    return np.where(bounded, np.clip(beyond_tails, _FARTHEST, _FARTHEST_IN_A_PRIOR), math.inf)


def _home_blocks(problem: Problem) -> Indices:
    """For each scalar, the one block that has it, or -1 if several share it."""
    if "home blocks" not in problem.cache:
        homes: dict[int, int] = {}
        for unknown in problem.unknowns.each:
            for group, block in zip(unknown.extent.group_of, problem.block_of, strict=True):
                scalar = unknown.part.start + group
                homes[scalar] = block if homes.get(scalar, block) == block else -1
        problem.cache["home blocks"] = np.array([homes[scalar] for scalar in sorted(homes)])
    return np.asarray(problem.cache["home blocks"])


def groups_of(problem: Problem) -> list[Indices]:
    """Scalars that can be tried in one pass, since each is in a block of its own.

    As in a block filter's climb, each is judged by its block's data. A pass for each would make
    the cost grow with the square of the patches.
    """
    groups: dict[int, list[int]] = {}
    taken: collections.Counter[int] = collections.Counter()
    for scalar, block in enumerate(_home_blocks(problem).tolist()):
        taken[block] += 1
        alone = block < 0 or filter_of(problem).exact
        groups.setdefault(-scalar if alone else taken[block], []).append(scalar)
    return [np.array(group) for group in groups.values()]


def _heights(problem: Problem, passed: Passed, group: Indices) -> Floats:
    """The log-likelihood by which each scalar of a group is judged."""
    if group.size == 1:
        return np.array([passed.log_likelihood])
    return np.asarray(passed.terms.sum(axis=0)[_home_blocks(problem)[group]])


class _Passes:
    """The passes of one task, which each take the next seed and a share of its progress."""

    def __init__(self, problem: Problem, seed: int, effort: Effort, expected: int) -> None:
        self.problem, self.filter = problem, filter_of(problem)
        self._seed, self._effort, self._expected = seed, effort, expected
        self._count, self.losses = 0, Losses()

    def _next(self) -> tuple[int, Effort]:
        index, self._count = self._count, self._count + 1
        effort = self._effort.part(min(index, self._expected - 1), self._expected)
        return 0 if self.filter.exact else seed_for(self._seed, index), effort

    def _noted(self, passed: Passed) -> Passed:
        if passed.meaningless:
            self.losses = self.losses.plus([passed])
        return passed

    def run(self, point: Floats, particles: int, smooth: bool = False) -> Passed:
        values = self.problem.unknowns.values(point)
        return self._noted(self.filter.run(values, particles, *self._next(), smooth=smooth))

    def walk(self, swarm: Floats, steps: Floats) -> Passed:
        return self._noted(self.filter.walk(swarm, steps, *self._next()))

    def score(self, point: Floats, particles: int, filters: int) -> Floats:
        """The log-likelihood, its standard error, and how many terms of it are impossible."""
        count = 1 if self.filter.exact else filters
        mean = average([self.run(point, particles).terms for _ in range(count)])
        error = 0.0 if self.filter.exact else mean.standard_error
        return np.array([mean.terms.sum(), error, np.isneginf(mean.terms).sum()])


def _cooled(last: float, count: int) -> Floats:
    return np.asarray(by_core("exp", by_core("log", last) * np.arange(count) / max(count - 1, 1)))


def _iterate(passes: _Passes, job: Climb) -> tuple[Floats, Floats]:
    """Iterated filtering. Returns the estimate, and each iteration's means and log-likelihood."""
    owners, rows = passes.filter.owners, passes.filter.steps
    copies = np.bincount(owners)
    scales, limit = scales_of(passes.problem), farthest(passes.problem)
    random, reach = np.random.default_rng(job.seed), job.reach * job.free
    # A swarm's own spread would give a block with few data too much say in a shared unknown.
    remembers = (job.free & (copies == 1))[owners, None]
    centre, spread = job.point, np.zeros((owners.size, job.particles))
    trace, lost = [], True
    for share, growth in zip(
        _cooled(job.cooling, job.iterations), _cooled(0.25, job.iterations), strict=True
    ):
        # Adding differences between particles widens the swarm along any ridge that it lies on.
        first, second = (spread[:, random.permutation(job.particles)] for _ in range(2))
        spread = remembers * (spread + math.sqrt(growth / 2) * (first - second))
        jump = reach * np.where(lost, 1, share * ((rows == 0) | (copies > 1)))
        spread += (jump[:, None] * random.standard_normal((jump.size, job.particles)))[owners]
        spread -= spread.mean(axis=1, keepdims=True)
        # The mean of a long swarm would lie beside a ridge that bends.
        spread /= np.maximum(spread.std(axis=1) / (share * scales[owners]), 1)[:, None]
        passed = passes.walk(
            centre[owners, None] + spread, reach * share / np.sqrt(np.maximum(rows, 1))
        )
        lost = not passed.complete
        if not lost:
            means = passed.positions.mean(axis=1)
            spread = passed.positions - means[:, None]
            moved = np.clip(np.bincount(owners, means) / copies, -limit, limit)
            centre = np.where(job.free, moved, job.point)
        trace.append([*centre, passed.log_likelihood])
    settled = np.array(trace)[-math.ceil(job.iterations / 3) :, :-1].mean(axis=0)
    return np.where(job.free, settled, job.point), np.array(trace)


def _balanced(passes: _Passes, job: Climb, point: Floats, widths: Floats) -> Floats:
    """Moves each unknown that blocks share to the top of a parabola through their joint likelihood.

    The pull between the copies gives every block the same say, however few data it has.
    """
    for scalar in np.flatnonzero(job.free & (np.bincount(passes.filter.owners) > 1)):
        step = 1.5 * widths * (np.arange(point.size) == scalar)
        below, here, above = (
            float(passes.score(point + sign * step, job.particles, job.filters // 2)[0])
            for sign in (-1, 0, 1)
        )
        if 0 < (bend := 2 * here - below - above) < math.inf:
            # A bend that chance has flattened must not send it far.
            point = point + step * min(max((above - below) / (2 * max(bend, 1)), -1.5), 1.5)
    return point


def _rising_points(passes: _Passes, job: Climb, smooth: bool = False) -> list[Floats]:
    """Each point that an optimiser found better than all before, and then its log-likelihood."""
    from scipy import optimize

    limit, count = farthest(passes.problem), int(job.free.sum())
    records: list[Floats] = []

    def cost(offsets: Floats) -> float:
        point = job.point.copy()
        point[job.free] += offsets * job.reach[job.free]
        point = np.where(job.free, np.clip(point, -limit, limit), point)
        value = passes.run(point, 1, smooth).log_likelihood
        if not records or value > records[-1][-1]:
            records.append(np.append(point, value))
        return min(-value, _IMPOSSIBLE)

    def best() -> Floats:
        return np.asarray((records[-1][:-1] - job.point)[job.free] / job.reach[job.free])

    cost(np.zeros(count))
    if not count:
        return records
    # A look around first, since an optimiser cannot leave a plateau or an impossible place.
    for offsets in np.random.default_rng(job.seed).standard_normal((job.iterations, count)):
        cost(offsets)
    budget = 5 * job.iterations * count
    if count > _MOST_FOR_SIMPLEX:
        options: Any = {"maxiter": 5 * job.iterations, "eps": 1e-4, "ftol": 1e-11}
        optimize.minimize(cost, best(), method="L-BFGS-B", options=options)
        budget //= 5
    simplex = best() + np.vstack([np.zeros(count), np.eye(count)])
    options = {"initial_simplex": simplex, "maxfev": budget, "xatol": math.inf, "fatol": 1e-7}
    optimize.minimize(
        cost, simplex[0], method="Nelder-Mead", options=options | {"adaptive": count > 2}
    )
    return records


def _optimise(passes: _Passes, job: Climb) -> tuple[Floats, Floats]:
    """For a likelihood without noise. The trace has some of the best points so far."""
    records: list[Floats] = []
    highest = math.inf
    if (rounded := passes.filter.rounded & job.free).any():
        # Find the top without the steps, and then let the other scalars make up for the rounding.
        *top, highest = _rising_points(passes, job, smooth=True)[-1]
        held = job._replace(point=np.array(top), free=job.free & ~rounded)
        records = [np.append(job.point, passes.run(job.point, 1).log_likelihood)]
        records += [row for row in _rising_points(passes, held) if row[-1] > records[0][-1]]
        job = job._replace(point=records[-1][:-1])
    if not records or not records[-1][-1] > highest - _LOST_TO_ROUNDING:
        records += _rising_points(passes, job)
    shown = np.linspace(0, len(records) - 1, job.iterations).round().astype(int)
    return records[-1][:-1], np.array(records)[shown]


def _off_plateaus(passes: _Passes, job: Climb) -> Floats:
    """Very near a bound the scale is so stretched that a climb sees no slope, and cannot leave."""
    problem, point, start = passes.problem, job.point, None
    low, high = _tails(problem)
    floors, ceilings = np.isfinite([(prior.low, prior.high) for prior in problem.unknowns.priors]).T
    steps = 2.0 * job.free * np.where(point < low, floors, -1 * ((point > high) & ceilings))
    for group in groups_of(problem) if steps.any() else ():
        while steps[group].any():
            start = start or passes.run(point, job.particles)
            moved = point.copy()
            moved[group] += steps[group]
            heights = _heights(problem, passes.run(moved, job.particles), group)
            fallen = group[heights < _heights(problem, start, group) - 0.5]
            moved[fallen], steps[fallen] = point[fallen], 0
            point = moved
            steps *= np.where(steps > 0, point < low, point > high)
    return point


def climb(problem: Problem, job: Climb, effort: Effort) -> Outcome:
    """With no iterations or nothing free, it only measures."""
    exact, count = filter_of(problem).exact, int(job.free.sum())
    iterations = job.iterations if count else 0
    expected = 1 + 5 * iterations * count if exact else iterations + job.filters
    passes = _Passes(problem, job.seed, effort, expected)
    passes.filter.checked_size(job.particles)
    point, trace = job.point, np.empty((0, job.point.size + 1))
    if iterations:
        job = job._replace(point=_off_plateaus(passes, job))
        point, trace = (_optimise if exact else _iterate)(passes, job)
        if job.widths is not None and not exact:
            point = _balanced(passes, job, point, job.widths)
    score = passes.score(point, job.particles, job.filters)
    return {"point": point, "trace": trace, "score": score, **passes.losses._asdict()}


def check_climbs(problem: Problem, argument: str, count: int, iterations: int) -> None:
    """Each keeps a trace of its iterations."""
    require_memory(
        f"{count:,} {argument} of {iterations:,} iterations",
        32.0 * count * iterations * (len(problem.unknowns) + 1),
        f"Use fewer {argument} or iterations.",
    )


def measuring(point: Floats, particles: int, filters: int, seed: int) -> Climb:
    return Climb(point, np.zeros(point.size, bool), 0 * point, 1, 0, particles, filters, seed)


class Probe(NamedTuple):
    point: Floats
    score: Floats  # there
    group: Indices
    guesses: Floats
    particles: int
    noise: float  # the deviation of one filter's log-likelihood, over all blocks
    seed: int


def width(problem: Problem, job: Probe, effort: Effort) -> Outcome:
    """The standard deviation that the likelihood's curvature amounts to, along each scalar."""
    passes, group = _Passes(problem, job.seed, effort, 2 * _WIDTH_PROBES), job.group
    tops, noise = job.score[:1], job.noise
    if group.size > 1:
        tops = _heights(problem, passes.run(job.point, job.particles), group)
        noise /= math.sqrt(problem.blocks)
    scales, wanted = scales_of(problem)[group], 2 + 3 * noise
    found, going, step = job.guesses, np.ones(group.size, bool), np.zeros(job.point.size)
    for _ in range(_WIDTH_PROBES):
        offsets = np.minimum(found * math.sqrt(2 * wanted), 2 * scales)
        step[group] = offsets * going
        sides = [passes.run(job.point + sign * step, job.particles) for sign in (-1, 1)]
        with np.errstate(invalid="ignore"):
            both = tops - np.array([_heights(problem, side, group) for side in sides])
            possible = np.isfinite(both)
            drops = np.nan_to_num(
                both.sum(axis=0, where=possible) / possible.sum(axis=0), nan=16 * wanted
            )
        found = np.where(
            going, offsets / np.sqrt(2 * drops.clip(wanted / 16, 1000 * wanted)), found
        )
        going &= (drops >= 3 * wanted) | ((drops <= wanted / 3) & (offsets < 2 * scales))
        if not going.any():
            break
    widths = np.minimum(found, scales)
    return {"width": widths if group.size > 1 else widths.item(), **passes.losses._asdict()}


def block_scores(problem: Problem, job: Climb, effort: Effort) -> Outcome:
    """The log-likelihood of each scalar's block at the point, and its standard error."""
    passes = _Passes(problem, job.seed, effort, job.filters)
    terms = np.array([passes.run(job.point, job.particles).terms for _ in range(job.filters)])
    means = [average(list(terms[:, :, [block]])) for block in range(problem.blocks)]
    scores = np.array([(mean.terms.sum(), mean.standard_error) for mean in means])
    return {"scores": scores[_home_blocks(problem)], **passes.losses._asdict()}
