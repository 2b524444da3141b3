"""The particle filter against the forward algorithm, and on published problems."""

import warnings

import numpy as np
import pytest
from scipy import stats

import epijump as ej
from support import fitting, measles_towns
from support.forward import delay_case, random_case, score
from support.stats import SMALLEST_P, Z


@pytest.mark.filterwarnings("ignore:.*only in every few rows")  # by chance
def test_random_models(measured):
    scores = np.array([score(*random_case(seed), 1000, 32, seed) for seed in range(120)])
    measured(
        f"largest |z| {np.abs(scores).max():.2f}, mean {scores.mean():.2f}, "
        f"deviation {scores.std():.2f}"
    )
    assert np.abs(scores).max() < stats.t.isf(SMALLEST_P, 31)
    assert abs(scores.mean()) < Z / np.sqrt(scores.size)


@pytest.mark.parametrize("method", ["exact", "direct"])
def test_a_delay_and_its_chain(measured, method):
    right, wrong = (
        score({**case[0], "method": method}, case[1], 10_000, 32)
        for case in (delay_case(), delay_case(0.63))
    )
    measured(f"z = {right:.2f}, and {wrong:.1f} with a stay 5% too long")
    assert abs(right) < Z < abs(wrong)


@pytest.mark.parametrize(
    ("problem", "options", "truth"),
    [
        ("SCHOOL", {}, -63.450175),
        ("SCHOOL", {"method": "binomial", "dt": 1 / 12}, -62.211007),
        ("CONSETT", {"method": "binomial", "dt": 1 / 7}, -104.36),
    ],
)
def test_published_problem(measured, problem, options, truth):
    model, initial = getattr(fitting, problem), getattr(fitting, f"{problem}_START")
    data = getattr(fitting, f"{problem.lower()}_data")()
    found = ej.log_likelihood(
        model, initial, data, start=0, particles=20_000, filters=32, seed=1, **options
    )
    measured(f"{found.value:.3f} ± {found.standard_error:.3f}, for {truth}")
    assert abs(found.value - truth) < Z * found.standard_error


def filtered(arguments, particles, seed=1):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the log-likelihood has a standard error")
        return ej.log_likelihood(**arguments, particles=particles, seed=seed)


@pytest.mark.parametrize("town", ["London", "Bristol", "Halesworth"])
def test_measles(measured, town):
    found, published = (
        filtered(measles_towns.one_town(town), 10_000),
        measles_towns.published()[town],
    )
    measured(f"{found.value:.1f} ± {found.standard_error:.1f}, for {published}")
    assert abs(found.value - published) < 5


def test_twenty_towns(measured):
    """The same number of particles gives a town the same bias, alone or as a block."""
    towns, particles = measles_towns.published().index, 500
    alone = [filtered(measles_towns.one_town(town), particles, 2) for town in towns]
    total, error = (
        sum(each.value for each in alone),
        np.linalg.norm([each.standard_error for each in alone]),
    )
    apart, coupled = (
        filtered(measles_towns.coupled_towns(towns, away), particles) for away in (0, 1e-4)
    )
    measured(
        f"single towns {total:.0f} ± {error:.0f}, uncoupled blocks {apart.value:.0f} ± "
        f"{apart.standard_error:.0f}, coupled {coupled.value:.0f} ± {coupled.standard_error:.0f}"
    )
    assert abs(apart.value - total) < Z * np.hypot(error, apart.standard_error)
    assert coupled.value != apart.value
    assert coupled.value == pytest.approx(total, rel=0.02)
