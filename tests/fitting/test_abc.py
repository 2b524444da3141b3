"""ABC against posteriors that are known."""

from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.fitting import ARRIVALS
from support.posteriors import PRIOR, TOWNS, arrivals, assert_law, quietly
from support.stats import assert_mean

BARE = ej.Model(["X"], {"r": 10}, ARRIVALS.transitions)
COUNTS = pd.DataFrame({"arrival": [2, np.nan, 3]}, index=[1, 2, 3])
SMALL = {"draws": 100, "budget": 1500}


def abc(*arguments, **keywords):
    return arrivals(*arguments, algorithm="abc", **keywords)


def total(table):
    return table["seen"].sum()


@pytest.fixture(scope="module")
def bare():
    return abc(BARE, COUNTS)


def test_the_total_gives_the_exact_posterior():
    post = abc(summary=lambda reports: reports.sum(axis=1), vectorized=True)
    assert post.tolerance == 0
    assert post["r"].shape == (1, 2000)
    assert_law(post, "r", stats.gamma(16, scale=0.4))
    with pytest.raises(AssertionError):
        assert_law(post, "r", stats.gamma(15, scale=0.4))  # as if the Jacobian were lost


def test_a_large_generation_has_few_parents_and_the_same_posterior():
    post = abc(summary=lambda reports: reports.sum(axis=1), vectorized=True, draws=4000)
    assert post._record.state["last"]["parents"].size == 1000
    assert_law(post, "r", stats.gamma(16, scale=0.4))
    with pytest.raises(AssertionError):
        assert_law(post, "r", stats.gamma(16, scale=0.4 * 1.05))


def test_a_model_without_observations_is_matched_where_there_are_data(bare):
    assert_law(bare, "r", stats.gamma(7, scale=1 / 3))


def test_a_forecast_goes_on_from_the_accepted_simulations(bare, tmp_path):
    bare.save(tmp_path / "abc.h5")
    run = ej.load(tmp_path / "abc.h5").forecast([3, 4], replicates=500, threads=1)
    rates, (now, later) = run.parameters["r"].values, run["X"].T
    assert now.min() == 5  # the two reports, and none in the gap
    assert_mean(now - 5 - rates, 0)
    assert_mean(later - now - rates, 0)
    other = bare.forecast([3, 4], replicates=50, seed=2, parameters={"r": 0}, threads=1)
    assert not other.incidence("arrival").any()


def test_the_plot_has_the_accepted_simulations(bare):
    ax = bare.plot_data(threads=1)
    assert list(ax.lines[1].get_ydata()[[0, 2]]) == [2, 3]
    assert len(bare.plot().axes) == 1
    plt.close("all")


def test_patches_and_definitions_are_matched():
    model = ej.Model(["X"], {"r": 1}, ARRIVALS.transitions, definitions={"all": "total(X)"})
    data = pd.DataFrame({("X", "b"): [1], ("all", ""): [6]}, index=[1])
    towns = ej.Metapopulation(model, ["a", "b"])
    post = abc(towns, data, {"r": ej.PerPatch(PRIOR["r"])}, draws=1000)
    assert_law(post, "r[a]", stats.gamma(7, scale=0.5))
    assert_law(post, "r[b]", stats.gamma(3, scale=0.5))


def test_a_summary_sees_tables_like_the_data():
    dates = pd.date_range("2024-01-02", periods=3)
    data, seen = pd.DataFrame({"a": [3, np.nan, 4], "b": [1.0, 0, 2]}, index=dates), []

    def summary(table):
        seen.append(table)
        return table["a"].sum(), table.max()

    quietly(abc, TOWNS, data, start="2024-01-01", summary=summary, draws=20, budget=40)
    assert np.array_equal(seen[0], data, equal_nan=True)
    assert len(seen) > 20
    assert all((each.index == dates).all() and list(each) == ["a", "b"] for each in seen)
    assert all(np.array_equal(each.isna(), data.isna()) for each in seen)


def test_meaningless_simulations_are_rejected_and_counted():
    capped = ej.Model(
        ["X"], {"r": 1}, {"arrival": ej.Transition("-> X", rate="r * (6.5 - X) / abs(6.5 - X)")}
    )
    data = pd.DataFrame({"X": [1]}, index=[1])
    with pytest.warns(UserWarning, match="simulations turned meaningless") as caught:
        post = abc(capped, data, tolerance=10, draws=1000)
    # Under the prior the count is negative binomial, and from 7 on it has no meaning.
    lost = int(str(caught[0].message).split()[0])
    assert stats.binomtest(lost, post.simulations, stats.nbinom.sf(6, 2, 0.5)).pvalue > 1e-5
    assert post.forecast([1], replicates=100, threads=1)["X"].max() <= 6


def test_it_stops_at_its_budget_and_says_so():
    with pytest.warns(UserWarning, match="stopped at its budget of 5,500") as caught:
        post = abc(budget=5500, draws=1000)
    assert caught[0].filename == arrivals.__code__.co_filename
    assert post.simulations == 5000
    assert post.tolerance == post.generations["tolerance"].iloc[-1] > 0
    with pytest.raises(ValueError, match="used up its budget"):
        abc(summary=lambda table: 1 if table["seen"].sum() == 14 else np.nan, **SMALL)


@pytest.mark.threaded
def test_threads_executors_and_resuming_change_no_bit(tmp_path):
    def run(**changes):
        return quietly(abc, summary=lambda table: total(table), **SMALL | changes)

    whole, path = run(), tmp_path / "abc.h5"
    with ProcessPoolExecutor(2) as pool:
        others = [run(threads=3), run(executor=pool)]
    run(budget=700).save(path)
    with pytest.raises(ValueError, match="give the same function"):
        ej.load(path).resume()
    with pytest.raises(ValueError, match="another summary"):
        ej.load(path).resume(summary=len)
    others += [quietly(ej.load(path).resume, budget=1500, summary=total), run(out=path)]
    for each in others:
        assert np.array_equal(each["r"], whole["r"])
        assert each.generations.equals(whole.generations)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"particles": 5}, "particles has no effect"),
        ({"blocks": True}, "blocks has no effect"),
        ({"budget": 100}, "budget"),
        ({"tolerance": -1}, "tolerance"),
        ({"summary": "sum"}, "must be a function"),
        ({"summary": lambda table: None}, "must return a number"),
        ({"summary": lambda table: np.nan}, "summary of the data"),
        ({"summary": lambda table: table[table["seen"] > 0]}, "always give as many"),
        ({"summary": np.sum, "vectorized": True}, r"returns \[simulation"),
        ({"data": COUNTS.rename(columns={"arrival": "arival"})}, "arrival"),
        ({"data": -COUNTS}, "cannot be negative"),
        ({"unknown": {"r": ej.Normal(1, 5)}}, "prior of r"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        abc(**arguments)


def test_mcmc_without_observations_points_to_abc():
    with pytest.raises(ValueError, match='algorithm="abc"'):
        arrivals(BARE, COUNTS)
