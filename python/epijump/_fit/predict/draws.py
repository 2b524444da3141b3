"""Draws particles that have been filtered to the last report, at one point or at many."""

from __future__ import annotations

import copy
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from epijump._fit.jobs.workers import Effort, Resources, Workers, seed_for
from epijump._fit.likelihood.averaging import average
from epijump._fit.likelihood.core_call import Passed
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem
from epijump._model.pairing import Pairing
from epijump._model.values import PerReplicate
from epijump._plan.inputs import lay_out_counts
from epijump._plan.plan import Plan
from epijump._plan.selection import Selection
from epijump._run.block import Ragged
from epijump._support.checks import Floats
from epijump._support.machine import require_memory
from epijump._support.warning import warn

Indices = NDArray[np.intp]

_DEFAULT_FILTERS = 4
DEFAULT_REPLICATES = 1000
# A sampler is exact with any number of particles, but a state drawn from one filter is not.
_FEWEST_PARTICLES = 256
_RETRIES = (1, 4, 16)  # times the particles
_SHUFFLE = 2**31  # in the path of a seed


class Task(NamedTuple):
    point: Floats
    seed: int
    settings: Mapping[str, Any]  # fields of a Pass


def run_task(
    problem: Problem, sizes: Sequence[int], names: Sequence[str], task: Task, effort: Effort
) -> Passed:
    """Tries each number of particles until some fit all the data."""
    selection = Selection(problem.system, names)
    for particles in sizes:
        passed = likelihood_of(problem).evaluate(
            task.point, particles, task.seed, effort, selection, **task.settings
        )
        if passed.log_likelihood > -np.inf:
            break
    return passed


def evenly(weights: NDArray[Any], count: int) -> Indices:
    """`count` positions along the first axis, each as often as its share of the weights."""
    ends = np.cumsum(weights.reshape(len(weights), -1).T, axis=1, dtype=float)
    ends[ends[:, -1] == 0] = 1
    counts = np.diff(np.rint(ends / ends[:, -1:] * count).astype(np.intp), axis=1, prepend=0)
    chosen = np.repeat(np.tile(np.arange(len(weights)), len(ends)), counts.ravel())
    return chosen.reshape(-1, count).T.reshape(count, *weights.shape[1:])


def spaced(length: int, count: int) -> Indices:
    """The middles of `count` equal parts of range(length)."""
    return (2 * np.arange(count) + 1) * length // (2 * count)


def _shuffled(count: int, seed: int) -> Indices:
    keys = np.random.SeedSequence(seed, spawn_key=(_SHUFFLE, 0)).generate_state(count, np.uint64)
    return np.argsort(keys, kind="stable")


def refuse_impossible(problem: Problem, terms: Floats) -> None:
    """`terms` is [row, block]."""
    if (impossible := np.isneginf(terms).any(axis=1)).any():
        time = problem.data.shown_time(problem.times[impossible.argmax()])
        raise ValueError(
            f"there are no states to draw, because no particle could have given the data at {time}"
            f"; check the parameters and that report, or {problem.advice_if_impossible()}"
        )


def lists_at(logs: Sequence[Ragged], sources: Indices, places: Indices) -> Ragged:
    """For each replicate, the list at its place in its source."""
    lists = [
        logs[source].items[logs[source].offsets[place] : logs[source].offsets[place + 1]]
        for source, place in zip(sources.tolist(), places.tolist(), strict=True)
    ]
    return Ragged(np.concatenate(lists), np.cumsum([0, *map(len, lists)]))


class Drawn(NamedTuple):
    """Replicate r is draw `places[r]` of filter `sources[r]`, which ran at its row of `points`."""

    passes: Sequence[Passed]
    points: Floats
    seeds: Sequence[int]
    sources: Indices
    places: Indices

    def plan(self, problem: Problem, seed: int, record: Any) -> Plan:
        """Its one leg covers the data, and ends in the states that were drawn."""
        count, places = self.sources.size, problem.system.places
        values = problem.unknowns.parameters(self.points[0])
        for name, own in problem.unknowns.by_patch(self.points[self.sources]).items():
            if (own != own[0]).any():
                values[name] = PerReplicate(own if own.shape[1] > 1 else own[:, 0])
            elif places and own.shape[1] > 1:
                values[name] = dict(zip(map(str, places.labels), own[0].tolist(), strict=True))
        ends = lists_at([passed.checkpoints for passed in self.passes], self.sources, self.places)
        plan = problem.plan_with(values, count, seed, record).filtered_to(*ends)
        founders = (
            (self.seeds[source], int(self.passes[source].founders[place]))
            for source, place in zip(self.sources, self.places, strict=True)
        )
        return with_own_scores(plan, founders)


def with_own_scores(plan: Plan, origins: Iterable[tuple[int, int]]) -> Plan:
    """The agents of a Pairing keep the scores that each seed and replicate number gave them."""
    model = plan.model
    if not isinstance(model, Pairing) or isinstance(model.scores, np.ndarray):
        return plan
    sizes = lay_out_counts(plan.system, plan.initial, range(plan.replicates), True).sum(axis=2)
    if np.ptp(sizes):
        raise ValueError(
            f"the number of agents differs between draws, from {sizes.min():g} to "
            f"{sizes.max():g}, so their scores cannot be kept; give initial counts whose sum "
            "does not depend on the unknowns"
        )
    agents = int(sizes.max())
    require_memory("the agents' scores", 16 * agents * plan.replicates, "Use fewer replicates.")
    scores = [model._draw(seed, replicate, agents) for seed, replicate in origins]
    return plan._replace(model=Pairing(**{**model.__getstate__(), "scores": PerReplicate(scores)}))


