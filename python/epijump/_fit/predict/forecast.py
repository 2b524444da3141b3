"""Runs a model on from states that were filtered to the last report."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from epijump._fit.jobs.workers import Resources
from epijump._fit.predict.draws import DEFAULT_REPLICATES, Fitted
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
    self: Fitted,
    times: ArrayLike | Iterable[Any],
    *,
    replicates: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    interventions: Iterable[Intervention] = (),
    record: Iterable[str] | Mapping[str, Any] | None = None,
    events: bool = False,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Result:
    """Returns a Result whose replicates go on from states filtered to the last report.

    `times` are numbers or dates, from the last report on. New `parameters` and added
    `interventions` apply from the last report. There are 1,000 replicates by default, and those of
    two forecasts with the same `seed` are paired. Without one, the seed is that of this result.

    From a posterior, each replicate has its own draw, and a state that was filtered with it. If the
    data are not observations of the model, it goes on with a simulation that ABC accepted.
    """
    sampler = self._sampler(seed, Resources(threads, executor, progress))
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
    with Progress(count, progress) as bar:
        threads = thread_count(threads, count)
        block = Job(plan, range(count)).run(Ragged(*plan.legs[0].filtered), threads, bar)
    rows = {
        name: np.ascontiguousarray(values[:, skipped:])
        for name, values in cleared_first_row(plan, block).variables.items()
    }
    keep = np.isin(np.arange(skipped, leg_times.size), asked)
    kept = leg_times[asked]
    kept.flags.writeable = False
    return Result(Run(plan, kept, keep_rows(plan, block._replace(variables=rows), keep)))
