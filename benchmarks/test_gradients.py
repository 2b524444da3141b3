"""The ODE's gradient, and the posteriors that rest on it."""

import numpy as np
import pytest

import epijump as ej
import gradient_workloads
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem
from epijump._run.core_call import run_in_core


@pytest.mark.parametrize(
    ("work", "workload"),
    [
        ("SEIR, 10 regions by 8 ages", gradient_workloads.regions),
        ("SEIR, 52 states", gradient_workloads.states),
    ],
)
def test_a_gradient_over_a_solution(race, report, work, workload):
    """The solution is the core's alone, by the same steps, and has no densities."""
    arguments = dict(workload())
    problem = Problem(options={"dt": arguments.pop("dt")}, **arguments)
    likelihood = likelihood_of(problem)
    smooth, request = likelihood.smooth, likelihood._request
    point = problem.centre[None], np.zeros((1, smooth.steps))
    assert np.isfinite(smooth.gradient(*point)[0]).all()
    ours, solution = race(lambda: smooth.gradient(*point), lambda: run_in_core(request), 20)
    detail = f"{ours * 1e6:,.0f} µs, against {solution * 1e6:,.0f}"
    report(work, "a gradient over a solution", ours / solution, detail, at_most=5)


def test_a_forecast_from_a_thousand_draws(benchmark, report):
    post = ej.posterior(**gradient_workloads.states(), algorithm="laplace", draws=1000, seed=1)
    weeks = 210 + 7 * np.arange(1, 5)
    benchmark.pedantic(lambda: post.forecast(weeks), rounds=3)
    work, seconds = "SEIR, 52 states", benchmark.stats.stats.min
    report(work, "seconds to forecast 4 weeks from 1,000 draws", seconds, at_most=1)
