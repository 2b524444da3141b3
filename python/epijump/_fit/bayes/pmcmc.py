"""Adaptive particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010)."""

from __future__ import annotations

import functools
import math
import time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._fit.bayes.diagnostics import (
    LARGEST_GOOD_R_HAT,
    LEAST_GOOD_SIZE,
    LEAST_GOOD_TAIL,
    Diagnosis,
    diagnose,
)
from epijump._fit.bayes.estimator import Estimator, acceptance_in_place, noise_of
from epijump._fit.bayes.proposals import Mover, Moves, Proposal
from epijump._fit.bayes.result import Posterior
from epijump._fit.bayes.starts import find_start
from epijump._fit.bayes.streams import Purpose, new_seed, stream
from epijump._fit.jobs.losses import Losses
from epijump._fit.jobs.task_log import journal_for
from epijump._fit.jobs.workers import Effort, Workers
from epijump._fit.likelihood.functions import checked_particles, filter_of
from epijump._fit.predict.draws import Sampler
from epijump._fit.problem.problem import Problem
from epijump._store.fit_file import Journal, Record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import Floats, whole_number
from epijump._support.machine import require_memory
from epijump._support.seeds import checked_seed
from epijump._support.warning import warn

_BLOCK = 64  # iterations that share a stream, so that a chain may stop and go on anywhere
_AHEAD = 8  # steps whose priors are worked out in one call, in case the chain stays where it is
FEWEST_DRAWS = 750  # in each chain, if the caller does not say
_WINDOWS = 20  # of warm-up. The proposal changes at the end of each.
_FIRST_TUNING, _LAST_TUNING = 0.3, 0.85  # shares of warm-up at which the noise is measured again
# The noise to aim for. Jumps gain the most from precision, as only a lucky estimate holds them up.
_ROUGH_NOISE, _NOISE_FOR_STEPS, _NOISE_FOR_JUMPS = 1.4, 1.0, 0.7
_FIRST_PARTICLES, _FEWEST_PARTICLES, _MOST_PARTICLES = 128, 32, 20_000
_MOST_CHANGES = 4  # of their number, in one tuning
_REPEATS = 16  # filters for each chain, in one measurement of the noise
_SECONDS_IN_A_ROUND = 2.0
_LARGEST_GOOD_NOISE = 1.7


class Tip(NamedTuple):
    chain: int
    position: Floats
    log_likelihood: float


class Stretch(NamedTuple):
    """Where the chain was after each iteration."""

    positions: Floats
    log_likelihoods: Floats
    jumps: NDArray[np.bool_]
    losses: Losses


