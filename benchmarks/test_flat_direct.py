"""The default method on a few patches, which it flattens."""

import pytest

import workloads


@pytest.mark.parametrize("replicates", [1, 128])
def test_three_towns(race, report, replicates):
    ours = workloads.few_towns(replicates=replicates)
    work = f"SEIR, 3 towns of 10,000, {replicates} replicate" + "s" * (replicates > 1)
    mine, theirs = race(ours, workloads.rebop_few_towns(), rounds=10)
    detail = f"{mine / ours.events * 1e9:.3g} ns an event"
    report(work, "times faster than rebop", theirs * replicates / mine, detail, at_least=1)


def test_three_towns_for_each_event(over_rebop):
    ours = workloads.few_towns(replicates=128)
    over_rebop("SEIR, 3 towns of 10,000, 128 replicates", ours, at_most=1)


@pytest.mark.parametrize("replicates", [1, 128])
@pytest.mark.parametrize("size", [100, 1000, 10_000])
def test_the_default_is_never_much_slower(race, report, size, replicates):
    default, direct = (
        workloads.few_towns(size, replicates=replicates, method=each)
        for each in ("exact", "direct")
    )
    mine, theirs = race(default, direct, rounds=15)
    report(
        f"SEIR, 3 towns of {size:,}, {replicates} replicate" + "s" * (replicates > 1),
        'cost of "exact" over "direct"',
        mine / theirs,
        at_most=1.1,
    )
