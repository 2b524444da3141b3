"""The default method on large populations with delays."""

import pytest

from support.memory import printed_by
from workloads import STAYS, seir_with_delays


@pytest.mark.parametrize(("stays", "target"), [*zip(STAYS, [1.5, 5], strict=True)])
def test_a_million(beside_rebop, stays, target):
    work = f"SEIR with {stays}, N = 1e6, default method"
    beside_rebop(work, seir_with_delays(10**6, stays), target)


def test_ten_times_the_people(race, report):
    large, small = race(seir_with_delays(10**7), seir_with_delays(10**6), rounds=3)
    work = "SEIR with log-normal and Weibull stays, N = 1e7"
    report(work, "cost over that of N = 1e6", large / small, f"{large:.3g} s", at_most=11)


@pytest.mark.parametrize("people", [2000, 20_000])
def test_the_default_is_never_much_slower(per_event, people):
    ours, theirs = (
        seir_with_delays(people, method=m, replicates=20) for m in ("exact", "next-reaction")
    )
    work = f"SEIR with log-normal and Weibull stays, N = {people:,}"
    per_event(work, '"next-reaction"', ours, theirs, at_most=1.1)


# Every clock runs out before the end, so that none is in the saved state.
CLOCKS = """
import sys
import epijump as ej
model = ej.Model(["E"], {}, {"onset": ej.Transition("E ->", delay=ej.LogNormal(1.2, 0.5))})
ej.simulate(model, {"E": int(sys.argv[1])}, [0, 1000], seed=1)
print(peak_bytes())
"""


def test_memory_for_each_clock(benchmark, report):
    (more,) = benchmark.pedantic(printed_by, (CLOCKS, 20_000_000), rounds=1)
    (fewer,) = printed_by(CLOCKS, 10_000_000)
    detail = "with the calendar's bins"
    report(
        "10 million more clocks in leaps", "bytes each", (more - fewer) / 1e7, detail, at_most=16
    )
