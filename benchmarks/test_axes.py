"""Contact layers, two axes and totals."""

import pytest

import epijump as ej
import workloads
from support.memory import printed_by


@pytest.mark.parametrize("regions", [1, 20])
def test_four_layers_beside_one_matrix(per_event, regions):
    work = f"Four layers, {regions} by 16 patches"
    per_event(
        work, "one matrix", workloads.country(regions), workloads.country(regions, 1), at_most=1.5
    )


def test_300_regions_beside_20(per_event):
    per_event(
        "300 regions by 16 ages",
        "20 by 16",
        workloads.country(300),
        workloads.country(20),
        at_most=2,
    )


MEMORY = """
import workloads
workloads.country(300)()
print(peak_bytes() / 1e6)
"""


def test_the_memory_of_300_regions(benchmark, report):
    (megabytes,) = benchmark.pedantic(printed_by, (MEMORY,), rounds=1)
    report("300 regions by 16 ages", "MB", megabytes, "the whole process", at_most=300)


@pytest.mark.parametrize("summed", ["I", "cumulative(onset)"])
def test_a_trigger_on_a_total_beside_none(per_event, summed):
    lockdown = ej.When(f"total({summed}) > 20_000", {"other": "0.9 * other"}, duration=28)
    ours = workloads.country(20, interventions=[lockdown])
    per_event(f"A trigger on total({summed})", "none", ours, workloads.country(20), at_most=1.2)
