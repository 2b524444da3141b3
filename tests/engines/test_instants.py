"""The order of what happens at one instant, and equalities in conditions."""

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support.stats import assert_mean

EVERY = [
    {"method": "direct"},
    {"method": "next-reaction"},
    {"method": "tau"},
    {"method": "dtmc", "dt": 0.1},
    {"method": "sde", "dt": 0.1},
    {"method": "ode"},
]
STILL = ej.Model(["X", "Y"], {"k": 0}, {"arrival": T("-> X", "k")})
ONSET = ej.Model(["E", "I"], {}, {"onset": T("E -> I", delay=ej.Fixed(5))})
TRIAGE = ej.Model(
    ["I", "C", "A", "B"],
    {"p": 0},
    {
        "onset": T("I -> C", delay=ej.Fixed(5)),
        "a": T("C -> A", weight="1 - p"),
        "b": T("C -> B", weight="p"),
    },
)


def run(model, initial, times, *interventions, **options):
    return ej.simulate(model, initial, times, interventions=interventions, seed=1, **options)


def last(result, name):
    return result[name][0, -1].tolist()


@pytest.mark.parametrize("options", EVERY, ids=str)
def test_at_comes_before_when_at_the_start_and_on_resuming(options):
    changes = [ej.When("X == 0", stop=True), ej.At(0, {"X": 10})]
    assert np.isnan(run(STILL, {}, [0, 5], *changes, **options).stop_times[0])
    resumed = run(STILL, {}, [-1, 0], **options).resume([5], interventions=changes)
    assert np.isnan(resumed.stop_times[0])
    assert last(resumed, "X") == 10


def test_at_comes_before_a_when_that_the_last_step_set_off():
    model = ej.Model(["X", "Y"], {}, {"arrival": T("-> X", 10)})
    changes = [ej.When("X >= 3", {"Y": 1}), ej.At(0.3, {"X": 0})]
    for options in ({"method": "dtmc", "dt": 0.1}, {"method": "ode"}):
        assert last(run(model, {}, [0, 0.4], *changes, **options), "Y") == 0


def test_all_clocks_of_an_instant_come_before_when():
    assert last(run(ONSET, {"E": 100}, [0, 6], ej.When("I > 0", stop=True)), "I") == 100
    towns = ej.Metapopulation(ONSET, 3)
    assert last(run(towns, {"E": 9}, [0, 6], ej.When("I > 0", stop=True)), "I") == [9] * 3
    assert run(ONSET, {"E": 9}, [0, 6], ej.When("I == 4")).intervention_times.empty


def test_at_comes_before_immediate_transitions():
    assert last(run(TRIAGE, {"I": 100}, [0, 6], ej.At(5, {"p": 1})), "B") == 100
    assert last(run(TRIAGE, {"C": 100}, [0, 6], ej.At(0, {"p": 1})), "B") == 100


def test_all_clocks_come_before_immediate_transitions():
    steps = {"onset": T("I -> C", delay=ej.Fixed(5)), "alone": T("C -> A", weight=1, when="C == 1")}
    assert last(run(ej.Model(["I", "C", "A"], {}, steps), {"I": 2}, [0, 6]), "C") == 2


@pytest.mark.parametrize(("guard", "through"), [("t < 4.9", 0), ("t >= 5", 7), ("open", 7)])
def test_clocks_come_before_a_change_with_time(guard, through):
    onset = T("E -> I", delay=ej.Fixed(5), when=guard)
    model = ej.Model(["E", "I"], {"open": ej.Series([0, 5], [1, 0])}, {"onset": onset})
    assert last(run(model, {"E": 7}, [0, 9], ej.At(5, {"E": "E + 1"})), "I") == through


def test_a_stop_lets_the_instant_finish():
    changes = [ej.At(5, {"C": "C + 3"}, stop=True), ej.When("A > 100", {"B": 1})]
    result = run(TRIAGE, {"I": 100}, [0, 6], *changes)
    assert [last(result, name) for name in "CAB"] == [0, 103, 1]


@pytest.mark.parametrize("options", EVERY, ids=str)
def test_a_stop_keeps_a_rate_from_losing_its_meaning(options):
    result = run(STILL, {}, [0, 6], ej.At(5, {"k": -1}, stop=True), **options)
    assert result.stop_times[0] == 5


def test_people_replaced_within_an_instant_get_new_clocks():
    replaced = [ej.At(4, {"E": 0}), ej.At(4, {"E": "E + 100"})]
    assert run(ONSET, {"E": 100}, [0, 6, 9], *replaced)["I"][0].tolist() == [0, 0, 100]
    diluted = [ej.At(4, {"E": "E + 100"}), ej.At(4, {"E": "E - 100"})]
    assert_mean(run(ONSET, {"E": 100}, [0, 6], *diluted, replicates=400)["I"][:, -1], 50)


def test_agents_replaced_within_an_instant_are_chosen_anew():
    swap = [ej.At(0, {"I": 0, "S": 10}), ej.At(0, {"I": 1, "S": 9})]
    model, start = ej.Pairing(0, recovery_rate=9), {"S": 9, "I": 1}
    plain, swapped = (
        run(model, start, [0, 9], *each, events=True, replicates=900).events["agent"]
        for each in ([], swap)
    )
    assert_mean(plain == swapped, 0.1)


