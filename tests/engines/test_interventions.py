import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import assert_distribution, assert_mean

JUMPING = [
    {"method": "direct"},
    {"method": "next-reaction"},
    {"method": "tau"},
    {"method": "dtmc", "dt": 1e-4},
]
EVERY = [*JUMPING, {"method": "sde", "dt": 0.01}, {"method": "ode"}]
ARRIVALS = ej.Model(["X", "Y"], {"k": 1}, {"arrival": T("-> X", "k")})


def run(interventions, times, model=ARRIVALS, initial=None, **arguments):
    return ej.simulate(
        model, initial or {}, times, interventions=interventions, seed=1, **arguments
    )


def still(interventions, times=range(5), initial=None, **arguments):
    return run(interventions, times, initial=initial, parameters={"k": 0}, **arguments)


@pytest.mark.parametrize("options", EVERY[:-1], ids=str)
def test_an_import_into_a_still_system(options):
    result = run(
        [ej.At(50, {"I": "I + 100"})], [49, 50, 60], ej.models.sir(), replicates=1000, **options
    )
    assert (result["I"][:, :2] == [0, 100]).all()
    assert_mean(result["I"][:, 2], 36.79)
    assert result.intervention_times["time"].tolist() == [50] * 1000


@pytest.mark.parametrize("options", JUMPING, ids=str)
def test_switching_off_at_a_threshold(options):
    result = run([ej.When("X > 5", {"k": 0})], [0, 100], replicates=2000, **options)
    assert (result["X"][:, -1] == 6).all()
    assert_mean(result.intervention_times["time"], 6)


def test_an_ode_stops_at_interventions_and_thresholds():
    changes = [ej.When("X > 5", {"k": 0}), ej.At(7.25, {"k": 2}), ej.When("X + t > 16", stop=True)]
    result = run(changes, [0, 7, 8, 20], method="ode")
    np.testing.assert_allclose(result["X"][0], [0, 5, 6.5, 7.5], atol=1e-9)
    np.testing.assert_allclose(result.intervention_times["time"], [5, 7.25, 8.5], atol=1e-9)


@pytest.mark.parametrize("options", EVERY, ids=str)
def test_conditions_on_time_fire_when_nothing_else_happens(options):
    weekly = ej.When("t % 7 >= 5", {"Y": "Y + 1"})
    result = still([weekly, ej.When("t >= 20 + Y", stop=True)], [0, 5, 30], **options)
    assert result["Y"][0].tolist() == [0, 1, 3]
    np.testing.assert_allclose(result.intervention_times["time"], [5, 12, 19, 23], atol=1e-9)


def test_a_threshold_that_moves_with_time():
    # With X constant between events, t > 3 - X turns true either at an event or in between.
    times = run([ej.When("t > 3 - X", stop=True)], [0, 9], replicates=4000).stop_times
    assert_mean(times == np.nextafter(3, 4), np.exp(-3))
    assert_mean(times > 1.5, stats.poisson(1.5).cdf(1))


@pytest.mark.parametrize("start", [-3.0, -1e-310, 0.0])
@pytest.mark.parametrize(
    ("condition", "time"), [("t % 4 == 0.5", 0.5), ("t > 0", 5e-324), ("t >= 0", 0)]
)
def test_a_condition_on_time_is_followed_through_zero(start, condition, time):
    still = ej.Model(["X"], {}, {"decay": T("X ->", "X")})
    run = ej.simulate(still, {}, [start, 1], interventions=[ej.When(condition, stop=True)])
    assert run.stop_times[0] == time


def test_an_undefined_ratio_cannot_be_compared_with_time():
    still = ej.Model(["H", "I"], {}, {"admission": T("I -> H", "I")})
    with pytest.raises(ej.SimulationError, match="may be 0, multiply it out"):
        ej.simulate(still, {}, [0, 5], interventions=[ej.When("H / I > t", stop=True)])
    run = ej.simulate(still, {}, [0, 5], interventions=[ej.When("H > t * I", stop=True)])
    assert np.isnan(run.stop_times[0])


def test_assignments_take_effect_together():
    result = still([ej.At(1, {"X": "Y", "Y": "X"})], initial={"X": 3, "Y": 8})
    assert (result["X"][0, 1], result["Y"][0, 1]) == (8, 3)


