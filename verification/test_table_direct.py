"""Thinning from tables, forced at sizes whose laws are known."""

import pytest

from support import faulty_core
from support.stats import SMALLEST_P
from support.tables import LAWS, counted

with_dropped_points = faulty_core.with_dropped_points

REPLICATES = 400_000


@pytest.mark.parametrize("name", LAWS)
def test_law(measured, name):
    with counted() as used:
        p = LAWS[name](REPLICATES)
    doubts, excesses = (used[kind] / used["events"] for kind in ("doubts", "excesses"))
    measured(f"p = {p:.3f}; an event has {doubts:.2f} doubts and {excesses:.2f} from the tree")
    assert p > SMALLEST_P


@pytest.mark.parametrize("name", LAWS)
def test_dropped_points_are_noticed(name, with_dropped_points):
    assert with_dropped_points(LAWS[name], REPLICATES // 4) < SMALLEST_P
