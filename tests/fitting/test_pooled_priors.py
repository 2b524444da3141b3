"""Priors that read other unknowns, and priors by label."""

import functools
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import epijump as ej
from epijump._fit.bayes.centring import Centring
from epijump._fit.problem.unknowns import Unknowns
from epijump._model.system import system_of
from support.posteriors import TOWNS, TOWNS_DATA, assert_law, quietly
from support.schools import ERRORS, POOLED, QUICK, assert_means, exact_means, schools

PRECISE = ERRORS[:2] / 30


@functools.cache
def precise(draws=400):
    return schools(PRECISE, chains=1, warmup=400, draws=draws, particles=1)


def test_eight_schools_by_particle_mcmc():
    assert_allclose(exact_means(ERRORS), [4.428, 3.274, 6.008], atol=1e-3)
    assert_means(schools(ERRORS, chains=1, warmup=2000, draws=1200, particles=1), ERRORS)


def test_chains_also_mix_if_the_data_pin_each_value_down():
    assert_means(precise(), PRECISE)


def test_a_pooled_posterior_is_saved_and_resumed(tmp_path):
    short, whole = precise(), precise(430)
    short.save(tmp_path / "post.h5")
    for copy in (ej.load(tmp_path / "post.h5"), pickle.loads(pickle.dumps(short))):
        assert_array_equal(quietly(copy.resume, 430).to_pandas(), whole.to_pandas())
    assert set(short.to_xarray()) == {"theta", "mu", "tau"}
    assert set(short.parameters) == {"theta"}
    assert np.isin(short.forecast([2], replicates=5, threads=1)["mu"], short["mu"]).all()


@pytest.mark.parametrize("family", [ej.Normal, ej.LogNormal, ej.Gamma, ej.Weibull, ej.Uniform])
def test_coordinates_come_back_with_their_jacobian(family):
    given = {
        "r": ej.PerPatch(family("a", "a + 1")),
        "a": ej.Exponential("b"),
        "b": ej.Gamma(9, 0.1),
    }
    unknowns, point = Unknowns(system_of(TOWNS), given, {}), np.array([0.3, -1, 0.5, 0.1])
    values = unknowns.values(point)
    assert_allclose(unknowns.positions(values), point, atol=1e-7)
    centring = Centring(unknowns, values * [[0.97], [1.05]])
    coordinates, log_jacobian = centring.coordinates(point)
    assert_allclose(centring.positions(coordinates)[0], point, atol=1e-7)
    slopes = (centring.positions(coordinates + 1e-3 * np.eye(4))[0] - point) / 1e-3
    assert np.log(np.linalg.det(slopes)) == pytest.approx(log_jacobian, abs=0.01)


def test_abc_pools_too():
    """With Normal(mu, 3) and mu from Normal(0, 4), one exact report of 10 gives mu its law."""
    model = ej.Model(["X"], {"theta": 0}, definitions={"y": "theta"})
    unknown = {"theta": ej.Normal("mu", 3), "mu": ej.Normal(0, 4)}
    options = {"algorithm": "abc", "draws": 1000, "tolerance": 0.2, **QUICK}
    post = ej.posterior(model, {}, pd.DataFrame({"y": [10]}, [1]), unknown, **options)
    assert_law(post, "mu", stats.norm(6.4, 2.4))


def test_each_label_has_its_own_prior():
    unknown = {"r": ej.PerPatch({"b": ej.Uniform(5, "top"), "a": ej.Gamma(2, 1)})}
    options = {"method": "ode", "parameters": {"top": 6}, **QUICK}
    post = quietly(ej.posterior, TOWNS, {}, TOWNS_DATA, unknown, chains=1, draws=500, **options)
    assert_law(post, "r[a]", stats.gamma(16, scale=1 / 2.5))
    assert 5 < post["r"][..., 1].min() < post["r"][..., 1].max() < 6
    with pytest.warns(UserWarning, match=r"r\[b\] at 5"):
        ej.fit(TOWNS, {}, TOWNS_DATA, unknown, starts=1, iterations=5, **options)


def test_the_plot_shows_marginal_priors():
    figure = precise().plot(["mu", "theta[1]"], prior=True)
    curves = [
        patch.get_data()
        for ax in figure.axes
        for patch in ax.patches
        if patch.get_label() == "prior"
    ]
    plt.close(figure)
    (heights, edges, _), (marginal, places, _) = curves
    assert_allclose(heights, stats.norm(0, 5).pdf((edges[1:] + edges[:-1]) / 2), rtol=0.01)
    taus = stats.expon(scale=5).ppf(np.arange(0.0005, 1, 0.001))
    share = stats.norm(0, np.hypot(5, taus)).cdf(places[[0, -1], None]).mean(axis=1)
    assert marginal @ np.diff(places) == pytest.approx(share[1] - share[0], rel=0.15)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"mu": ej.Normal("tau", 1), "tau": ej.LogNormal("mu", 1)}, {}, "in a circle"),
        ({"mu": ej.Normal("nu", 1)}, {}, "unknown mu: unknown name 'nu'"),
        ({"nu": ej.Normal(0, 1)}, {}, "unknown parameter 'nu'"),
        ({"tau": ej.Normal(1, 1)}, {}, "no distribution .* tau = -"),
        ({"s": ej.Normal("tau", 2)}, {}, "prior of s, .* reaches outside"),
        ({"mu": ej.Normal("nu", 1)}, {"parameters": {"nu": ej.Normal(0, 1)}}, "an unknown too"),
        ({}, {"call": ej.fit}, "use posterior, or move theta to parameters="),
    ],
)
def test_bad_priors_are_refused(changes, options, message):
    with pytest.raises(ValueError, match=message):
        schools(ERRORS, POOLED | changes, **options)
