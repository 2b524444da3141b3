"""The default method on many patches, which it thins from tables."""

import pytest

import workloads
from patch_workloads import epidemic_in_towns, national


@pytest.mark.parametrize(("count", "replicates", "target"), [(10, 32, 1.5), (100, 2, 1)])
def test_towns(beside_rebop, count, replicates, target):
    work = f"SEIR, {count} towns of 10,000, {replicates} replicates"
    beside_rebop(work, epidemic_in_towns(count, replicates=replicates), target, rounds=7)


@pytest.mark.parametrize(("days", "rounds"), [(45, 3), (365, 1)])
def test_a_national_model(beside_rebop, days, rounds):
    work = f"A national model with a cap on beds, 800 patches, {days} days"
    beside_rebop(work, national(days), 0.2, rounds)


def test_ten_times_the_people(race, report):
    many, few = race(national(45), national(45, scale=0.1), rounds=3)
    report("A national model, 45 days", "cost of ten times the people", many / few, at_most=11)


def test_a_thousand_endemic_towns(per_event):
    ours, direct = (workloads.towns(1000, "gravity", 1, method) for method in ("exact", "direct"))
    per_event("1,000 towns, gravity, default method", '"direct"', ours, direct, at_most=0.8)


@pytest.mark.parametrize("size", [500, 5000])
@pytest.mark.parametrize("count", [5, 100])
def test_the_default_is_never_much_slower(per_event, count, size):
    default, direct = (
        epidemic_in_towns(count, size, replicates=8, method=method)
        for method in ("exact", "direct")
    )
    per_event(f"SEIR, {count} towns of {size:,}", '"direct"', default, direct, at_most=1.1)
