"""A fit by the ODE that goes on by a method with chance."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.stats import Z, assert_mean, assert_variance, mean_z
from support.walks import BY_ODE

NO_DATA = pd.DataFrame({"seen": [np.nan, 0.0]}, index=[1, 2])
SEEN = {"seen": ej.Poisson("1")}


def state_of(model, initial, data=NO_DATA, **arguments):
    return ej.log_likelihood(model, initial, data, **BY_ODE | arguments)


@pytest.mark.parametrize("method", [{"method": "exact"}, {"method": "binomial", "dt": 0.5}])
def test_deaths_follow_their_closed_form(method):
    death = {"death": ej.Transition("I -> D", "0.5 * I")}
    model = ej.Model(["I", "D"], {}, death, observations=SEEN)
    run = state_of(model, {"I": 10}).forecast([2, 5], replicates=8000, threads=1, **method)
    mean, alive = 10 * np.exp(-1), np.exp(-1.5)
    rounding = mean % 1 * (1 - mean % 1)
    assert run["I"].dtype == np.int64
    assert set(run["I"][:, 0]) == {3, 4}
    assert (run["I"] + run["D"] == 10).all()
    assert_mean(run["I"], [mean, mean * alive])
    assert_variance(run["I"][:, 1], mean * alive * (1 - alive) + rounding * alive**2)
    assert mean_z(run["I"][:, 1], mean * alive**1.05) > Z


def test_steps_that_the_fit_did_not_allow_for_are_doubted():
    sir = ej.models.sir(0.6, 0.4)
    model = ej.Model(sir.compartments, sir.parameters, sir.transitions, observations=SEEN)
    state = state_of(model, {"S": 10**7, "I": 1000})
    truth = state.forecast([2, 20], replicates=1).n_events[0]
    call = {"times": [2, 20], "method": "binomial", "replicates": 50, "threads": 1}
    with pytest.warns(UserWarning, match=r"dt = 0.25 is off by about \d+%") as caught:
        coarse = state.forecast(dt=0.25, **call)
    said, advised = map(float, re.findall(r"(\d+)%.*dt=([\d.]+)", str(caught[0].message))[0])
    assert said / 100 == pytest.approx(abs(coarse.n_events.mean() / truth - 1), rel=0.25)
    assert state.forecast(dt=advised, **call).n_events.mean() == pytest.approx(truth, rel=0.03)


def test_stages_counters_and_patches_are_rounded_without_bias():
    model = ej.Model(
        ["E", "I"],
        {},
        {"onset": ej.Transition("E -> I", delay=ej.Gamma(3, 1))},
        definitions={"so_far": "cumulative(onset)"},
        observations=SEEN,
    )
    towns = ej.Metapopulation(model, 2)
    data = pd.DataFrame([[1, 1]], index=[2])
    run = state_of(towns, {"E": 1}, data).forecast([2, 3, 5], method="exact", replicates=6000)
    ended = stats.gamma(3).cdf([2, 3, 5])[:, None]
    assert (run["E"] + run["I"] == 1).all()
    assert_mean(run["I"], ended)
    assert_mean(run["so_far"], ended)
    assert_mean(run["I"].prod(axis=2), ended[:, 0] ** 2)  # the towns are independent


def test_windows_and_delays_remember_the_ode():
    reports = {
        "recent": ej.Binomial("arrival", 1, window=2),
        "late": ej.Poisson("20 * arrival", delay=ej.Exponential(0.5)),
    }
    model = ej.Model(["X"], {}, {"arrival": ej.Transition("-> X", 0.3)}, observations=reports)
    state = state_of(model, {}, NO_DATA.rename(columns={"seen": "late"}))
    run = state.forecast([3, 4], method="exact", replicates=6000, threads=1)
    assert_mean(run["recent"], [0.6, 0.6])
    assert_mean(run["late"], 6 * (1 - 2 * (np.exp([-1, -1.5]) - np.exp([-1.5, -2]))))


def test_a_walk_goes_on_from_where_it_was():
    walk = ej.RandomWalk(100, 5, every=1, scale="linear")
    arrival = {"arrival": ej.Transition("-> X", "rate")}
    model = ej.Model(["X"], {"rate": walk}, arrival, observations={"seen": ej.Normal("arrival", 3)})
    state = state_of(model, {}, pd.DataFrame({"seen": [100, 110]}, index=[1, 2]), dt=0.5)
    smooth, rough = (
        state.forecast([2, 3, 4], replicates=500, threads=1, method=method)
        for method in (None, "exact")
    )
    np.testing.assert_array_equal(rough["rate"], smooth["rate"])
    assert_variance(
        (rough.incidence("arrival") - smooth.incidence("arrival"))[:, 1:],
        smooth["rate"][:, :2].mean(0),
    )


def test_a_branch_within_a_row_and_its_file(tmp_path):
    model = ej.Model(
        ["X"],
        {},
        {"arrival": ej.Transition("-> X", 0.6)},
        observations={"seen": ej.Binomial("arrival", 1)},
    )
    state = state_of(
        ej.Metapopulation(model, 2), {"X": {0: 0.5, 1: 2.5}}, pd.DataFrame([[1, 1]] * 2, [1, 2])
    )
    run = state.forecast([2, 3, 4], at=1.5, method="exact", replicates=4000, threads=1)
    assert_mean(run["seen"], 0.6)
    assert_mean(run["X"][:, 0], [1.7, 3.7])
    run.select(slice(20)).save(tmp_path / "run.h5")
    again = ej.load(tmp_path / "run.h5").resume([3, 4], at=3)
    np.testing.assert_array_equal(again["X"], run["X"][:20])


def test_bad_methods_are_refused():
    state = state_of(ej.Model(["X"], {}, {"in": ej.Transition("-> X", 1)}, observations=SEEN), {})
    with pytest.raises(ValueError, match="needs a step length"):
        state.forecast([3], method="binomial")
    with pytest.raises(ValueError, match="dt has no effect"):
        state.forecast([3], method="exact", dt=1)
    with pytest.raises(TypeError, match="forecast.. got an unexpected keyword argument 'methd'"):
        state.forecast([3], methd="exact")
