"""NUTS against simulation-based calibration (Talts et al. 2018), and against NumPyro's NUTS.

Three towns each have an epidemic whose transmission walks about a pooled level, with an unknown sd.
The data come from a solver of this file's own.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump._fit.bayes.diagnostics import diagnose
from support.posteriors import quietly
from support.stats import Z

SMALLEST_P = 1e-3
TOWNS, WEEKS, SIZE, FIRST, SHARED = 3, 7, 20_000, 30, 0.3
SETS, KEPT = 200, 39
PRIORS = {
    "level": ej.PerPatch(ej.LogNormal("mu", "tau")),
    "mu": ej.Normal(0.3, 0.15),
    "tau": ej.Exponential(10),
    "drift": ej.Exponential(8),
}


def infections(xp, level, steps):
    """[week, town], by Runge-Kutta steps of half a week. `xp` is NumPy or JAX's."""

    def slopes(state, rate):
        new = rate * state[0] * state[1] / (SIZE + FIRST)
        return xp.stack([-new, new - state[1]])

    state, found = xp.array([[SIZE] * TOWNS, [FIRST] * TOWNS], float), []
    for rate in level * xp.exp(xp.vstack([xp.zeros(TOWNS), steps]).cumsum(axis=0)):
        before = state[0]
        for _ in range(2):
            a = slopes(state, rate)
            b = slopes(state + a / 4, rate)
            c = slopes(state + b / 4, rate)
            state = state + (a + 2 * b + 2 * c + slopes(state + c / 2, rate)) / 12
        found.append(before - state[0])
    return xp.stack(found)


def steps_from(drift, own, common):
    return drift * ((1 - SHARED) ** 0.5 * own + SHARED**0.5 * common)


def drawn(number):
    """The truth, in the order of `all_draws`, and reports."""
    random = np.random.default_rng(number)
    mu, tau, drift = random.normal(0.3, 0.15), random.exponential(0.1), random.exponential(1 / 8)
    level = random.lognormal(mu, tau, TOWNS)
    steps = steps_from(drift, *(random.normal(size=(WEEKS - 1, count)) for count in (TOWNS, 1)))
    reports = random.negative_binomial(30, 30 / (30 + infections(np, level, steps) / 2))
    return np.array([*level, mu, tau, drift, *steps.ravel()]), reports


def all_draws(reports, size=30, **options):
    walk = ej.RandomWalk("level", "drift", every=1, shared=SHARED)
    transitions = {
        "infection": ej.Infection("S -> I", "I", "beta"),
        "end": ej.Transition("I -> R", "I"),
    }
    seen = {"cases": ej.NegativeBinomial("infection / 2", size)}
    town = ej.Model(
        ["S", "I", "R"], {"beta": walk, "level": 1, "drift": 1}, transitions, observations=seen
    )
    arguments = ej.Metapopulation(town, TOWNS), {"S": SIZE, "I": FIRST}
    data = pd.DataFrame(reports, range(1, WEEKS + 1))
    options |= {"start": 0, "method": "ode", "dt": 0.5, "algorithm": "nuts", "threads": 1}
    post = quietly(ej.posterior, *arguments, data, PRIORS, **options)
    values = post.to_pandas().to_numpy().reshape(post.chains, post.draws, -1)
    return np.dstack([values, post.innovations]), post


def least_p_of_ranks(sets, **options):
    """Over the unknowns, the steps and the size of all the steps, with Bonferroni's correction."""
    ranks, divergences = [], 0
    for number in range(sets):
        truth, reports = drawn(number)
        draws, post = all_draws(reports, chains=1, draws=6 * KEPT, seed=number, **options)
        both = np.vstack([truth, draws[0, ::6]])
        both = np.column_stack([both, np.square(both[:, TOWNS + 3 :]).sum(axis=1)])
        ranks.append((both[1:] < both[0]).sum(axis=0))
        divergences += post.divergences.sum()
    counts = [np.bincount(own // 5, minlength=8) for own in np.transpose(ranks)]
    least = min(stats.chisquare(own).pvalue for own in counts)
    print(f"least p {least:.2g} of {len(counts)}, {divergences} divergences")
    return least * len(counts)


@pytest.mark.timeout(1200)
def test_the_ranks_of_the_truths_are_uniform():
    assert least_p_of_ranks(SETS) > SMALLEST_P


@pytest.mark.timeout(1200)
def test_too_little_noise_in_the_model_would_be_found():
    assert least_p_of_ranks(SETS // 4, size=1000) < SMALLEST_P


@pytest.mark.timeout(1200)
def test_the_draws_agree_with_those_of_numpyro():
    numpyro = pytest.importorskip("numpyro")
    import jax

    numpyro.enable_x64()
    laws, sample, (_, reports) = numpyro.distributions, numpyro.sample, drawn(0)

    def model():
        mu, tau = sample("mu", laws.Normal(0.3, 0.15)), sample("tau", laws.Exponential(10))
        drift = sample("drift", laws.Exponential(8))
        scores = sample("scores", laws.Normal().expand([WEEKS, TOWNS + 1]))
        level = jax.numpy.exp(mu + tau * scores[0, 1:])
        steps = steps_from(drift, scores[1:, 1:], scores[1:, :1])
        means = infections(jax.numpy, level, steps) / 2
        sample("cases", laws.NegativeBinomial2(means, 30), obs=reports)
        numpyro.deterministic("all", jax.numpy.hstack([level, mu, tau, drift, steps.ravel()]))

    kernel = numpyro.infer.NUTS(
        model, target_accept_prob=0.95, init_strategy=numpyro.infer.init_to_median
    )
    peer = numpyro.infer.MCMC(kernel, num_warmup=500, num_samples=6000, progress_bar=False)
    peer.run(jax.random.key(1))
    theirs, (ours, _) = (
        np.array(peer.get_samples()["all"])[None],
        all_draws(reports, draws=2000, seed=1),
    )
    centre = ours.mean(axis=(0, 1))
    for feature in (np.asarray, lambda draws: np.abs(draws - centre)):
        for pair in zip(feature(ours).T, feature(theirs).T, strict=True):
            error = np.hypot(*(diagnose(one.T).mcse_mean for one in pair))
            assert abs(pair[0].mean() - pair[1].mean()) < Z * error
