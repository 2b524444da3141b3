"""The past never changes: `at=` keeps what is stored, even where its replay differs."""

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.replays import DIFFERS, foreign
from support.stats import assert_mean

SIR = ej.models.sir(0.6, 0.2)


def _branch(result, times, at, **arguments):
    with pytest.warns(UserWarning, match=DIFFERS) as caught:
        branched = result.resume(times, at=at, **arguments)
    assert [each.filename for each in caught] == [__file__]
    return branched


def _assert_keeps(branched, stored, rows):
    ours, theirs = zoo.arrays(branched), zoo.arrays(stored)
    for name in (*stored.compartments, *stored.transitions):
        np.testing.assert_array_equal(ours[name][:, :rows], theirs[name][:, :rows], name)


def _until(table, time):
    return table[table["time"] <= time].reset_index(drop=True)


@pytest.mark.parametrize(
    "case",
    [
        *("sir", "interventions", "terms", "large", "next-reaction", "towns", "tau", "sde", "dtmc"),
        *("binomial", "binomial towns"),
    ],
)
def test_a_differing_run_keeps_its_past_and_its_branch_is_a_sound_result(case, tmp_path):
    stored = foreign(zoo.run(case, range(13)))
    branched = _branch(stored, range(6, 13), 6)
    _assert_keeps(branched, stored, 7)
    assert _until(branched.intervention_times, 6).equals(_until(stored.intervention_times, 6))
    firings = sum(branched.incidence(name).reshape(7, -1).sum(1) for name in stored.transitions)
    np.testing.assert_allclose(branched.n_events, firings, rtol=1e-12)
    zoo.assert_identical(
        _branch(stored.select(slice(2, 4)), range(6, 13), 6), branched.select(slice(2, 4))
    )

    _branch(stored, range(6, 9), 6).save(tmp_path / "run.h5")
    again = ej.load(tmp_path / "run.h5").resume(range(8, 13))
    zoo.assert_identical(again, branched)
    for at in (6, 7, 10):
        zoo.assert_identical(_branch(again, range(at, 13), at), branched)
    _assert_keeps(_branch(again, range(3, 13), 3), stored, 4)


def test_a_branch_with_changes_can_branch_between_its_own_rows():
    branched = _branch(foreign(zoo.run("sir")), range(6, 21), 6, parameters={"beta": 2})
    zoo.assert_identical(_branch(branched, range(8, 21), 7.5), branched)


def test_only_the_replicates_that_differ_get_a_new_stream():
    whole, stored = zoo.run("sir"), zoo.run("sir")
    stored["S"][3, 5] += 4
    with pytest.warns(UserWarning, match="replicate 3 up to at=5"):
        branched = stored.resume(range(5, 21), at=5)
    total = sum(branched[name][:, -1] for name in "SIR")
    assert total.tolist() == [200, 200, 200, 204, 200, 200, 200]
    np.testing.assert_array_equal(np.delete(branched["I"], 3, 0), np.delete(whole["I"], 3, 0))


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau"])
def test_the_fresh_stream_is_independent_of_the_past(method):
    model = zoo.arrivals(3)
    stored = ej.simulate(model, {}, range(3), replicates=4000, seed=1, method=method)
    stored["X"][:, 1] += 1
    arrivals = _branch(stored, [2], 1).incidence("arrival")
    assert_mean(arrivals[:, 2], 3)
    assert_mean((arrivals[:, 1] - 3) * (arrivals[:, 2] - 3), 0)


def test_logs_check_a_replay_and_are_kept():
    stored = zoo.run("towns", events=True)
    stored._run.source.log("events").items["time"][0] /= 2
    with pytest.warns(UserWarning, match="replicate 0 up to"):
        stored.resume([20], at=9)
    branched = _branch(foreign(stored), range(9, 21), 9)
    assert _until(branched.events, 9).equals(_until(stored.events, 9))
    assert _until(branched.extinction.times, 9).equals(_until(stored.extinction.times, 9))
    spells = branched.extinction.spells.query("censored")
    empty = (branched["E"] + branched["I"])[:, -1] == 0
    np.testing.assert_array_equal(~spells["infected"], empty.ravel())


