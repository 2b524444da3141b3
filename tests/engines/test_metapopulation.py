import functools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse

import epijump as ej
from epijump import Transition as T
from support import zoo
from support.spatial import CASES
from support.stats import Z, assert_mean, assert_same_moments, two_sample_z

END = 2.5


def _features(states):
    """Each patch's counts, and their sums, which show a small bias soonest."""
    return np.hstack([states.reshape(len(states), -1), states.sum(axis=1)])


@functools.cache
def brute_force(case):
    return _features(CASES[case].simulate(END, 1500 if "uniform" in case else 5000, seed=1))


# The verification suite compares every case.
@pytest.mark.parametrize(
    "case", ["no probability", "probability matrix", "contacts", "uniform contacts"]
)
def test_exact_engines_agree_with_the_formula(case):
    for method in ("direct", "next-reaction", "flat-direct")[: 2 if "uniform" in case else 3]:
        ours = CASES[case].ours([0, END], method=method, replicates=8000, seed=1)
        assert_same_moments(_features(ours[:, -1]), brute_force(case))


def test_that_comparison_sees_a_rate_five_percent_wrong():
    wrong = CASES["probability matrix"].scaled(1.05).ours([0, END], replicates=8000, seed=1)
    assert two_sample_z(_features(wrong[:, -1]), brute_force("probability matrix")) > Z


@pytest.mark.parametrize("case", CASES)
def test_the_ode_agrees_with_scipy(case):
    times = np.linspace(0, 12, 7)
    ours = CASES[case].ours(times, method="ode")[0]
    np.testing.assert_allclose(ours, CASES[case].solve(times), rtol=1e-6, atol=1e-7)


def test_large_towns_follow_the_ode_as_their_bounds_are_outgrown():
    # Births multiply the towns' sizes, so that every reference value has to be renewed.
    local = ej.Model(
        list("SIR"),
        {"b": [0.4, 0, 0.1], "d": [0, 0.3, 0], "beta": ej.Series([0, 2, 4], [0.2, 0, 1.5])},
        {
            "infection": ej.Infection(
                "S -> I", "I + R / 4", "beta / (1 + I / N)", 0.8, susceptibility="1 + d"
            ),
            "recovery": T("I -> R", "I / 3"),
            "birth": T("-> S", "b * N"),
            "death": T("S ->", "d * S"),
        },
    )
    model = ej.Metapopulation(local, 3, visits=zoo.VISITS)
    start = {"S": [2000, 30_000, 5000], "I": [0, 1000, 500]}
    exact = ej.simulate(model, start, [0, 7], replicates=40, seed=1)
    assert_mean(exact["I"][:, -1], ej.simulate(model, start, [0, 7], method="ode")["I"][0, -1])


@pytest.mark.parametrize("method", ["direct", "next-reaction", "tau", "ode"])
@pytest.mark.parametrize(
    "visits", [None, np.eye(3), ej.uniform_coupling(0), linalg.block_diag([[0.5, 0.5]] * 2, 1)]
)
def test_an_uncoupled_patch_is_never_infected(method, visits):
    result = ej.simulate(
        zoo.towns(3, visits),
        {"S": 500, "I": [50, 0, 0]},
        [0, 30],
        method=method,
        replicates=20,
        seed=1,
    )
    infections = result.incidence("infection")[:, -1]
    assert infections[:, 0].all()
    assert not infections[:, 2].any()


@pytest.mark.parametrize("method", ["direct", "next-reaction", "flat-direct", "tau"])
def test_moves_follow_their_rates(method):
    rates = np.array([[0, 0.5, 0.1], [0, 9, 0.3], [0.2, 0, 0]])
    model = ej.Metapopulation(ej.Model(["X"]), 3, moves={"X": rates})
    result = ej.simulate(model, {"X": [3000, 0, 0]}, [0, 2], method=method, replicates=300, seed=1)
    assert (result["X"].sum(axis=2) == 3000).all()
    assert_mean(result["X"][:, -1], 3000 * linalg.expm(2 * (rates - np.diag(rates.sum(axis=1))))[0])


def test_every_form_of_input_gives_the_same_run():
    names = ["a", "b", "c"]
    local = zoo.towns().model

    def run(visits, initial, phi):
        model = ej.Metapopulation(local, names, visits=visits, parameters={"phi": phi})
        return ej.simulate(model, initial, range(9), seed=1)

    plain = run(zoo.VISITS, {"S": [90, 50, 70], "I": [9, 0, 0]}, [0, 1, 2])
    table = pd.DataFrame({"S": [70, 90, 50], "I": [0, 9, 0]}, index=["c", "a", "b"])
    labelled = pd.DataFrame(zoo.VISITS, names, names).loc[["b", "c", "a"], ["c", "b", "a"]]
    zoo.assert_identical(plain, run(labelled, table, pd.Series({"c": 2, "b": 1, "a": 0})))
    zoo.assert_identical(
        plain, run(sparse.csc_array(zoo.VISITS), {"S": table["S"], "I": {"a": 9}}, (0, 1, 2))
    )


def test_each_patch_can_have_its_own_series():
    model = ej.Metapopulation(ej.Model(["X"], {"k": 0}, {"arrival": T("-> X", "k")}), 2)
    for k in (ej.Series([0, 1], [[1, 2], [5, 2]]), [ej.Series([0, 1], [1, 5]), 2]):
        result = ej.simulate(model, {}, [0, 3], parameters={"k": k}, method="ode")
        np.testing.assert_allclose(result["X"][0, -1], [11, 6])


