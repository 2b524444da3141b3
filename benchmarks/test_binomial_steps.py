"""The binomial method, beside NumPy and beside exact simulation."""

import pytest

import binomial_workloads as work


@pytest.mark.parametrize(
    ("name", "calls", "cells"),
    [("1,000 replicates", work.ensemble, 1000), ("20 regions by 16 ages", work.country, 320)],
)
def test_seir_beside_numpy(race, report, name, calls, cells):
    mine, theirs = race(*calls())
    scale = 1e9 * work.DT / work.DAYS / cells
    detail = f"{mine * scale:.3g} ns a step of one patch, against {theirs * scale:.3g}"
    report(f"Binomial SEIR, {name}", "times faster than NumPy", theirs / mine, detail, at_least=5)


@pytest.mark.parametrize("coupling", ["uniform", "gravity"])
def test_measles_beside_exact(race, report, coupling):
    mine, theirs = race(
        work.measles(coupling=coupling, method="binomial", dt=1),
        work.measles(coupling=coupling, method="direct"),
        rounds=2,
    )
    name = f"Binomial measles, 200 towns, {coupling}, 20 years"
    detail = f"{mine:.3g} s, against {theirs:.3g}"
    report(name, "times faster than direct", theirs / mine, detail, at_least=10)
