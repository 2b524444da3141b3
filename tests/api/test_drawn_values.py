"""A distribution as a value: each replicate has its own draw."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import epijump as ej
from support.stats import SMALLEST_P, Z, assert_mean, assert_variance, mean_z

ARRIVAL = {"arrival": ej.Transition("-> X", "r")}
PLAIN = ej.Model(["X"], {"r": 10, "a": 2}, ARRIVAL)
CURVE = ej.Model(["X"], {"r": ej.Series([0, 2], [1, 1], "linear"), "a": 2}, ARRIVAL)
TOWNS = ej.Metapopulation(PLAIN, ["Ash", "Elm"], axis="town")
GRID = ej.Metapopulation(ej.Metapopulation(PLAIN, ["young", "mid", "old"], axis="age"), ["N", "S"])
POOLED = {
    "r": ej.PerPatch(ej.LogNormal("mu", "tau")),
    "mu": ej.Normal(1, 0.3),
    "tau": ej.Uniform(0, 1),
}


def run(model, parameters, times=(0, 1), replicates=3000, initial=None, **options):
    options = {
        "seed": 1,
        "threads": 1,
        "parameters": parameters,
        "replicates": replicates,
    } | options
    return ej.simulate(model, initial or {}, times, **options)


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        (ej.Uniform(-1, "a"), stats.uniform(-1, 3)),
        (ej.Normal("a", 3), stats.norm(2, 3)),
        (ej.LogNormal(0.5, "a / 4"), stats.lognorm(0.5, scale=np.exp(0.5))),
        (ej.Gamma("a", 3), stats.gamma(2, scale=3)),
        (ej.Exponential("a"), stats.expon(scale=0.5)),
        (ej.Weibull("a", 3), stats.weibull_min(2, scale=3)),
        (stats.beta(2, 5), stats.beta(2, 5)),
    ],
)
def test_draws_have_their_distribution(given, truth):
    draws = run(PLAIN, {"r": given}, [0], 20_000, method="ode").parameters["r"].values
    assert stats.kstest(draws, truth.cdf).pvalue > SMALLEST_P
    assert stats.kstest(1.05 * draws, truth.cdf).pvalue < 0.01


def test_a_gamma_rate_gives_negative_binomial_counts():
    model = ej.Model(["X"], {"r": ej.Gamma(5, 2)}, ARRIVAL)
    counts = run(model, None, replicates=8000)["X"][:, 1]
    assert_mean(counts, 10)
    assert_variance(counts, 30)
    assert mean_z(counts, 10.5) > Z


def test_patches_share_a_hyperparameter():
    made = run(TOWNS, POOLED, method="ode")
    logs = np.log(made["r"][:, 0])
    assert_allclose(made["X"][:, 1], made.parameters["r"].values)
    assert_variance((logs - made["mu"][:, 0]) / made["tau"][:, 0], 1)
    assert_mean((logs[:, 0] - 1) * (logs[:, 1] - 1), 0.09)


@pytest.mark.parametrize(
    ("model", "given"), [(TOWNS, POOLED), (CURVE, {"r": ej.PerKnot(ej.Gamma("a", 5))})]
)
def test_a_replicate_depends_only_on_its_seed_and_number(model, given, tmp_path):
    def counts(replicates, **options):
        return run(model, given, range(5), replicates, {"X": "round(10 * r)"}, **options)

    whole = counts(40)
    assert_array_equal(whole["X"][:, 0], np.round(10 * whole["r"][:, 0]))
    assert_array_equal(counts(7, threads=2)["X"], whole["X"][:7])
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(counts(40, executor=executor)["X"], whole["X"])
    counts(9, out=tmp_path / "job.h5")
    assert_array_equal(counts(40, out=tmp_path / "job.h5", seed=None)["X"], whole["X"])
    half = run(model, given, range(3), 40, {"X": "round(10 * r)"})
    half.save(tmp_path / "half.h5")
    for copy in (half, ej.load(tmp_path / "half.h5"), pickle.loads(pickle.dumps(half))):
        assert_array_equal(copy.resume([3, 4])["X"], whole["X"])
        assert_array_equal(copy.select(slice(5, 8))["r"], half["r"][5:8])
    assert_array_equal(whole.resume([2, 3, 4], at=1.5)["X"], whole["X"])
    assert_array_equal(run(model, whole.parameters, [0, 4], 40)["r"], whole["r"][:, ::4])


def test_scenarios_are_paired_and_a_resumption_draws_anew():
    narrow = run(PLAIN, {"r": ej.Uniform(0, 1)}, replicates=20, method="ode")
    wide = run(PLAIN, {"a": ej.Normal(0, 1), "r": ej.Uniform(0, 2)}, replicates=20)
    assert_array_equal(wide["r"], 2 * narrow["r"])
    later = narrow.resume([2], parameters={"r": ej.Uniform(0, 3)})
    assert_allclose(later["X"][:, 2], 4 * narrow["r"][:, 0])
    halved = ej.At(1, set={"r": "r / 2"})
    changed = run(PLAIN, {"r": ej.Uniform(0, 1)}, [0, 2], 20, interventions=[halved])
    assert_array_equal(changed["r"], narrow["r"] * [1, 0.5])


def test_each_knot_is_drawn():
    made = run(CURVE, {"r": ej.PerKnot(ej.Uniform(0, 9))}, [0, 1, 2], 50, method="ode")
    knots = made.parameters["r"].values
    assert np.unique(knots).size == 100
    assert_allclose(made["r"][:, 1], knots.mean(axis=1))
    assert_allclose(made["X"][:, 2], knots.sum(axis=1), rtol=1e-6)


def test_knots_with_dates_and_patches():
    days = pd.date_range("2027-01-04", periods=4)
    weekly = ej.Series(days[[0, 2]], [[1, 1, 1], [1, 1, 1]], patches=["young", "mid", "old"])
    model = ej.Metapopulation(GRID.model, ["N", "S"], parameters={"r": weekly})
    made = run(model, {"r": ej.PerKnot(ej.Uniform(1, 9))}, days, 3, method="ode")
    assert np.unique(made["r"]).size == 3 * 2 * 3
    assert_allclose(made.incidence("arrival")[:, 1:], made["r"][:, :-1])


def test_a_distribution_for_each_label():
    laws = {"old": ej.Uniform(4, 5), "young": ej.Uniform(0, 1), "mid": ej.Uniform("a", 3)}
    draws = run(GRID, {"r": ej.PerPatch(laws)}, replicates=5)["r"][:, 0]
    assert_array_equal(np.floor(draws), np.broadcast_to([0, 2, 4], (5, 2, 3)))
    assert_array_equal(draws[:, 0], draws[:, 1])
    assert ej.PerPatch(pd.Series(laws)) == ej.PerPatch(laws)
    table = pd.DataFrame({"S": laws, "N": dict.fromkeys(laws, ej.Uniform(7, 8))})
    draws = run(GRID, {"r": ej.PerPatch(table)}, replicates=1)["r"][0, 0]
    assert_array_equal(np.floor(draws), [[7, 7, 7], [0, 2, 4]])


def test_names_tell_apart_axes_with_the_same_labels(tmp_path):
    ages = ej.Metapopulation(GRID.model.model, 2, axis="age")
    lows = pd.DataFrame([[0, 1], [10, 11]]).rename_axis(index="age", columns="region")
    laws = lows.map(lambda low: ej.Uniform(low, low + 1))
    for table, wanted in [
        (laws, lows.T),
        (laws.T, lows.T),
        (laws.stack()[::-1], lows.T),
        (laws[0], [[0, 10], [0, 10]]),
    ]:
        square = ej.Metapopulation(ages, 2, axis="region", parameters={"r": ej.PerPatch(table)})
        made = run(square, {}, replicates=1)
        assert_array_equal(np.floor(made["r"][0, 0]), wanted)
        made.save(tmp_path / "run.h5")
        assert ej.load(tmp_path / "run.h5").model == square
    with pytest.raises(ValueError, match=r"labels of both axes.*PerPatch\(\.\.\., axis=\)"):
        run(square, {"r": ej.PerPatch(laws[0].to_dict())})


@pytest.mark.parametrize(
    ("model", "given", "message"),
    [
        (PLAIN, {"r": ej.Normal("a", 1), "a": ej.Normal("r", 1)}, "in a circle: . -> . -> ."),
        (PLAIN, {"r": ej.Normal("r", 1)}, "in a circle"),
        (PLAIN, {"r": ej.Normal("X", 1)}, "unknown name 'X'"),
        (PLAIN, {"r": ej.Normal("mu", 1)}, "unknown name 'mu'"),
        (PLAIN, {"rr": ej.Normal(0, 1)}, "unknown parameter 'rr'"),
        (PLAIN, {"r": ej.LogNormal(0, "s"), "s": ej.Normal(0, 1)}, "no distribution .* s = -"),
        (PLAIN, {"r": ej.Fixed(1)}, "needs a continuous distribution"),
        (PLAIN, {"r": ej.PerKnot(ej.Uniform(0, 1))}, "must be a Series"),
        (PLAIN, {"r": ej.PerPatch(ej.Uniform(0, 1))}, "has no patches"),
        (CURVE, {"a": ej.Normal("r", 1)}, "one value throughout"),
        (CURVE, {"r": ej.PerKnot(ej.Uniform(0, 1)), "a": ej.Normal("r", 1)}, "only a PerKnot"),
        (TOWNS, {"r": ej.Normal("a", 1), "a": [1, 2]}, "make r PerPatch"),
        (TOWNS, {"r": ej.Normal("a", 1), "a": ej.PerPatch(ej.Normal(0, 1))}, "make r PerPatch"),
        (TOWNS, {"r": ej.PerPatch({"Ash": ej.Uniform(0, 1)})}, "'Elm' is missing"),
        (GRID, {"r": ej.PerPatch(dict.fromkeys("NS", ej.Uniform(0, 1)), "age")}, "axis='age'"),
    ],
)
def test_bad_distributions_are_refused(model, given, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(model, given, replicates=20)


@pytest.mark.parametrize(
    "call",
    [
        ej.reproduction_number,
        ej.endemic_equilibrium,
        lambda model, initial: ej.master_equation(model, initial, [0, 1]),
    ],
)
def test_a_call_without_replicates_refuses(call):
    with pytest.raises(ValueError, match="'beta' is a distribution"):
        call(ej.models.sir(beta=ej.Uniform(0.2, 0.5)), {"S": 9, "I": 1})