def test_record_picks_patches():
    some = zoo.run("towns", record={"variables": ["I", "onset"], "patches": [2, 0]})
    assert some.patches == (2, 0)
    np.testing.assert_array_equal(some["I"], zoo.run("towns")["I"][..., [2, 0]])


def test_gravity_coupling():
    sizes = pd.Series({"a": 100, "b": 400, "c": 900})
    places = pd.DataFrame({"x": [3, 0, 1], "y": 0}, index=["c", "a", "b"])
    visits = ej.gravity_coupling(sizes, places, 0.1)
    np.testing.assert_allclose(visits.loc["a"], [0.9, 0.08, 0.02])
    # At 60 degrees north, a degree of longitude is half as long as one of latitude.
    visits = ej.gravity_coupling([1, 1, 1], [[0, 60], [0.01, 60], [0, 60.01]], 0.5, geographic=True)
    np.testing.assert_allclose(visits[0], [0.5, 0.4, 0.1], rtol=1e-3)


def _metapopulation(patches=("a", "b"), **arguments):
    return ej.Metapopulation(ej.models.sir(), patches, **arguments)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: _metapopulation(visits=[[1, 0], [0.5, 0.4]]), "row 'b' of visits sums to 0.9"),
        (lambda: _metapopulation(visits=[[1.1, -0.1], [0, 1]]), "-0.1 in row 'a', column 'b'"),
        (lambda: _metapopulation(visits=np.eye(3)), "shape \\(2, 2\\).*\\(3, 3\\)"),
        (
            lambda: _metapopulation(visits=pd.DataFrame(np.eye(2), ["a", "x"], ["a", "b"])),
            "patch 'x'",
        ),
        (lambda: _metapopulation(9, visits=ej.uniform_coupling(0.2)), "at most 1/8"),
        (lambda: _metapopulation(visits=np.eye(2), contacts=np.eye(2)), "not both"),
        (lambda: _metapopulation(moves={"s": np.eye(2)}), "did you mean 'S'"),
        (lambda: _metapopulation(["a", "a"]), "'a' is listed 2 times"),
        (lambda: ej.Metapopulation(zoo.chain(1), 2, visits=np.eye(2)), "Infection"),
        (lambda: ej.simulate(_metapopulation(), {"S": [1, 2, 3]}, [0]), "3 values.*2 patches"),
        (
            lambda: ej.simulate(_metapopulation(), {}, [0], parameters={"beta": {"a": 1}}),
            "'b' is missing",
        ),
        (lambda: ej.simulate(zoo.towns(), {}, [0], parameters={"c": 1.5}), "probability.*1.5"),
        (
            lambda: ej.simulate(zoo.towns(), zoo.START, [0, 20], parameters={"K1": 1.3}),
            "'infection' has",
        ),
        (lambda: ej.gravity_coupling([1, 1], [[0, 0], [0, 0]], 0.1), "same place"),
    ],
)
def test_bad_patches_are_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_the_column_names_of_a_table_are_matched_to_patches(tmp_path):
    model = ej.Metapopulation(ej.Model(["X"], {"k": 0}, {"birth": T("-> X", "k")}), ["a", "b"])
    table = pd.DataFrame({"b": [100, 100], "a": [1, 1]})
    for k in (ej.Series(table.index, table), ej.PerReplicate(table)):
        ej.simulate(model, {}, [0], parameters={"k": k}, method="ode", replicates=2).save(
            tmp_path / "run.h5"
        )
        np.testing.assert_allclose(ej.load(tmp_path / "run.h5").resume([1])["X"][0, -1], [1, 100])
    visits = pd.DataFrame({"b": [0.9, 0.3], "a": [0.1, 0.7]})
    assert _metapopulation(visits=visits) == _metapopulation(visits=[[0.7, 0.3], [0.1, 0.9]])


@pytest.mark.parametrize("method", ["direct", "next-reaction", "flat-direct"])
def test_a_rising_contact_rate_in_a_patch_without_cases(method):
    local = ej.Model(["S", "I", "R"], {"k": 0}, {"c": ej.Infection("S -> R", "I", "k")})
    rates = [ej.Series([0, 2], [1.7, 0], "linear"), ej.Series([0, 1], [0.5, 1.4], "linear", 2)]
    model = ej.Metapopulation(local, 2, contacts=np.ones((2, 2)), parameters={"k": rates})
    start = {"S": [2, 0], "I": [1, 0], "R": [3, 1]}
    result = ej.simulate(model, start, [0, 6], replicates=1500, seed=1, method=method)
    assert_mean(result["S"][:, -1, 0], 2 * np.exp(-1.7 / 6))


@pytest.mark.parametrize("method", ["direct", "next-reaction", "flat-direct"])
def test_a_ramp_in_one_patch_beside_daily_steps_in_another(method):
    local = ej.Model(["S", "I", "R"], {"k": 0}, {"c": ej.Infection("S -> R", "I", "k")})
    rates = [ej.Series([0, 40], [0.3, 0.6], "linear"), ej.Series(range(40), [0.5, 0.6] * 20)]
    model = ej.Metapopulation(local, 2, contacts=np.ones((2, 2)), parameters={"k": rates})
    start = {"S": 20, "I": [0, 1], "R": [0, 19]}
    result = ej.simulate(model, start, [0, 40], replicates=300, seed=1, method=method)
    assert_mean(result["S"][:, -1], 20 * np.exp(-np.array([0.45, 0.55])))
