import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import Z, assert_distribution, assert_mean, assert_same_moments, assert_variance


def leap(model, initial, times, replicates, **arguments):
    return ej.simulate(
        model, initial, times, method="tau", replicates=replicates, seed=1, **arguments
    )


@pytest.mark.parametrize("mean", [15, 21, 70, 3000])
def test_constant_arrivals_are_poisson(mean):
    model = ej.Model(["X"], {}, {"arrival": T("-> X", mean)})
    counts = leap(model, {}, [0, 1], 100_000)["X"][:, -1]
    assert_distribution(counts, stats.poisson(mean).pmf(range(2 * mean + 40)))


def test_huge_means_keep_their_variance():
    counts = leap(ej.Model(["X"], {}, {"arrival": T("-> X", 1e14)}), {}, [0, 1], 20_000)["X"][:, -1]
    assert_mean(counts - 1e14, 0)
    assert_variance(counts - 1e14, 1e14)


def test_a_still_system_returns_at_once():
    assert leap(
        ej.models.seasonal_sir(B=0, mu=0), {"S": 10**9}, [0, 1e12], 2
    ).n_events.tolist() == [0, 0]


def test_the_error_falls_with_epsilon():
    start, times = {"S": 10**10, "I": 10**6}, [0, 30, 60]
    truth = ej.simulate(ej.models.sir(), start, times, method="ode")["I"][0, 1:]
    errors = [
        np.abs(
            leap(ej.models.sir(), start, times, 200, epsilon=epsilon)["I"][:, 1:].mean(0) / truth
            - 1
        ).max()
        for epsilon in (0.4, 0.2, 0.1)
    ]
    assert errors[0] > 2 * errors[1] > 4 * errors[2]
    assert_mean(leap(ej.models.sir(), start, times, 200, epsilon=0.005)["I"][:, 1:], truth)


def test_an_outbreak_agrees_with_the_exact_engine():
    start, times = {"S": 49_950, "I": 50}, [0, 15, 30, 45, 90]
    exact = ej.simulate(ej.models.sir(), start, times, replicates=2500, seed=2)
    assert_same_moments(leap(ej.models.sir(), start, times, 2500)["I"], exact["I"])


def test_extinction_from_a_few_cases_beside_busy_demography():
    model = ej.models.sir(0.2, 0.1, mu=1e-4)
    done = [ej.When("I == 0 or I > 60", stop=True)]
    cases = leap(model, {"S": 10**7, "I": 3}, [0, 1000], 6000, interventions=done)["I"][:, -1]
    assert_mean(cases == 0, (0.1001 / 0.2) ** 3)


def test_forcing_is_not_leapt_over():
    model = ej.Model(
        ["X"], {}, {"arrival": T("-> X", "1e4 * (1 + cos(2 * pi * t)) + 1e6 * (3.3 < t < 3.31)")}
    )
    assert_mean(leap(model, {}, [0, 5.25], 100)["X"][:, -1], 1e4 * (6.25 + 1 / (2 * np.pi)))


def test_an_equilibrium_keeps_its_variance():
    model = ej.Model(["X"], {}, {"arrival": T("-> X", "2e5 - X"), "death": T("X ->", "X")})
    counts = leap(model, {"X": 100_000}, [0, 20], 4000)["X"][:, -1]
    assert_mean(counts, 1e5)
    assert_variance(counts, 5e4)


def test_a_stiff_model_takes_implicit_leaps():
    # Explicit leaps would need about 1e9 steps for each replicate.
    transitions = {
        "on": T("A -> B", "1e7 * A"),
        "off": T("B -> A", "1e7 * B"),
        "loss": T("B ->", "0.1 * B"),
    }
    result = leap(ej.Model(["A", "B"], {}, transitions), {"A": 10**6}, [0, 20], 1000)
    left = stats.binom(10**6, np.exp(-1) / 2)
    assert_mean(result["A"][:, -1], left.mean())
    assert_variance(result["A"][:, -1], left.var())


def test_towns_agree_with_the_exact_engine():
    start = {"S": [9000, 3000, 500], "I": [150, 0, 0]}
    exact = ej.simulate(zoo.towns(), start, [0, 25], replicates=500, seed=2)["S"][:, -1]
    leaped = leap(zoo.towns(), start, [0, 25], 500)["S"][:, -1]
    assert_same_moments(leaped, exact)
    wrong = leap(zoo.towns(), start, [0, 25], 500, parameters={"K0": 2.1})["S"][:, -1]
    assert stats.ttest_ind(exact, wrong).statistic.max() > Z


def test_thresholds_are_not_leapt_over():
    transitions = {
        "arrival": T("-> W", 1000),
        "admission": T("W -> H", "5 * W * (H < 2000)"),
        "discharge": T("H ->", "H / 5"),
    }
    assert leap(ej.Model(["W", "H"], {}, transitions), {}, range(30), 20)["H"].max() == 2000
    halt = [ej.When("I >= 50000", stop=True)]
    stopped = leap(ej.models.sir(), {"S": 10**6, "I": 1000}, [0, 99], 50, interventions=halt)
    assert (stopped["I"][:, -1] == 50_000).all()
