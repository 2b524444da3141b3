"""Continues a run from its end, or from an earlier time by replay."""

import functools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from epijump._model.values import PerReplicate
from epijump._plan.caps import warn_of_caps
from epijump._plan.plan import Plan
from epijump._resume.branch import BranchPoint, branch
from epijump._resume.reports import UNREPORTED, keep_shared_reports
from epijump._resume.stored import Stored
from epijump._run.block import Source, in_memory, joined, keep_rows
from epijump._run.execute import Job, check_size, cleared_first_row
from epijump._run.progress import Progress
from epijump._support.checks import Floats, flag, increasing_times
from epijump._support.dates import shown_time, time_on, times_on
from epijump._support.warning import rewording


class Run(NamedTuple):
    """What a Result holds."""

    plan: Plan
    times: Floats
    source: Source


def _branch_point(run: Run, at: Any, first: float) -> float:
    start, end = run.plan.legs[0].times[0], run.times[-1]
    text = functools.partial(shown_time, calendar=run.plan.calendar)
    if at is None:
        if first < end:
            raise ValueError(
                f"the times start at {text(first)}, before the end of the run at {text(end)}; "
                f"start there, or branch from the earlier time with at={text(first)}"
            )
        return float(end)
    time = time_on(run.plan.calendar, "at", at)
    if not start <= time <= end:
        raise ValueError(
            f"at={text(time)} is outside the run, which went from {text(start)} to {text(end)}"
        )
    if first < time:
        raise ValueError(
            f"the times start at {text(first)}, before at={text(time)}; start them there"
        )
    return time


def _branch_with(run: Run, new_marks: Floats, time: float, threads: int) -> BranchPoint:
    first = run.plan.legs[0]
    try:
        if not (first.filtered and (new_marks < first.times[-1]).any()):
            return branch(Stored(*run), time, threads)
    except ValueError:
        if not new_marks.size:
            raise
    advice = "make a forecast with these times" if first.filtered else "give the run a row there"
    raise ValueError(
        f"a report needs a window that begins at {shown_time(new_marks[0], run.plan.calendar)}, "
        "where the run so far did not stop, and cannot be made to; keep the spacing of its rows, "
        f"or {advice}"
    )


def _for_all(value: Any, held: range, plan: Plan) -> Any:
    """A sweep over some selected replicates, padded to one over all of the plan's."""
    if not isinstance(value, PerReplicate) or len(value) != len(held):
        return value
    rows = np.clip(np.arange(plan.replicates) - held.start, 0, len(held) - 1)
    return PerReplicate(value.values[rows], patches=value.patches)


def _with_counters(plan: Plan, past: Stored) -> Plan:
    """A resumption that is the first to use cumulative() counts from the start all the same."""
    firings, held = {}, past.replicates
    for name in plan.new_counters():
        if reason := past.why_uncounted(name):
            raise ValueError(
                f"the run so far did not keep cumulative({name}), and {reason}; simulate it again "
                "with that among the model's definitions"
            )
        firings[name] = np.zeros((plan.replicates, plan.system.patch_count))
        firings[name][held.start : held.stop] = past.counted(name, past.times.size - 1)
    return plan.with_counted(firings)


def resume(
    run: Run,
    times: Any,
    parameters: Any,
    interventions: Any,
    method: str | None,
    options: Mapping[str, Any],
    at: Any,
    append: bool,
    threads: int,
    progress: bool | None,
) -> Run:
    wanted = times_on(run.plan.calendar, "times", times)
    append = flag("append", append)
    end = run.times[-1]
    if wanted[0] != end and math.isclose(wanted[0], end, rel_tol=1e-12):  # they differ by rounding
        wanted = increasing_times("times", np.append(end, wanted[1:]))
    start = _branch_point(run, at, wanted[0])
    replicates = run.source.replicates
    if not replicates:
        raise ValueError("this result holds no replicates yet, so there is nothing to resume")
    # A window that begins where the run did not stop takes a replay that stops there.
    lacking = run.plan.until(start).lacking_marks(wanted)
    run, branches = run._replace(plan=run.plan.with_marks(lacking)), start < end or lacking.size
    leg_times = wanted if wanted[0] == start else np.append(start, wanted)
    base = run.plan.until(start) if branches else run.plan
    if len(replicates) < base.replicates and isinstance(parameters, Mapping):
        parameters = base.system.checked_changes(parameters)
        parameters = {name: _for_all(value, replicates, base) for name, value in parameters.items()}
    with rewording(r" or events=False|, or ask for \d+ replicates", ""):
        plan = base.extended(leg_times, method, options, parameters, interventions)
    job = Job(plan, replicates)  # refuses bad input before a replay, which may take long
    warn_of_caps(plan)
    check_size(
        plan, len(replicates), 2 * (run.times.size + leg_times.size) if append else leg_times.size
    )

    point = _branch_with(run, lacking, start, threads) if branches else None
    earlier = Run(base, point.times, point.past) if point else run
    if plan.new_counters():
        plan = _with_counters(plan, Stored(*earlier))
        job = Job(plan, replicates)
    carried = None
    if point and plan.selection.observed and wanted[0] != start and not run.plan.has_row(start):
        plan, carried = plan.begun_between_rows(), point.reached.total(UNREPORTED)
    with Progress(len(replicates), progress) as bar:
        block = job.run(earlier.source.log("checkpoints"), threads, bar, carried=carried)
    keep_shared_reports(plan, earlier.source, block)
    if point:
        point.keep_stored_row(block)
    all_times = leg_times
    if append:
        block = joined(plan, in_memory(earlier.source, plan.selection.variables), block)
        all_times = np.append(earlier.times[:-1], leg_times)
    if wanted[0] != start and not (append and start in run.times):
        keep = all_times != start
        block, all_times = keep_rows(plan, block, keep), all_times[keep]
    all_times.flags.writeable = False
    if plan.legs[0].opens_later and not (append and start >= run.times[0]):
        plan = plan.opening_later(False)
    return Run(plan, all_times, cleared_first_row(plan, block))
