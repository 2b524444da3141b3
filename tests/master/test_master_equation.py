import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import epijump as ej
from epijump import Transition as T
from support.small_models import TIMES, plain_joint, random_model

SIR = ej.models.sir(beta=1, gamma=0.1)
START = {"S": 99, "I": 1}
SMALL = {"S": 9, "I": 2}
EXACT = ["uniformization", "expm", "krylov"]
# E S, E I, sd I and P(I = 0) at t = 5, 10 and 50, from SciPy's expm_multiply.
TABLE = [
    [61.871455, 32.515200, 20.930379, 0.100143],
    [15.250710, 54.099618, 19.558908, 0.101245],
    [10.020556, 1.111456, 1.126954, 0.364632],
]


def table_error(**options):
    solved = ej.master_equation(SIR, START, [0, 5, 10, 50], **options)
    columns = solved.mean("S"), solved.mean("I"), solved.sd("I"), solved.marginal("I")[:, 0]
    return np.abs(np.transpose(columns)[1:] - TABLE).max()


def one_count(**rates):
    arrows = {"arrival": "-> X", "death": "X ->"}
    return ej.Model(["X"], {"k": 1}, {name: T(arrows[name], rate) for name, rate in rates.items()})


def assert_law(probabilities, law, atol=1e-8):
    assert_allclose(probabilities, law.pmf(np.arange(probabilities.shape[-1])), rtol=0, atol=atol)


@pytest.mark.parametrize("method", ["auto", "krylov"])
def test_the_table(method):
    assert table_error(method=method) < 1e-6


def test_implicit_euler_converges_to_the_table_at_first_order():
    errors = [table_error(method="implicit-euler", dt=dt) for dt in (0.01, 0.005)]
    assert errors[0] / errors[1] == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("model", [SIR, ej.models.sirs(1, 0.3, 0.2), ej.models.siqr(1)])
def test_implicit_euler_solves_its_own_equation_with_or_without_cycles(model):
    solved = ej.master_equation(model, SMALL, [0, 1], method="implicit-euler", dt=0.5)
    step = linalg.inv(np.eye(len(solved.states)) - 0.5 * solved.generator.toarray())
    assert_allclose(solved.probabilities[1], (step @ step)[0], atol=1e-14)


@pytest.mark.parametrize("method", EXACT)
@pytest.mark.parametrize(("seed", "timed"), [(0, False), (1, False), (2, False), (3, True)])
def test_random_models_match_a_plain_version(seed, timed, method):
    model, initial = random_model(seed, timed)
    joint = ej.master_equation(model, initial, TIMES, method=method).joint()
    truth = plain_joint(model, initial, TIMES)
    truth[tuple(map(slice, joint.shape))] -= joint
    assert np.abs(truth).sum(axis=(1, 2, 3)).max() < 2e-8


def test_the_states_and_the_generator():
    solved = ej.master_equation(SIR, {"S": 1, "I": 1}, [0, 1], parameters={"gamma": 3})
    assert solved.states.tolist() == [[1, 1, 0], [0, 2, 0], [1, 0, 1], [0, 1, 1], [0, 0, 2]]
    assert solved.generator.toarray()[:2].tolist() == [[-3.5, 0.5, 3, 0, 0], [0, -6, 0, 6, 0]]
    assert_allclose(solved.joint("S", "I").sum(axis=1), solved.marginal("I"))
    assert_allclose(solved.joint("R", "S")[:, 1, 1], solved.probabilities[:, 2])
    assert "5 states" in repr(pickle.loads(pickle.dumps(solved)))


@pytest.mark.parametrize("method", [*EXACT, "implicit-euler"])
@pytest.mark.parametrize(("initial", "times"), [({"S": 5}, [0, 3]), ({}, [0, 3]), (SMALL, [2])])
def test_nothing_happens(method, initial, times):
    solved = ej.master_equation(SIR, initial, times, method=method)
    assert solved.mean("S").tolist() == [initial.get("S", 0)] * len(times)
    assert not solved.sd("S").any()


@pytest.mark.parametrize("method", EXACT)
def test_an_unbounded_model_is_truncated(method):
    times = np.array([0, 1, 2, 7.5])
    solved = ej.master_equation(one_count(arrival=20, death="0.5 * X"), {}, times, method=method)
    assert_law(solved.marginal("X"), stats.poisson(40 * -np.expm1(-times[:, None] / 2)))
    assert solved.lost.max() < 1e-9


def test_the_lost_probability_is_the_whole_error():
    solved = ej.master_equation(one_count(arrival="X"), {"X": 1}, [0, 3], tolerance=1e-3)
    found = solved.marginal("X")[1]
    truth = stats.geom(np.exp(-3)).pmf(np.arange(found.size))
    assert 1e-6 < solved.lost[1] < 1e-3
    assert solved.lost[1] == pytest.approx(np.abs(truth - found).sum() + 1 - truth.sum())


def test_births_that_end_at_a_carrying_capacity():
    """A leap past it would meet a negative rate."""
    model = one_count(arrival="3000 - X")
    solved = ej.master_equation(model, {}, [0, 8])
    assert_law(solved.marginal("X")[1], stats.binom(3000, -np.expm1(-8)))


def test_counts_in_the_billions():
    solved = ej.master_equation(one_count(arrival=3), {"X": 8 * 10**9}, [0, 1])
    assert_allclose([solved.mean("X")[1] - 8e9, solved.variance("X")[1]], 3, atol=1e-4)


