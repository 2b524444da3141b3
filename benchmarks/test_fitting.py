"""The particle filter beside pypomp, whose compile time is left out."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import epijump as ej
import fitting_workloads as work
from filter_features import FEATURES, filter_with
from support.fitting import SCHOOL, SCHOOL_START, SCHOOL_UNKNOWN, school_data

PYTHON = os.environ.get("EPIJUMP_PYPOMP_PYTHON", sys.executable)
TITLES = {"school": "Boarding school", "consett": "Consett", "london": "London"}


@pytest.fixture(scope="module", params=[work.school, work.consett, work.london])
def contest(request):
    """A workload, and a function that has pypomp do it."""
    if subprocess.run([PYTHON, "-c", "import pypomp"], capture_output=True).returncode:
        pytest.skip("pypomp needs Python 3.12; set EPIJUMP_PYPOMP_PYTHON to one that has it")
    workload = request.param()
    problem = {"name": workload.name, "particles": workload.particles, "step": work.STEP}
    problem |= {"parameters": workload.parameters(), "unknown": list(workload.unknown)}
    one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    command = [*one_core, PYTHON, Path(__file__).with_name("pypomp_peer.py")]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def ask(line):
            print(line, file=peer.stdin, flush=True)
            return peer.stdout.readline().strip()

        assert ask(json.dumps(problem | workload.for_peer)) == "ready"
        yield workload, lambda command: float(ask(command))


def beside_pypomp(race, report, workload, what, ours, theirs, target):
    values = [], []
    mine, peer = race(
        lambda: values[0].append(ours()),
        lambda: values[1].append(theirs()),
        rounds=3 if workload.name == "london" else 10,
    )
    assert values[0][0] == pytest.approx(values[1][0], rel=0.04), "they must solve one problem"
    scale = 1e9 / workload.steps()
    detail = f"{mine * scale:.3g} ns a particle and step, against {peer * scale:.3g}"
    report(
        f"{TITLES[workload.name]}, {what}",
        "times faster than pypomp",
        peer / mine,
        detail,
        at_least=target,
    )


def test_filter(race, report, contest):
    workload, peer = contest
    beside_pypomp(race, report, workload, "a filter", workload.filter(), lambda: peer("filter"), 6)


def test_iteration(race, report, contest):
    workload, peer = contest
    ours = workload.iteration()
    beside_pypomp(race, report, workload, "an iteration", ours, lambda: peer("iterate"), 4)


def test_exact_filter(race, report, contest):
    workload, peer = contest
    if workload.name != "school":
        pytest.skip("only the boarding school has an exact model")
    ours = workload.filter(method="exact", dt=None)
    beside_pypomp(race, report, workload, "an exact filter", ours, lambda: peer("filter"), 2)


@pytest.mark.parametrize("feature", [name for name in FEATURES if name != "plain"])
def test_cost_of_a_feature(race, report, feature):
    ours, plain = filter_with(feature), filter_with("plain")
    assert ours().dense > 0.9, "its particles must be in lanes"
    mine, theirs = race(ours, plain)
    mine, theirs = mine / ours.steps * 1e9, theirs / plain.steps * 1e9
    report(
        f"A filter with {feature}",
        "cost over the plain filter",
        mine / theirs,
        f"{mine:.3g} ns a particle, patch and step, against {theirs:.3g}",
        at_most=2 if "delay" in feature else 1.5,
    )


def test_fixed_steps_of_the_ode(race, report):
    ours = filter_with("a walk", cells=2000, method="ode")
    assert ours().dense > 0.9, "its particles must be in lanes"
    lanes, alone = race(ours, lambda: ours(dense_allowed=False))
    report(
        "A filter with a walk, by the ODE's fixed steps",
        "times faster in lanes",
        alone / lanes,
        f"{lanes / ours.steps * 1e9:.3g} ns a particle and step",
        at_least=8,
    )


@pytest.mark.parametrize("filters", [1, 4])
def test_two_threads(race, report, filters):
    workload = work.school()
    calls = (
        workload.filter(threads=each, filters=filters, particles=40_000 // filters)
        for each in (2, 1)
    )
    two, one = race(*calls, rounds=10)
    report(f"Boarding school, {filters} filter(s)", "two threads over one", one / two, at_least=1.8)


@pytest.mark.parametrize(("name", "limit"), [("fit", 10), ("posterior", 30)])
def test_defaults(benchmark, report, name, limit):
    arguments = SCHOOL, SCHOOL_START, school_data(), SCHOOL_UNKNOWN
    benchmark.pedantic(getattr(ej, name), arguments, {"start": 0, "seed": 1, "threads": 1})
    report(f"Boarding school, default {name}", "seconds", benchmark.stats.stats.min, at_most=limit)
