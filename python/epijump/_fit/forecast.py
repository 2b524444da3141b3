"""Runs a model on from states that were filtered to the last report."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epijump._fit.draws import DEFAULT_REPLICATES, Sampler
from epijump._fit.problem import Problem
from epijump._model.interventions import Intervention
from epijump._plan.plan import Plan, listed_interventions
from epijump._result.result import Result
from epijump._run.block import Ragged
from epijump._run.execute import Job, check_size, cleared_first_row
from epijump._run.executors import thread_count
from epijump._run.progress import Progress
from epijump._run.resume import Run
from epijump._support.checks import Floats, flag, increasing_times, whole_number
from epijump._support.dates import times_on


def _leg_times(problem: Problem, times: Any) -> tuple[Floats, int]:
    """From the last report on, and how many come before those that were asked for.

    As in the data, the first that was asked for covers one spacing at most.
    """
    data = problem.data
    wanted, last = times_on(data.calendar, "times", times), data.times[-1]
    if math.isclose(wanted[0], last, rel_tol=1e-12):
        wanted = increasing_times("times", np.append(last, wanted[1:]))
    if wanted[0] < last:
        raise ValueError(
            f"the times of the forecast start at {data.shown_time(wanted[0])}, before the last "
            f"report at {data.shown_time(last)}; start there or later, and for the past use "
            "trajectories()"
        )
    rows, asked = data._replace(times=wanted, start=last).rows()
    return rows, int(asked[0])


def forecast(
    sampler: Sampler,
    times: Any,
    replicates: int | None,
    parameters: Mapping[str, Any] | None,
    interventions: Iterable[Intervention],
    record: Any,
    events: bool,
) -> Result:
    problem, added = sampler.problem, listed_interventions(interventions)
    count = whole_number("replicates", DEFAULT_REPLICATES if replicates is None else replicates, 1)
    leg_times, skipped = _leg_times(problem, times)

    def continued(past: Plan, changes: Mapping[str, Any] | None) -> Plan:
        past = past._replace(events=flag("events", events))
        return past.extended(leg_times, past.method if events else None, {}, changes, added)

    # Bad input is refused before any filter runs.
    values = problem.unknowns.parameters(sampler.points[0])
    trial = continued(problem.plan_with(values, count, sampler.seed, record), parameters)
    check_size(trial, count, leg_times.size, 'Use fewer replicates or times, or record=["I"].')
    for name in trial.new_counters():
        raise ValueError(
            f"the filters did not keep cumulative({name}), which the forecast reads; put it among "
            "the model's definitions, and fit again"
        )
    Job(trial, range(1))

    plan = continued(sampler.draw(count).plan(problem, sampler.seed, record), parameters)
    plan = plan.opening_later(skipped > 0)
    assert plan.legs[0].filtered
    with Progress(count, sampler.progress) as bar:
        threads = thread_count(sampler.threads, count)
        block = Job(plan, range(count)).run(Ragged(*plan.legs[0].filtered), threads, bar)
    rows = {
        name: np.ascontiguousarray(each[:, skipped:])
        for name, each in cleared_first_row(plan, block).variables.items()
    }
    kept = leg_times[skipped:]
    kept.flags.writeable = False
    return Result(Run(plan, kept, block._replace(variables=rows)))
