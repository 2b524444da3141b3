"""The hidden states: at each row given the reports so far, and as paths given all the data."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump import _core
from epijump._fit.jobs.workers import Resources, seed_for
from epijump._fit.likelihood.averaging import average
from epijump._fit.likelihood.core_call import Passed
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.predict.draws import (
    DEFAULT_REPLICATES,
    Drawn,
    Fitted,
    Sampler,
    evenly,
    lists_at,
    refuse_impossible,
)
from epijump._fit.problem.problem import Problem
from epijump._model.observations import law_of
from epijump._plan.plan import Plan
from epijump._plan.selection import Selection
from epijump._result.result import Result
from epijump._result.tables import checked_quantiles
from epijump._resume.resume import Run
from epijump._run.block import Block, Ragged, empty_logs
from epijump._run.execute import bytes_per_replicate, cleared_first_row
from epijump._support.checks import Floats, shown, unknown, whole_number
from epijump._support.machine import require_memory

_MOST_POINTS = 200
_MOST_WORDS = 2**24  # of samples, unless that leaves too few
_FEWEST_SAMPLES = 400
_REPORTS = 2**31 + 1  # in the path of a seed
_USUAL_BYTES = 2**30


def as_numbers(problem: Problem, name: str, words: NDArray[np.uint64]) -> NDArray[Any]:
    whole = not problem.continuous and name not in problem.system.model.definitions
    return words.view(np.int64 if whole else np.float64)


def argument_place(problem: Problem, name: str) -> int:
    """Of an observation's first argument among the variables of a pass, counted from the end."""
    names = list(problem.system.model.observations)
    return 2 * (names.index(name) - len(names))


def drawn_reports(problem: Problem, name: str, *arguments: Any, seed: int) -> Floats:
    """From the words of an observation's arguments. NaN where they make no distribution."""
    observations = problem.system.model.observations
    first, second = (np.ascontiguousarray(words).view(np.float64).ravel() for words in arguments)
    reports = _core.draw_reports(
        law_of(observations[name]).family,
        problem.continuous,
        first,
        second,
        seed_for(seed, _REPORTS, list(observations).index(name)),
    )
    return reports.reshape(arguments[0].shape)


