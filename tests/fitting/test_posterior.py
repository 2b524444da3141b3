"""Particle MCMC against posteriors that are known."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import epijump as ej
from epijump._fit.bayes import linear
from epijump._fit.bayes.diagnostics import diagnose
from epijump._fit.bayes.pmcmc import acceptance_in_place, noise_of
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.posteriors import PRIOR, TOWNS, TOWNS_DATA, arrivals, assert_law, quietly
from support.stats import assert_mean

TRUTH = stats.gamma(16, scale=0.4)
SHORT = {"chains": 2, "warmup": 30, "draws": 70, "particles": 8}


@pytest.fixture(scope="module")
def post():
    return arrivals()


@pytest.fixture(scope="module")
def short():
    return quietly(arrivals, **SHORT)


def test_the_defaults_find_a_known_posterior(post):
    assert_law(post, "r", TRUTH)
    assert post["r"].shape == post.log_likelihoods.shape == (4, post.draws)
    assert post.noise < 1
    assert post.parameters == {"r": pytest.approx(post["r"].mean())}
    with pytest.raises(AssertionError):
        assert_law(post, "r", stats.gamma(15, scale=0.4))  # as if the Jacobian were lost


def test_five_particles_give_the_same_posterior():
    few = arrivals(particles=5)
    assert few.particles == 5
    assert_law(few, "r", TRUTH)


def test_the_ode_has_an_exact_likelihood_and_each_patch_its_own_value():
    found = ej.posterior(
        TOWNS, {}, TOWNS_DATA, {"r": ej.PerPatch(PRIOR["r"])}, start=0, method="ode", seed=1,
        chains=2, warmup=200, threads=1,
    )  # fmt: skip
    assert_law(found, "r[a]", TRUTH)
    assert_law(found, "r[b]", stats.gamma(5, scale=0.4))
    exact = stats.poisson.logpmf(TOWNS_DATA, found["r"][1, 7] / 2).sum()
    assert found.log_likelihoods[1, 7] == pytest.approx(exact)
    table = found.to_xarray()["r"]
    assert table.dims == ("chain", "draw", "patch")
    assert np.array_equal(table.sel(patch="b").values.ravel(), found.to_pandas()["r[b]"])
    assert len(found.plot("r").axes) == 5
    plt.close("all")


def test_a_forecast_has_the_predictive_law(post):
    run = post.forecast([4], replicates=300, threads=1)
    assert_mean(run["seen"][:, 0], post["r"].mean() / 2)
    assert run.parameters["r"].values.std() > 1


def test_plots_show_the_draws_and_the_data(short):
    trace = short.plot().axes[0]
    assert np.array_equal(trace.lines[1].get_ydata(), short["r"][1])
    ax = short.plot_data(forecast=short.forecast([4, 5], replicates=20), threads=1)
    assert list(ax.lines[0].get_ydata()) == [3, 7, 4]
    with pytest.raises(ValueError, match="'q'"):
        short.plot("q")
    plt.close("all")


@pytest.mark.threaded
def test_threads_and_executors_change_no_bit(short):
    assert np.array_equal(quietly(arrivals, **SHORT, threads=3)["r"], short["r"])
    with ProcessPoolExecutor(2) as pool:
        assert np.array_equal(quietly(arrivals, **SHORT, executor=pool)["r"], short["r"])


def test_saving_and_resuming_change_no_bit(short, tmp_path):
    path = tmp_path / "post.h5"
    first = quietly(arrivals, **SHORT | {"draws": 35})
    first.save(path)
    loaded = ej.load(path)
    assert repr(loaded) == repr(first)
    resumed = quietly(loaded.resume, threads=1)
    assert np.array_equal(resumed["r"], short["r"])
    assert np.array_equal(resumed.log_likelihoods, short.log_likelihoods)
    assert loaded.draws == 35
    assert np.array_equal(quietly(arrivals, **SHORT, out=path, seed=None)["r"], short["r"])
    with pytest.raises(ValueError, match="differs in: particles"):
        arrivals(**SHORT | {"particles": 9}, out=path)
    with pytest.raises(ValueError, match="give draws=55"):
        loaded.resume(20)


def test_short_chains_say_that_they_have_not_mixed(short):
    with pytest.warns(UserWarning, match=r"not mixed.*below 400.*resume\(draws=") as caught:
        short.resume(71, threads=1)
    assert caught[0].filename == __file__
    assert "Warning: the chains have not mixed" in repr(short)


def test_meaningless_particles_are_counted_in_one_warning():
    capped = ej.Model(
        ["X"],
        {"r": 1},
        {"arrival": ej.Transition("-> X", rate="r * (30.5 - X) / abs(30.5 - X)")},
        observations=ARRIVALS.observations,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ej.posterior(capped, {}, ARRIVALS_DATA, PRIOR, start=0, seed=1, threads=1, **SHORT)
    assert sum("turned meaningless" in str(each.message) for each in caught) == 1


def test_impossible_data_are_named():
    model = ej.Model(["X"], {"p": 0.5}, {}, observations={"seen": ej.Binomial("X", "p")})
    data = pd.DataFrame({"seen": [3, 7, 4]}, index=[1, 2, 3])
    with pytest.raises(ValueError, match=r"can give the report at t = 2.*floor="):
        ej.posterior(model, {"X": 5}, data, {"p": ej.Uniform(0, 1)}, chains=1, threads=1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"algorithm": "mcmc"}, "pmcmc"),
        ({"chains": 0}, "chains"),
        ({"draws": 0}, "draws"),
        ({"warmup": -1}, "warmup"),
        ({"particles": 2.5}, "particles"),
        ({"summary": sum}, "summary has no effect.*algorithm='abc'"),
        ({"unknown": {}}, "unknown is empty"),
        ({"unknown": {"r": ej.Normal(1, 5)}}, "prior of r"),
        ({"samples": 5}, "samples"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        arrivals(**arguments)


def autoregression(memory, shape):
    return signal.lfilter([1], [1, -memory], np.random.default_rng(1).standard_normal(shape))


def test_diagnostics_agree_with_arviz():
    """The figures are those of ArviZ 0.23.4."""
    draws = np.exp(autoregression(0.8, (3, 401)) / 2 + [[0], [0.1], [0.4]])
    assert diagnose(draws) == pytest.approx((0.15711715, 55.67834, 186.69328, 1.0716903), rel=1e-6)


def test_diagnostics_notice_what_is_wrong():
    draws = autoregression(0.5, (4, 5000))
    assert diagnose(draws).good
    assert diagnose(draws).ess_bulk == pytest.approx(draws.size / 3, rel=0.15)
    assert diagnose(draws * [[1], [1], [1], [2]]).r_hat > 1.02
    assert diagnose(draws + np.linspace(0, 1.5, 5000)).r_hat > 1.02
    assert not diagnose(np.ones((4, 1000))).good


def test_noise_is_the_deviation_of_normal_estimates():
    estimates = 1.3 * stats.norm.ppf((np.arange(500) + 0.5) / 500) - 1000
    assert noise_of(acceptance_in_place(estimates)) == pytest.approx(1.3, abs=0.02)


def test_linear_algebra_agrees_with_numpy():
    points = np.random.default_rng(1).random((20, 4))
    covariance = linear.covariance(points)
    root = linear.root_of(covariance)
    assert covariance == pytest.approx(np.cov(points.T, ddof=0))
    assert root == pytest.approx(np.linalg.cholesky(covariance))
    assert (
        pytest.approx(np.linalg.solve(root, points.T))
        == linear.times(linear.inverse_of(root), points).T
    )
