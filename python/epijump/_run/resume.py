"""Continues a run from its end, or from an earlier time by replay."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epijump._checks import Floats, finite_number, flag, increasing_times
from epijump._model.values import PerReplicate
from epijump._run.block import Block, Source, in_memory
from epijump._run.execute import Job, check_size, cleared_first_row
from epijump._run.plan import Plan
from epijump._run.progress import Progress


class Run(NamedTuple):
    """What a Result holds."""

    plan: Plan
    times: Floats
    source: Source


def _joined(plan: Plan, earlier: Block, later: Block) -> Block:
    """The shared time gives one row: the state after any new intervention, and all its firings."""
    variables = {}
    transitions = plan.selection.transitions
    for name, old in earlier.variables.items():
        variables[name] = values = np.concatenate([old[:, :-1], later.variables[name]], axis=1)
        if name in transitions and old.shape[1] > 1:
            values[:, old.shape[1] - 1] += old[:, -1]
    totals = {**later.totals, "n_events": earlier.total("n_events") + later.total("n_events")}
    logs = {name: earlier.log(name).followed_by(later.log(name)) for name in ("events", "marks")}
    return Block(later.replicates, variables, totals, {**later.logs, **logs})


def _keep_rows(plan: Plan, block: Block, keep: Any) -> Block:
    """Drops rows, adding their incidence to the next row kept. The last is always kept."""
    if keep.all():
        return block
    rows = np.flatnonzero(keep)
    transitions = plan.selection.transitions
    variables = {
        name: np.add.reduceat(values, np.append(0, rows[:-1] + 1), axis=1)
        if name in transitions
        else values[:, rows]
        for name, values in block.variables.items()
    }
    return block._replace(variables=variables)


def _replayed(run: Run, time: float, threads: int) -> Run:
    """The run as it stood at an earlier time."""
    plan = run.plan.until(time)
    replicates = run.source.replicates
    block: Block | None = None
    times = np.empty(0)
    for count, leg in enumerate(plan.legs, 1):
        check_size(plan, len(replicates), 2 * (times.size + leg.times.size))
        job = Job(plan._replace(legs=plan.legs[:count]), replicates)
        later = job.run(block.log("checkpoints") if block else None, threads)
        if block and leg.times[-1] > run.times[0] >= leg.times[0]:
            block, times = None, times[:0]  # the run itself began here, with append=False
        block = _joined(plan, block, later) if block else later
        times = np.append(times[:-1], leg.times)
    assert block is not None
    keep = np.isin(times, run.times) | (times == time)
    return Run(plan, times[keep], _keep_rows(plan, block, keep))


def _branch_point(run: Run, at: Any, first: float) -> float:
    start, end = run.plan.legs[0].times[0], run.times[-1]
    if at is None:
        if first < end:
            raise ValueError(
                f"the times start at {first:g}, before the end of the run at {end:g}; start there, "
                f"or branch from the earlier time with at={first:g}"
            )
        return float(end)
    time = finite_number("at", at)
    if not start <= time <= end:
        raise ValueError(f"at={time:g} is outside the run, which went from {start:g} to {end:g}")
    if first < time:
        raise ValueError(f"the times start at {first:g}, before at={time:g}; start them there")
    return time


def _for_all(value: Any, held: range, plan: Plan) -> Any:
    """A sweep over some selected replicates, padded to one over all of the plan's."""
    if not isinstance(value, PerReplicate) or len(value) != len(held):
        return value
    rows = np.clip(np.arange(plan.replicates) - held.start, 0, len(held) - 1)
    return PerReplicate(value.values[rows], patches=value.patches)


def resume(
    run: Run,
    times: Any,
    parameters: Any,
    interventions: Any,
    method: str | None,
    options: Mapping[str, Any],
    at: float | None,
    append: bool,
    threads: int,
    progress: bool | None,
) -> Run:
    wanted = increasing_times("times", times)
    append = flag("append", append)
    end = run.times[-1]
    if wanted[0] != end and math.isclose(wanted[0], end, rel_tol=1e-12):  # they differ by rounding
        wanted = increasing_times("times", np.append(end, wanted[1:]))
    start = _branch_point(run, at, wanted[0])
    replicates = run.source.replicates
    if not replicates:
        raise ValueError("this result holds no replicates yet, so there is nothing to resume")
    branches = start < run.times[-1]
    leg_times = wanted if wanted[0] == start else np.append(start, wanted)
    base = run.plan.until(start) if branches else run.plan
    if len(replicates) < base.replicates and isinstance(parameters, Mapping):
        parameters = {name: _for_all(value, replicates, base) for name, value in parameters.items()}
    plan = base.extended(leg_times, method, options, parameters, interventions)
    job = Job(plan, replicates)
    check_size(
        plan, len(replicates), 2 * (run.times.size + leg_times.size) if append else leg_times.size
    )

    earlier = _replayed(run, start, threads) if branches else run
    with Progress(len(replicates), progress) as bar:
        block = job.run(earlier.source.log("checkpoints"), threads, bar)
    all_times = leg_times
    if append:
        block = _joined(plan, in_memory(earlier.source, plan.selection.variables), block)
        all_times = np.append(earlier.times[:-1], leg_times)
    if wanted[0] != start and not (append and start in run.times):
        keep = all_times != start
        block, all_times = _keep_rows(plan, block, keep), all_times[keep]
    all_times.flags.writeable = False
    return Run(plan, all_times, cleared_first_row(plan, block))