SHOWING = ej.Model(
    ["X"], {"k": 1, "j": 2}, {"arrival": T("-> X", 5)}, definitions={"K": "k", "twice": "2 * j"}
)
RESET = ej.At(8, {"k": 0, "j": 0})


@pytest.mark.parametrize(
    "arguments",
    [
        {
            "interventions": [
                ej.At(2, {"k": "k + twice", "j": "k"}),
                ej.At(3.5, {"k": "k * t"}),
                RESET,
            ]
        },
        {"interventions": [ej.When("X % 4 == 3", {"k": "k + t"})]},
        {"interventions": [ej.When("X > 10", {"k": "k / 2"}), RESET]},
        {"interventions": [ej.When("X > 10", {"k": "X + t"})]},
        {"interventions": [ej.At(3, {"k": "X / N + X"}), RESET]},
        {"interventions": [ej.At(2.5, {"k": "k / 2"}), RESET], "parameters": {"k": zoo.RAMP}},
        {"interventions": [RESET], "parameters": {"k": zoo.TERMS}},
        {"interventions": [RESET], "parameters": {"k": ej.PerReplicate(range(6))}},
        {"interventions": [ej.When("X > 24", {"k": 7}, stop=True)]},
    ],
)
@pytest.mark.parametrize("patches", [0, 2])
def test_parameters_truths_and_stops_are_those_of_the_stored_run(arguments, patches):
    model = ej.Metapopulation(SHOWING, patches) if patches else SHOWING
    first = ej.simulate(model, {}, range(5), replicates=6, seed=1, **arguments)
    stored = first.resume(range(4, 8), parameters={"j": 5}).resume([9], parameters={"j": 6})
    # A row that is stored shows the parameters again only once they are computed anew.
    branched = _branch(foreign(stored), [5, 5 + 1e-9], 5)
    for name in ("X", "K", "twice"):
        np.testing.assert_allclose(branched[name][:, -1], stored[name][:, 5], rtol=1e-8)
    assert branched.intervention_times.equals(_until(stored.intervention_times, 5))
    stops = np.where(stored.stop_times <= 5, stored.stop_times, np.nan)
    np.testing.assert_array_equal(branched.stop_times, stops)


def test_recorded_patches_may_be_in_any_order():
    stored = foreign(zoo.run("towns", record={"patches": [2, 0, 1]}))
    np.testing.assert_array_equal(_branch(stored, [5 + 1e-9], 5)["S"][:, -1], stored["S"][:, 5])


def test_a_result_without_its_first_rows():
    def tail(*interventions):
        first = ej.simulate(SHOWING, {}, [0, 4], seed=1, interventions=[*interventions, RESET])
        return foreign(first.resume(range(5, 10), append=False))

    stored = tail(ej.At(1, {"k": "k + 2"}))
    for at in (5, 6):
        branched = _branch(stored, [7], at)
        _assert_keeps(branched, stored, at - 4)
        assert branched["K"][0, -1] == 3
    with pytest.raises(ValueError, match="no row at 2.*at=5.0"):
        stored.resume([7], at=2)
    with pytest.raises(ValueError, match="gave k was not kept"):
        tail(ej.When("X > 3", {"k": 3})).resume([7], at=6)


def test_a_replay_that_fails_differs():
    model = ej.Model(["X"], {}, {"leave": T("X ->", "X * sqrt(100 - X)")})
    stored = ej.simulate(model, {"X": 90}, [0, 0.1, 0.2], replicates=5, seed=1)
    failing = foreign(stored, initial={"X": ej.PerReplicate([90, 90, 101, 90, 90])})
    with pytest.warns(UserWarning, match="replicate 2 up to"):
        branched = failing.resume([0.2], at=0.1)
    _assert_keeps(branched, stored, 2)
    zoo.assert_identical(branched.select(slice(3, 5)), stored.select(slice(3, 5)))


