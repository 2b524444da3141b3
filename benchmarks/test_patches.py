"""Metapopulations and tau-leaping."""

import pytest

import workloads
from support.memory import printed_by


@pytest.mark.parametrize("coupling", ["uniform", "gravity"])
def test_a_thousand_towns_beside_rebop(over_rebop, coupling):
    over_rebop(f"1,000 towns, {coupling}", workloads.towns(1000, coupling, 1), at_most=6)


@pytest.mark.parametrize("coupling", ["uniform", "gravity"])
def test_a_thousand_towns_beside_ten(per_event, coupling):
    many, few = workloads.towns(1000, coupling, 1), workloads.towns(10, coupling, 1, replicates=50)
    per_event(f"1,000 towns, {coupling}", "10 towns", many, few, at_most=3)


def test_an_ensemble_of_a_few_towns(over_rebop):
    over_rebop("3 towns, 128 replicates", workloads.towns(3, "uniform", 2, "exact", replicates=128))


def test_one_city(over_rebop):
    over_rebop("Seasonal SEIR, N = 1e7, exact", workloads.city())


RING = """
import numpy as np, scipy.sparse as sp, epijump as ej
n = 100_000
ring = sp.diags_array([0.05, 0.05, 0.9, 0.05, 0.05], offsets=[1 - n, -1, 0, 1, n - 1], shape=(n, n))
start = {"S": 200, "E": 1, "I": 1, "R": 798}
run = ej.simulate(ej.models.metapopulation_seir(n, ring), start, range(0, 101, 25), seed=1)
output = run["I"].nbytes * (len(run.compartments) + len(run.transitions))
print((peak_bytes() - output) / 1e6, run.n_events[0])
"""


def test_the_memory_of_a_huge_ring(benchmark, report):
    megabytes, events = benchmark.pedantic(printed_by, (RING,), rounds=1)
    detail = f"the whole process; {events:,.0f} events"
    report("Ring of 100,000 patches", "MB beyond the output", megabytes, detail, at_most=500)


@pytest.mark.parametrize(
    ("rows", "replicates", "least"), [("daily", 1, 20), ("weekly", 1, 20), ("daily", 128, None)]
)
def test_tau_leaping(race, report, rows, replicates, least):
    spacing = 7 if rows == "weekly" else 1
    leaped, exact = race(
        workloads.city(spacing, method="tau", replicates=replicates),
        workloads.city(spacing, replicates=replicates),
        rounds=3 if replicates > 1 else 20,
    )
    work = f"Tau-leaping, N = 1e7, {rows} rows, {replicates} replicate" + "s" * (replicates > 1)
    detail = (
        f"{leaped / replicates * 1e3:.3g} ms a replicate, against {exact / replicates * 1e3:.3g}"
    )
    report(work, "times faster than exact", exact / leaped, detail, at_least=least)
