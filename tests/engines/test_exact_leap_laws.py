"""Exact leaping has the right law. verification/test_exact_leap.py runs larger samples."""

import pytest

from support import faulty_core
from support.exact_leaps import COUPLED, LAWS, forced
from support.stats import SMALLEST_P

with_dropped_points = faulty_core.with_dropped_points


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("margin", [1, 0], ids=["inside boxes", "leaving boxes"])
def test_the_law_with_long_leaps(law, margin):
    with forced(margin=margin) as used:
        assert law(5000) > SMALLEST_P
    assert used["events"] > 2 * used["leaps"] > 0
    assert margin or used["exits"] > used["leaps"] / 10


@pytest.mark.parametrize(("law", "name"), COUPLED)
def test_coupled_patches_agree_with_the_direct_method(law, name):
    with forced() as used:
        assert law(name, 600) > SMALLEST_P
    assert used["events"] > 2 * used["leaps"] > 0


@pytest.mark.parametrize("law", LAWS)
def test_dropping_the_points_between_the_bounds_is_noticed(with_dropped_points, law):
    assert with_dropped_points(law, 5000) < SMALLEST_P
