"""Small fitting problems that between them reach every kind of particle, and all that they give."""

import numpy as np
import pandas as pd

import epijump as ej
from epijump._fit.jobs.workers import Effort
from epijump._fit.likelihood.functions import likelihood_of
from epijump._fit.problem.problem import Problem

DATA = pd.DataFrame(
    {"cases": [2, 5, np.nan, 9, 4], "ill": [4.5, np.nan, np.nan, 12.0, 8.1]},
    index=[2, 3, 4, 5.1, 6],
)
UNKNOWN = {
    "beta": ej.Uniform(0.5, 2),
    "rho": ej.Gamma(5, 0.1),
    "eta": ej.Uniform(0.5, 1),
    "on": ej.Normal(3, 1),
}


def seir(rate, latency=None, noise=None, leaving="0.5 * I"):
    transitions = {
        "infection": ej.Transition("S -> E", rate=rate, noise=noise),
        "onset": ej.Transition("E -> I", **(latency or {"rate": "2 * E"})),
        "recovery": ej.Transition("I ->", rate=leaving),
        "death": ej.Transition("I ->", rate="0.1 * I"),
        "birth": ej.Transition("-> S", rate="b"),
    }
    observations = {
        "cases": ej.NegativeBinomial("rho * onset + 0.1", "5 + on ** 2"),
        "ill": ej.Normal("sick", "3 + t + cumulative(death) / 9"),
    }
    parameters = {"beta": 1, "rho": 0.5, "eta": 0.9, "on": 3, "b": 2}
    return ej.Model(
        list("SEI"),
        parameters,
        transitions,
        definitions={"sick": "E + I"},
        observations=observations,
    )


STEPS = {"method": "binomial", "options": {"dt": 0.3}}
GAMMA = {"delay": ej.Gamma(2, 0.25)}
CASES = {
    "direct": (seir("beta * S * I / N"), {}),
    "direct with stages": (seir("beta * S * I ** 0.9 / N", GAMMA), {"method": "direct"}),
    "direct with failures": (seir("beta * S * I / N", leaving="I * (11 - I) / 10"), {}),
    "binomial": (seir("beta * S * I / N", GAMMA), STEPS),
    "binomial with failures": (seir("beta * S * I / N", leaving="I * (11 - I) / 10"), STEPS),
    "binomial in time": (
        seir(
            "beta * (1 + 0.5 * (t % 2 < 1) - 0.4 * (t > on)) * S * I / (N + b)",
            noise="0.2 + t / 50",
        ),
        {**STEPS, "parameters": {"b": ej.Series([0, 2.5, 7], [1, 6, 2], "linear")}},
    ),
}


def outputs(name, threads=1, **settings):
    model, arguments = CASES[name]
    problem = Problem(model, {"S": "round(100 * eta)", "I": 4}, DATA, UNKNOWN, start=0, **arguments)
    core, effort = likelihood_of(problem), Effort(threads)
    kept = {"keep_means": True, "samples": 7, "draws": 9, "keep_paths": True}
    plain = core.evaluate(
        problem.centre, 301, 5, effort, problem.plan.selection, **kept, **settings
    )
    positions = problem.unknowns.positions(
        problem.unknowns.quantiles(np.linspace(0.1, 0.9, 301)[:, None])
    ).T
    walked = core.walk(positions, np.full(4, 0.1), 6, effort, **settings)
    assert plain.dense == walked.dense == settings.get("dense_allowed", True)
    assert np.isfinite([plain.log_likelihood, walked.log_likelihood]).all()
    assert bool(plain.meaningless) == ("failures" in name)
    return [*plain[:4], *plain[7:10], *plain.checkpoints, *walked[:4], walked.positions]