def test_a_small_stiff_model_takes_the_dense_exponential():
    model = ej.Model(["A", "B"], {}, {"on": T("A -> B", "1e6 * A"), "off": T("B -> A", "3e6 * B")})
    solved = ej.master_equation(model, {"A": 20}, [0, 10])
    assert solved.method == "expm"
    assert_law(solved.marginal("B")[1], stats.binom(20, 0.25), atol=1e-6)


@pytest.mark.parametrize(
    ("rate", "k", "start", "expected"),
    [
        ("2 * t", 1, 0, 100),
        ("2 * t", 1, 5, 75),
        ("3 * (1 + cos(2 * pi * t))", 1, 0, 30),
        ("1000 * (t > 4) * (t < 4.002)", 1, 0, 2),
        ("floor(t / 3)", 1, 0, 12),
        ("k", ej.Series([0, 1], [0, 4], period=3), 0, 24),
        ("k", ej.Series([2, 4, 6], [0, 5, 1], "linear"), 0, 15),
        (ej.SeasonalHazard(2, 1, period=40), 1, 0, 20 + 40 / np.pi),
    ],
)
def test_rates_that_vary(rate, k, start, expected):
    solved = ej.master_equation(one_count(arrival=rate), {}, [start, 10], parameters={"k": k})
    assert_law(solved.marginal("X")[1], stats.poisson(expected))


def test_implicit_euler_takes_rates_at_the_end_of_each_step():
    model = one_count(death="t * X")
    solved = ej.master_equation(model, {"X": 1}, [0, 2], method="implicit-euler", dt=1)
    assert solved.mean("X")[1] == pytest.approx(1 / (1 + 1) / (1 + 2))


@pytest.mark.parametrize("method", EXACT)
def test_interventions(method):
    acts = [ej.At(0, {"X": "X + 8"}), ej.At(1, {"k": "k / 2"}), ej.At(3, stop=True)]
    model = one_count(death="k * X")
    solved = ej.master_equation(model, {"X": 2}, [0, 1, 2, 9], interventions=acts, method=method)
    assert_law(solved.marginal("X"), stats.binom(10, np.exp([[0], [-1], [-1.5], [-2]])))


def test_an_unbounded_model_with_two_axes_is_not_taken_for_too_large():
    arrivals = ej.Model(["X"], {}, {"arrival": ej.Transition("-> X", rate=300)})
    solution = ej.master_equation(ej.Metapopulation(ej.Metapopulation(arrivals, 1), 1), {}, [0, 1])
    assert solution.mean("X")[-1] == pytest.approx(300)


def test_an_intervention_acts_on_each_state_and_shows_at_its_own_time():
    before = ej.master_equation(SIR, SMALL, [0, 2]).marginal("I")[1]
    cull = ej.At(2, {"I": "min(I, 1)"})
    after = ej.master_equation(SIR, SMALL, [0, 2], interventions=[cull]).marginal("I")[1]
    assert_allclose(after[:2], [before[0], before[1:].sum()])


def test_patches():
    model = ej.Metapopulation(one_count(death="k * X"), ["a", "b"], moves={"X": [[0, 2], [0, 0]]})
    solved = ej.master_equation(model, {"X": {"a": 6}}, [0, 1], parameters={"k": [1, 0]})
    moved = 2 / 3 * -np.expm1(-3)
    assert solved.states.shape == (28, 2, 1)
    assert_law(solved.marginal("X", patch="b")[1], stats.binom(6, moved))
    assert_law(solved.marginal("X")[1], stats.binom(6, moved + np.exp(-3)))


def test_a_guard_of_time_and_counts_between_patches():
    local = ej.Model(["S", "I", "R"], {}, {"case": ej.Infection("S -> R", "I", 1, when="t > S")})
    model = ej.Metapopulation(local, 2, contacts=[[0, 1], [0, 0]])
    solved = ej.master_equation(model, {"S": [1, 0], "I": [0, 1]}, [0, 3])
    assert solved.mean("R")[-1] == pytest.approx(1 - np.exp(-2), abs=1e-5)


def test_linear_series_that_reach_zero():
    model = ej.Model(["X", "Y"], {"k": 1}, {"a": T("X -> Y", "k * X")})
    for seed in range(30):
        draw = np.random.default_rng(seed).random
        times, values = np.cumsum(draw(6)), [draw() * 5, 0, draw() * 5, 0, draw(), 0]
        k = ej.Series(times, values, "linear")
        solved = ej.master_equation(model, {"X": 1}, [0, 7], parameters={"k": k}, tolerance=1e-3)
        hazard = values[0] * times[0] + (np.diff(times) * np.add(values[1:], values[:-1])).sum() / 2
        assert solved.mean("Y")[-1] == pytest.approx(-np.expm1(-hazard), abs=2e-3)


@pytest.mark.parametrize(
    ("pulse", "area"),
    [("max(0, 10 - 100 * abs(t - 203))", 1), ("exp(-(30 * (t - 203)) ** 2)", np.sqrt(np.pi) / 30)],
)
def test_no_pulse_is_stepped_over(pulse, area):
    model = ej.Model(["X", "Y"], {}, {"a": T("X -> Y", f"{pulse} * X")})
    solved = ej.master_equation(model, {"X": 1}, [0, 365], tolerance=1e-7)
    assert solved.mean("Y")[-1] == pytest.approx(-np.expm1(-area), abs=1e-5)
