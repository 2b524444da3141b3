"""A posterior that is made of Markov chains."""

from __future__ import annotations

from typing import Any

import numpy as np

from epijump._fit.bayes.diagnostics import (
    LARGEST_GOOD_R_HAT,
    LEAST_GOOD_SIZE,
    LEAST_GOOD_TAIL,
    Diagnosis,
    diagnose,
)
from epijump._fit.bayes.pmcmc import FEWEST_DRAWS, Chains, check_chains, default_warmup
from epijump._fit.bayes.result import Posterior
from epijump._fit.draws import Sampler
from epijump._fit.filters import checked_particles, filter_of
from epijump._fit.ledger import journal_for
from epijump._fit.losses import Losses
from epijump._fit.problem import Problem
from epijump._fit.workers import Workers
from epijump._store.fit_file import Record
from epijump._store.hdf5_reading import UnreadableFileError
from epijump._support.checks import Floats, whole_number
from epijump._support.seeds import checked_seed
from epijump._support.warning import warn

_LARGEST_GOOD_NOISE = 1.7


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