def test_interventions_at_one_time_act_in_their_order_and_can_set_off_others():
    changes = [
        ej.When("X == 6", {"Y": "t + N"}),
        ej.At(2, {"X": "X + 3"}),
        ej.At(2, {"X": "2 * X"}),
        ej.At(0, {"Y": 1}),
    ]
    result = still(changes)
    assert result["Y"][0].tolist() == [1, 1, 9, 9, 9]
    assert result.intervention_times["intervention"].tolist() == [3, 1, 2, 0]


def test_when_fires_each_time_its_condition_turns_true():
    result = run([ej.When("X >= 2", {"X": 0, "Y": "Y + 1"})], [0, 9], replicates=3000)
    assert_distribution((2 * result["Y"] + result["X"])[:, -1], stats.poisson(9).pmf(range(50)))


@pytest.mark.parametrize(("at_start", "expected"), [(True, 1), (False, 0)])
def test_a_condition_that_holds_from_the_outset(at_start, expected):
    mark = ej.When("X > 0", {"Y": "Y + 1"}, at_start=at_start)
    assert still([mark], initial={"X": 1}).resume([9])["Y"][0].tolist() == [expected] * 6
    assert still([], initial={"X": 1}).resume([9], interventions=[mark])["Y"][0, -1] == expected


def test_a_stopped_replicate_keeps_its_last_state():
    result = run([ej.When("X == 3", stop=True)], range(4), replicates=50).resume([200])
    assert (result["X"][:, -1] == 3).all()
    np.testing.assert_array_equal(result.stop_times, result.intervention_times["time"])


def test_an_assignment_replaces_a_series():
    series = ej.Series([0, 2, 4], [0, 2, 0], "linear")
    result = run(
        [ej.At(1, {"k": "3 * k"})], range(3), parameters={"k": series}, method="ode"
    ).resume([6])
    np.testing.assert_allclose(result["X"][0], [0, 0.5, 3.5, 15.5])


def test_interventions_in_chosen_patches():
    model = ej.Metapopulation(ARRIVALS, ["a", "b", "c"])
    changes = [ej.At(1, {"Y": 4}, patches="b"), ej.When("X >= 2", {"k": 0}, patches=["a", "b"])]
    result = run(changes, [0, 60], model)
    assert result["Y"][0, -1].tolist() == [0, 4, 0]
    assert result["X"][0, -1, :2].tolist() == [2, 2]
    assert result["X"][0, -1, 2] > 20
    assert sorted(result.intervention_times["patch"].dropna()) == ["a", "b"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([ej.At(1, {"X": "X - 5"})], "At\\(1\\) sets X to -5 at t = 1 in replicate 0"),
        ([ej.At(1, {"X": 2.5})], "sets X to 2.5.*round"),
        ([ej.At(1, {"k": "1 / X"})], "sets a parameter to inf"),
        ([ej.At(-1, {"X": 1})], "At\\(-1\\) lies before the start"),
        ([ej.At(1, {"x": 1})], "did you mean 'X'"),
        ([ej.When("Z > 1", stop=True)], "unknown name 'Z'"),
        ([ej.At(1, {"X": 1}, patches=[0])], "has none"),
        ([ej.When("X == 0", {"X": 1}), ej.When("X == 1", {"X": 0})], "endless loop"),
    ],
)
def test_bad_interventions_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        still(changes)


def test_interventions_are_saved(tmp_path):
    zoo.run("interventions").save(tmp_path / "run.h5")
    assert ej.load(tmp_path / "run.h5").interventions == tuple(zoo.LOCKDOWN)


@pytest.mark.parametrize("law", [{"weight": 1}, {"delay": ej.Fixed(0.5)}])
def test_a_guard_that_compares_a_count_with_time_is_read_after_every_firing(law):
    model = ej.Model(["S", "V"], {}, {"dose": T("S -> V", when="V < 10 * t", **law)})
    assert run([], [0, 0.95, 1.95], model, {"S": 1000})["V"][0].tolist() == [0, 10, 20]


def test_a_condition_never_mixes_old_and_new_counts():
    model = ej.Model(["S", "V"], {}, {"dose": T("S -> V", "S")})
    impossible = ej.When("V >= 5 and S > 5 + 0.01 * t", stop=True)
    assert run([impossible], [0, 9], model, {"S": 10}, replicates=20).intervention_times.empty
