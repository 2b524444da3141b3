"""The discrete-time chain and the Langevin equation."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.stats import Z, assert_distribution, assert_mean, assert_variance, mean_z

SIR = ej.models.sir(2, 1)


def run(model, initial, times, method, dt, replicates=10_000, **options):
    return ej.simulate(
        model,
        initial,
        times,
        method=method,
        dt=dt,
        replicates=replicates,
        seed=2,
        threads=1,
        **options,
    )


def test_the_chain_has_the_transition_matrix_one_plus_q_dt():
    start, dt = {"S": 5, "I": 2}, 0.11
    solved = ej.master_equation(SIR, start, [0])
    step = np.eye(len(solved.states)) + dt * solved.generator.toarray()
    result = run(SIR, start, [0, 3 * dt, 10.5 * dt], "dtmc", dt, 30_000)
    for row, steps in ((1, 3), (2, 10)):
        truth = np.bincount(solved.states[:, :2] @ [8, 1], np.linalg.matrix_power(step, steps)[0])
        assert_distribution(8 * result["S"][:, row] + result["I"][:, row], truth)


def test_the_chain_fires_at_most_once_at_the_end_of_each_step():
    result = run(zoo.arrivals(3), {}, [0, 5], "dtmc", 0.25, events=True)
    assert_distribution(result["X"][:, 1], stats.binom(20, 0.75).pmf(range(21)))
    assert not (result.events["time"] % 0.25).any()
    assert not result.events.duplicated().any()


def test_the_chain_takes_rates_at_the_start_of_each_step():
    chances = np.arange(4) / 4
    counts = run(zoo.arrivals("t / 4"), {}, [0, 4], "dtmc", 1)["X"][:, 1]
    assert_mean(counts, chances.sum())
    assert_variance(counts, chances @ (1 - chances))


def test_no_step_is_lost_to_rounding_far_from_time_zero():
    hours = 2020 + np.arange(200) / 8760
    assert run(zoo.arrivals(8760), {}, hours, "dtmc", 1 / 8760, 1)["X"][0].tolist() == list(
        range(200)
    )


def test_empty_steps_are_skipped():
    assert_mean(run(zoo.arrivals(1), {}, [0, 10], "dtmc", 1e-12)["X"], [0, 10])


@pytest.mark.parametrize("error", [1, 1.05])
def test_the_sde_has_the_moments_of_euler_steps(error):
    transitions = {"arrival": T("-> X", 500), "death": T("X ->", f"{error} * X")}
    counts = run(ej.Model(["X"], {}, transitions), {"X": 200.5}, [0, 1.1], "sde", 0.25)["X"][:, 1]
    mean, variance = 200.5, 0
    for step in (0.25, 0.25, 0.25, 0.25, 0.1):
        variance = (1 - step) ** 2 * variance + (500 + mean) * step
        mean += (500 - mean) * step
    assert (mean_z(counts, mean) < Z) == (error == 1)
    if error == 1:
        assert_variance(counts, variance)


def test_the_sde_is_near_the_master_equation_when_counts_are_large():
    start = {"S": 100, "I": 50}
    solved = ej.master_equation(SIR, start, [0, 0.5])
    result = run(SIR, start, [0, 0.5], "sde", 0.002, 4000)
    for name in "SIR":
        assert_mean(result[name], solved.mean(name))
        assert_variance(result[name], solved.variance(name))


def test_the_sde_stays_non_negative_and_an_extinct_infection_stays_so():
    result = run(SIR, {"S": 20, "I": 1}, np.arange(80) / 4, "sde", 0.25, 500)
    assert min(result[name].min() for name in "SIR") == 0
    np.testing.assert_allclose(result["S"] + result["I"] + result["R"], 21)
    extinct = result["I"] == 0
    assert extinct[:, -1].mean() > 0.9
    assert (extinct[:, 1:] >= extinct[:, :-1]).all()


def test_a_step_probability_above_one_suggests_a_dt_that_works():
    with pytest.raises(ej.SimulationError, match="'infection', add up to 10 .*try dt=0.001"):
        run(ej.models.sir(3, 0.5), {"S": 100, "I": 100}, [0, 1], "dtmc", 0.05, 1)
    assert run(ej.models.sir(3, 0.5), {"S": 100, "I": 100}, [0, 1], "dtmc", 0.001, 1).n_events > 0


@pytest.mark.parametrize("method", ["dtmc", "sde"])
def test_bad_input(method):
    delayed = ej.Model(["E"], {}, {"onset": T("E ->", delay=ej.Fixed(1))})
    with pytest.raises(ValueError, match="Markov models only.*'onset' has a delay"):
        run(delayed, {}, [0, 1], method, 0.1)
    with pytest.raises(ValueError, match="dt must be above 0"):
        run(SIR, {}, [0, 1], method, -1)
    with pytest.raises(ValueError, match="too short for the clock"):
        run(SIR, {"I": 1}, [1e9, 1e9 + 1], method, 1e-9)