class Sampler:
    """Runs the filters that stand for some points, [draw, scalar].

    One point has several filters, which are weighed by their likelihoods. `terms` has those,
    [filter, row, block], if they are known. Of many points each has one filter, and equal weight.
    """

    def __init__(
        self,
        problem: Problem,
        points: Floats,
        particles: int,
        seed: int,
        resources: Resources,
        terms: Floats | None = None,
        filters: int = _DEFAULT_FILTERS,
    ) -> None:
        likelihood = likelihood_of(problem)
        self.problem, self.points, self.seed = problem, np.atleast_2d(points), seed
        self.single, self.noisy = len(self.points) == 1, likelihood.noisy
        self.particles = particles if self.single else max(particles, _FEWEST_PARTICLES)
        self.filters, self._terms, self.resources = likelihood.needed(filters), terms, resources

    def with_marks(self, marks: Floats) -> Sampler:
        """A stepping method then takes other steps, so its filters are weighed afresh."""
        marked = copy.copy(self)
        marked.problem, marked._terms = self.problem.with_marks(marks), None
        return marked

    def run(self, tasks: Sequence[Task], names: Sequence[str] = ()) -> list[Passed]:
        retries = _RETRIES if self.noisy and not self.single else (1,)
        sizes = [self.particles * factor for factor in retries]
        with Workers(self.resources, len(tasks), "filters") as workers:
            return workers.map(functools.partial(run_task, self.problem, sizes, names), tasks)

    def tasks(self, most_points: int, **settings: Any) -> list[Task]:
        """One for each filter of one point, or for each of some evenly spaced points."""
        count = self.filters if self.single else min(most_points, len(self.points))
        return [
            Task(self.points[at], seed_for(self.seed, index), settings)
            for index, at in enumerate(spaced(len(self.points), count).tolist())
        ]

    def _filter_weights(self) -> Floats:
        terms = self._terms
        if terms is None:
            terms = np.array([passed.terms for passed in self.run(self.tasks(1))])
        mean = average(list(terms))
        refuse_impossible(self.problem, mean.terms)
        if self.problem.blocks == 1:
            return mean.shares[:, -1, 0]
        # A state comes whole from one filter, and no filter is the best in every block.
        possible = np.isfinite(terms).all(axis=(1, 2))
        if not possible.any():
            refuse_impossible(self.problem, terms[0])
        return np.asarray(possible, float)

    def _allotted(self, count: int) -> tuple[Floats, Indices]:
        """The point of each filter, and the filter of each replicate."""
        if self.single:
            return self.points.repeat(self.filters, axis=0), evenly(self._filter_weights(), count)
        chosen = self.points[spaced(len(self.points), count)]
        # A chain repeats a point while it rejects.
        new = np.append(True, (chosen[1:] != chosen[:-1]).any(axis=1))
        return chosen[new], np.cumsum(new) - 1

    def draw(self, count: int, names: Sequence[str] = (), paths: bool = False) -> Drawn:
        """In a random order, so that any slice of the replicates is a fair sample."""
        points, sources = self._allotted(count)
        counts = np.bincount(sources, minlength=len(points))
        passes: dict[int, Passed] = {}

        def run(chosen: Any) -> None:
            indices = np.flatnonzero(chosen).tolist()
            settings = {"keep_paths": paths, "stop_if_impossible": True}
            tasks = [
                Task(points[at], seed_for(self.seed, at), {"draws": int(counts[at]), **settings})
                for at in indices
            ]
            passes.update(zip(indices, self.run(tasks, names), strict=True))

        run(counts)
        if dead := [at for at, passed in passes.items() if passed.log_likelihood == -np.inf]:
            lost, counts[dead] = int(counts[dead].sum()), 0
            if lost == count:
                refuse_impossible(self.problem, passes[dead[0]].terms)
            warn(
                f"for {lost:,} of {count:,} replicates no particle fitted all the data, so they "
                f"take other draws of the parameters; {self.problem.advice_if_impossible()}"
            )
            # Those that survived do so again from their seeds, and give more draws.
            extra = np.bincount(evenly(counts, lost), minlength=len(points))
            counts += extra
            run(extra)
        used, order = np.flatnonzero(counts), _shuffled(count, self.seed)
        sources = np.repeat(np.arange(used.size), counts[used])
        places = np.concatenate([np.arange(number) for number in counts[used]])
        kept = [passes[at] for at in used.tolist()]
        seeds = [seed_for(self.seed, at) for at in used.tolist()]
        return Drawn(kept, points[used], seeds, sources[order], places[order])


class Fitted(Protocol):
    """A result of fitting. The functions that take one as `self` are methods of several."""

    def _sampler(self, seed: int | None, resources: Resources) -> Sampler:
        """What finds its hidden states, by default from its own seed."""
