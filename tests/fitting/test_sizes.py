"""Work that is too large is refused at once, and no number depends on the machine's memory."""

import functools
import time

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._fit.likelihood import functions
from epijump._fit.likelihood.averaging import average, log_mean_exp
from epijump._fit.likelihood.functions import LikelihoodFunction
from epijump._fit.mle.profile_curve import Curve, Scale
from epijump._support import machine
from support.fitting import ARRIVALS, ARRIVALS_DATA
from support.posteriors import PRIOR, TOWNS, arrivals, quietly

likelihood = functools.partial(ej.log_likelihood, ARRIVALS, {}, ARRIVALS_DATA, seed=1)
fit = functools.partial(ej.fit, ARRIVALS, {}, ARRIVALS_DATA, PRIOR, seed=1, threads=1)
SMALL = {"starts": 1, "iterations": 1, "particles": 20, "filters": 2}

# Everyone who arrives has a clock.
WAITING = ej.Model(
    ["X"],
    {"r": 100},
    {"arrival": ej.Transition("-> X", "r"), "exit": ej.Transition("X ->", delay=ej.Weibull(2, 50))},
    observations={"seen": ej.Poisson("X + 1")},
)
WAITING_DATA = pd.DataFrame({"seen": [100]}, index=[1])


@pytest.fixture
def memory(monkeypatch):
    """Sets how many bytes the machine seems to have."""
    return lambda size: monkeypatch.setattr(machine, "_installed_memory", lambda: int(size))


def test_a_likelihood_is_the_same_or_refused_with_less_memory(memory, monkeypatch):
    def value():
        return ej.log_likelihood(WAITING, {}, WAITING_DATA, start=0, particles=100, seed=1).value

    roomy = value()
    monkeypatch.setattr(functions, "_FIRST_CLOCK_BYTES", 1000)
    memory(6e6)
    assert value() == roomy
    memory(3.3e6)  # most of the particles would still fit
    with pytest.raises(MemoryError, match="100 particles.* clocks.* fewer particles"):
        value()


def test_abc_does_not_reject_a_simulation_for_its_memory(memory):
    memory(15_000)
    with pytest.raises(MemoryError, match="clocks"):
        arrivals(WAITING, WAITING_DATA, {"r": ej.Uniform(50, 160)}, algorithm="abc", draws=50)


def test_a_replay_that_lacks_memory_is_not_taken_to_differ(memory):
    run = ej.simulate(WAITING, {}, range(4), seed=1)
    memory(5000)
    with pytest.raises(MemoryError, match="clocks"):
        run.resume([3], at=2)


@pytest.mark.threaded
def test_filters_that_do_not_fit_together_take_turns(memory, monkeypatch):
    alone, in_core, running, counts = likelihood(threads=1).value, functions.filter_in_core, [], []

    def counted(*arguments):
        running.append(None)
        time.sleep(0.02)
        counts.append(len(running))
        running.pop()
        return in_core(*arguments)

    monkeypatch.setattr(functions, "filter_in_core", counted)
    monkeypatch.setattr(machine, "_ALWAYS_AFFORDABLE", 0)
    memory(2.5e6)
    assert likelihood(threads=2).value == alone
    assert counts == [1] * 4


