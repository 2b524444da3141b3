"""Clock leaping, with leaps forced to be long so that an error would show."""

import pytest

from support.clock_leaps import LAWS
from support.exact_leaps import forced
from support.stats import SMALLEST_P


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("margin", [1, 0], ids=["inside boxes", "leaving boxes"])
def test_law(measured, law, margin):
    with forced(margin=margin) as used:
        p = law(100_000)
    measured(f"p = {p:.3f}; a leap has {used['events'] / used['leaps']:.1f} events")
    assert p > SMALLEST_P