class Rows:
    """What the filters kept of each row, and how much each filter counts there."""

    def __init__(self, sampler: Sampler, names: Sequence[str], samples: int) -> None:
        """With no `samples`, means are kept."""
        self._problem = problem = sampler.problem
        variables = len(names) + 2 * len(problem.system.model.observations)
        room = _MOST_WORDS // (variables * problem.times.size * problem.system.patch_count)
        count = len(sampler.tasks(_MOST_POINTS))
        per_filter = -(-min(samples, max(room, _FEWEST_SAMPLES)) // count)
        tasks = sampler.tasks(_MOST_POINTS, samples=per_filter, keep_means=not samples)
        passes = sampler.run(tasks, names)
        # A pass that could not begin has kept nothing.
        self.passes: list[Passed] = [one for one in passes if one.samples.size + one.means.size]
        if not self.passes:
            raise ValueError(f"no particle has a meaning: {passes[0].first_problem}")
        terms = np.array([one.terms for one in self.passes])
        mean = average(list(terms))
        self.terms = mean.terms
        # [filter, row, block]
        self.weights: Floats = mean.shares
        alive = np.isfinite(terms.cumsum(axis=1))
        if not sampler.single:
            self.weights = np.where(alive.any(axis=0), alive, mean.shares > 0).astype(float)
        for weights, one, rows in zip(self.weights, self.passes, alive, strict=True):
            if not one.complete:
                weights[~rows.all(axis=1)] = 0

    def weigh_whole_filters(self) -> None:
        """Gives equal weights to those that fit every block, since none is the best in all."""
        possible = (self.weights > 0).all(axis=2, keepdims=True)
        refuse_impossible(self._problem, np.where(possible.any(axis=0), 0, -np.inf))
        self.weights[:] = possible

    def _weights(self, patches: Sequence[int]) -> Floats:
        return self.weights[:, :, np.take(self._problem.block_of, patches)]

    def means(self, variable: int) -> Floats:
        """[row, patch]"""
        weights = self._weights(range(self._problem.system.patch_count))
        means = np.where(weights > 0, [passed.means[variable] for passed in self.passes], 0)
        return np.asarray((weights / weights.sum(axis=0) * means).sum(axis=0))

    def samples(self, variable: int, patches: Sequence[int]) -> NDArray[np.uint64]:
        """Words of equal weight, [sample, row, patch]."""
        kept = np.array([passed.samples[variable][:, :, patches] for passed in self.passes])
        filters, per_filter = kept.shape[:2]
        sources = evenly(self._weights(patches), filters * per_filter)
        places = (
            sources * per_filter + (np.arange(filters * per_filter) % per_filter)[:, None, None]
        )
        return np.take_along_axis(kept.reshape(-1, *kept.shape[2:]), places, axis=0)


def filtered(sampler: Sampler, name: str, q: Any) -> Floats:
    problem, system = sampler.problem, sampler.problem.system
    model = system.model
    known = (*model.compartments, *system.transition_names, *model.definitions)
    if not isinstance(name, str):
        raise TypeError(f"filtered takes the name of one variable, not {shown(name)}")
    if name not in known:
        advice = "; for the reports, use trajectories()" if name in model.observations else ""
        raise KeyError(unknown("compartment, transition or definition", name, known) + advice)
    levels = None if q is None else checked_quantiles(q)
    samples = sampler.particles * sampler.filters if sampler.noisy or not sampler.single else 1
    selection = Selection(system, [name])
    # No block's weights serve for a total over several blocks, so its mean is that of samples.
    spanning = (
        not likelihood_of(problem).spanning.formulas.keys().isdisjoint(selection.core.definitions)
    )
    rows = Rows(sampler, [name], samples if spanning or levels is not None else 0)
    refuse_impossible(problem, rows.terms)
    if spanning:
        rows.weigh_whole_filters()
    if levels is None and spanning:
        found = as_numbers(problem, name, rows.samples(0, range(system.patch_count))).mean(axis=0)
    elif levels is None:
        found = rows.means(0)
    else:
        values = as_numbers(problem, name, rows.samples(0, range(system.patch_count)))
        found = np.quantile(values, levels, axis=0, method="inverted_cdf").astype(float)
        found = found if np.ndim(q) else found[0]
    found = found[..., problem.data_rows, :]
    return np.reshape(found, (*found.shape[:-1], *selection.shape))


def _words(drawn: Drawn, variable: int, patches: Any = slice(None)) -> NDArray[np.uint64]:
    """[replicate, row, patch]"""
    first = drawn.passes[0].paths[variable][:, :, patches]
    words = np.empty((drawn.sources.size, *first.shape[1:]), np.uint64)
    owned = np.split(np.argsort(drawn.sources), np.bincount(drawn.sources).cumsum()[:-1])
    for passed, own in zip(drawn.passes, owned, strict=True):
        words[own] = passed.paths[variable][:, :, patches][drawn.places[own]]
    return words


def _reports(problem: Problem, plan: Plan, drawn: Drawn, name: str) -> NDArray[Any]:
    """All patches are drawn, so that record= changes no report."""
    extent, place = problem.expected[name].extent, argument_place(problem, name)
    arguments = (_words(drawn, at, extent.leaders) for at in (place, place + 1))
    reports = drawn_reports(problem, name, *arguments, seed=plan.seed)
    reports = reports[:, :, list(dict.fromkeys(np.take(extent.group_of, plan.selection.positions)))]
    kind = float if np.isnan(reports).any() else plan.selection.dtype_of(name, True)
    return reports.astype(kind, copy=False)


def _block(problem: Problem, plan: Plan, drawn: Drawn, names: list[str]) -> Block:
    selection, count = plan.selection, plan.replicates
    counts = float if problem.continuous else np.int64
    # The number of firings is known only if every transition is kept.
    complete = selection.transitions == problem.system.transition_names
    firings = np.zeros(count, counts) if complete else np.full(count, np.nan)
    variables = {}
    for name in selection.variables:
        if name in selection.observations:
            rows = _reports(problem, plan, drawn, name)
        else:
            rows = as_numbers(problem, name, _words(drawn, names.index(name)))
            if name in selection.transitions:
                firings += rows.sum(axis=(1, 2))
            rows = rows if selection.all_patches else rows[:, :, selection.positions]
        variables[name] = rows.reshape(*rows.shape[:2], *selection.held_shape(name))
    pairs = zip(drawn.sources, drawn.places, strict=True)
    stop_times = np.array([drawn.passes[source].stop_times[place] for source, place in pairs])
    assert plan.legs[0].filtered
    logs = empty_logs(count) | {
        "checkpoints": Ragged(*plan.legs[0].filtered),
        "triggers": lists_at(
            [passed.triggers for passed in drawn.passes], drawn.sources, drawn.places
        ),
    }
    block = Block(range(count), variables, {"n_events": firings, "stop_times": stop_times}, logs)
    return cleared_first_row(plan, block)


def trajectories(
    self: Fitted,
    replicates: int | None = None,
    *,
    record: Iterable[str] | Mapping[str, Any] | None = None,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Returns whole paths given all the data, as a Result that begins at the start.

    By default there are 1,000, or fewer if those would take more than a gigabyte. They come from
    the likelihood's own filters, or with `seed` from new ones. Paths share ancestors, so their
    early rows have few distinct values unless the particles are many.
    """
    sampler = self._sampler(seed, Resources(threads, executor, progress))
    problem = sampler.problem
    selection = Selection(problem.system, record)
    names = [name for name in selection.variables if name not in selection.observations]
    arguments = 2 * len(problem.system.model.observations)
    # The filters keep every patch, and both arguments of each observation.
    size = 8 * (len(names) + arguments) * problem.system.patch_count * problem.times.size
    record = None if record is None else selection.request()
    size += bytes_per_replicate(problem.plan._replace(record=record), problem.times.size)
    if replicates is None:
        replicates = int(np.clip(_USUAL_BYTES // size, 1, DEFAULT_REPLICATES))
    count = whole_number("replicates", replicates, 1)
    require_memory(
        f"{count:,} paths of {problem.times.size:,} rows",
        count * size,
        'Ask for fewer, or keep less with record=["I"].',
    )
    drawn = sampler.draw(count, names, paths=True)
    plan = drawn.plan(problem, sampler.seed, record)
    times = problem.times.copy()
    times.flags.writeable = False
    return Result(Run(plan, times, _block(problem, plan, drawn, names)))
