"""Whole paths of the hidden state, given all the data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from epijump._fit.draws import DEFAULT_REPLICATES, Drawn, Sampler, lists_at
from epijump._fit.filters import filter_of
from epijump._fit.problem import Problem
from epijump._fit.states import argument_place, as_numbers, drawn_reports
from epijump._plan.plan import Plan
from epijump._plan.selection import Selection
from epijump._result.result import Result
from epijump._resume.resume import Run
from epijump._run.block import Block, Ragged, empty_logs
from epijump._run.execute import bytes_per_replicate, cleared_first_row
from epijump._support.checks import whole_number
from epijump._support.machine import require_memory

_USUAL_BYTES = 2**30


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
    counts = float if filter_of(problem).continuous else np.int64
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
        "triggers": lists_at([each.triggers for each in drawn.passes], drawn.sources, drawn.places),
    }
    block = Block(range(count), variables, {"n_events": firings, "stop_times": stop_times}, logs)
    return cleared_first_row(plan, block)


def paths(sampler: Sampler, replicates: int | None, record: Any) -> Result:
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
