"""Solves the ODE at many points in one call, each with given steps of its walks."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijump import _core
from epijump._fit.jobs.workers import ALONE, Effort
from epijump._fit.likelihood.core_call import Passed
from epijump._fit.likelihood.functions import LikelihoodFunction
from epijump._fit.problem.problem import Problem
from epijump._model.evaluation import by_core
from epijump._model.observations import law_of
from epijump._plan.inputs import structure_of
from epijump._plan.plan import Plan
from epijump._plan.selection import Selection
from epijump._run.block import TRIGGER, Ragged
from epijump._run.core_call import run_in_core
from epijump._support.checks import Floats

_FEWEST_FOR_LANES = 16


def in_core_order(plan: Plan, count: int, steps: Mapping[str, Floats]) -> list[Floats]:
    """An array for each parameter that the core holds as a Series."""
    none = np.empty((count, 0, plan.system.patch_count))
    return [steps.get(name, none) for name, _ in structure_of(plan.system, plan.parameters).series]


def solved(
    likelihood: LikelihoodFunction,
    points: Floats,
    steps: Mapping[str, Floats],
    seed: int = 0,
    effort: Effort = ALONE,
    selection: Selection | None = None,
    keep_paths: bool = True,
) -> Passed:
    """Gives a draw for each point, and weighs none. If it has any `meaningless`, it is of no use.

    `steps` has each walk's steps times their sd, [point, knot, patch]. Later ones are random.
    """
    problem, count = likelihood.problem, len(points)
    request = likelihood._request
    parameters = request.parameters.repeat(count, axis=0)
    for name, values in problem.unknowns.by_patch(points).items():
        if name in likelihood._names:
            parameters[:, :, likelihood._names.index(name)] = values
    first = likelihood._first_particles(problem.unknowns.table(points), points.T, seed)
    if first.valid < count:
        return likelihood._failed(count, first.problem)
    changes: dict[str, Any] = first.changes | {
        "parameters": parameters,
        "given_steps": in_core_order(problem.plan, count, steps),
        "selection": likelihood._selected(selection),
    }
    nothing: Any = np.empty(0)
    fixed_steps = request.method == "runge-kutta"
    if fixed_steps and count >= _FEWEST_FOR_LANES and not likelihood._free_series:
        # They are the particles of a filter that has no reports, and so resamples none.
        unweighed = likelihood._pass._replace(
            reports=np.full_like(likelihood._pass.reports, np.nan),
            block_of=[0] * len(problem.block_of),
            draws=count,
            chosen=range(count),
            keep_paths=keep_paths,
        )
        passed = likelihood._pass_in_core(unweighed, count, seed, effort, **changes)
        if not passed.meaningless and (passed.founders == range(count)).all():
            return passed._replace(lineages=nothing)

    def series_of(position: int) -> list[list[_core.Series]]:
        return likelihood._series_at(points[position])

    request = request._replace(
        seed=seed,
        replicates=count,
        threads=effort.threads,
        progress=lambda done: effort.report(done / count),
        series=series_of(0),
        series_of=series_of if likelihood._free_series else None,
        **changes,
    )
    try:
        output = run_in_core(request)
    except _core.SimulationError as error:
        return likelihood._failed(count, str(error))
    return likelihood._failed(0, "")._replace(
        complete=True,
        paths=output.rows,
        checkpoints=Ragged(*output.checkpoints),
        triggers=Ragged(output.triggers[0].view(TRIGGER), output.triggers[1]),
        stop_times=output.stop_times,
    )


def log_densities(problem: Problem, passed: Passed) -> Floats:
    """Of each report given each path, [draw, row of the data, column]. NaN if it is missing."""
    observations, values = problem.system.model.observations, problem.data.values
    arguments = passed.paths[-2 * len(observations) :].view(np.float64)
    found = np.empty((*values.shape, arguments.shape[1]))
    for column, name, _, patch in problem.columns():
        place = 2 * list(observations).index(name)
        first, second = arguments[place : place + 2, :, :, patch].swapaxes(1, 2)[
            :, problem.data_rows
        ]
        own = _core.report_densities(
            law_of(observations[name]).family, values[:, column], first, second
        )
        found[:, column] = np.where(np.isnan(own), -np.inf, own).reshape(first.shape)
    if problem.floor:
        found = np.logaddexp(found, by_core("log", problem.floor))
    return np.where(np.isnan(values), np.nan, np.moveaxis(found, 2, 0))
