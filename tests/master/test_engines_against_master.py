"""The master equation as the oracle of the stochastic engines."""

import numpy as np
import pytest

import epijump as ej
from support.small_models import TIMES, random_model
from support.stats import SMALLEST_P, fit_p

METHODS = [{"method": "direct"}, {"method": "next-reaction"}]
DTMC = {"method": "dtmc", "dt": 2e-3}


def worst_fit(run, solved):
    """The least p-value of the joint distribution over the times."""
    index = {state.tobytes(): number for number, state in enumerate(solved.states)}
    counts = np.stack([run[name] for name in run.compartments], axis=-1)
    fits = []
    for time, probabilities in list(enumerate(solved.probabilities))[1:]:
        numbers = [index[state.tobytes()] for state in counts[:, time]]
        fits.append(fit_p(numbers, probabilities))
    return min(fits)


def simulated(model, initial, replicates=20_000, **options):
    return ej.simulate(model, initial, TIMES, replicates=replicates, seed=5, threads=1, **options)


@pytest.mark.parametrize("seed", range(10, 20))
def test_random_models(seed):
    timed = seed >= 17
    model, initial = random_model(seed, timed)
    solved = ej.master_equation(model, initial, TIMES)
    for options in METHODS:
        assert worst_fit(simulated(model, initial, **options), solved) > SMALLEST_P
    # With rates that vary it takes every step, even the empty ones.
    chain = simulated(model, initial, 2000 if timed else 20_000, **DTMC)
    assert worst_fit(chain, solved) > SMALLEST_P


@pytest.mark.parametrize("options", METHODS)
def test_coupled_patches_with_a_series_and_an_intervention(options):
    beta = ej.Series([0, 1], [3, 1], "linear")
    visits, moves = [[0.8, 0.2], [0.4, 0.6]], {"I": [[0, 0.5], [0.1, 0]]}
    model = ej.Metapopulation(ej.models.sir(beta, [1, 0.5]), 2, visits=visits, moves=moves)
    initial = {"S": [3, 3], "I": [1, 0]}
    acts = [ej.At(0.5, {"S": "S - (S > 1)", "gamma": "2 * gamma"}, patches=[1])]
    solved = ej.master_equation(model, initial, TIMES, interventions=acts)
    assert worst_fit(simulated(model, initial, interventions=acts, **options), solved) > SMALLEST_P


@pytest.mark.parametrize("options", [*METHODS, DTMC])
def test_a_rate_that_is_five_percent_wrong_is_noticed(options):
    initial = {"S": 5, "I": 6}
    solved = ej.master_equation(ej.models.sir(2, 1), initial, TIMES)
    assert worst_fit(simulated(ej.models.sir(2, 1), initial, **options), solved) > SMALLEST_P
    assert worst_fit(simulated(ej.models.sir(2, 1.05), initial, **options), solved) < SMALLEST_P
