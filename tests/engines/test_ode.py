import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijump as ej
from epijump import Transition as T


def solve(model, initial, times, **arguments):
    return ej.simulate(model, initial, times, method="ode", **arguments)


def test_sir_against_scipy_with_fractional_counts():
    def slope(_, y):
        return [-0.3 * y[0] * y[1], 0.3 * y[0] * y[1] - 0.1 * y[1]]

    truth = solve_ivp(
        slope, (0, 160), [1 - 1e-6, 1e-6], "DOP853", range(161), rtol=1e-12, atol=1e-18
    ).y
    result = solve(ej.models.sir(), {"S": 1 - 1e-6, "I": 1e-6}, range(161))
    np.testing.assert_allclose(result["I"][0], truth[1], rtol=1e-6)
    np.testing.assert_allclose(result.incidence("infection")[0, 1:], -np.diff(truth[0]), rtol=1e-5)


@pytest.mark.parametrize("rate", ["t % 7", "-(t % -7)"])
def test_a_remainder_keeps_its_sign_where_time_passes_zero(rate):
    sawtooth = ej.Model(["X"], {}, {"arrival": T("-> X", rate)})
    assert solve(sawtooth, {}, [-2, 2])["X"][0, -1] == pytest.approx(12 + 2)


def test_a_stiff_problem():
    # Robertson's reactions, which no explicit method could follow this far.
    transitions = {
        "slow": T("A -> B", "0.04 * A"),
        "fast": T("2 B -> B + C", "3e7 * B ** 2"),
        "back": T("B + C -> A + C", "1e4 * B * C"),
    }

    def slope(_, y):
        slow, fast, back = 0.04 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return [back - slow, slow - fast - back, fast]

    times = [0, 40, 4e3, 4e7]
    truth = solve_ivp(slope, (0, 4e7), [1, 0, 0], "Radau", times, rtol=1e-9, atol=1e-16).y
    result = solve(ej.Model(list("ABC"), {}, transitions), {"A": 1}, times, atol=1e-16)
    np.testing.assert_allclose([result[name][0] for name in "ABC"], truth, rtol=1e-4)


@pytest.mark.parametrize(
    ("rate", "k"),
    [("k", ej.Series([0, 500, 500.001], [0, 1000, 0])), ("k * (500 < t < 500.001)", 1000)],
)
def test_a_short_pulse_is_not_stepped_over(rate, k):
    model = ej.Model(["X"], {"k": k}, {"arrival": T("-> X", rate)})
    assert solve(model, {}, [0, 1000])["X"][0, -1] == pytest.approx(1)


def test_a_fixed_demand_takes_only_what_is_there():
    model = ej.Model(["S", "V"], {}, {"birth": T("-> S", 10), "vaccination": T("S -> V", 100)})
    result = solve(model, {"S": 450}, [0, 4, 50])
    np.testing.assert_allclose(result["V"][0], [0, 400, 950], rtol=1e-6)


def test_a_rate_that_comes_to_rest_at_zero_is_no_error():
    model = ej.Model(["X"], {}, {"growth": T("X -> 2 X", "X * (1 - X / 100)")})
    assert solve(model, {"X": 1}, [0, 1e4])["X"][0, -1] == pytest.approx(100)


@pytest.mark.parametrize("step", [7, 3650])
def test_the_infection_comes_back_from_a_deep_trough(step):
    beta, gamma, mu = 2, 0.2, 1 / 25550

    def slope(_, y):  # of S, and of the logarithm of I
        return [mu * (1 - y[0]) - beta * y[0] * np.exp(y[1]), beta * y[0] - gamma - mu]

    times = np.append(np.arange(0, 21900, step), 21900)
    truth = solve_ivp(
        slope,
        (0, 21900),
        [1 - 1e-5, np.log(1e-5)],
        "DOP853",
        times,
        rtol=1e-11,
        atol=1e-13,
        max_step=20,
    ).y
    result = solve(ej.models.sir(beta, gamma, mu=mu), {"S": 999_990, "I": 10}, times)
    assert truth[1].min() < -60
    np.testing.assert_allclose(np.log(result["I"][0] / 1e6), truth[1], atol=1e-3)


@pytest.mark.parametrize(
    "law", [{"rate": "5 * W * (H < 2000)"}, {"rate": "5 * W", "when": "not H >= 2000 and W > 0"}]
)
def test_it_slides_along_a_threshold(law):
    transitions = {
        "arrival": T("-> W", 1000),
        "admission": T("W -> H", **law),
        "discharge": T("H ->", "H / 5"),
    }
    result = solve(ej.Model(["W", "H"], {}, transitions), {}, [0, 10, 30])
    np.testing.assert_allclose(result["H"][0, 1:], 2000, rtol=1e-5)
    assert result.incidence("admission")[0, -1] == pytest.approx(8000, rel=1e-5)