def test_a_filter_that_runs_out_of_memory_is_tried_alone_and_then_refused(monkeypatch):
    whole, in_core, failures = likelihood().value, functions.filter_in_core, [MemoryError]

    def failing(*arguments):
        if failures:
            raise failures.pop()
        return in_core(*arguments)

    monkeypatch.setattr(functions, "filter_in_core", failing)
    assert likelihood(threads=1).value == whole
    failures += [MemoryError] * 2
    with pytest.raises(ValueError, match="has left. Use fewer particles"):
        likelihood(threads=1)


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: likelihood(particles=10**9), "fewer particles"),
        (lambda: likelihood(filters=10**6), "fewer filters"),
        (lambda: fit(particles=10**9), "fewer particles"),
        (lambda: fit(**SMALL).profile("r", particles=10**9), "fewer particles"),
        (lambda: fit(filters=10**6), "fewer filters"),
        (lambda: fit(starts=10**5, iterations=10**6), "fewer starts or iterations"),
        (lambda: fit(**SMALL).profile("r", points=10**4, iterations=10**6), "fewer points"),
        (lambda: arrivals(particles=10**9), "fewer particles"),
        (lambda: arrivals(draws=10**12), "fewer draws"),
        (lambda: arrivals(warmup=10**12), "shorter warmup"),
        (lambda: arrivals(algorithm="abc", draws=10**12), "fewer draws"),
        (lambda: likelihood().trajectories(10**12), "Ask for fewer"),
        (lambda: likelihood().forecast([4], replicates=10**12), "fewer replicates"),
    ],
)
def test_a_refusal_advises_what_the_call_can_take(call, advice, memory):
    memory(1e9)
    with pytest.raises(MemoryError, match=advice) as refusal:
        quietly(call)
    assert "out=" not in str(refusal.value)


def test_a_refused_resumption_advises_a_selection_or_a_file(memory):
    memory(1e9)
    with pytest.raises(MemoryError, match="select.*out="):
        ej.simulate(ARRIVALS, {}, [0], replicates=1000).resume(range(10**5))


def test_a_refused_call_does_not_block_its_correction(tmp_path):
    with pytest.raises(MemoryError):
        likelihood(particles=2**31, out=tmp_path / "work.h5")
    assert likelihood(out=tmp_path / "work.h5").value == likelihood().value


def test_a_block_fit_needs_no_pass_for_each_patch(monkeypatch):
    run, passes = LikelihoodFunction.evaluate, []
    monkeypatch.setattr(
        LikelihoodFunction, "evaluate", lambda *some, **more: passes.append(1) or run(*some, **more)
    )
    towns = ej.Metapopulation(TOWNS.model, [f"town {number}" for number in range(200)])
    data = pd.DataFrame(dict.fromkeys(towns.patches, 5), index=[1, 2, 3])
    quietly(
        ej.fit, towns, {}, data, {"r": ej.PerPatch(ej.Uniform(1, 30))}, blocks=True, **SMALL, seed=1
    )
    assert len(passes) < 200


def test_each_patch_of_a_block_fit_has_its_own_width_and_edge():
    """Reports are Poisson with mean r / 2, so the logarithm of r has the variance 1 / their sum."""
    towns = ej.Metapopulation(ARRIVALS, ["few", "many", "none"])
    data = pd.DataFrame({"few": 4, "many": 64, "none": 0}, index=range(1, 5))
    unknown, settings = {"r": ej.PerPatch(ej.LogNormal(3, 2))}, {"iterations": 5, "particles": 200}
    found = quietly(
        ej.fit, towns, {}, data, unknown, start=0, blocks=True, starts=1, seed=1, **settings
    )
    assert found._state.widths[:2] == pytest.approx([1 / 4, 1 / 16], rel=0.3)
    assert found._state.edges.tolist() == [0, 0, -1]


@pytest.mark.parametrize("spread", [0.1, 3, 1000])
def test_the_standard_error_is_the_jackknife(spread):
    totals = np.random.default_rng(1).normal(0, spread, (7, 2))
    others = np.array([log_mean_exp(np.delete(totals, left, axis=0)) for left in range(7)])
    expected = max(6 * others.var(axis=0).sum(), totals.var(axis=0, ddof=1).sum() / 7) ** 0.5
    assert average(list(totals[:, None])).standard_error == pytest.approx(expected, rel=1e-9)


def test_a_profile_of_very_many_points_is_smoothed():
    values = np.linspace(-3, 3, 700)
    curve = Curve([Scale(-np.inf, np.inf)], values, -values * values / 2, 0.1)
    assert curve.crossings(0.95) == pytest.approx([-1.96, 1.96], abs=1e-3)
    assert np.abs(curve.residuals).max() < 1e-4
