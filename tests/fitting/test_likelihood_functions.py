"""The kind of likelihood is chosen in one place, and every algorithm follows that choice."""

from pathlib import Path

import pytest

import epijump as ej
from epijump._fit.likelihood.functions import OdeLikelihood, ParticleFilter, likelihood_of
from epijump._fit.problem.problem import Problem
from support.fitting import DEATHS, DEATHS_DATA, DEATHS_START

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

MODEL = ej.Model(["X"], {"mu": 0.2}, DEATHS.transitions, observations={"seen": ej.Poisson("X / 2")})
GIVEN = MODEL, DEATHS_START, DEATHS_DATA
UNKNOWN = {"mu": ej.Uniform(0.01, 1)}
BY_ODE = {"method": "ode", "particles": 20, "seed": 1, "threads": 1}


@pytest.mark.parametrize(("method", "kind"), [("ode", OdeLikelihood), ("exact", ParticleFilter)])
def test_only_a_noisy_likelihood_depends_on_the_seed(method, kind):
    problem = Problem(*GIVEN, UNKNOWN, method=method)
    likelihood = likelihood_of(problem)
    first, second = (
        likelihood.evaluate(problem.centre, 20, seed).log_likelihood for seed in (1, 2)
    )
    assert type(likelihood) is kind
    assert likelihood.noisy == (first != second)


def test_the_ode_is_named_in_one_place():
    sources = (path.read_text() for path in Path(ej.__file__).with_name("_fit").rglob("*.py"))
    assert sum(text.count('= "ode"') for text in sources) == 1


def test_every_algorithm_follows_a_choice_of_particles_for_the_ode(monkeypatch):
    exact = ej.log_likelihood(*GIVEN, **BY_ODE)
    monkeypatch.setattr(Problem, "deterministic", False)
    filtered = ej.log_likelihood(*GIVEN, **BY_ODE)
    best = ej.fit(*GIVEN, UNKNOWN, starts=2, iterations=2, **BY_ODE)
    post = ej.posterior(*GIVEN, UNKNOWN, chains=1, warmup=10, draws=10, **BY_ODE)
    assert (exact.particles, filtered.particles, best.particles, post.particles) == (1, 20, 20, 20)
    assert filtered.value == pytest.approx(exact.value)  # all the particles take the same path
    assert "particle MCMC" in repr(post)
    assert best.forecast([4], replicates=3, threads=1)["seen"].shape == (3, 1)
