import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import epijump as ej


# P(R = 1), P(R >= 40) and E R, from a separate recursion over the jump chain.
@pytest.mark.parametrize(
    ("beta", "gamma", "expected"),
    [
        (2, 1, [0.335570470, 0.469433401, 38.343187]),
        (1, 0.1, [0.091743119, 0.898740286, 89.980036]),
    ],
)
def test_the_table(beta, gamma, expected):
    start = {"S": 99, "I": 1}
    sizes = ej.final_size_distribution(start, beta, gamma)
    assert_allclose(
        [sizes[1], sizes[40:].sum(), sizes @ np.arange(101)], expected, rtol=0, atol=1e-6
    )
    late = ej.master_equation(ej.models.sir(beta, gamma), start, [0, 1e4])
    assert_allclose(late.marginal("R")[1], sizes, rtol=0, atol=1e-9)


@pytest.mark.parametrize("start", [{"S": 12, "I": 3, "R": 4}, {"S": 5}, {"I": 2}, {}])
@pytest.mark.parametrize("beta", [0, 1.7])
def test_any_start_agrees_with_the_master_equation(start, beta):
    sizes = ej.final_size_distribution(start, beta, 1)
    late = ej.master_equation(ej.models.sir(beta, 1), start, [0, 100]).marginal("R")[1]
    assert sizes.size == sum(start.values()) + 1
    assert_allclose(sizes, np.pad(late, (0, sizes.size - late.size)), atol=1e-9)


def test_a_large_population_is_near_its_limit():
    sizes = ej.final_size_distribution({"S": 19_999, "I": 1}, beta=2, gamma=1)
    attack_rate = 1 + special.lambertw(-2 * np.exp(-2)).real / 2
    assert sizes.sum() == pytest.approx(1, abs=1e-12)
    assert sizes[:2000].sum() == pytest.approx(0.5, abs=5e-4)
    major = np.average(np.arange(2000, 20_001), weights=sizes[2000:])
    assert major == pytest.approx(20_000 * attack_rate, abs=5)


@pytest.mark.parametrize(
    ("start", "beta", "gamma", "message"),
    [
        ({"S": 10**6, "I": 1}, 2, 1, "at most 200,000, not 1,000,001; use simulate"),
        ({"S": 9.5}, 2, 1, "whole number"),
        ({"E": 1}, 2, 1, "unknown compartment"),
        ({"I": 1}, -2, 1, "beta must not be negative"),
        ({"I": 1}, 2, 0, "gamma must be above 0"),
    ],
)
def test_bad_input(start, beta, gamma, message):
    with pytest.raises(ValueError, match=message):
        ej.final_size_distribution(start, beta, gamma)
