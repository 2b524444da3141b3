"""Every figure is a ratio to a peer timed in the same run. `pytest benchmarks` prints the table."""

import os
import platform
import time
from pathlib import Path

import pytest

import peers
from epijump import _core

_ROWS = []


def _seconds(call):
    started = time.perf_counter()
    call()
    return time.perf_counter() - started


@pytest.fixture
def race(benchmark):
    """Times our call and a peer's in turns, so that both meet the same noise.

    Returns the best time of each, in seconds.
    """

    def run(ours, peer, rounds=5):
        peer_times = []
        benchmark.pedantic(ours, setup=lambda: peer_times.append(_seconds(peer)), rounds=rounds)
        return benchmark.stats.stats.min, min(peer_times)

    return run


@pytest.fixture
def report(benchmark):
    """Adds a row to the table. The target is a least or a greatest value of the figure."""

    def add(work, measure, figure, detail="", at_least=None, at_most=None):
        missed = figure < (at_least or 0) or figure > (at_most or float("inf"))
        target = f"≥ {at_least:g}" if at_least else f"≤ {at_most:g}" if at_most else ""
        shown = f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
        benchmark.extra_info[f"{work}: {measure}"] = figure
        _ROWS.append((work, measure, shown, target + " (missed)" * bool(missed), detail))

    return add


@pytest.fixture
def per_event(race, report):
    """Reports the cost per event of one workloads.Call over that of another, called `other`."""

    def run(work, other, ours, peer, rounds=3, **target):
        mine, theirs = race(ours, peer, rounds)
        mine, theirs = mine / ours.events * 1e9, theirs / peer.events * 1e9
        detail = f"{mine:.3g} ns an event, against {theirs:.3g}"
        report(work, f"cost per event over {other}", mine / theirs, detail, **target)

    return run


@pytest.fixture
def over_rebop(race, report):
    """Reports the cost per event of a workloads.Call over that of rebop's plain SIR."""

    def run(work, ours, **target):
        mine, theirs = race(ours, peers.rebop_sir_call())
        mine, theirs = mine / ours.events * 1e9, theirs / peers.SIR_EVENTS * 1e9
        detail = f"{mine:.3g} ns an event, against {theirs:.3g}"
        report(work, "cost per event over rebop's SIR", mine / theirs, detail, **target)

    return run


@pytest.fixture
def beside_rebop(race, report):
    """Reports the inverse of what `over_rebop` does."""

    def run(work, ours, at_least, rounds=5):
        mine, theirs = race(ours, peers.rebop_sir_call(), rounds)
        mine, theirs = mine / ours.events * 1e9, theirs / peers.SIR_EVENTS * 1e9
        detail = f"{mine:.3g} ns an event"
        report(work, "times rebop's SIR speed for each event", theirs / mine, detail, at_least)

    return run


def _processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def pytest_terminal_summary(terminalreporter):
    if not _ROWS:
        return
    write = terminalreporter.write_line
    write(
        f"\n{_processor()}, {os.cpu_count()} cores, "
        f"{_core.simd_target()}, {_core.build['compiler']}\n"
    )
    for row in [("Work", "Measure", "Result", "Target", "Detail"), ("---",) * 5, *_ROWS]:
        write("| " + " | ".join(row) + " |")
