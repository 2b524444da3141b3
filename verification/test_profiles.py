"""Maximum likelihood on published problems, and how often profile intervals hold the truth."""

import time
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epijump as ej
from support.fitting import (
    CONSETT,
    CONSETT_START,
    SCHOOL,
    SCHOOL_START,
    SCHOOL_UNKNOWN,
    consett_data,
    school_data,
)

pytestmark = pytest.mark.timeout(1800)

# By the forward algorithm: the maximum, and the ends of its 95% profile interval.
SCHOOL_TRUTH = {"beta": (1.873, 1.644, 2.127), "gamma": (0.4649, 0.426, 0.507)}


def test_the_boarding_school(measured):
    began = time.process_time()
    best = ej.fit(SCHOOL, SCHOOL_START, school_data(), SCHOOL_UNKNOWN, start=0, seed=11, threads=1)
    measured(f"{best.log_likelihood.value:.2f} in {time.process_time() - began:.1f} CPU-seconds")
    assert best.warnings == []
    assert best.log_likelihood.value == pytest.approx(
        -62.0986, abs=0.05 + 4 * best.log_likelihood.standard_error
    )
    for name, (top, low, high) in SCHOOL_TRUTH.items():
        began, error = time.process_time(), (high - low) / 3.92
        found = best.profile(name, threads=1).interval()
        measured(
            f"{name} {best.parameters[name]:.4f}, {found[0]:.4f} to {found[1]:.4f}, "
            f"in {time.process_time() - began:.1f} CPU-seconds"
        )
        assert best.parameters[name] == pytest.approx(top, abs=error / 4)
        assert found == pytest.approx((low, high), abs=error / 4)


@pytest.mark.filterwarnings("ignore:the starts disagree. they reach the same likelihood")
def test_consett(measured):
    shares = ej.Uniform(0.01, 0.9)
    unknown = {"beta": ej.Uniform(1, 80), "rho": shares, "eta": shares}
    settings = {"start": 0, "method": "binomial", "dt": 1 / 7, "seed": 11, "threads": 1}
    began = time.process_time()
    best = ej.fit(CONSETT, CONSETT_START, consett_data(), unknown, **settings)
    measured(f"{best.log_likelihood.value:.2f} in {time.process_time() - began:.1f} CPU-seconds")
    assert best.log_likelihood.value == pytest.approx(-104.36, abs=0.5)


# A population grows from nothing by arrivals and shrinks by deaths, and half of it is counted.
TRUTH = {"r": 6.0, "mu": 0.3}
POPULATION = ej.Model(
    ["X"],
    TRUTH,
    {"arrival": ej.Transition("-> X", "r"), "death": ej.Transition("X ->", "mu * X")},
    observations={"seen": ej.Poisson("X / 2 + 0.1")},
)
UNKNOWN = {"r": ej.Uniform(0.5, 25), "mu": ej.Uniform(0.01, 1.5)}
ROWS, DATA_SETS = 10, 150
COUNTS = np.arange(70)


def exact_log_likelihood(chances, r, mu):
    """By the forward algorithm. `chances` is [row, count], of each report."""
    survival = np.exp(-mu)
    survivors = stats.binom.pmf(COUNTS, COUNTS[:, None], survival)
    arrivals = stats.poisson.pmf(COUNTS, r * (1 - survival) / mu)
    step = survivors @ np.triu(arrivals[COUNTS - COUNTS[:, None]])
    law = (COUNTS == 0) * 1.0
    for row in chances:
        law = law @ step * row
    return np.log(law.sum() + 1e-300)


def exact_drops(reports, estimate):
    """How far each exact profile lies below its top at the true value."""
    chances = stats.poisson.pmf(reports[:, None], COUNTS / 2 + 0.1)
    ranges = {name: (each.low, each.high) for name, each in UNKNOWN.items()}

    def highest(**held):
        free = [name for name in TRUTH if name not in held]
        return -optimize.minimize(
            lambda x: -exact_log_likelihood(chances, **held, **dict(zip(free, x, strict=True))),
            [(TRUTH if held else estimate)[name] for name in free],
            bounds=[ranges[name] for name in free],
            tol=1e-6,
        ).fun

    top = highest()
    return [top - highest(**{name: value}) for name, value in TRUTH.items()]


def test_coverage(measured):
    """Few particles keep it quick, and leave Monte Carlo error for the intervals to allow for."""
    rows = range(1, ROWS + 1)
    runs = ej.simulate(POPULATION, {}, [0, *rows], replicates=DATA_SETS, seed=1)
    covered, drops = [], []
    for seed, reports in enumerate(runs["seen"][:, 1:]):
        small = {"starts": 2, "iterations": 10, "particles": 120, "seed": seed, "threads": 1}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            data = pd.DataFrame({"seen": reports}, index=rows)
            best = ej.fit(POPULATION, {}, data, UNKNOWN, start=0, **small)
            ends = {name: best.profile(name, points=10, threads=1).interval() for name in TRUTH}
        covered.append([ends[name][0] <= value <= ends[name][1] for name, value in TRUTH.items()])
        drops.append(exact_drops(reports, best.parameters))
    covered, beyond = np.array(covered), np.array(drops) - stats.chi2.ppf(0.95, 1) / 2
    shares, same = covered.mean(axis=0), covered == (beyond < 0)
    measured(
        f"95% intervals held r in {shares[0]:.1%} and mu in {shares[1]:.1%} of {DATA_SETS} data "
        f"sets, and the exact ones in {(beyond < 0).mean(axis=0).round(3)}; {same.sum()} of "
        f"{same.size} verdicts are the same"
    )
    assert shares == pytest.approx(0.95, abs=2.6 * np.sqrt(0.95 * 0.05 / DATA_SETS))
    # A point's Monte Carlo error is about 0.1, so a verdict may differ only near the cutoff.
    assert same[np.abs(beyond) > 0.5].all()
