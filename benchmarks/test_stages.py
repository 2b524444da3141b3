"""The next-reaction engine."""

import pytest

import epijump as ej
import peers
import workloads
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
        ("SEIR with gamma stages, N = 1e6", Call(STAGED, peers.SIR_START, range(301)), 6),
        ("SIR by next-reaction", workloads.sir(method="next-reaction"), None),
    ],
)
def test_cost_per_event(over_rebop, work, ours, limit):
    over_rebop(work, ours, at_most=limit)
