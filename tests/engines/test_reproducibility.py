"""A replicate is a function of the model, the seed and its own number."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import epijump as ej
from epijump import _core
from support import zoo


@pytest.mark.threaded
@pytest.mark.parametrize("case", zoo.ALL)
def test_thread_count_changes_nothing(case):
    alone = zoo.run(case, replicates=40, threads=1)
    assert alone.n_events.min() > 0
    for threads in (2, 5):
        zoo.assert_identical(alone, zoo.run(case, replicates=40, threads=threads))


@pytest.mark.parametrize("case", zoo.ALL)
def test_ensemble_size_changes_nothing(case):
    hundred = zoo.run(case, replicates=100, threads=1)
    for size in (1, 7):
        zoo.assert_identical(hundred.select(slice(size)), zoo.run(case, replicates=size, threads=1))


@pytest.mark.parametrize("case", zoo.EXACT)
def test_lanes_give_the_bits_of_the_one_replicate_path(case, simd_target):
    in_lanes = zoo.run(case, replicates=70, threads=1)
    _core.select_simd_target("portable")
    # An event log makes every replicate take the slowest, most careful steps.
    one_by_one = zoo.run(case, replicates=70, threads=1, events=True)
    zoo.assert_identical(in_lanes, one_by_one)
    # The saved states hold the time of the last event, so they show any rounding difference.
    states = (each._run.source.log("checkpoints").items for each in (in_lanes, one_by_one))
    np.testing.assert_array_equal(*states)


@pytest.mark.parametrize("case", zoo.EXACT)
def test_output_times_change_nothing(case):
    coarse, fine = zoo.run(case, [0, 10, 20]), zoo.run(case, np.arange(161) / 8)
    for name in coarse.compartments:
        np.testing.assert_array_equal(coarse[name], fine[name][:, ::80])
    np.testing.assert_array_equal(coarse.n_events, fine.n_events)
    assert coarse.intervention_times.equals(fine.intervention_times)


def test_seeds_and_replicates_share_no_stream():
    arrivals = zoo.arrivals(5)
    runs = [
        ej.simulate(arrivals, {}, [0, 4], replicates=300, seed=s, events=True) for s in (0, 1, 2)
    ]
    waits = [run.events.groupby("replicate")["time"].diff().dropna() for run in runs]
    assert np.diff(np.sort(np.concatenate(waits))).min() > 1e-13


def test_a_drawn_seed_repeats_the_run():
    first, second = zoo.run("sir", seed=None), zoo.run("sir", seed=None)
    assert first.seed != second.seed
    zoo.assert_identical(first, zoo.run("sir", seed=first.seed))


def test_a_sweep_equals_separate_runs(simd_target):
    betas, cases = np.linspace(0, 2, 45), np.arange(45)
    model = ej.models.sir()
    sweep = ej.simulate(
        model,
        {"S": 200, "I": ej.PerReplicate(cases)},
        range(30),
        parameters={"beta": ej.PerReplicate(betas)},
        replicates=45,
        seed=3,
    )
    for index in (0, 9, 44):
        initial, parameters = {"S": 200, "I": cases[index]}, {"beta": betas[index]}
        alone = ej.simulate(model, initial, range(30), parameters=parameters, replicates=45, seed=3)
        zoo.assert_identical(sweep.select(index), alone.select(index))


@pytest.mark.threaded
def test_python_threads_can_simulate_at_once():
    cases = list(zoo.ALL) * 2
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(zoo.run, cases))
    for case, result in zip(cases, together, strict=True):
        zoo.assert_identical(result, zoo.run(case))


def _info(target):
    command = [sys.executable, "-m", "epijump", "info"]
    environment = {**os.environ, "EPIJUMP_SIMD": target}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def test_the_environment_forces_a_target(simd_target):
    lines = [line.split() for line in _info(simd_target).stdout.splitlines()]
    assert ["simd:", simd_target] in lines


def test_an_unknown_target_is_refused():
    finished = _info("mmx")
    assert finished.returncode != 0
    assert "EPIJUMP_SIMD=mmx" in finished.stderr
    assert "Traceback" not in finished.stderr


@pytest.mark.parametrize("case", ["sir", "demography", "seasonal", "power", "escape", "two banks"])
def test_guessing_ahead_gives_the_bits_of_single_steps(case, simd_target):
    model, start, _ = zoo.EXACT[case]
    crowd = {name: 200 * count for name, count in start.items()}
    first, *_, last = getattr(model, "model", model).compartments
    changes = [ej.When(f"{first} < {crowd[first] * 0.7}", {last: f"{last} + 900"})]
    guessed, careful = (
        ej.simulate(
            model, crowd, range(9), method="direct", seed=1, interventions=changes, events=events
        )
        for events in (False, True)
    )
    assert guessed.n_events[0] > 10_000
    zoo.assert_identical(guessed, careful)