def moves_of(mover: Mover, seed: int, chain: int, iterations: range) -> Moves:
    blocks = range(iterations.start // _BLOCK, (iterations.stop - 1) // _BLOCK + 1)
    drawn = [mover.moves(stream(seed, Purpose.MOVES, chain, each), _BLOCK) for each in blocks]
    first = iterations.start % _BLOCK
    fields = zip(*drawn, strict=True)
    return Moves(*(np.concatenate(each)[first : first + len(iterations)] for each in fields))


def advance(
    problem: Problem,
    mover: Mover,
    particles: int,
    seed: int,
    iterations: range,
    tip: Tip,
    effort: Effort,
) -> Stretch:
    unknowns, estimate = problem.unknowns, Estimator(problem)
    chain, position, log_likelihood = tip
    jumps, vectors, log_chances, seeds = moves_of(mover, seed, chain, iterations)
    count, steps = len(iterations), np.flatnonzero(~jumps)
    proposed = np.where(jumps[:, None], vectors, position + vectors)
    points, priors = unknowns.values(proposed), unknowns.log_prior(proposed)
    densities = mover.log_density(proposed)
    prior, density = float(unknowns.log_prior(position)), mover.log_density(position[None])[0]
    stale = count  # the first iteration whose step is not from the present position
    positions, log_likelihoods = np.empty(proposed.shape), np.empty(count)
    for at, jump in enumerate(jumps.tolist()):
        if at >= stale and not jump:
            ahead = steps[np.searchsorted(steps, at) :][:_AHEAD]
            proposed[ahead] = near = position + vectors[ahead]
            points[ahead], priors[ahead] = unknowns.values(near), unknowns.log_prior(near)
            densities[ahead], stale = mover.log_density(near), ahead[-1] + 1
        if math.isfinite(priors[at]):
            found = estimate(points[at], particles, int(seeds[at]), effort.part(at, count))
            gain = priors[at] - prior + (density - densities[at] if jump else 0)
            if found > -math.inf and found - log_likelihood + gain > log_chances[at]:
                position, log_likelihood, stale = proposed[at], found, at
                prior, density = priors[at], densities[at]
        positions[at], log_likelihoods[at] = position, log_likelihood
    return Stretch(positions, log_likelihoods, jumps, estimate.losses)


def default_warmup(problem: Problem) -> int:
    return max(500, 200 * len(problem.unknowns))


def _repeated(
    problem: Problem, particles: int, seed: int, iteration: int, tip: Tip, effort: Effort
) -> tuple[Floats, Losses]:
    estimate, point = Estimator(problem), problem.unknowns.values(tip.position)
    random = stream(seed, Purpose.NOISE, tip.chain, iteration, particles)
    count = 1 if estimate.filter.exact else _REPEATS
    found = [
        estimate(point, particles, new_seed(random), effort.part(at, count)) for at in range(count)
    ]
    return np.array(found), estimate.losses


def _held(estimates: Floats) -> float:
    """A chain's own estimate tends to be high, so one that is new should be too."""
    return float(np.sort(estimates)[3 * estimates.size // 4])


def _is_repeated(
    problem: Problem, mover: Mover, particles: int, seed: int, item: tuple[int, Tip], effort: Effort
) -> bool:
    """Whether this build gives the estimate that a chain has held since some iteration.

    It came from the move to there, or else from a measurement of the noise.
    """
    since, tip = item
    is_held = functools.partial(math.isclose, tip.log_likelihood, rel_tol=1e-7)
    if since:
        (used,) = moves_of(mover, seed, tip.chain, range(since - 1, since)).seeds.tolist()
        point = problem.unknowns.values(tip.position)
        if is_held(Estimator(problem)(point, particles, used, effort)):
            return True
    return is_held(_held(_repeated(problem, particles, seed, since, tip, effort)[0]))


def check_chains(problem: Problem, chains: int, iterations: int) -> None:
    count = len(problem.unknowns)
    require_memory(
        f"{chains} chains of {iterations:,} iterations with {count:,} unknown values",
        40.0 * chains * (iterations * (count + 2) + count * count),
        "Use fewer draws or chains, or a shorter warmup.",
    )


class Chains:
    """Takes the journal's state further, by the same path wherever it was interrupted.

    In the state, `positions`, `log_likelihoods` and `jumps` are [chain, iteration, ...]. They begin
    with the starting point and the warm-up. `draws` is how many of the rest belong to the result.
    """

    def __init__(self, problem: Problem, journal: Journal, workers: Workers) -> None:
        self._problem, self._journal, self._workers = problem, journal, workers
        self._seed, settings = journal.record.seed, journal.record.settings
        self._chains, self._warmup = settings["chains"], settings["warmup"]
        self._given_particles = settings["particles"]
        self._state: dict[str, Any] = dict(journal.record.state)
        self._round = 4  # iterations between chances to save. It follows the clock.
        windows = min(_WINDOWS, self._warmup // 10)
        self._edges = [self._warmup * each // windows for each in range(1, windows + 1)]

    def run(self, draws: int | None) -> dict[str, Any]:
        """Returns the state. With None it goes on until the chains mix, or there is little hope."""
        if self._state and self._will_add(draws) and not self._is_repeated():
            self._journal.begin_again()
            self._state = {}
        stored = self._state.get("draws", 0)
        self._state |= {"wanted": draws, "finished": False}
        if "positions" not in self._state:
            self._start()
        count, most = draws or FEWEST_DRAWS, draws or 10 * default_warmup(self._problem)
        self._reach(count)
        while count < most and not self._mixed(count):
            count = min(count + max(125, count // 8), most)
            self._reach(count)
        self._state |= {"draws": count, "finished": True}
        if count >= stored:  # else the file goes on showing all that it holds
            self._journal.keep(dict(self._state))
        return self._state

    def _will_add(self, draws: int | None) -> bool:
        if draws is None:
            return not self._state["finished"] or self._state["wanted"] is not None
        return bool(self._done < self._warmup + draws)

    def _is_repeated(self) -> bool:
        """A chain that went on under a corrected likelihood would sample two posteriors."""
        state = self._state
        changes = (state["positions"][:, 1:] != state["positions"][:, :-1]).any(axis=2)
        changes |= state["log_likelihoods"][:, 1:] != state["log_likelihoods"][:, :-1]
        since = [int(np.flatnonzero(row).max(initial=-1)) + 1 for row in changes]
        mover = Mover(Proposal(*state["proposal"]))
        task = functools.partial(_is_repeated, self._problem, mover, state["particles"], self._seed)
        return all(self._workers.map(task, list(zip(since, self._tips(), strict=True)), 0))

    @property
    def _done(self) -> int:
        return int(self._state["positions"].shape[1]) - 1

    def _mixed(self, draws: int) -> bool:
        kept = self._state["positions"][:, 1 + self._warmup :][:, :draws]
        values = self._problem.unknowns.values(kept)
        return all(diagnose(each).good for each in np.moveaxis(values, 2, 0))

    def _count(self, losses: list[Losses]) -> None:
        self._state["losses"] = list(Losses(*self._state.get("losses", ())).plus(losses))

    def _tips(self) -> list[Tip]:
        positions, found = self._state["positions"], self._state["log_likelihoods"]
        return [Tip(at, positions[at, -1], float(found[at, -1])) for at in range(self._chains)]

    def _start(self) -> None:
        search = functools.partial(find_start, self._problem, self._seed)
        starts = self._workers.map(search, range(self._chains), 0)
        self._count([each.losses for each in starts])
        good = [each for each in starts if not each.failure]
        if not good:
            raise ValueError(
                f"no values were found under which the model can give {starts[0].failure}; check "
                'that report and the priors, give a small floor=, or use algorithm="abc"'
            )
        starts = [good[at % len(good)] if each.failure else each for at, each in enumerate(starts)]
        positions = np.array([each.position for each in starts])
        spread = np.median([each.spread for each in starts], axis=0)
        self._state |= {
            "positions": positions[:, None],
            "log_likelihoods": np.zeros((self._chains, 1)),
            "jumps": np.zeros((self._chains, 1), np.uint8),
            "proposal": list(Proposal.first(positions, spread)),
            "particles": self._given_particles or _FIRST_PARTICLES,
            "draws": 0,
        }
        self._tune()
        self._journal.keep(dict(self._state))

    def _measure(self, particles: int) -> None:
        """Changes to so many particles, and finds their noise where the chains are."""
        task = functools.partial(_repeated, self._problem, particles, self._seed, self._done)
        repeats, losses = zip(*self._workers.map(task, self._tips(), 0), strict=True)
        self._count(list(losses))
        exact = self._problem.method == "ode"
        noise = 0.0 if exact else noise_of(float(np.mean([*map(acceptance_in_place, repeats)])))
        found = self._state["log_likelihoods"].copy()
        found[:, -1] = [*map(_held, repeats)]
        self._state |= {"particles": particles, "noise": noise, "log_likelihoods": found}

    def _tune(self, aim: float | None = None) -> None:
        """Unless they were given, takes particles for this noise, or a rough one for warm-up."""
        self._measure(self._state["particles"])
        if self._given_particles:
            return
        for _ in range(_MOST_CHANGES):
            better = self._particles_for(_ROUGH_NOISE)
            if 0.6 <= self._state["noise"] / _ROUGH_NOISE <= 1.2 or better is None:
                break
            self._measure(better)
        if aim and (better := self._particles_for(aim)):
            self._measure(better)

    def _particles_for(self, noise: float) -> int | None:
        """None if they are those in use."""
        particles, ratio = self._state["particles"], self._state["noise"] / noise
        wanted = 16 * math.ceil(particles * min(max(ratio * ratio, 0.25), 8) / 16)
        wanted = min(max(wanted, _FEWEST_PARTICLES), _MOST_PARTICLES)
        return None if wanted == particles else wanted

    def _recentre(self) -> None:
        """Puts each chain back at its most central recent position, where the noise is typical."""
        positions = self._state["positions"].copy()
        for chain in positions:
            recent = chain[self._done // 2 :]
            offsets = (recent - recent.mean(axis=0)) / np.maximum(recent.std(axis=0), 1e-100)
            chain[-1] = recent[np.square(offsets).sum(axis=1).argmin()]
        self._state["positions"] = positions

    def _reach(self, draws: int) -> None:
        goal = self._warmup + draws
        check_chains(self._problem, self._chains, goal)
        self._workers.expect(self._chains * goal)
        while self._done < goal:
            edge = next((each for each in self._edges if each > self._done), goal)
            self._advance(min(edge, self._done + self._round))
            if self._done in self._edges:
                self._adapt(self._edges.index(self._done))
            self._state["draws"] = max(self._done - self._warmup, 0)
            self._journal.keep(dict(self._state))

    def _advance(self, stop: int) -> None:
        state, iterations, began = self._state, range(self._done, stop), time.monotonic()
        mover = Mover(Proposal(*state["proposal"]))
        task = functools.partial(
            advance, self._problem, mover, state["particles"], self._seed, iterations
        )
        self._workers.done = self._chains * self._done
        stretches = self._workers.map(task, self._tips(), len(iterations))
        for name in ("positions", "log_likelihoods", "jumps"):
            state[name] = np.hstack([state[name], [getattr(each, name) for each in stretches]])
        self._count([each.losses for each in stretches])
        pace = len(iterations) / max(time.monotonic() - began, 1e-6)
        self._round = min(max(int(pace * _SECONDS_IN_A_ROUND), 1), 8 * self._round, 1024)

    def _adapt(self, window: int) -> None:
        positions, jumps = self._state["positions"], self._state["jumps"]
        began, half = [0, *self._edges][window], self._done // 2
        stepped = jumps[:, began + 1 :] == 0
        moved = (np.diff(positions[:, began:], axis=1) != 0).any(axis=2)
        proposal = (
            Proposal(*self._state["proposal"])
            .resized(int(stepped.sum()), int((stepped & moved).sum()), self._state["noise"])
            .learnt(positions[:, half:])
            .shared_out(positions[:, half:], jumps[:, half:], self._done == self._warmup)
        )
        self._state["proposal"] = list(proposal)
        if began < _LAST_TUNING * self._warmup <= self._done:
            self._recentre()
            self._tune(_NOISE_FOR_JUMPS if proposal.jump_share >= 0.5 else _NOISE_FOR_STEPS)
        elif began < _FIRST_TUNING * self._warmup <= self._done:
            self._recentre()
            self._tune()


class ChainPosterior(Posterior):
    """A Posterior by particle MCMC.

    Attributes:
        warmup: The iterations of each chain that came before its draws.
        particles: How many each filter had. The ODE needs one.
        noise: The deviation of one filter's log-likelihood, as measured in warm-up.
        acceptance: For each chain, the share of its draws at which it moved.
        log_likelihoods: The estimate that belongs to each draw, [chain, draw].
    """

    algorithm = "pmcmc"

    def __init__(self, problem: Problem, record: Record) -> None:
        state, self.warmup = record.state, record.settings["warmup"]
        kept = slice(1 + self.warmup, 1 + self.warmup + state["draws"])
        super().__init__(problem, record, state["positions"][:, kept])
        self.particles, self.noise = checked_particles(state["particles"]), float(state["noise"])
        moves = np.diff(state["positions"][:, self.warmup : kept.stop], axis=1)
        self.acceptance: Floats = (moves != 0).any(axis=2).mean(axis=1)
        self.log_likelihoods: Floats = state["log_likelihoods"][:, kept].copy()

    def resume(
        self,
        draws: int | None = None,
        *,
        threads: int | None = None,
        executor: Any = None,
        out: Any = None,
        progress: bool | None = None,
    ) -> ChainPosterior:
        """Goes on until each chain has `draws` in all, and returns a new Posterior.

        It has the bits of one unbroken call. By default an unfinished job is finished, and the
        draws of a finished one are doubled.
        """
        state = self._record.state
        if draws is None:
            draws = 2 * self.draws if state["finished"] else state["wanted"]
        elif whole_number("draws", draws, 1) <= self.draws:
            raise ValueError(
                f"draws={draws} is the total for each chain, and each has {self.draws:,} already; "
                f"for that many more, give draws={self.draws + draws}"
            )
        return sample(self._problem, self._record, False, draws, out, threads, executor, progress)

    def _sampler(self, seed: int, **workers: Any) -> Sampler:
        return Sampler(self._problem, self._points, self.particles, seed, **workers)

    def _diagnose(self, draws: Floats) -> Diagnosis:
        return diagnose(draws)

    def _method(self) -> str:
        name, likelihood = "MCMC", "the ODE's exact likelihood"
        if self._problem.method != "ode":
            name = "particle MCMC"
            likelihood = f"{self.particles:,} particles (noise {self.noise:.2f})"
            if self._problem.blocks > 1:
                likelihood += f" in {self._problem.blocks} blocks, which is approximate"
        return (
            f"by {name}\n  {self.chains} chain(s) of {self.draws:,} draws after {self.warmup:,} "
            f"of warm-up, {self.acceptance.mean():.0%} accepted\n  {likelihood}"
        )

    def _doubts(self) -> list[str]:
        doubts = []
        if not self._record.state["finished"]:
            doubts.append("the job is unfinished; run the same call again, or use resume()")
        if np.isneginf(self.log_likelihoods).any():
            doubts.append(
                f"at some draws none of the {self.particles:,} particles could have given the "
                "data, so they are not from the posterior; use more particles"
            )
        if not all(each.good for each in self._diagnoses):
            doubts.append(self._poor_mixing())
        return doubts

    def _poor_mixing(self) -> str:
        labels, (_, bulk, tail, r_hats) = (
            self._problem.unknowns.labels,
            np.transpose(self._diagnoses),
        )
        signs = []
        if r_hats.max() > LARGEST_GOOD_R_HAT:
            worst = labels[r_hats.argmax()]
            signs.append(f"R-hat is {r_hats.max():.3f} for {worst}, above {LARGEST_GOOD_R_HAT}")
        for name, sizes, least in (
            ("bulk", bulk, LEAST_GOOD_SIZE),
            ("tail", tail, LEAST_GOOD_TAIL),
        ):
            if sizes.min() < least:
                signs.append(
                    f"the {name} effective sample size is {np.floor(sizes.min()):.0f} for "
                    f"{labels[sizes.argmin()]}, below {least}"
                )
        advice = f"Go on with resume(draws={max(2 * self.draws, FEWEST_DRAWS)})"
        if self.noise > _LARGEST_GOOD_NOISE:
            advice = (
                f"The log-likelihood's noise is {self.noise:.1f} with {self.particles:,} "
                "particles, and should be near 1; use more, or check the reports for outliers"
            )
        elif r_hats.max() > 1.1:
            advice += ", or run it again with a longer warmup=; plot() shows where they disagree"
        return (
            f"the chains have not mixed: {', and '.join(signs) or 'they are too short'}. {advice}"
        )


def checked_settings(problem: Problem, chains: Any, warmup: Any, particles: Any) -> dict[str, Any]:
    particles = None if particles is None else checked_particles(particles)
    return {
        "chains": 4 if chains is None else whole_number("chains", chains, 1, 1000),
        "warmup": default_warmup(problem) if warmup is None else whole_number("warmup", warmup, 0),
        "particles": 1 if problem.method == "ode" else particles,
    }


def sample(
    problem: Problem,
    record: Record,
    any_seed: bool,
    draws: int | None,
    out: Any,
    threads: int | None,
    executor: Any,
    progress: bool | None,
) -> ChainPosterior:
    """Goes on from the record's state, or from what `out` holds."""
    draws = None if draws is None else whole_number("draws", draws, 1)
    settings = record.settings
    iterations = settings["warmup"] + (draws or FEWEST_DRAWS)
    check_chains(problem, settings["chains"], iterations)
    if executor is None and settings["particles"]:  # before the search for a start, which is long
        filter_of(problem).checked_size(settings["particles"])
    total = settings["chains"] * iterations
    with (
        Workers(threads, executor, progress, total, "iterations") as workers,
        journal_for(problem, record, out, any_seed) as journal,
    ):
        state = Chains(problem, journal, workers).run(draws)
    found = ChainPosterior(problem, journal.record._replace(state=state))
    warn(Losses(*state["losses"]).of_particles(), *found._doubts())
    return found


def from_record(record: Record) -> ChainPosterior:
    if not record.state.get("draws"):
        raise UnreadableFileError("the job has not finished its warm-up; run the same call again")
    problem = Problem.from_description(record.problem)
    settings, state = checked_settings(problem, **record.settings), record.state
    shape = settings["chains"], state["positions"].shape[1], len(problem.unknowns)
    fits = state["log_likelihoods"].shape == state["jumps"].shape == shape[:2]
    if not (fits and state["positions"].shape == shape and np.isfinite(state["positions"]).all()):
        raise ValueError("the chains do not fit their description")
    whole_number("draws", state["draws"], 1, shape[1] - 1 - settings["warmup"])
    return ChainPosterior(problem, record._replace(seed=checked_seed(record.seed)))
