"""The exact engines against closed forms and published values."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import (
    Z,
    assert_distribution,
    assert_mean,
    assert_same_moments,
    assert_variance,
    mean_z,
)

pytestmark = pytest.mark.parametrize("method", ["direct", "next-reaction"])


def run(model, initial, times, method, replicates=20_000, **arguments):
    return ej.simulate(
        model, initial, times, method=method, replicates=replicates, seed=1, **arguments
    )


# From the jump-chain recursion for S = 99, I = 1.
@pytest.mark.parametrize(
    ("beta", "gamma", "none", "major", "mean"),
    [(2, 1, 0.335570470, 0.469433401, 38.343187), (1, 0.1, 0.091743119, 0.898740286, 89.980036)],
)
def test_final_sizes(method, beta, gamma, none, major, mean):
    sizes = run(ej.models.sir(beta, gamma), {"S": 99, "I": 1}, [0, 1e4], method).final_sizes()
    assert_mean(np.c_[sizes == 1, sizes >= 40, sizes], [none, major, mean])


# From the master equation, at t = 5, 10 and 50.
MEAN_S, MEAN_I = [61.871455, 15.250710, 10.020556], [32.515200, 54.099618, 1.111456]


def test_time_course(method):
    result = run(ej.models.sir(1, 0.1), {"S": 99, "I": 1}, [0, 5, 10, 50], method)
    assert_mean(result["S"][:, 1:], MEAN_S)
    assert_mean(result["I"][:, 1:], MEAN_I)
    assert_variance(result["I"][:, 1:], np.square([20.930379, 19.558908, 1.126954]))
    assert_mean(result["I"][:, 1:] == 0, [0.100143, 0.101245, 0.364632])


@pytest.mark.parametrize(("beta", "gamma"), [(1.05, 0.1), (1, 0.105)])
def test_that_comparison_sees_a_rate_five_percent_wrong(method, beta, gamma):
    result = run(ej.models.sir(beta, gamma), {"S": 99, "I": 1}, [0, 5, 10, 50], method)
    assert mean_z(result["I"][:, 1:], MEAN_I) > 2 * Z


def test_birth_and_death(method):
    model = ej.Model(["X"], {}, {"birth": T("X -> 2 X", "1.1 * X"), "death": T("X ->", "0.8 * X")})
    sizes = run(model, {"X": 5}, [0, 3], method)["X"][:, -1]
    growth = np.exp(0.3 * 3)
    assert_mean(sizes, 5 * growth)
    assert_variance(sizes, 5 * 1.9 / 0.3 * growth * (growth - 1))
    assert_mean(sizes == 0, (0.8 * (growth - 1) / (1.1 * growth - 0.8)) ** 5)


def test_immigration_and_death(method):
    model = ej.Model(["X"], {}, {"arrival": T("-> X", 10), "death": T("X ->", "0.5 * X")})
    sizes = run(model, {}, [-1, 2], method)["X"][:, -1]
    assert_distribution(sizes, stats.poisson(20 * -np.expm1(-1.5)).pmf(range(80)))


@pytest.mark.parametrize("length", [20, 40, 300])
def test_a_long_chain_spreads_as_a_poisson_count(method, length):
    result = run(zoo.chain(length), {"X0": 200}, [0, 0.8 * length], method, replicates=30)
    totals = [result[name][:, -1].sum() for name in result.compartments]
    law = stats.poisson(0.8 * length)
    assert_distribution(
        np.repeat(range(length + 1), totals), [*law.pmf(range(length)), law.sf(length - 1)]
    )


def test_a_large_network_follows_changes_of_the_total(method):
    names = [f"X{i}" for i in range(60)]
    deaths = {f"death{name}": T(f"{name} ->", f"2 * {name} / N") for name in names}
    result = run(ej.Model(names, {}, deaths), dict.fromkeys(names, 1), [0, 5], method, 4000)
    assert_distribution(result.n_events, stats.poisson(10).pmf(range(60)))


@pytest.mark.parametrize(("times", "mean"), [([0, 10], 100), (range(11), 100), ([5, 10], 75)])
def test_a_rate_that_starts_at_zero(method, times, mean):
    counts = run(zoo.arrivals("2 * t"), {}, times, method)["X"][:, -1]
    assert_mean(counts, mean)
    assert_variance(counts, mean)
    assert mean_z(counts, 1.05 * mean) > Z


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1 + cos(2 * pi * t)", 10),
        ("10 - t", 50),
        ("sin(pi * t / 10)", 20 / np.pi),
        ("400 * (3.1 < t < 3.11)", 4),
        ("5 * exp(-(t - 7) ** 2 * 1e4) * 100", 5 * np.sqrt(np.pi)),
        ("t % 3", 14),
        ("t % 1", 5),
        ("1 + log(t >= t)", 10),
        ("floor(t) / 5", 9),
        ("abs(t - 4) / 2", 13),
        ("3 / (1 + t)", 3 * np.log(11)),
        ("t * t - 10 * t + 25", 250 / 3),
        ("sqrt(10 - t)", 2 / 3 * 10**1.5),
        ("t ** 0.5", 2 / 3 * 10**1.5),
        ("2 ** (t / 5)", 15 / np.log(2)),
        ("max(0, 3 * sin(pi * t))", 30 / np.pi),
        ("2 if t % 2 < 0.5 else t / 10", 5 + 3.9375),
        ("log(1 + t) + tanh(t) * (X >= 0)", 11 * np.log(11) - 10 + np.log(np.cosh(10))),
    ],
)
def test_rates_of_time(method, rate, integral):
    counts = run(zoo.arrivals(rate), {}, [0, 10], method, 3000)["X"][:, -1]
    assert_distribution(counts, stats.poisson(integral).pmf(range(300)))


@pytest.mark.parametrize(
    ("series", "integral"),
    [
        (ej.Series([2, 4, 9], [1, 0, 6]), 4 + 6),
        (ej.Series([2, 4, 9], [1, 0, 6], "linear"), 2 + 1 + 15 + 6),
        (ej.Series([0.1, 0.2], [3, 0], period=0.4), 7.5),
        (ej.Series([1, 2], [0, 4], "linear", period=2.5), 20),
    ],
)
def test_series(method, series, integral):
    counts = run(zoo.arrivals("k", k=series), {}, [0, 10], method, 5000)["X"][:, -1]
    assert_distribution(counts, stats.poisson(integral).pmf(range(100)))


@pytest.mark.parametrize("rate", ["(1 + sin(t)) * X / 4", "X / 4 + X * sin(t) / 4"])
def test_a_seasonal_death_rate(method, rate):
    model = ej.Model(["X"], {}, {"death": T("X ->", rate)})
    survivors = run(model, {"X": 40}, [0, 6], method, 5000)["X"][:, -1]
    assert_distribution(survivors, stats.binom(40, np.exp(-(7 - np.cos(6)) / 4)).pmf(range(41)))


def test_guards_and_missing_inputs_stop_a_transition(method):
    transitions = {
        "pair": T("2 A -> B", 50),
        "fill": T("-> C", 50, when="C < 4"),
        "late": T("-> D", 1, when="t >= 8"),
        "nobody": T("E -> A", "E / (E + E) / zero"),
    }
    result = run(ej.Model(list("ABCDE"), {"zero": 0}, transitions), {"A": 7}, [0, 10], method, 3000)
    assert {tuple(row) for row in np.transpose([result[name][:, -1] for name in "ABC"])} == {
        (1, 3, 4)
    }
    assert_mean(result["D"][:, -1], 2)


def test_a_lower_bound_of_minus_infinity_does_not_stop_the_clock(method):
    counts = run(zoo.arrivals("1 + log(2 * t >= t + t)"), {}, [0, 10], method, 100)["X"][:, -1]
    assert_mean(counts, 10)


def test_an_empty_population_gives_no_error(method):
    assert not run(ej.models.seir(mu=0.1), {}, range(3), method, 40).n_events.any()


def test_counts_of_eight_billion(method):
    result = run(ej.models.sir(), {"S": 8 * 10**9, "I": 1000}, [0, 5], method, 300)
    assert (result["S"] + result["I"] + result["R"] == 8 * 10**9 + 1000).all()
    assert_mean(result["I"][:, -1], 1000 * np.e)


@pytest.mark.parametrize("patches", [1, 2])
def test_loose_bounds_are_not_taken_for_a_rate(method, patches):
    def outbreak(beta):
        transitions = {**zoo.sir_with(f"{beta} * S * I / N").transitions, "import": T("-> I", 0.02)}
        model = ej.Metapopulation(ej.Model(list("SIR"), {"gamma": 0.1}, transitions), patches)
        return run(model, {"S": 100}, [0, 120], method, 1500)["S"][:, -1]

    assert_same_moments(
        outbreak("0.3 * exp(t - 50) / (1 + exp(t - 50))"), outbreak("0.3 / (1 + exp(50 - t))")
    )
