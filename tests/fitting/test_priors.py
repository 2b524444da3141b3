"""Priors of every kind: their densities, and how files and executors carry them."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import epijump as ej
from epijump._model.priors import Prior
from epijump._model.random_variables import text_of, variable_from
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.posteriors import PRIOR, TOWNS, TOWNS_DATA, arrivals, quietly

newer_scipy = pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy 1.15")

VARIABLES = {
    "uniform": lambda: stats.Uniform(a=1, b=20),
    "shifted": lambda: 9 - stats.Normal() / 3,
    "lognormal": lambda: stats.exp(stats.Normal(mu=2, sigma=1 / 3)),
    "truncated": lambda: stats.truncate(stats.Normal(mu=5, sigma=4), lb=0),
    "made": lambda: 3 * stats.make_distribution(stats.gamma)(a=2),
    "mixture": lambda: stats.Mixture(
        [stats.Normal(mu=8), stats.Normal(mu=11)], weights=[1 / 3, 2 / 3]
    ),
}


def fitted(prior, model=TOWNS, data=TOWNS_DATA):
    options = {"start": 0, "method": "ode", "starts": 1, "iterations": 4, "seed": 1, "threads": 1}
    return ej.fit(model, {}, data, {"r": prior}, **options)


@pytest.mark.parametrize(
    "given",
    [
        *(ej.Uniform(-1, 3), ej.Exponential(3), ej.Weibull(0.5, 2), ej.LogNormal(1, 2)),
        *(ej.Normal(1, 2), stats.weibull_max(2), stats.truncnorm(-2, np.inf)),
        # Much of each of these is nearer to a bound than a double can tell.
        *(ej.Gamma(0.001, 1000), stats.beta(1, 0.03), stats.gamma(0.05, loc=1)),
    ],
)
def test_the_density_agrees_with_the_quantiles(given):
    prior, positions = Prior("r", given), np.sinh(np.linspace(-10, 10, 20_001))
    below = integrate.cumulative_trapezoid(np.exp(prior.log_density(positions)), positions)
    assert below[-1] == pytest.approx(1, abs=1e-3)
    quantile = prior.position(prior.quantile(0.55))
    assert np.interp(quantile, positions[1:], below) == pytest.approx(0.55, abs=1e-3)


@pytest.mark.parametrize("bounds", [(-2, np.inf), (-np.inf, np.float64(3))])
def test_infinite_arguments_are_saved(bounds, tmp_path):
    prior = stats.truncnorm(*bounds, loc=8, scale=2)
    best = fitted(prior)
    best.save(tmp_path / "fit.h5")
    again = ej.load(tmp_path / "fit.h5")
    assert again.parameters == best.parameters
    assert again._problem.unknowns.given["r"].support() == prior.support()


def test_infinite_arguments_of_scores_in_a_model_file(tmp_path):
    scores = 'scores.scipy = { name = "truncnorm", a = 0, b = inf, scale = 0.1 }'
    (tmp_path / "model.toml").write_text(f"[pairing]\n{scores}\n[initial]\nS = 50\nI = 9\n")
    run = ej.read_model(tmp_path / "model.toml").simulate([0, 1], seed=1)
    run.save(tmp_path / "run.h5")
    assert ej.load(tmp_path / "run.h5").model.scores.support() == (0, np.inf)


@newer_scipy
@pytest.mark.parametrize("name", VARIABLES)
def test_random_variables_serve_as_unknowns(name, tmp_path):
    prior = VARIABLES[name]()
    best = fitted(prior)
    assert best.parameters["r"] == pytest.approx(17 / 3, rel=1e-3)  # twice the mean report
    best.save(tmp_path / "fit.h5")
    for again in (ej.load(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(best))):
        assert again.parameters == best.parameters
        assert again._problem.unknowns.given["r"].logpdf(7) == prior.logpdf(7)


@newer_scipy
def test_a_random_variable_for_each_patch_can_be_pickled():
    best = fitted(ej.PerPatch(VARIABLES["lognormal"]()))
    assert pickle.loads(pickle.dumps(best)).parameters["r"] == pytest.approx(
        {"a": 28 / 3, "b": 2}, rel=1e-3
    )


@newer_scipy
def test_an_overflow_in_a_tail_is_no_infinite_density():
    prior = Prior("r", 1 / stats.make_distribution(stats.gamma)(a=3))
    assert (prior.log_density([-700, -400]) < -1e100).all()


@newer_scipy
def test_a_random_variable_weighs_as_a_prior():
    newer, own = Prior("r", VARIABLES["made"]()), Prior("r", ej.Gamma(2, 3))
    assert newer.log_density([-3, 0, 2]) == pytest.approx(own.log_density([-3, 0, 2]))
    assert newer.quantile([0.1, 0.6]) == pytest.approx(own.quantile([0.1, 0.6]))


@newer_scipy
def test_a_likelihood_keeps_the_random_variable_of_its_scores(tmp_path):
    model = ej.Pairing(stats.Uniform(a=0, b=1), observations={"y": ej.Poisson("I + 1")})
    data = pd.DataFrame({"y": [5]}, index=[1])
    found = ej.log_likelihood(model, {"S": 20, "I": 5}, data, start=0, particles=20, seed=1)
    found.save(tmp_path / "found.h5")
    assert ej.load(tmp_path / "found.h5").filtered("I") == found.filtered("I")


@newer_scipy
def test_what_a_file_could_not_give_back_is_refused(tmp_path):
    class Uniform(stats.Uniform):
        def icdf(self, shares):
            return super().icdf(np.square(shares))

    assert text_of(Uniform(a=1, b=20)) is None
    with pytest.raises(ValueError, match="cannot hold a distribution of the class Uniform"):
        fitted(Uniform(a=1, b=20)).save(tmp_path / "fit.h5")


@pytest.mark.parametrize("text", ["open('x')", "Normal().sample()", "9 ** 9 ** 9", "(", "1 % 2"])
def test_damaged_text_is_refused(text):
    with pytest.raises(ValueError, match="distribution"):
        variable_from(text)


@pytest.mark.skipif(not hasattr(stats, "Binomial"), reason="needs SciPy 1.16")
def test_a_discrete_random_variable_is_refused():
    with pytest.raises(TypeError, match="needs a continuous distribution"):
        fitted(stats.Binomial(n=20, p=0.3))


def test_the_parameters_of_a_posterior_keep_those_given():
    seen = {"seen": ej.Poisson("p * arrival")}
    model = ej.Model(["X"], {"r": 1, "p": 1}, ARRIVALS.transitions, observations=seen)
    options = {"method": "ode", "parameters": {"p": 0.5}, "draws": 10, "warmup": 10, "chains": 1}
    post = quietly(arrivals, model, ARRIVALS_DATA, PRIOR, **options)
    assert post.parameters == {"r": pytest.approx(post["r"].mean()), "p": 0.5}
