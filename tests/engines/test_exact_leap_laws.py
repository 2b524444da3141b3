"""Exact leaping has the right law. verification/test_exact_leap.py runs larger samples."""

import pytest

from support import faulty_core
from support.exact_leaps import COUPLED, LAWS, WITH_SINGLE_EVENTS, forced, patches_with_visits
from support.stats import SMALLEST_P

with_dropped_points = faulty_core.with_dropped_points


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("margin", [1, 0], ids=["inside boxes", "leaving boxes"])
def test_the_law_with_long_leaps(law, margin):
    with forced(margin=margin) as used:
        assert law(5000) > SMALLEST_P
    assert used["events"] > 2 * used["leaps"] > 0
    assert margin or used["exits"] > used["leaps"] / 10
    assert law not in WITH_SINGLE_EVENTS or used["singles"] > used["leaps"] / 2


@pytest.mark.parametrize("law", WITH_SINGLE_EVENTS)
def test_a_rate_that_is_a_twentieth_wrong_is_noticed(law):
    with forced():
        assert law(5000, error=1.05) < SMALLEST_P


def test_the_law_with_counts_drawn_singly():
    with forced(method="exact-leap") as used:
        assert patches_with_visits(5000) > SMALLEST_P
    assert used["events"] > 2 * used["leaps"] > used["singles"] == 0


@pytest.mark.parametrize(("law", "name"), COUPLED)
def test_coupled_patches_agree_with_the_direct_method(law, name):
    with forced() as used:
        assert law(name, 600) > SMALLEST_P
    assert used["events"] > 2 * used["leaps"] > 0


@pytest.mark.parametrize("law", LAWS)
def test_dropping_the_points_between_the_bounds_is_noticed(with_dropped_points, law):
    assert with_dropped_points(law, 5000) < SMALLEST_P
