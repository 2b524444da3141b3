"""The next-reaction engine."""

import pytest

import epijump as ej
import peers
import workloads
from support.memory import printed_by
from workloads import Call

STAGED = ej.Model(
    list("SEIR"),
    {"beta": 0.3},
    {
        "infection": ej.Transition("S -> E", "beta * S * I / N"),
        "onset": ej.Transition("E -> I", delay=ej.Gamma(shape=4, scale=1.25)),
        "recovery": ej.Transition("I -> R", delay=ej.Gamma(shape=4, scale=2.5)),
    },
)


@pytest.mark.parametrize(
    ("work", "ours", "limit"),
    [
        (
            "SEIR with gamma stages, N = 1e6",
            Call(STAGED, peers.SIR_START, range(301), method="next-reaction"),
            6,
        ),
        ("SIR by next-reaction", workloads.sir(method="next-reaction"), None),
    ],
)
def test_cost_per_event(over_rebop, work, ours, limit):
    over_rebop(work, ours, at_most=limit)


CLOCKS = """
import epijump as ej
model = ej.Model(["E"], {}, {"onset": ej.Transition("E ->", delay=ej.Gamma(4, 2))})
before = peak_bytes()
ej.simulate(model, {"E": 3_000_000}, [0, 1], method="next-reaction", seed=1)
print((peak_bytes() - before) / 3e6)
"""


def test_memory_for_each_clock(benchmark, report):
    (each,) = benchmark.pedantic(printed_by, (CLOCKS,), rounds=1)
    report("3 million running clocks", "bytes each, at the peak", each, "with the saved state")
