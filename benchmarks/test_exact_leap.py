"""The default method on large populations, where it leaps."""

import pytest

import peers
import workloads


def _nanoseconds(seconds, call):
    return f"{seconds / call.events * 1e9:.3g} ns an event"


@pytest.mark.parametrize(("replicates", "target"), [(1, 25), (128, 20)])
def test_a_million(race, report, replicates, target):
    ours = workloads.sir_of(1e6, replicates=replicates)
    mine, theirs = race(ours, peers.rebop_outbreak_call(1e6), rounds=10)
    work = f"SIR, N = 1e6, default method, {replicates} replicate" + "s" * (replicates > 1)
    figure = theirs * replicates / mine
    report(work, "times faster than rebop", figure, _nanoseconds(mine, ours), at_least=target)


@pytest.mark.parametrize(
    ("peer", "call", "target"),
    [("rebop", peers.rebop_outbreak_call, 200), ("batss", peers.batss_outbreak_call, 30)],
)
def test_a_hundred_million(race, report, peer, call, target):
    ours = workloads.sir_of(1e8)
    mine, theirs = race(ours, call(1e8), rounds=3)
    detail = f"{mine * 1e3:.3g} ms, against {theirs:.3g} s"
    work = "SIR, N = 1e8, default method"
    report(work, f"times faster than {peer}", theirs / mine, detail, at_least=target)


def test_age_groups(race, report):
    ours = workloads.ages(64_000_000)
    mine, theirs = race(ours, peers.rebop_sir_call())
    report(
        "SEIR, 16 ages, 64 million people",
        "times rebop's SIR speed for each event",
        theirs / peers.SIR_EVENTS / (mine / ours.events),
        _nanoseconds(mine, ours),
        at_least=8,
    )


@pytest.mark.parametrize("ward", [None, *workloads.WARDS])
def test_regions_by_ages(beside_rebop, ward):
    work = "SEIR, 20 regions by 16 ages of 200,000" + (f", with {ward}" if ward else "")
    beside_rebop(work, workloads.regions_by_ages(ward), None if ward else 7, rounds=3)


def test_a_country(race, report):
    """The direct method's cost for each event is taken from a tenth of the people."""
    ours = workloads.country(20, people=64_000_000, method="exact")
    direct = workloads.country(20, people=6_400_000)
    mine, theirs = race(ours, direct, rounds=2)
    report(
        "SEIR, 20 regions by 16 ages in four layers, 64 million people",
        'times faster than "direct" for each event',
        theirs / direct.events / (mine / ours.events),
        _nanoseconds(mine, ours),
    )


NEAR_THE_SWITCH = [
    *(("SIR", workloads.sir_of, size, n) for size in (5e4, 1e5, 2e5, 4e5) for n in (1, 128)),
    *(("SEIR in 16 ages", workloads.ages, size, 1) for size in (50_000, 100_000)),
]


@pytest.mark.parametrize(("name", "work", "size", "replicates"), NEAR_THE_SWITCH)
def test_the_default_is_never_much_slower(race, report, name, work, size, replicates):
    default, direct = (work(size, replicates=replicates, method=m) for m in ("exact", "direct"))
    mine, theirs = race(default, direct, rounds=15)
    report(
        f"{name}, N = {size:,.0f}, {replicates} replicate" + "s" * (replicates > 1),
        'cost of "exact" over "direct"',
        mine / default.events / (theirs / direct.events),
        _nanoseconds(mine, default),
        at_most=1.1,
    )
