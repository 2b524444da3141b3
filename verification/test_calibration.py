"""Posteriors against simulation-based calibration (Talts et al. 2018), and against a known one.

If parameters are drawn from their priors and data from the model, then the rank of the true value
among draws from the right posterior is uniform.
"""

import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import SCHOOL, SCHOOL_START, SCHOOL_UNKNOWN, school_data
from support.posteriors import quietly
from support.stats import Z

SMALLEST_P = 1e-3
TIMES = np.arange(1, 6)
PRIORS = {"r": stats.gamma(3, scale=1.5), "mu": stats.uniform(0.1, 1.4)}
# How fast each value changes with its position on the sampler's scale.
JACOBIANS = {"r": lambda r: r, "mu": lambda mu: (mu - 0.1) * (1.5 - mu)}
# Patients come and go, and a hidden number is present.
WARD = ej.Model(
    ["X"],
    {"r": 1, "mu": 1},
    {"arrival": ej.Transition("-> X", rate="r"), "exit": ej.Transition("X ->", rate="mu * X")},
    observations={"seen": ej.Binomial("X", 0.5)},
)
JOBS = {
    "pmcmc": (480, {"chains": 1, "warmup": 150, "draws": 450}),
    "abc": (
        320,
        {
            "algorithm": "abc",
            "draws": 300,
            "summary": lambda reports: reports.sum(axis=1),
            "vectorized": True,
        },
    ),
}


def ward_reports(random, r, mu):
    """By the exact law of each day, without the package."""
    present, reports, staying = 4, [], np.exp(-mu)
    for _ in TIMES:
        present = random.binomial(present, staying) + random.poisson(r * (1 - staying) / mu)
        reports.append(random.binomial(present, 0.5))
    return pd.DataFrame({"seen": reports}, index=TIMES)


def misfit(values, data):
    """It reads the data, so its ranks show a sampler that returns the prior."""
    staying = np.exp(-np.multiply.outer(values["mu"], TIMES)).sum(axis=-1)
    expected = (4 * staying + values["r"] / values["mu"] * (TIMES.size - staying)) / 2
    return abs(expected - data["seen"].sum())


def p_of_uniform(shares):
    """The smaller p-value of the ranks' mean and of their spread, which shift and width move."""
    scores = (
        (np.mean(shares) - 1 / 2) * 12**0.5,
        (np.mean(np.abs(np.subtract(shares, 1 / 2))) - 1 / 4) * 48**0.5,
    )
    return 2 * stats.norm.sf(max(map(abs, scores)) * len(shares) ** 0.5)


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("job", JOBS)
def test_ranks_are_uniform_and_a_lost_jacobian_would_show(job, measured):
    (count, arguments), random = JOBS[job], np.random.default_rng(1)
    ranks = {name: [] for name in [*PRIORS, "misfit"]}
    spoilt = {name: [] for name in PRIORS}
    for seed in range(count):
        truth = {name: prior.rvs(random_state=random) for name, prior in PRIORS.items()}
        data = ward_reports(random, **truth)
        post = quietly(
            ej.posterior, WARD, {"X": 4}, data, PRIORS, start=0, seed=seed, threads=1, **arguments
        )
        draws = {name: post[name].ravel() for name in PRIORS}
        ranks["misfit"].append(np.mean(misfit(draws, data) < misfit(truth, data)))
        for name, each in draws.items():
            ranks[name].append(np.mean(each < truth[name]))
            spoilt[name].append(np.average(each < truth[name], weights=1 / JACOBIANS[name](each)))
    right, wrong = ({name: p_of_uniform(v) for name, v in each.items()} for each in (ranks, spoilt))
    flat = {name: stats.kstest(each, "uniform").pvalue for name, each in ranks.items()}
    for title, found in {"p": right, "KS p": flat, "p without the Jacobian": wrong}.items():
        measured(f"{title}: " + ", ".join(f"{name} {p:.2g}" for name, p in found.items()))
    assert min(*right.values(), *flat.values()) > SMALLEST_P
    assert max(wrong.values()) < SMALLEST_P


@pytest.mark.timeout(600)
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [1, 2])
def test_the_defaults_find_the_boarding_school_posterior(seed, measured):
    """The figures are from the forward algorithm on a grid."""
    began = time.process_time()
    post = ej.posterior(
        SCHOOL, SCHOOL_START, school_data(), SCHOOL_UNKNOWN, start=0, seed=seed, threads=1
    )
    measured(f"{time.process_time() - began:.1f} CPU-seconds\n{post}")
    for name, (mean, sd) in {"beta": (1.884, 0.124), "gamma": (0.4659, 0.0208)}.items():
        row = post.summary().loc[name]
        assert abs(row["mean"] - mean) < Z * row["mcse_mean"]
        assert abs(row["sd"] / sd - 1) < Z / (2 * row["ess_tail"]) ** 0.5
