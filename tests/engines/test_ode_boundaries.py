"""The ODE where a count runs out, a guard rests on its boundary, or a rate has a feature in t."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import epijump as ej
from epijump import Transition as T

close = pytest.approx


def solve(transitions, initial, times, names="ABC", parameters=None, definitions=None, **arguments):
    model = ej.Model(list(names), parameters or {}, transitions, definitions=definitions)
    return ej.simulate(model, initial, times, method="ode", **arguments)


def last(run, names):
    return [run[name][0, -1] for name in names]


@pytest.mark.parametrize(("people", "drain"), [(10, 10), (100, 2), (1e9, 3e7), (0.01, 5)])
@pytest.mark.parametrize("times", [[0, 365], range(366)], ids=["coarse", "fine"])
def test_a_chain_of_fixed_drains_creates_nobody(people, drain, times):
    run = solve({"a": T("A -> B", people / 100), "b": T("B -> C", drain)}, {"A": people}, times)
    assert last(run, "ABC") == [0, 0, close(people, rel=1e-12)]
    assert run.incidence("b").sum() == close(people, rel=1e-12)


def test_a_drain_empties_a_count_and_lets_it_fill_again():
    steps = {"in": T("-> A", "t"), "out": T("A -> B", 4)}
    run = solve(steps, {"A": 3.5}, [0, 0.5, 1, 3, 4, 6])
    np.testing.assert_allclose(run["A"][0], [3.5, 1.625, 0, 0, 0, 2], atol=1e-7)


def test_drains_share_an_inflow_in_proportion():
    steps = {"in": T("-> A", 2), "b": T("A -> B", 10), "c": T("A -> C", 30), "d": T("A ->", "A")}
    assert last(solve(steps, {}, [0, 10]), "ABC") == [0, close(5), close(15)]


def test_empty_compartments_that_only_feed_each_other_pass_nothing_on():
    steps = {"a": T("A -> B", 3), "b": T("B -> A", 5), "c": T("-> C", 1, when="A > 0")}
    assert solve(steps, {}, [0, 10]).n_events[0] == 0


def test_a_leaky_loop_of_drains():
    steps = {"in": T("-> A", 1), "a": T("A -> B", 50), "b": T("B -> A", 90), "c": T("B -> C", 10)}
    run = solve(steps, {}, [0, 10])
    assert last(run, "ABC") == [0, 0, close(10)]
    assert run.incidence("a").sum() == close(100)


@pytest.mark.parametrize("older", ["{} == 0", "{} <= 0", "not {} > 0", "{} <= reserve", "{} < 1"])
def test_doses_go_to_the_oldest_first_beside_ageing(older):
    ages = 6
    names = [f"S{age}" for age in range(ages)]
    steps = {f"age{a}": T(f"S{a} -> S{a + 1}", f"S{a} / 50") for a in range(ages - 1)}
    for age in range(ages):
        guard = " and ".join(f"({older.format(name)})" for name in names[age + 1 :]) or None
        own = f"S{age} >= 1" if "< 1" in older else None
        guard = " and ".join(filter(None, [guard, own])) or None
        steps[f"dose{age}"] = T(f"S{age} -> V", 100, when=guard)
    start = dict.fromkeys(names, 1000)
    run = solve(steps, start, range(0, 71, 5), [*names, "V"], {"reserve": 0})
    np.testing.assert_allclose(run["V"][0, :12], 100 * run.times[:12], rtol=1e-7)
    np.testing.assert_allclose(sum(run[name][0] for name in [*names, "V"]), 6000, rtol=1e-12)
    assert run["S0"][0, 8] == close(1000 * np.exp(-40 / 50))


def test_fixed_doses_beside_ageing_in_patches():
    steps = {
        "case": ej.Infection("S -> I", "I", 0.025),
        "cure": T("I -> R", "I / 5"),
        "dose": T("S -> V", "doses", when="S > 0"),
    }
    doses = [ej.Series([0, 179 - 11 * age, 190 - 11 * age], [0, 3000, 0]) for age in range(16)]
    ageing = dict.fromkeys("SIRV", np.diag(np.full(15, 1 / 1825), 1))
    local = ej.Model(list("SIRV"), {"doses": 0}, steps)
    model = ej.Metapopulation(
        local, 16, contacts=np.ones((16, 16)), moves=ageing, parameters={"doses": doses}
    )
    start = {"S": 40_000, "I": 3}
    run = ej.simulate(model, start, range(0, 281, 7), method="ode")
    np.testing.assert_allclose(sum(run[n][0].sum(1) for n in "SIRV"), 640_048, rtol=1e-12)
    coarse = ej.simulate(model, start, [0, 280], method="ode")
    np.testing.assert_allclose(coarse["V"][0, -1], run["V"][0, -1], rtol=1e-6)


@pytest.mark.parametrize(("first", "second"), [(1, 0), (1, 2), (7, 1), (7, 6)])
def test_fixed_doses_shared_in_proportion(first, second):
    steps = {
        "a": T("A -> C", "10 * A / (A + B)"),
        "b": T("B -> C", "10 * B / (A + B)"),
        "in a": T("-> A", first),
        "in b": T("-> B", second),
    }
    assert last(solve(steps, {"A": 5, "B": 3}, [0, 20]), "C") == [
        close(min(200, 8 + 20 * (first + second)))
    ]


@pytest.mark.parametrize(
    "guard", ["B < 20", "B <= 20", "B != 20", "not B >= 20 and A > 0", "B / 2 < 10", "B ** 2 < 400"]
)
def test_a_guard_rests_on_its_boundary_and_leaves_it(guard):
    steps = {
        "in": T("-> A", "10 * (t < 30)"),
        "admit": T("A -> B", "50 * A", when=guard),
        "out": T("B -> C", "B / 5"),
    }
    run = solve(steps, {}, [0, 10, 30, 60, 100])
    np.testing.assert_allclose(run["B"][0, 1:4], 20, rtol=1e-6)
    assert run.incidence("admit")[0, 2] == close(80, rel=1e-6)
    assert run["B"][0, -1] < 0.2
    assert sum(last(run, "ABC")) == close(300, rel=1e-12)


def test_what_a_full_ward_turns_away_goes_elsewhere():
    steps = {
        "admit": T("-> A", 10, when="A < 20"),
        "refer": T("-> B", 10, when="A >= 20"),
        "never": T("-> C", 10, when="A > 20"),
        "out": T("A ->", "A / 5"),
    }
    assert last(solve(steps, {"A": 20}, [0, 10]), "ABC") == [close(20), close(60), 0]


@pytest.mark.parametrize(
    ("guard", "open_"), [("A > 1", 0), ("A >= 1", 1), ("A == 1", 1), ("A < 1", 0)]
)
def test_a_count_that_stands_on_a_boundary_is_compared_as_written(guard, open_):
    assert last(solve({"b": T("-> B", 1, when=guard)}, {"A": 1}, [0, 3]), "B") == [close(3 * open_)]


@pytest.mark.parametrize("coupled", [False, True])
def test_a_lockdown_that_acts_through_the_exposed_holds_the_infectious(coupled):
    steps = {
        "case": ej.Infection("S -> E", "I", "0.1 if I > 1000 else 0.6"),
        "onset": T("E -> I", "E / 3"),
        "cure": T("I -> R", "I / 5"),
    }
    model = ej.Model(list("SEIR"), {}, steps)
    if coupled:
        model = ej.Metapopulation(model, 2, visits=[[0.9, 0.1], [0.2, 0.8]])
    run = ej.simulate(model, {"S": 200_000, "I": 10}, [0, 400, 500, 1500], method="ode")
    np.testing.assert_allclose(run["I"][0, 1:3], 1000, rtol=1e-5)
    np.testing.assert_allclose(run.incidence("case")[0, 2], 20_000, rtol=1e-4)
    assert run["I"][0, -1].max() < 10


def test_a_guard_in_a_contact_rate_between_patches():
    steps = {
        "case": ej.Infection("S -> I", "I", "0.05 if I > 500 else 0.8"),
        "cure": T("I -> R", "I / 5"),
    }
    model = ej.Metapopulation(ej.Model(list("SIR"), {}, steps), 2, visits=[[0.8, 0.2], [0.3, 0.7]])
    run = ej.simulate(model, {"S": 100_000, "I": [10, 0]}, [0, 60, 100], method="ode")
    np.testing.assert_allclose(run["I"][0, 1:], 500, rtol=1e-7)


def test_a_rounded_count_rests_on_its_step():
    run = solve({"in": T("-> A", 2.5), "out": T("A -> B", "floor(A)")}, {"A": 7}, [0, 0.1, 100])
    assert run["A"][0].tolist() == [7, close(6.65), close(3)]


def test_a_formula_that_has_no_meaning_beyond_its_guard():
    steps = {"a": T("A -> B", "sqrt(A - 5) if A > 5 else 0"), "b": T("A -> C", 1)}
    run = solve(steps, {"A": 9}, [0, 9])
    assert last(run, "AB") == [0, close(2 * np.log(3), rel=1e-6)]


def test_a_remainder_that_decays_to_rounding():
    steps = {
        "infection": T("S -> I", "0.5 * S * I / 1e4"),
        "recovery": T("I ->", "I"),
        "waning": T("-> S", "4 * R"),
        "admit": T("-> H", "R"),
        "leave": T("H ->", "H"),
    }
    run = solve(steps, {"S": 9000, "I": 1000}, range(201), "SIH", None, {"R": "1e4 - S - I"})
    assert last(run, "S") == [close(1e4, abs=1e-3)]
    assert run["H"].min() >= 0


def test_a_rate_that_is_negative_by_rounding():
    steps = {"a": T("S -> I", "0.5 * S * I"), "b": T("I ->", "I"), "c": T("-> S", "0.5 * R")}
    run = solve(steps, {"S": 0.9, "I": 0.1}, [0, 200], "SI", None, {"R": "1 - S - I"})
    assert last(run, "S") == [close(1)]


@pytest.mark.parametrize("atol", [1e-250, 0.1])
def test_a_loose_tolerance_still_conserves(atol):
    steps = {"a": T("A -> B", "30 * A"), "b": T("B -> C", "sqrt(B)")}
    run = solve(steps, {"A": 100}, [0, 50], rtol=0.01, atol=atol)
    assert sum(last(run, "ABC")) == close(100, rel=1e-12)


PULSES = {
    "max(0, 10 - abs(t - 200))": 100,
    "max(0, 1 - (t - 200) ** 2)": 4 / 3,
    "exp(-100 * (t - 200) ** 2)": np.sqrt(np.pi) / 10,
    "tanh(50 * (t - 200)) - tanh(50 * (t - 201))": 2,
    "1 / (1 + exp(-40 * (t - 200))) - 1 / (1 + exp(-40 * (t - 203)))": 3,
    "1 / (1 + (1000 * (t - 200)) ** 4)": np.pi / np.sqrt(2) / 1000,
    "2 ** (-((t - 200) ** 2))": np.sqrt(np.pi / np.log(2)),
    "sin(pi * t / 365) ** 10000": quad(lambda t: np.sin(np.pi * t / 365) ** 10000, 170, 195)[0],
    "floor(t / 200) - floor(t / 200.01)": 0.01,
    "max(0, t % 100 - 99)": 1.5,
    "max(0, cos(2 * pi * (t - 200) / 365) - 0.9999)": 4
    / 3
    * 1e-4
    * np.sqrt(2e-4)
    * 365
    / 2
    / np.pi,
    "(200 + B < t < 200.5 + B)": 0.5,
    "max(0, 1 + B - abs(t - 200))": 1,
    "(abs(t - 200 - B) < 0.25)": 0.5,
}


@pytest.mark.parametrize("pulse", PULSES)
@pytest.mark.parametrize("trend", [0, 0.001])
def test_no_pulse_is_stepped_over(pulse, trend):
    run = solve({"in": T("-> A", f"{pulse} + {trend} * t")}, {}, [0, 365])
    assert run["A"][0, -1] - trend * 365**2 / 2 == close(PULSES[pulse], rel=1e-4, abs=1e-6)


def test_a_pulse_in_a_contact_rate_between_patches():
    local = ej.Model(list("SIR"), {}, {"a": ej.Infection("S -> R", "I", "exp(-(t - 200) ** 2)")})
    model = ej.Metapopulation(local, 2, contacts=[[0, 1], [0, 0]])
    run = ej.simulate(model, {"S": [100, 0], "I": [0, 1]}, [0, 365], method="ode")
    assert run["S"][0, -1, 0] == close(100 * np.exp(-np.sqrt(np.pi)))


def test_the_larger_of_two_equal_series_has_no_corner_to_find():
    ramp = ej.Series([0, 10], [0, 1], "linear")
    run = solve({"in": T("-> A", "max(a, b)")}, {}, [0, 10], parameters={"a": ramp, "b": ramp})
    assert last(run, "A") == [close(5)]


def test_a_condition_that_holds_only_around_a_peak():
    def slope(_, y):
        return [-0.3 * y[0] * y[1] / 1000, 0.3 * y[0] * y[1] / 1000 - 0.1 * y[1]]

    def top(t, y):
        return slope(t, y)[1]

    truth = solve_ivp(slope, (0, 99), [990, 10], "DOP853", events=top, rtol=1e-12, atol=1e-12)
    for excess, firings in ((1e-4, 1), (-1e-4, 0)):
        watch = [ej.When(f"I > {truth.y_events[0][0, 1] - excess}")]
        run = ej.simulate(
            ej.models.sir(), {"S": 990, "I": 10}, [0, 99], method="ode", interventions=watch
        )
        assert (
            run.intervention_times["time"].tolist()
            == [close(truth.t_events[0][0], abs=0.1)] * firings
        )


def test_two_whens_that_hold_the_solution_are_reported():
    switches = [ej.When("A > 5000", {"k": 0}), ej.When("A < 5000", {"k": 2})]
    steps = {"in": T("-> A", "k"), "out": T("A ->", 1)}
    with pytest.raises(ej.SimulationError, match="endless loop"):
        solve(steps, {"A": 4999}, [0, 9], parameters={"k": 2}, interventions=switches)


def test_resuming_while_at_rest():
    steps = {"in": T("-> A", 10), "a": T("A -> B", 50, when="B < 20"), "b": T("B -> C", "B / 5")}
    whole = solve(steps, {}, range(21))
    parts = solve(steps, {}, range(2)).resume(range(1, 11)).resume(range(10, 21))
    for name in "ABC":
        np.testing.assert_allclose(parts[name], whole[name], rtol=1e-7, atol=1e-9)
