"""Runs a model on from states that were filtered to the last report."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from epijump._fit.predict.draws import DEFAULT_REPLICATES, Sampler
from epijump._fit.predict.later_times import forecast_rows
from epijump._model.interventions import Intervention
from epijump._plan.caps import warn_of_caps
from epijump._plan.plan import Plan, listed_interventions
from epijump._result.result import Result
from epijump._resume.resume import Run
from epijump._run.block import Ragged, keep_rows
from epijump._run.execute import Job, check_size, cleared_first_row
from epijump._run.executors import thread_count
from epijump._run.progress import Progress
from epijump._support.checks import flag, whole_number
from epijump._support.warning import warn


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
    reads_rows = any(one.reads_firings and not one.window for one in problem.expected.values())
    leg_times, asked, doubt = forecast_rows(problem.data, times, reads_rows)
    skipped = int(asked[0])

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
    warn(doubt)
    warn_of_caps(trial)

    if (lacking := problem.plan.lacking_marks(leg_times[asked])).size:
        sampler = sampler.with_marks(lacking)
    plan = continued(sampler.draw(count).plan(sampler.problem, sampler.seed, record), parameters)
    plan = plan.opening_later(skipped > 0)
    assert plan.legs[0].filtered
    with Progress(count, sampler.progress) as bar:
        threads = thread_count(sampler.threads, count)
        block = Job(plan, range(count)).run(Ragged(*plan.legs[0].filtered), threads, bar)
    rows = {
        name: np.ascontiguousarray(each[:, skipped:])
        for name, each in cleared_first_row(plan, block).variables.items()
    }
    keep = np.isin(np.arange(skipped, leg_times.size), asked)
    kept = leg_times[asked]
    kept.flags.writeable = False
    return Result(Run(plan, kept, keep_rows(plan, block._replace(variables=rows), keep)))
