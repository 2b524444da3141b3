"""Forecasts from one point and from many, and what their results can do."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump._fit.jobs.workers import Resources
from epijump._fit.predict.forecast import forecast
from epijump._fit.predict.states import Sampler
from epijump._fit.problem.problem import Problem
from support.fitting import (
    ARRIVALS,
    ARRIVALS_DATA,
    DEATHS,
    DEATHS_DATA,
    DEATHS_START,
    SCHOOL,
    SCHOOL_START,
)
from support.hidden_states import CASES, laws, likelihood, means
from support.stats import assert_mean, assert_variance


def deaths(unknown, model=DEATHS, initial=DEATHS_START, data=DEATHS_DATA, **arguments):
    return Problem(model, initial, data, unknown, start=0, **arguments)


def forecast_from(problem, points, particles, times, replicates=None):
    """As a posterior with these draws would make it."""
    sampler = Sampler(problem, points, particles, 1, Resources(threads=1))
    return forecast(
        SimpleNamespace(_sampler=lambda *_: sampler), times, replicates=replicates, threads=1
    )


def test_each_replicate_is_filtered_under_its_own_draw():
    """Five particles would do for a sampler, but one filter of so few is biased."""
    survivals = [0.7, 0.9]
    points = -np.log(np.tile(survivals, 500))[:, None]
    run = forecast_from(deaths({"mu": ej.Uniform(0, 1)}), points, 5, [3, 4])
    for survival in survivals:
        own = run.parameters["mu"].values == -np.log(survival)
        assert own.sum() == 500
        assert 0 < own[:20].sum() < 20
        assert_mean(run["X"][own], means(laws([survival] * 4)[0])[2:])


def test_draws_by_patch(tmp_path):
    case = CASES["blocks"]
    problem = deaths({"mu": ej.PerPatch(ej.Uniform(0, 1))}, case.model, **case.arguments)
    points = np.tile([[0.1, 0.3], [0.3, 0.1]], (100, 1))
    run = forecast_from(problem, points, 100, [3, 4], replicates=200)
    rates = run.parameters["mu"].values
    truths = {mu: means(laws([np.exp(-mu)] * 4)[0])[3] for mu in (0.1, 0.3)}
    assert_mean(run["X"][:, 1][rates == 0.1], truths[0.1])
    assert_mean(run["X"][:, 1][rates == 0.3], truths[0.3])
    run.save(tmp_path / "run.h5")
    assert (ej.load(tmp_path / "run.h5").resume([5])["X"] == run.resume([5])["X"]).all()


def test_a_draw_whose_filter_dies_is_replaced():
    model = ej.Model(
        ["X"], {"mu": 0.2, "n": 20}, DEATHS.transitions, observations=DEATHS.observations
    )
    problem = deaths({"n": ej.Uniform(0, 40)}, model, {"X": "round(n)"})
    with pytest.warns(UserWarning, match="for 50 of 100 replicates no particle fitted"):
        run = forecast_from(problem, [[20.0], [3], [25], [-4]], 10, [4], replicates=100)
    assert sorted(run.parameters["n"].values) == [20] * 50 + [25] * 50
    with pytest.raises(ValueError, match="no particle could have given the data at t = 1"):
        forecast_from(problem, [[3.0], [4]], 10, [4])


@pytest.mark.parametrize(("times", "first"), [([3, 4], 0), ([4, 5], 1), ([8, 10], 2), ([6], 3)])
@pytest.mark.filterwarnings(
    "ignore:the forecast's first report covers the time from t = 3 to t = 6"
)
def test_the_first_row_covers_one_spacing_at_most(times, first):
    run = likelihood(ARRIVALS, {}, ARRIVALS_DATA).forecast(times, replicates=4000)
    assert list(run.times) == times
    for each in (run, run.resume([11]), run.resume([11]).resume([12], at=times[0])):
        assert_mean(each.incidence("arrival")[:, 0], 10 * first)
        assert_mean(each["seen"][:, 0], 5 * first)
    assert_variance(run["seen"][:, 0], 5 * first)
    assert (run.final_sizes("seen") == run["seen"].sum(axis=1)).all()
    assert run.plot("seen").lines[0].get_xdata()[0] == times[first == 0]
    plt.close()
    assert not run.resume([11, 12], append=False).incidence("arrival")[:, 0].any()


def test_dates_keep_the_origin_of_t():
    model = ej.Model(
        ["X"],
        DEATHS.parameters,
        DEATHS.transitions,
        definitions={"clock": "t"},
        observations=DEATHS.observations,
    )
    data = DEATHS_DATA.set_axis(pd.date_range("2024-03-02", periods=3))
    fit, dates = likelihood(model, data=data, start="2024-03-01"), ["2024-03-05", "2024-03-06"]
    run = fit.forecast(dates, interventions=[ej.At("2024-03-05", set={"mu": 0})])
    assert list(run.dates) == list(pd.to_datetime(dates))
    assert (run["clock"] == [4, 5]).all()
    assert (run["X"] == likelihood().forecast([4])["X"]).all()
    with pytest.raises(ValueError, match="before the last report at 2024-03-04"):
        fit.forecast(["2024-03-03"])


def test_scenarios_are_paired():
    fit = likelihood()
    base = fit.forecast([3, 4, 5])
    saved = fit.forecast([3, 4, 5], interventions=[ej.At(4, set={"mu": 0})])
    assert (base["X"][:, :2] == saved["X"][:, :2]).all()
    averted = ej.compare({"base": base, "saved": saved}).averted("death")
    assert averted.loc["saved", "mean"] == base.incidence("death")[:, 2].mean()
    halved = fit.forecast([3, 4], parameters={"mu": np.log(2)})
    assert (halved["X"][:, 0] == base["X"][:, 0]).all()
    assert_mean(halved["X"][:, 1] - base["X"][:, 0] / 2, 0)


def test_seeds():
    fit = likelihood()
    runs = [fit.forecast([4], seed=seed)["X"] for seed in (None, 1, 2, 2)]
    assert [np.array_equal(runs[at], runs[at + 1]) for at in range(3)] == [True, False, True]


@pytest.mark.parametrize("name", ["direct", "binomial", "clocks", "measures", "blocks"])
def test_a_forecast_resumes_and_branches_exactly(name, tmp_path):
    fit, cull = CASES[name].likelihood(1), [ej.At(4.7, set={"X": 1})]
    whole = fit.forecast([4, 5, 6], replicates=50)
    fit.forecast([4, 5], replicates=50).save(tmp_path / "run.h5")
    run = ej.load(tmp_path / "run.h5")
    for found in (run.resume([6]), run.resume([5, 6], at=4)):
        assert all(np.array_equal(found[each], whole[each]) for each in ("X", "seen"))
        assert (found.incidence("death") == whole.incidence("death")).all()
        assert (found.n_events == whole.n_events).all()
    assert (run.select(slice(7, 9)).resume([5], at=4)["X"] == run["X"][7:9]).all()
    culled = fit.forecast([4, 5], replicates=50, interventions=cull)
    assert (run.resume([4, 5], at=3, interventions=cull)["X"] == culled["X"]).all()
    with pytest.raises(ValueError, match=r"particle filter.*last report or later"):
        run.resume([4], at=2)


def test_counters_carry_over_and_events_are_logged():
    model = ej.Model(
        ["X"],
        DEATHS.parameters,
        DEATHS.transitions,
        definitions={"dead": "cumulative(death)"},
        observations=DEATHS.observations,
    )
    run = likelihood(model).forecast([3, 4], events=True)
    assert (run["dead"] == 20 - run["X"]).all()
    assert len(run.events) == run.incidence("death").sum()


def test_reproduction_numbers():
    data = pd.DataFrame({"B": [1, 6, 26]}, index=[1, 2, 3])
    closure = ej.At(2.5, set={"beta": "beta / 2"}, duration=2)
    problem = deaths({"beta": ej.Uniform(1, 4)}, SCHOOL, SCHOOL_START, data, interventions=closure)
    run = forecast_from(problem, [[1.8], [2.2]], 100, [3, 4, 5], replicates=6)
    truth = run.parameters["beta"].values[:, None] * [0.5, 0.5, 1] / 0.5 * run["S"] / 763
    assert run.reproduction_number(infected=["I"]) == pytest.approx(truth)

    fit = likelihood(SCHOOL, SCHOOL_START, data, interventions=ej.When("R > 1", set={"beta": 1}))
    paths = fit.trajectories(20)
    truth = np.where(paths["R"] > 1, 1, 1.9) / 0.5 * paths["S"] / 763
    assert paths.reproduction_number(infected=["I"]) == pytest.approx(truth)
    with pytest.raises(ValueError, match="gave beta was not kept"):
        fit.forecast([4], replicates=5).reproduction_number(infected=["I"])


def test_agents_keep_their_scores(tmp_path):
    """Nobody can be infected unless one of the two has a score above 0."""
    observations = {"ill": ej.Binomial("I", 1)}
    model = ej.Pairing(stats.bernoulli(0.5), recovery_rate=0, dt=1, observations=observations)
    fit = likelihood(model, {"S": 1, "I": 1}, pd.DataFrame({"ill": [1]}, index=[30]))
    run = fit.forecast([60], replicates=40)
    run.save(tmp_path / "run.h5")
    assert (ej.load(tmp_path / "run.h5").resume([90])["I"] == 1).all()
    assert not any(run.agents(each)["score"].any() for each in range(40))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": [2, 4]}, "start at t = 2, before the last report at t = 3"),
        ({"times": [5, 4]}, "increas"),
        ({"times": ["2024-01-01"]}, "date"),
        ({"replicates": 0}, "replicates"),
        ({"parameters": {"nu": 1}}, "'nu'"),
        ({"interventions": [ej.At(2, set={"mu": 0})]}, "lies before"),
        ({"interventions": [ej.When("cumulative(death) > 9", stop=True)]}, "did not keep"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        likelihood().forecast(**{"times": [4], **arguments})
