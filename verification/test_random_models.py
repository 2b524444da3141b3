"""Every method against an independent truth, on thousands of random models."""

import pytest

from support.random_models.checks import CHECKS

CHUNKS = 4


@pytest.mark.parametrize("chunk", range(CHUNKS))
@pytest.mark.parametrize("check", CHECKS, ids=str)
def test_random_models(check, chunk, measured):
    # The tests take the first seeds.
    seeds = range(check.quick + chunk, check.quick + check.thorough, CHUNKS)
    decided = check.run(seeds)
    measured(f"{decided} of {len(seeds)} models agree, and the rest settle nothing")
    assert decided >= len(seeds) / 2
