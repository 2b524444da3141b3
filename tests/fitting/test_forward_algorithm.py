"""The likelihood of random small models. verification/test_likelihoods.py has many more."""

import pytest

from support.forward import delay_case, random_case, score
from support.stats import Z


@pytest.mark.parametrize("seed", range(6))
def test_random_model(seed):
    assert abs(score(*random_case(seed), 500, 16)) < Z


def test_a_delay_and_its_chain():
    assert abs(score(*delay_case(), 500, 16)) < Z
