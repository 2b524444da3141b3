"""Resuming is invisible, and changes take effect from the instant of resumption."""

import functools
import pickle
import subprocess
import sys

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import assert_mean, assert_same_moments


@functools.cache
def _unbroken(case):
    return zoo.run(case)


@pytest.mark.parametrize("case", zoo.ALL)
def test_stop_save_load_resume_equals_the_unbroken_run(case, tmp_path):
    run = zoo.run(case, range(1))
    for times in (range(4), range(3, 11), range(11, 21)):
        run.save(tmp_path / "run.h5")
        run = ej.load(tmp_path / "run.h5").resume(times)
    zoo.assert_identical(run, _unbroken(case))


def test_resuming_in_a_new_process(tmp_path):
    paths = [tmp_path / f"{index}.h5" for index in range(len(zoo.ALL))]
    for case, path in zip(zoo.ALL, paths, strict=True):
        zoo.run(case, range(9)).save(path)
    script = (
        "import epijump, pickle, sys\n"
        "runs = [epijump.load(path).resume(range(8, 21)) for path in sys.argv[1:]]\n"
        "pickle.dump(runs, sys.stdout.buffer)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, *paths])
    for case, resumed in zip(zoo.ALL, pickle.loads(printed), strict=True):
        zoo.assert_identical(resumed, _unbroken(case))


@pytest.mark.parametrize("case", zoo.ALL)
def test_a_pickled_result_resumes(case):
    copy = pickle.loads(pickle.dumps(zoo.run(case, range(9))))
    assert copy.model == zoo.ALL[case][0]
    zoo.assert_identical(copy.resume(range(8, 21)), _unbroken(case))


@pytest.mark.parametrize("case", zoo.ALL)
def test_branching_with_no_change_repeats_the_run(case):
    whole = _unbroken(case)
    zoo.assert_identical(whole.resume(range(6, 21), at=6), whole)


@pytest.mark.parametrize("case", zoo.EXACT)
def test_an_exact_run_can_branch_between_output_times(case):
    whole = _unbroken(case)
    zoo.assert_identical(whole.resume(range(7, 21), at=6.3), whole)


@pytest.mark.parametrize("case", ["sir", "seasonal", "next-reaction", "stages"])
def test_a_changed_parameter_equals_an_intervention(case):
    own = zoo.ALL[case][2].get("interventions", [])
    planned = zoo.run(case, interventions=[*own, ej.At(5, {"beta": 0.1})])
    stopped = zoo.run(case, range(6))
    changed = stopped.resume(range(5, 21), parameters={"beta": 0.1})
    np.testing.assert_array_equal(changed["I"], planned["I"])
    zoo.assert_identical(
        stopped.resume(range(5, 21), interventions=[ej.At(5, {"beta": 0.1})]), planned
    )
    assert changed.parameters["beta"] == 0.1
    assert not np.array_equal(changed["I"], _unbroken(case)["I"])


@pytest.mark.parametrize(("case", "beta"), [("sir", 0.6), ("terms", zoo.TERMS)])
def test_restating_a_parameter_changes_nothing(case, beta):
    resumed = zoo.run(case, range(6)).resume(range(5, 21), parameters={"beta": beta})
    zoo.assert_identical(resumed, _unbroken(case))


def test_branching_replays_earlier_changes():
    first = zoo.run("sir", range(6)).resume(range(5, 13), parameters={"beta": 2})
    long = first.resume(range(12, 21), parameters={"beta": 0})
    zoo.assert_identical(long.resume(range(9, 13), at=9), first)
    tail = first.resume(range(12, 21), append=False)
    zoo.assert_identical(tail.resume(range(15, 21), at=15), tail)


def test_without_append_only_the_new_rows_come_back():
    whole, tail = zoo.run("sir"), zoo.run("sir", range(9)).resume(range(12, 21), append=False)
    np.testing.assert_array_equal(tail["I"], whole["I"][:, 12:])
    np.testing.assert_array_equal(
        tail.incidence("recovery")[:, 1:], whole.incidence("recovery")[:, 13:]
    )
    assert not tail.incidence("recovery")[:, 0].any()


ARRIVALS = ej.Model(["X"], {"k": 0.05}, {"arrival": T("-> X", "k")})


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau"])
@pytest.mark.parametrize(
    "rate", [3.0, ej.Series([10, 12], [0, 6], "linear"), ej.Series([0, 11], [1, 5])]
)
def test_a_long_pending_wait_does_not_bias_a_new_rate(method, rate):
    run = ej.simulate(ARRIVALS, {}, [0, 10], replicates=20_000, seed=1, method=method)
    later = run.resume([10, 12], parameters={"k": rate})
    assert_mean(later.incidence("arrival")[:, -1], 6)
    assert_mean(later.resume([13], parameters={"k": 2}).incidence("arrival")[:, -1], 2)


def test_methods_can_be_switched_back_and_forth():
    model, start = ej.models.sir(), {"S": 9900, "I": 100}
    smooth = ej.simulate(model, start, range(11), method="ode", replicates=3000, seed=1)
    mixed = smooth.resume([15], method="direct").resume([20], method="next-reaction")
    np.testing.assert_allclose(mixed["S"] + mixed["I"] + mixed["R"], 10_000)
    rounded = {name: mixed[name][0, 10] for name in "SIR"}
    assert all(abs(rounded[name] - smooth[name][0, 10]) <= 1 for name in "SIR")
    fresh = ej.simulate(model, rounded, [10, 20], replicates=3000, seed=2)
    assert_same_moments(mixed["I"][:, -1], fresh["I"][:, -1])
    assert mixed.select(0).resume([25], method="tau").resume([30], method="ode").method == "ode"


def test_an_ode_resumes_to_its_tolerance():
    whole = zoo.run("seasonal", method="ode", replicates=1)
    resumed = zoo.run("seasonal", range(9), method="ode", replicates=1).resume(range(8, 21))
    np.testing.assert_allclose(resumed["I"], whole["I"], rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [5, 30]}, "at=5"),
        ({"times": [30], "at": 25}, "outside the run"),
        ({"times": [3, 30], "at": 5}, "before at=5"),
        ({"times": [30], "parameters": {"bta": 1}}, "did you mean 'beta'"),
        ({"times": [30], "interventions": [ej.At(19, {"I": 0})]}, "before the start"),
        ({"times": [30], "parameters": {"beta": ej.PerReplicate([1, 2])}}, "replicates=7"),
    ],
)
def test_a_bad_resumption_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        zoo.run("sir").resume(**arguments)


def test_a_start_that_differs_from_the_end_by_rounding():
    assert zoo.run("sir", np.arange(0, 0.31, 0.1)).resume([0.3, 0.4]).times.size == 5


def test_a_sweep_over_selected_replicates():
    later = (
        zoo.run("sir", range(3))
        .select(slice(2, 4))
        .resume([9], parameters={"gamma": ej.PerReplicate([0, 1])})
    )
    assert (later.incidence("recovery")[:, -1] > 0).tolist() == [False, True]
