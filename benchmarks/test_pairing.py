"""Pairing beside a vectorised NumPy version that shuffles everyone."""

import numpy as np

import epijump as ej
from support.pairing import INFECTIOUS, RECOVERED, literal_pairing, mixture_scores

MODEL = ej.Pairing(dt=1 / 24)
DAYS = range(201)


def ours(agents, replicates):
    start = {"S": agents - agents // 200, "I": agents // 200}
    return ej.simulate(MODEL, start, DAYS, replicates=replicates, seed=1, threads=1)


def literal(replicates):
    random = np.random.default_rng(1)
    steps = literal_pairing(
        random, mixture_scores(random, (replicates, 1000)), 5, 1 / 7, 1 / 24, 4800
    )
    return [
        [(status == kind).sum(axis=1) for kind in (INFECTIOUS, RECOVERED)]
        for step, status in enumerate(steps, 1)
        if step % 24 == 0
    ]


def test_a_thousand_agents(race, report):
    fast, slow = race(lambda: ours(1000, 16), lambda: literal(16), rounds=3)
    detail = f"{fast / 16 * 1e3:.2f} ms a replicate"
    report(
        "Pairing, N = 1000, hourly for 200 days",
        "times faster than NumPy",
        slow / fast,
        detail,
        at_least=30,
    )


def test_a_million_agents(race, report):
    large, small = race(lambda: ours(10**6, 1), lambda: ours(1000, 1000), rounds=3)
    report(
        "Pairing, N = 1e6", "cost per agent over that at N = 1000", large / small, f"{large:.2f} s"
    )
