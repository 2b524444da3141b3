"""Recorded movements cost in proportion to their number."""

import functools

import numpy as np
import pytest

import epijump as ej
from support.memory import printed_by

FARMS, DAYS = 1000, 1000
HERDS = ej.Metapopulation(ej.models.sis(0.002, 0.001), FARMS)


@functools.cache
def register(rows):
    random = np.random.default_rng(1)
    origin, destination = random.integers(FARMS, size=(2, rows))
    times = random.uniform(0, DAYS, rows)
    return {"time": times, "origin": origin, "destination": destination, "count": np.full(rows, 2)}


def trade(rows, legs=1):
    """The epidemic is in proportion to the rows too, so that it hides nothing."""
    first, *later = np.linspace(0, DAYS, legs + 1)[1:]
    rates = {"beta": 2e-10 * rows, "gamma": 1e-10 * rows}
    actions = [ej.Movements(register(rows))]
    run = ej.simulate(
        HERDS, {"S": 990, "I": 10}, [0, first], parameters=rates, interventions=actions, seed=1
    )
    for end in later:
        run = run.resume([end], append=False)


@pytest.mark.parametrize("legs", [1, 20])
def test_a_million_movements_beside_a_tenth(race, report, legs):
    many, few = race(lambda: trade(10**6, legs), lambda: trade(10**5, legs), rounds=3)
    work = "A million movements" + f", in {legs} legs" * (legs > 1)
    detail = f"{many * 1e3:.3g} ns a row, against {few * 1e4:.3g}"
    report(work, "cost per row over 100,000", many / few / 10, detail, at_most=1.5)


def test_resuming_does_not_go_through_the_table_again(race, report):
    broken, whole = race(lambda: trade(10**6, 20), lambda: trade(10**6), rounds=3)
    report("A million movements, in 20 legs", "cost over one leg", broken / whole, at_most=1.5)


PEAK = """
import sys, test_movements
test_movements.trade(int(sys.argv[1]), legs=20)
print(peak_bytes())
"""


def test_the_memory_of_a_million_movements(benchmark, report):
    def peak(rows):
        return printed_by(PEAK, rows)[0]

    extra = benchmark.pedantic(peak, (10**6,), rounds=1) - peak(1000)
    detail = "at the peak, with the caller's own table"
    report("A million movements, in 20 legs", "bytes a row", extra / 10**6, detail, at_most=250)