@pytest.mark.parametrize("record", [None, ["I"]])
def test_an_ode_within_its_tolerance_keeps_its_rows_in_silence(record, recwarn):
    stored = ej.simulate(SIR, zoo.START, range(9), method="ode", record=record)
    nearby = foreign(stored, initial={"S": 180 + 1e-6, "I": 20.0})
    _assert_keeps(nearby.resume(range(4, 9), at=4), stored, 5)
    _assert_keeps(nearby.resume(range(5, 9), at=4.5), stored, 5)
    assert not recwarn


def test_an_ode_beyond_its_tolerance_goes_on_from_its_rows():
    stored = ej.simulate(SIR, zoo.START, range(21), method="ode", interventions=zoo.LOCKDOWN)
    branched = _branch(foreign(stored, initial={"S": 180.1, "I": 20.0}), range(6, 21), 6)
    _assert_keeps(branched, stored, 7)
    np.testing.assert_allclose(branched["I"], stored["I"], rtol=1e-6)


def test_a_discrete_chain_keeps_its_steps():
    model = zoo.arrivals(2)
    stored = ej.simulate(model, {}, [0, 4, 8], method="dtmc", dt=0.3, events=True, seed=1)
    steps = _branch(foreign(stored), [8], 4).events["time"] / 0.3
    assert steps.max() > 14
    np.testing.assert_allclose(steps, steps.round())


def test_delays_are_no_obstacle_while_nobody_waits():
    steps = {
        "onset": T("E -> I", delay=ej.Uniform(0, 2)),
        "leave": T("I ->", delay=ej.Exponential(9)),
    }
    model = ej.Model(["E", "I"], {}, steps)
    stored = foreign(ej.simulate(model, {"E": 50}, range(6), seed=1, ages={"E": 0.1}))
    branched = _branch(stored, [1000], 3)
    _assert_keeps(branched, stored, 4)
    assert branched["I"][0, -1] == 0


def test_firings_that_cannot_be_counted_are_mentioned():
    with pytest.warns(UserWarning, match="n_events start from there"):
        foreign(zoo.run("sir", record=list("SIR"))).resume([20], at=5)


@pytest.mark.parametrize(
    ("case", "arguments", "at", "reason"),
    [
        ("sir", {"record": ["I"]}, 5, "record= left out"),
        ("towns", {"record": {"patches": [0]}}, 5, "record= left out"),
        ("sir", {}, 5.25, "no row at 5.25. Branch at a row, such as at=5.0"),
        ("sir", {}, 0.5, "no row at 0.5"),  # only the next row shows the difference
        ("stages", {}, 5, "clocks of transition 'onset'"),
        ("pairing", {}, 5, "which agents"),
        (
            "sir",
            {"interventions": [ej.At(2.5, {"beta": "1 / I"}), ej.At(9, {"beta": 1})]},
            5,
            "gave beta was not kept",
        ),
    ],
)
def test_without_the_whole_state_it_is_refused(case, arguments, at, reason):
    with pytest.raises(ValueError, match=f"cannot branch at={at}.*{reason}"):
        foreign(zoo.run(case, **arguments)).resume([20], at=at)


@pytest.mark.parametrize(
    "changes",
    [
        {"parameters": {"beta": 0}},
        {"parameters": {"beta": zoo.TERMS}},
        {"interventions": [ej.At(5, {"I": "I + 9"}), ej.At(9, {"beta": 0})]},
        {"interventions": [ej.When("I > 1", {"gamma": "gamma * 2"})]},
        {"method": "next-reaction"},
        {"method": "sde", "dt": 0.1},
    ],
)
@pytest.mark.parametrize("time", [0, 5])
@pytest.mark.parametrize("append", [True, False])
def test_branching_at_the_time_of_a_resume_keeps_its_changes(changes, time, append):
    run = zoo.run("sir", range(time + 1)).resume(range(time, 13), append=append, **changes)
    branched = run.resume(range(time, 13), at=time)
    zoo.assert_identical(branched, run)
    assert (branched.method, branched.interventions) == (run.method, run.interventions)
