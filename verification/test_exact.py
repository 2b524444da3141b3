"""The exact engines against the master equation, closed forms and a brute-force version."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.spatial import CASES
from support.stats import SMALLEST_P, Z, fit_p, mean_z, two_sample_z, variance_z

MILLION = 1_000_000
METHODS = ["direct", "next-reaction"]


def last_counts(model, initial, end, names, replicates=MILLION, **arguments):
    run = ej.simulate(
        model, initial, [0, end], replicates=replicates, seed=1, record=names, **arguments
    )
    return [run[name][:, -1] for name in names]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("beta", "gamma"), [(2, 1), (1, 0.1)])
def test_final_size(measured, method, beta, gamma):
    start = {"S": 99, "I": 1}
    (sizes,) = last_counts(ej.models.sir(beta, gamma), start, 1e4, ["R"], method=method)
    p = fit_p(sizes, ej.final_size_distribution(start, beta, gamma))
    measured(f"p = {p:.3f}")
    assert p > SMALLEST_P


SMALL = {
    "seasonal": zoo.EXACT["seasonal"][0],
    "power law": zoo.sir_with("beta * S ** 0.9 * I ** 1.1 / (20 + I)"),
    "school terms": ej.models.sir(zoo.TERMS, 0.2),
    "linear series": ej.models.sir(zoo.RAMP, 0.2),
    "seasonal clock": zoo.EXACT["root finding"][0],
    "large network": zoo.chain(60, 5),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SMALL)
def test_against_the_master_equation(measured, name, method):
    start, watched = ({"X0": 2}, "X30") if name == "large network" else ({"S": 30, "I": 3}, "I")
    (counts,) = last_counts(SMALL[name], start, 6, [watched], method=method)
    p = fit_p(counts, ej.master_equation(SMALL[name], start, [0, 6]).marginal(watched)[-1])
    measured(f"p = {p:.3f}")
    assert p > SMALLEST_P


@pytest.mark.parametrize("method", METHODS)
def test_a_rate_that_starts_at_zero(measured, method):
    (counts,) = last_counts(
        ej.Model(["X"], {}, {"a": T("-> X", "2 * t")}), {}, 10, ["X"], method=method
    )
    p = fit_p(counts, stats.poisson(100).pmf(range(250)))
    measured(f"mean {counts.mean():.3f}, variance {counts.var():.2f}, p = {p:.3f}")
    assert p > SMALLEST_P


def test_gamma_stays_that_compete_with_death(measured):
    model = ej.Model(
        ["E", "I"], {}, {"onset": T("E -> I", delay=ej.Gamma(4, 2)), "death": T("E ->", "0.1 * E")}
    )
    (left,) = last_counts(model, {"E": 30}, 6, ["E"])
    p = fit_p(left, stats.binom(30, stats.gamma(4, scale=2).sf(6) * np.exp(-0.6)).pmf(range(31)))
    measured(f"p = {p:.3f}")
    assert p > SMALLEST_P


def test_a_queue_of_many_clocks(measured):
    transitions = {
        "arrival": T("-> E", 1000),
        "onset": T("E ->", delay=ej.Weibull(2, 1)),
        "death": T("E ->", "E"),
    }
    (present,) = last_counts(ej.Model(["E"], {}, transitions), {}, 6, ["E"], 20_000)
    mean = 1000 * np.sqrt(np.pi) * np.exp(0.25) * stats.norm.sf(np.sqrt(0.5))
    z = mean_z(present, mean), variance_z(present, mean)
    measured(f"z = {z[0]:.2f} for the mean, {z[1]:.2f} for the variance")
    assert max(z) < Z


@pytest.mark.parametrize("method", METHODS)
def test_coupled_patches_against_the_master_equation(measured, method):
    infection = ej.Infection(
        "S -> I", "I", "k * (1 + 0.7 * cos(2 * t + phi))", [[0.9, 0.3], [0.6, 0.8]]
    )
    local = ej.Model(
        list("SIR"),
        {"k": [1, 0.5], "phi": [0, 2]},
        {"infection": infection, "recovery": T("I -> R", "I / 3")},
    )
    model, start = (
        ej.Metapopulation(local, 2, visits=[[0.8, 0.2], [0.4, 0.6]]),
        {"S": [5, 9], "I": [4, 0]},
    )
    (left,) = last_counts(model, start, 3, ["S"], method=method)
    solution = ej.master_equation(model, start, [0, 3])
    z = mean_z(left, [solution.mean("S", patch=patch)[-1] for patch in (0, 1)])
    measured(f"z = {z:.2f}")
    assert z < Z


@pytest.mark.parametrize("case", CASES)
def test_towns_against_the_formula(measured, case):
    runs = 10_000 if "uniform" in case else 50_000
    truth = CASES[case].simulate(2.5, runs, seed=2)
    z = [
        two_sample_z(
            CASES[case].ours([0, 2.5], method=method, replicates=4 * runs, seed=2)[:, -1], truth
        )
        for method in (METHODS if "uniform" in case else [*METHODS, "flat-direct"])
    ]
    measured(f"largest z = {max(z):.2f} of {len(z) * truth[0].size}")
    assert max(z) < Z
