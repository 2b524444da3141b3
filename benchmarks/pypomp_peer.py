"""Runs pypomp in a process of its own, since it needs a newer Python than we do.

It reads a problem as a line of JSON and compiles it. Then for each line "filter" or "iterate" it
does that once, and prints the log-likelihood.
"""

import json
import sys

import jax
import jax.numpy as jnp
import pandas as pd
import pypomp
from jax.scipy.special import expit, logit
from pypomp.models.measles.uk_measles import UKMeasles


def sir(problem):
    """The two SIR problems in pypomp's fastest form: vectorised, with approximate draws."""
    size, school = problem["size"], problem["name"] == "school"

    def rinit(theta_, key, covars, t0):
        return {"S": size - 1.0 if school else jnp.round(theta_["eta"] * size), "I": 1.0, "H": 0.0}

    @pypomp.vectorized
    def rproc(X_, theta_, key, covars, t, dt):
        S, I = X_["S"], X_["I"]
        uniform = jnp.clip(jax.random.uniform(key, (2, S.shape[0])), 1e-7, 1 - 1e-7)
        infections = pypomp.random.binominv(
            uniform[0], S, -jnp.expm1(-theta_["beta"] * I / size * dt)
        )
        chance = jnp.broadcast_to(-jnp.expm1(-theta_["gamma"] * dt), I.shape)
        recoveries = pypomp.random.binominv(uniform[1], I, chance)
        return {"S": S - infections, "I": I + infections - recoveries, "H": X_["H"] + recoveries}

    def dmeas(Y_, X_, theta_, covars, t):
        if school:
            return jax.scipy.stats.poisson.logpmf(Y_["y"], theta_["rho"] * X_["I"] + 1e-6)
        return jax.scipy.stats.nbinom.logpmf(Y_["y"], 10, 10 / (10 + theta_["rho"] * X_["H"]))

    shares = ("rho", "eta")
    scales = pypomp.ParTrans(
        lambda theta: {k: logit(v) if k in shares else jnp.log(v) for k, v in theta.items()},
        lambda theta: {k: expit(v) if k in shares else jnp.exp(v) for k, v in theta.items()},
    )
    return pypomp.Pomp(
        pd.DataFrame({"y": problem["reports"]}, index=problem["times"], dtype=float),
        pypomp.PompParameters(problem["parameters"]),
        ["S", "I", "H"],
        0.0,
        rinit,
        rproc,
        dmeas=dmeas,
        par_trans=scales,
        nstep=problem["steps"],
        accumvars=["H"],
    )


def london(problem):
    """pypomp's own version of the model, with its own copy of the data."""
    return UKMeasles.pomp("London", pypomp.PompParameters(problem["parameters"]), model="001")


def main():
    problem = json.loads(input())
    model = london(problem) if problem["name"] == "london" else sir(problem)
    theta, particles, key = model.theta, problem["particles"], jax.random.key(1)
    names = theta.get_param_names()
    steps = {name: problem["step"] * (name in problem["unknown"]) for name in names}
    walk = pypomp.RWSigma(steps, init_names=[name for name in problem["at_start"] if name in names])

    def run(command):
        if command == "filter":
            model.pfilter(particles, key=key, theta=theta)
            return float(model.results_history[-1].logLiks.values.ravel()[0])
        model.mif(particles, 1, walk, key=key, theta=theta)
        return float(model.results_history[-1].traces_da.values[0, -1, 0])

    for command in ("filter", "iterate"):
        run(command)
    print("ready", flush=True)
    for line in sys.stdin:
        print(run(line.strip()), flush=True)


if __name__ == "__main__":
    main()
