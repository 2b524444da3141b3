"""Interventions with a duration, and those that repeat."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import assert_mean

ARRIVALS = ej.Model(
    ["X"], {"k": 100.0, "other": 2.0}, {"arrival": T("-> X", "k")}, definitions={"shown": "k"}
)
CUTS = [ej.At(1, {"k": "0.85 * k"}, duration=4), ej.At(3, {"k": "0.9 * k"}, duration=4)]
CUT_RATES = [100, 85, 85, 76.5, 76.5, 90, 90, 100, 100]
RAMP = ej.Series([0, 4, 8], [0, 100, 0], "linear")
METHODS = {
    **{name: {} for name in ("direct", "next-reaction", "local-direct", "tau", "ode")},
    "sde": {"dt": 0.01},
    "dtmc": {"dt": 2**-10},
    "binomial": {"dt": 0.7},
}


def _run(interventions, times=range(9), **arguments):
    return ej.simulate(ARRIVALS, {}, times, interventions=interventions, seed=1, **arguments)


def _shown(interventions, times=range(9), **arguments):
    return _run(interventions, times, **arguments)["shown"][0]


@pytest.mark.parametrize("method", METHODS)
def test_overlapping_cuts_multiply_and_end_one_by_one(method):
    run = _run(CUTS, method=method, replicates=1 if method == "ode" else 200, **METHODS[method])
    np.testing.assert_allclose(run["shown"][0], CUT_RATES)
    truth = np.cumsum(CUT_RATES[:-1])
    if method == "ode":
        np.testing.assert_allclose(run["X"][0, 1:], truth, rtol=1e-7)
    else:
        assert_mean(run["X"][:, 1:], truth)


def test_the_master_equation_follows_measures_and_repeats():
    actions = [*CUTS, ej.At(0.5, {"X": "X + 1"}, every=2)]
    solved = ej.master_equation(ARRIVALS, {}, [0, 8], parameters={"k": 1}, interventions=actions)
    mean = sum(CUT_RATES[:-1]) / 100
    assert solved.mean("X")[-1] == pytest.approx(mean + 4, abs=1e-6)
    assert solved.variance("X")[-1] == pytest.approx(stats.poisson(mean).var(), abs=1e-5)


def test_the_master_equation_refuses_a_measure_that_reads_the_counts():
    action = ej.At(1, {"k": "k / (1 + X)"}, duration=1)
    with pytest.raises(ej.SimulationError, match="depends on the counts"):
        ej.master_equation(ARRIVALS, {}, [0, 2], parameters={"k": 1}, interventions=[action])


def test_measures_compose_in_the_order_they_began():
    actions = [ej.At(2, {"k": "k + 10"}, duration=3), ej.At(1, {"k": "k / 2"}, duration=2)]
    assert _shown(actions, range(6)).tolist() == [100, 50, 60, 110, 110, 100]


def test_a_measure_follows_what_the_parameter_would_otherwise_be():
    half = ej.At(1, {"k": "k / 2"}, duration=5)
    steps = ej.Series([0, 2, 4], [10, 20, 40])
    assert _shown([half], parameters={"k": steps}).tolist() == [10, 5, 10, 10, 20, 20, 40, 40, 40]
    lasting = ej.At(3, {"k": "k + 20"})
    assert _shown([half, lasting]).tolist() == [100, 50, 50, 60, 60, 60, 120, 120, 120]
    resumed = _run([half], range(4)).resume(range(3, 8), parameters={"k": 8})
    assert resumed["shown"][0].tolist() == [100, 50, 50, 4, 4, 4, 8, 8]


def test_a_measure_reads_parameters_as_they_are_and_counts_and_time_as_they_were():
    model = ej.Model(
        ["X"], {"k": 0, "other": 2}, {"idle": T("X ->", 0)}, definitions={"shown": "k"}
    )
    actions = [ej.At(1, {"k": "other * X + t", "X": 50}, duration=3), ej.At(2, {"other": 3})]
    run = ej.simulate(model, {"X": 10}, range(5), interventions=actions)
    assert run["shown"][0].tolist() == [0, 21, 31, 31, 0]
    assert run["X"][0].tolist() == [10, 50, 50, 50, 50]


def test_the_next_action_of_an_instant_sees_the_measure():
    actions = [ej.At(0, {"k": 0}, duration=2), ej.At(0, {"X": "k + 1"}), ej.At(2, {"X": "k"})]
    assert _run(actions, range(3))["X"][0].tolist() == [1, 1, 100]


@pytest.mark.parametrize(
    ("formula", "truth"),
    [
        ("0.3 * k + 5", lambda k: 0.3 * k + 5),
        ("min(k, 61)", lambda k: min(k, 61)),
        ("max(0, k - 43.3) / 3", lambda k: max(0, k - 43.3) / 3),
        ("abs(min(k, 90) - 47)", lambda k: abs(min(k, 90) - 47)),
        ("where(k > 52, k / 2, 7)", lambda k: k / 2 if k > 52 else 7),
    ],
)
def test_a_measure_on_a_linear_series(formula, truth):
    def rate(t):
        k = np.interp(t, [0, 4, 8], [0, 100, 0])
        return truth(k) if 0.5 <= t < 7.5 else k

    arguments = {
        "interventions": [ej.At(0.5, {"k": formula}, duration=7)],
        "parameters": {"k": RAMP},
    }
    total = integrate.quad(rate, 0, 8, points=[0.5, 2.08, 4, 5.92, 7.5], limit=200)[0]
    times = np.arange(0, 8.1, 0.25)
    solved = _run(times=times, method="ode", **arguments)
    np.testing.assert_allclose(solved["shown"][0], list(map(rate, times)), atol=1e-9)
    assert solved["X"][0, -1] == pytest.approx(total, rel=1e-6)
    whole = _run(times=times, replicates=300, **arguments)
    assert_mean(whole["X"][:, -1], total)
    for cut in (7, 9, 23):
        first = _run(times=times[: cut + 1], replicates=300, **arguments)
        resumed = first.resume(times[cut:])
        zoo.assert_identical(resumed, whole)
        np.testing.assert_array_equal(resumed["shown"], whole["shown"])


def test_a_measure_added_on_resume_can_make_a_constant_follow_a_linear_series():
    first = _run([], [0, 2], parameters={"other": RAMP}, replicates=300)
    run = first.resume([4, 6, 7], interventions=[ej.At(2, {"k": "other"}, duration=4)])
    assert run["shown"][0].tolist() == [100, 50, 100, 100, 100]
    assert_mean(run["X"][:, -1], 200 + 300 + 100)


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau", "ode"])
def test_a_when_waits_for_its_end_and_fires_again_if_it_still_holds(method):
    holds = "t >= 1 and (t < 1.5 or t >= 2) and t < 6"
    run = _run([ej.When(holds, {"k": "k / 2"}, duration=2)], method=method)
    assert run.intervention_times["time"].tolist() == [1, 3, 5]
    assert run["shown"][0].tolist() == [100, 50, 50, 50, 50, 50, 50, 100, 100]


def test_a_when_is_judged_without_its_own_measure_at_its_end():
    run = _run([ej.When("k > 60", {"k": "k / 2"}, duration=3)])
    assert run.intervention_times["time"].tolist() == [0, 3, 6]


def test_each_patch_has_its_own_measures():
    action = ej.When("X >= 1", {"k": "k + 1e-9"}, duration=10)
    actions = [action, ej.At(1, {"X": 1}, patches=[0]), ej.At(2, {"X": 1}, patches=[2])]
    towns = ej.Metapopulation(ARRIVALS, 3, parameters={"k": 0})
    run = ej.simulate(towns, {}, range(3), interventions=actions, seed=1)
    assert (run["shown"][0] > 0).tolist() == [[0, 0, 0], [1, 0, 0], [1, 0, 1]]


def test_repeats_are_counted_and_go_on_after_a_resume(tmp_path):
    action = ej.At(0.3, {"other": "other + 1"}, every=0.1)
    times = [0.3 + 0.1 * count for count in range(200)]
    _run([action], [0, times[70]]).save(tmp_path / "run.h5")
    run = ej.load(tmp_path / "run.h5").resume([9.05]).resume([times[-1]])
    assert run.intervention_times["time"].tolist() == times


def test_repeats_may_overlap_or_join():
    overlapping = ej.At(1, {"k": "k / 2"}, every=1, duration=2.5)
    assert _shown([overlapping], [0, 1, 2, 3, 3.5, 4]).tolist() == [100, 50, 25, 12.5, 25, 12.5]
    joined = ej.At(0.3, {"k": "k / 2"}, every=0.1, duration=0.1)
    assert set(_shown([joined], 0.3 + 0.1 * np.arange(200))) == {50}


def test_a_stop_keeps_the_measures_in_force_for_good():
    actions = [ej.At(1, {"k": "k / 3"}, duration=2), ej.At(2.1, stop=True)]
    whole = _run(actions, parameters={"k": RAMP})
    resumed = _run(actions, range(5), parameters={"k": RAMP}).resume([5, 6]).resume([7, 8])
    np.testing.assert_array_equal(resumed["shown"], whole["shown"])
    np.testing.assert_allclose(whole["shown"][0, 3:], 17.5)


def test_reproduction_numbers_along_a_run_see_the_measures():
    model = ej.Model(
        ["S", "I"],
        {"beta": RAMP, "other": 1},
        {"infection": T("S -> I", "beta * S * I / N / 100"), "recovery": T("I -> S", "I / 4")},
        definitions={"shown": "4 * beta * S / N / 100"},
    )
    actions = [
        ej.At(1, {"beta": "min(beta, 60)"}, duration=5),
        ej.At(2, {"beta": "beta / (1 + I)"}, duration=1.5, every=3),
        ej.When("I > 10", {"beta": "beta / 2"}, duration=2),
        ej.At(0.5, {"beta": "beta * other"}, duration=4),
        ej.At(3, {"other": 0.5}, duration=1),
    ]
    run = ej.simulate(
        model, {"S": 990, "I": 9}, range(8), interventions=actions, replicates=5, seed=1
    )
    np.testing.assert_allclose(run.reproduction_number(), run["shown"])


def test_dates_and_timedeltas_go_together():
    week = ej.At(
        "2027-01-05", {"k": 0}, duration=datetime.timedelta(1), every=datetime.timedelta(2)
    )
    assert _shown([week], [f"2027-01-0{day}" for day in range(4, 9)]).tolist() == [
        100,
        0,
        100,
        0,
        100,
    ]


def test_timedeltas_are_days_and_unused_options_leave_no_trace():
    week = ej.At(1, {"k": 0}, duration=datetime.timedelta(hours=36), every=np.timedelta64(1, "W"))
    assert week == ej.At(1, {"k": 0}, duration=1.5, every=7)
    assert set(ej.At(1, move={}).__getstate__()) == {"time", "set", "stop", "patches"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ej.At(1, {"k": 0}, duration=0), "duration must be above 0"),
        (lambda: ej.When("X > 1", {"k": 0}, duration=np.inf), "duration must be finite"),
        (lambda: ej.At(1, {"k": 0}, every=-1), "every must be above 0"),
        (lambda: ej.At(1, {"k": 0}, every=1e-9), "repeats too often"),
        (lambda: ej.At(1, {"X": 0}, duration=1), "sets no parameter"),
        (lambda: ej.At(1, {"k": "kk"}, duration=1), "did you mean 'k'"),
        (lambda: ej.At(1, {"k": "sqrt(k)"}, duration=1), "bend a linear Series"),
        (lambda: ej.At(1, {"k": "k / 0"}, duration=1), "must be finite"),
        (lambda: ej.At(1, {"k": 1}, duration=1e-20), "too short for the clock"),
        (lambda: ej.When("t >= 1", {"k": 1}, duration=1e-15), "endless loop"),
    ],
)
def test_bad_measures_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        _run([make()], parameters={"k": RAMP})


def test_a_measure_keeps_up_with_a_later_measure_on_what_it_reads():
    actions = [
        ej.At(1, {"k": "2 * other"}, duration=5),
        ej.At(2, {"k": "k + 1"}, duration=3),
        ej.At(3, {"other": "10 * other"}, duration=1),
    ]
    assert _shown(actions, range(7)).tolist() == [100, 4, 5, 41, 5, 4, 100]
    circle = [actions[0], ej.At(2, {"other": "k"}, duration=1)]
    assert _shown(circle, range(4)).tolist() == [100, 4, 4, 4]


def test_a_measure_keeps_up_with_later_ones_that_read_each_other():
    model = ej.Model(
        ["X"], {"k": 100, "a": 1, "b": 10}, {"arrival": T("-> X", 0)}, definitions={"shown": "k"}
    )
    formulas = [{"k": "a"}, {"a": "b"}, {"b": "a + 1"}, {"a": "5 * a"}]
    actions = [ej.At(time, formula, duration=9) for time, formula in enumerate(formulas, 1)]
    result = ej.simulate(model, {}, range(5), interventions=actions)
    assert result["shown"][0].tolist() == [100, 1, 10, 10, 50]


def test_an_at_acts_at_each_of_several_times():
    dose = {"X": "X + 1"}
    still = {"parameters": {"k": 0}}
    assert _run([ej.At([3, 1], dose)], range(5), **still)["X"][0].tolist() == [0, 1, 1, 2, 2]
    monthly = ej.At(pd.date_range("2021-01-01", periods=3, freq="MS"), dose)
    run = _run([monthly], ["2020-12-01", "2021-02-01", "2021-04-01"], **still)
    assert run["X"][0].tolist() == [0, 2, 3]
    assert len(run.interventions) == 3


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (ej.When("arrival > 12", {"k": 0}), r"is a transition.*cumulative\(arrival\)"),
        (ej.At(1, {"k": "arrival"}), r"is a transition.*cumulative\(arrival\)"),
        (ej.When("seen > 12", {"k": 0}), "'seen' is an observation"),
    ],
)
def test_a_formula_that_names_a_transition_or_an_observation_is_told_so(action, message):
    model = zoo.observed(ARRIVALS, {"seen": ej.Poisson("arrival")})
    with pytest.raises(ValueError, match=message):
        ej.simulate(model, {}, [0, 1], interventions=[action])
