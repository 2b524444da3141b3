"""The stepping methods against exact results, or their own exact laws."""

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support import leaping
from support.pairing import RECOVERED, literal_pairing
from support.spatial import CASES
from support.stats import SMALLEST_P, Z, fit_p, mean_z, two_sample_z, variance_z

MILLION = 1_000_000
DEATHS = ej.Model(["X"], {}, {"death": T("X ->", "X")})


def _errors(model, initial, times, exact_runs, leaped_runs):
    """The largest relative errors of tau-leaping in the mean and deviation of I."""
    exact, leaped = (
        ej.simulate(model, initial, times, method=method, replicates=runs, seed=runs, record="I")[
            "I"
        ][:, 1:]
        for method, runs in (("direct", exact_runs), ("tau", leaped_runs))
    )
    return [np.abs(moment(leaped, 0) / moment(exact, 0) - 1).max() for moment in (np.mean, np.std)]


def test_tau_leaping_in_an_outbreak_of_a_million(measured):
    start, times = {"S": 999_900, "I": 100}, [0, 20, 40, 50, 70, 100]
    mean, sd = _errors(ej.models.sir(), start, times, 10_000, 200_000)
    measured(f"means within {mean:.2%}, deviations within {sd:.2%}")
    assert mean < 0.01
    assert sd < 0.05


def test_tau_leaping_in_an_endemic_city(measured):
    start = {"S": 2_001_144, "E": 2402, "I": 1444, "R": 7_995_010}
    mean, sd = _errors(
        ej.models.metapopulation_seir(1), start, [0, 100, 365, 900, 1825], 6000, 20_000
    )
    measured(f"means within {mean:.2%}, deviations within {sd:.2%}")
    assert mean < 0.01
    assert sd < 0.05


def test_tau_leaping_from_a_few_cases(measured):
    done = [ej.When("I == 0 or I > 60", stop=True)]
    run = ej.simulate(
        ej.models.sir(0.2, 0.1, mu=1e-4),
        {"S": 10**7, "I": 3},
        [0, 1000],
        method="tau",
        replicates=100_000,
        seed=1,
        interventions=done,
    )
    z = mean_z(run["I"][:, -1] == 0, (0.1001 / 0.2) ** 3)
    measured(f"z = {z:.2f}")
    assert z < Z


def test_tau_leaping_where_a_rate_is_easily_misjudged(measured):
    worst = 0
    for name, case in leaping.CASES.items():
        exact = case.run("direct", replicates=3000, seed=2)
        for rows in (1, 40):
            leaped = case.run("tau", rows, replicates=3000, seed=1)
            z = max(two_sample_z(leaped[x][:, -1], exact[x][:, -1]) for x in exact.compartments)
            assert z < Z, name
            worst = max(worst, z)
    measured(f"largest z = {worst:.2f} in {len(leaping.CASES)} models")


def test_tau_leaping_for_a_rare_transition(measured):
    steps = {"grow": T("X -> 2 X", "X"), "rare": T("A -> B", "1e-7 * A * X")}
    model, start = ej.Model(["X", "A", "B"], {}, steps), {"A": 9, "X": 1e6}
    run = ej.simulate(model, start, [0, 1.5], method="tau", replicates=MILLION, seed=1, record="B")
    z = mean_z(run["B"][:, -1], -9 * np.expm1(-0.1 * np.expm1(1.5)))
    measured(f"z = {z:.2f}")
    assert z < Z


@pytest.mark.parametrize("mean", [12, 20.5, 47, 1000])
def test_poisson_leaps(measured, mean):
    model = ej.Model(["X"], {}, {"arrival": T("-> X", mean)})
    counts = ej.simulate(model, {}, [0, 1], method="tau", replicates=MILLION, seed=1)["X"][:, -1]
    p = fit_p(counts, stats.poisson(mean).pmf(range(int(2 * mean + 60))))
    measured(f"p = {p:.3f}")
    assert p > SMALLEST_P


def test_the_discrete_chain(measured):
    chances = np.arange(21) * 0.04
    step = np.diag(1 - chances) + np.diag(chances[1:], -1)
    left = ej.simulate(
        DEATHS, {"X": 20}, [0, 1], method="dtmc", dt=0.04, replicates=MILLION, seed=1
    )["X"][:, -1]
    p = fit_p(left, np.linalg.matrix_power(step, 25)[20])
    measured(f"p = {p:.3f}")
    assert p > SMALLEST_P


def test_the_langevin_equation(measured):
    mean, variance = 1e4, 0
    for _ in range(20):  # the moments of Euler-Maruyama steps
        mean, variance = 0.95 * mean, 0.95**2 * variance + 0.05 * mean
    left = ej.simulate(
        DEATHS, {"X": 1e4}, [0, 1], method="sde", dt=0.05, replicates=MILLION, seed=1
    )["X"][:, -1]
    z = mean_z(left, mean), variance_z(left, variance)
    measured(f"z = {z[0]:.2f} for the mean, {z[1]:.2f} for the variance")
    assert max(z) < Z


@pytest.mark.parametrize("agents", [6, 7])
def test_pairing(measured, agents):
    scores = np.linspace(0.1, 1, agents)
    *_, status = literal_pairing(
        np.random.default_rng(1), np.tile(scores, (MILLION, 1)), 2, 0.3, 0.9, 4
    )
    model = ej.Pairing(scores, recovery_rate=0.3, dt=0.9)
    ours = ej.simulate(model, {"S": agents - 2, "I": 2}, [0, 3.6], replicates=MILLION, seed=1)["R"][
        :, -1
    ]
    z = two_sample_z(
        *(
            np.eye(agents + 1, dtype=bool)[each]
            for each in (ours, (status == RECOVERED).sum(axis=1))
        )
    )
    measured(f"largest z = {z:.2f} of {agents + 1}")
    assert z < Z


def test_the_ode(measured):
    times = np.linspace(0, 30, 31)
    error = max(
        np.abs(case.ours(times, method="ode")[0] - case.solve(times)).max()
        for case in CASES.values()
    )
    measured(f"largest difference from SciPy {error:.1e} individuals")
    assert error < 1e-6