@pytest.mark.parametrize("options", EVERY, ids=str)
def test_the_extinction_log_sees_only_the_end_of_an_instant(options):
    def logged(*changes):
        result = run(STILL, {"X": 5}, [0, 9], *changes, extinction=["X"], **options)
        return result.extinction.times["time"].tolist()

    assert logged(ej.At(5, {"X": 0}, stop=True)) == [5]
    assert logged(ej.When("t >= 5", {"X": 0}, stop=True)) == [5]
    assert logged(ej.At(5, {"X": 0}), ej.When("X == 0", {"X": 1})) == []


@pytest.mark.parametrize("options", EVERY, ids=str)
@pytest.mark.parametrize(
    ("condition", "firings"),
    [
        ("t % 1 == 251 / 365", 10),
        ("t % 0.1 == 0 and t > 1950.05 and t < 1959.95", 99),
        ("t - floor(t) == 0.3", 10),
        ("sin(2 * pi * (t - 0.1)) == 0", 20),
        ("abs(t % 1 - 0.3) == 0", 10),
        ("cos(2 * pi * (t - 0.5)) == 1", 10),
        ("not t % 2 != 0.7", 5),
        ("t == 1955", 1),
        ("floor(t) == 1955", 1),
        ("t % 1 == 1.5", 0),
        ("t % 1 == 1", 0),
        ("(2000.1 - t) % 0.7 == 0", 14),
        ("(t - 738000.05) % 0.3 == 0", 34),
        ("(t - 1949.9) % 0.7 <= 0", 14),
        ("(t - 1949.9) % 0.7 > 0", 15),
        ("3 * (t - 1950) == Y + 1.1", 29),
    ],
)
def test_an_equality_in_time_fires_when_it_is_reached(condition, firings, options):
    count = ej.When(condition, {"Y": "Y + 1"})
    assert last(run(STILL, {}, [1950, 1960], count, **options), "Y") == firings


def test_an_equality_in_time_shows_in_the_row_of_that_time():
    times = 1950 + np.arange(10) + 251 / 365
    result = run(STILL, {}, [1950, *times], ej.When("t % 1 == 251 / 365", {"Y": "Y + 1"}))
    assert result["Y"][0].tolist() == list(range(11))


def test_an_equality_in_time_opens_a_guard():
    model = ej.Model(["E", "I"], {}, {"go": T("E -> I", weight=1, when="t % 1 == 0.3")})
    assert run(model, {"E": 4}, [7, 7.2, 7.4])["I"][0].tolist() == [0, 0, 4]


@pytest.mark.parametrize(
    ("condition", "time"),
    [("X == 100", np.log(100)), ("X / N == 0.5", np.log(7)), ("X == 1 + 3 * t", 1.9038136944)],
)
def test_an_ode_fires_an_equality_of_counts(condition, time):
    model = ej.Model(["X", "Y"], {}, {"growth": T("X -> 2 X", "X")})
    watch = ej.When(condition, at_start=False)
    result = run(model, {"X": 1, "Y": 7}, [0, 9], watch, method="ode")
    assert result.intervention_times["time"].tolist() == [pytest.approx(time, rel=1e-7)]


def test_an_ode_finds_when_a_count_runs_out():
    model = ej.Model(["X"], {}, {"loss": T("X ->", 3)})
    result = run(
        model, {"X": 1}, [0, 9], ej.When("X == 0", stop=True), method="ode", extinction="X"
    )
    assert result.stop_times[0] == result.extinction.times["time"][0] == pytest.approx(1 / 3)


def test_an_sde_refuses_an_equality_that_it_would_jump_over():
    with pytest.raises(ValueError, match="X == 5.*>= or <="):
        run(STILL, {}, [0, 9], ej.When("X == 5", stop=True), method="sde", dt=0.1)


@pytest.mark.parametrize("interpolate", ["step", "linear"])
def test_a_stopped_replicate_resumes_as_it_would_have_gone_on(interpolate):
    model = ej.Model(["X"], {"k": 1}, {"a": T("-> X", 0)}, definitions={"shown": "k"})
    given = {"parameters": {"k": ej.Series([0, 2, 3], [1, 3, 2], interpolate)}}
    resumed = run(model, {}, [0, 4], ej.At(1, stop=True), **given).resume([5])
    at_stop = 1 if interpolate == "step" else 2
    assert resumed["shown"][0].tolist() == [1, at_stop, at_stop]
    assert last(resumed.resume([6], parameters={"k": 9}), "shown") == at_stop


def test_clocks_that_a_resumed_parameter_releases_come_before_an_at():
    steps = {"onset": T("E -> I", delay=ej.Fixed("stay")), "never": T("I -> E", weight=0)}
    model = ej.Model(["E", "I"], {"stay": 5}, steps)
    changes = {"parameters": {"stay": 1}, "interventions": [ej.At(2, {"I": 0})]}
    assert run(model, {"E": 9}, [0, 2]).resume([3], **changes)["I"][0].tolist() == [0, 0, 0]
