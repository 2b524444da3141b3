"""Forecasts that branch from a time among the data, against exact smoothers."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support import walks
from support.fitting import ARRIVALS, ARRIVALS_DATA, DEATHS, DEATHS_START
from support.hidden_states import CASES, ESTIMATES, laws, likelihood, means
from support.posteriors import arrivals, quietly
from support.stats import Z, assert_mean, mean_z


def branch_means(case, at, times):
    """[seed, time]"""
    runs = (case.likelihood(seed).forecast(times, at=at, replicates=200) for seed in ESTIMATES)
    return np.array([run["X"].reshape(200, len(times), -1).mean(axis=(0, 2)) for run in runs])


@pytest.mark.parametrize("name", ["direct", "binomial", "clocks", "measures", "blocks"])
def test_a_branch_begins_in_the_smoothed_state_and_goes_on_freely(name):
    case = CASES[name]
    smoothed = means(laws(case.survivals[:3])[1])[1]
    found = branch_means(case, 2, [2, 3, 4])
    truths = smoothed * np.cumprod([1, *case.survivals[2:]])
    for estimates, truth in zip(found.T, truths, strict=True):
        assert_mean(estimates, truth)
    assert mean_z(found[:, 2], 1.05 * truths[2]) > Z


def test_later_reports_tell_of_the_hidden_stages_too():
    """Those who lived from 2 to 3 were in earlier stages, and so are likelier to do it again."""
    case = CASES["stages"]
    _, at_2, at_3 = means(laws(case.survivals[:3])[1])
    stages = stats.poisson.pmf([0, 1, 2], 2 / 1.2)
    living = stats.poisson.cdf([2, 1, 0], 1 / 1.2)
    truth = at_3 * np.average(living, weights=stages * living)
    truth += (at_2 - at_3) * np.average(living, weights=stages * (1 - living))
    found = branch_means(case, 2, [2, 3])
    assert_mean(found[:, 1], truth)
    assert mean_z(found[:, 1], at_2 * case.survivals[2]) > Z


def test_reports_of_firings_keep_their_periods_when_the_branch_splits_one():
    """Of the 7 seen in the second period a quarter came by 1.25, and the unseen come at rate 5."""
    found = [
        likelihood(ARRIVALS, {}, ARRIVALS_DATA, seed=seed, particles=600) for seed in ESTIMATES
    ]
    runs = [one.forecast([1.25], at=1.25, replicates=600) for one in found]
    estimates = np.array([run["X"].mean() for run in runs])
    assert_mean(estimates, 3 + 7 / 4 + 5 * 1.25)
    assert abs(mean_z(estimates, 3 + 7 / 4 + 1.05 * 5 * 1.25)) > Z


@pytest.mark.parametrize(("times", "begin"), [([2, 3], 1), ([1.75, 2.25], 1.25), ([2, 2.25], 1.75)])
def test_a_first_report_that_the_branch_splits_is_whole(times, begin):
    """Arrivals are at the rate 10 until 1.5, and then at 4."""
    reports = {"seen": ej.Poisson("arrival"), "exact": ej.Normal("arrival", 1e-9)}
    model = ej.Model(["X"], {"r": 10}, ARRIVALS.transitions, observations=reports)
    data = pd.DataFrame({("seen", "a"): ARRIVALS_DATA["seen"]})
    found = likelihood(ej.Metapopulation(model, ["a", "b"]), {}, data, method="ode")
    record = {"variables": ["arrival", "exact"], "patches": ["b"]}
    run = found.forecast(times, at=1.5, parameters={"r": 4}, replicates=1, record=record)
    truth = [10 * max(1.5 - begin, 0) + 4 * (times[0] - max(begin, 1.5)), 4 * np.diff(times)[0]]
    assert run["exact"].ravel() == pytest.approx(truth)
    assert run.incidence("arrival").ravel() == pytest.approx(truth)


def test_clocks_keep_their_ages_between_rows():
    """Each stay lasts 2, so whoever is there at 1.5 has left by 3.5, and earlier if older."""
    transitions = {
        "arrival": ej.Transition("-> X", rate=10),
        "exit": ej.Transition("X ->", delay=ej.Fixed(2)),
    }
    model = ej.Model(["X"], {}, transitions, observations=ARRIVALS.observations)
    found = likelihood(model, {}, ARRIVALS_DATA)
    exits = quietly(found.forecast, [1.5, 2, 3, 3.5], at=1.5, replicates=400).incidence("exit")
    paths = found.forecast([1.5], at=1.5, replicates=400)
    assert not exits[:, :2].any()
    assert np.array_equal(exits.sum(axis=1), paths["X"][:, 0])


def test_a_branch_begins_where_the_paths_were_and_its_windows_look_back_at_them():
    model = ej.Model(
        ["X"],
        {"r": 10},
        ARRIVALS.transitions,
        observations={**ARRIVALS.observations, "all": ej.Binomial("arrival", 1, window=2)},
    )
    found = likelihood(model, {}, ARRIVALS_DATA)
    paths, run = found.trajectories(50), found.forecast([2, 3], at=2, replicates=50)
    assert np.array_equal(run["X"][:, 0], paths["X"][:, 2])
    assert np.array_equal(run["all"][:, 1], run["X"][:, 1] - paths["X"][:, 1])


def test_branches_of_a_posterior_are_paired_and_resume(tmp_path):
    post = quietly(arrivals, chains=1, warmup=50, draws=200, particles=32)
    times, settings = [1, 2, 3], {"at": 1, "replicates": 200, "threads": 1}
    base = post.forecast(times, **settings)
    shut = post.forecast(times, interventions=[ej.At(2, set={"r": 0})], **settings)
    never = post.forecast(times, parameters={"r": 0}, **settings)
    rates = base.parameters["r"].values
    assert_mean(base["X"][:, 0] - rates / 2, 3)
    assert np.array_equal(shut["X"], base["X"][:, [0, 1, 1]])
    assert np.array_equal(never["X"], base["X"][:, [0, 0, 0]])
    assert_mean(base["X"][:, 2] - shut["X"][:, 2] - rates, 0)
    base.save(tmp_path / "base.h5")
    again = ej.load(tmp_path / "base.h5").resume([2, 3], at=2, parameters={"r": 0})
    assert np.array_equal(again["X"], shut["X"])


@pytest.mark.parametrize("at", [0, 1.5, 2, 3])
def test_an_unchanged_branch_of_the_ode_is_its_path(at):
    model = ej.Model(
        ["X"], DEATHS.parameters, DEATHS.transitions, observations={"seen": ej.Poisson("X")}
    )
    run = likelihood(model, method="ode").forecast([3, 4], at=at, replicates=2)
    assert run["X"][0] == pytest.approx(20 * 0.8 ** np.array([3, 4]), rel=1e-5)


def test_abc_without_a_likelihood_branches_from_its_accepted_simulations():
    counts = pd.DataFrame({"X": [17, 14]}, index=[1, 2])
    settings = {"start": 0, "algorithm": "abc", "draws": 40, "seed": 1, "threads": 1}
    post = quietly(ej.posterior, DEATHS, DEATHS_START, counts, {"mu": ej.Uniform(0, 1)}, **settings)
    run = post.forecast([1, 2], at=1, replicates=100)
    assert (run["X"][:, 0] == 17).all()
    assert_mean(run["X"][:, 1] - 17 * np.exp(-run.parameters["mu"].values), 0)
    assert np.ptp(run["X"][:, 1]) > 3
    assert set(post.forecast([1.5], at=1.5, replicates=100)["X"][:, 0]) == {14, 15, 16, 17}


@pytest.mark.parametrize(("at", "blocks"), [(0, False), (2, True), (2.5, False)])
def test_a_walk_keeps_the_steps_that_the_data_revealed(at, blocks, tmp_path):
    towns = ej.Metapopulation(walks.drifting(), ["a", "b"])
    found = likelihood(
        towns, {}, walks.PAIR_DATA, method="ode", blocks=blocks, particles=2000, filters=1
    )
    times, settings = [3, 4, 5, 6, 7], {"at": at, "replicates": 30, "threads": 1}
    base = found.forecast(times, **settings)
    lower = found.forecast(times, parameters={"level": 90}, **settings)
    assert lower["rate"] == pytest.approx(base["rate"] - 10)
    assert len(np.unique(np.diff(base["rate"][:, -2:], axis=1))) == 60
    if at != 2.5:  # whose filters have another row, and so other particles
        assert np.array_equal(base["rate"][:, :3], found.trajectories(30)["rate"][:, 3:])
    shape = walks.covariance(5)
    smoothed = 100 + shape @ np.linalg.solve(shape + 9 * np.eye(5), walks.PAIR_DATA - 100)
    # One path's deviation is below 3, and that of a walk with new steps above 5.
    assert np.sqrt(np.square(base.incidence("arrival")[:, :3] - smoothed[2:]).mean()) < 3
    found.forecast([3, 4], **settings).save(tmp_path / "part.h5")
    assert np.array_equal(ej.load(tmp_path / "part.h5").resume(times[2:])["rate"], base["rate"])


@pytest.mark.parametrize("method", ["binomial", "exact"])
def test_stochastic_methods_keep_the_steps_too(method):
    towns, options = ej.Metapopulation(walks.drifting(), ["a", "b"]), {"method": method}
    options |= {"dt": 0.5} if method == "binomial" else {}
    found = likelihood(towns, {}, walks.PAIR_DATA, blocks=True, **options)
    run = found.forecast([2, 3, 4, 5], at=2, replicates=4)
    assert np.array_equal(run["rate"], found.trajectories(4)["rate"][:, 2:])


def test_abc_keeps_the_steps_of_its_accepted_simulations():
    counts = walks.DATA.rename(columns={"seen": "arrival"})
    settings = {"algorithm": "abc", "draws": 20, "budget": 100, **walks.BY_ODE}
    post = quietly(ej.posterior, walks.drifting(), {}, counts, {"sd": ej.Uniform(1, 9)}, **settings)
    run = post.forecast([2, 3, 4, 5, 6], at=2, replicates=40)
    assert np.array_equal(run["rate"][:, :4], post.trajectories(40)["rate"][:, 2:])
    assert len(set(run["rate"][:, -1])) == 40


@pytest.mark.parametrize("options", [{}, {"dt": 0.25}])
@pytest.mark.parametrize(("at", "times"), [(1, [2, 3, 4]), (1.6, [2, 3, 4]), (1.6, [1.75, 2.25])])
def test_reports_that_are_on_their_way_at_the_branch_still_come(at, times, options):
    """Arrivals stop at the branch, and their reports come at the rate 0.5."""
    late = ej.Normal("arrival", 1e-6, delay=ej.Exponential(0.5))
    model = ej.Model(
        ["X"],
        {"r": 10},
        ARRIVALS.transitions,
        observations={"seen": ej.Poisson("arrival"), "late": late},
    )
    found = likelihood(model, {}, ARRIVALS_DATA, method="ode", **options)
    run = found.forecast(times, at=at, parameters={"r": 0}, replicates=1)
    edges = np.append(2 * times[0] - times[1], times)
    stops = np.minimum(edges, at)
    reported = 10 * stops - 20 * (np.exp((stops - edges) / 2) - np.exp(-edges / 2))
    assert run["late"][0] == pytest.approx(np.diff(reported), rel=0.005)


def test_each_branch_has_the_value_that_its_path_drew():
    model = ej.Model(
        ["X"], {"r": 10}, ARRIVALS.transitions, observations={"seen": ej.Poisson("arrival / 2")}
    )
    found = likelihood(
        model,
        {},
        ARRIVALS_DATA,
        method="ode",
        parameters={"r": ej.Gamma(2, 1)},
        particles=20_000,
        filters=1,
    )
    run = found.forecast([1, 2], at=1, replicates=300)
    rates = run.parameters["r"].values
    assert run["X"] == pytest.approx(np.outer(rates, [1, 2]))
    assert_mean(rates, 6.4)


def test_the_time_may_be_a_date_or_a_period():
    weeks = pd.DataFrame({"seen": [3, 7, 4]}, index=["2027-W01", "2027-W02", "2027-W03"])
    found = likelihood(ARRIVALS, {}, weeks, start=None, parameters={"r": 1.5})
    runs = [
        found.forecast(["2027-W02", "2027-W03"], at=at, replicates=20)
        for at in ("2027-W01", "2027-01-11", 7)
    ]
    assert runs[0].dates.equals(pd.DatetimeIndex(["2027-01-18", "2027-01-25"]))
    assert all(np.array_equal(run["seen"], runs[0]["seen"]) for run in runs)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": 4}, "at is t = 4, but must be from the start at t = 0 to the last report at t = 3"),
        ({"at": -1}, "at is t = -1"),
        ({"at": np.nan}, "at"),
        ({"at": "2027-01-01"}, "date"),
        ({"at": 2.5}, "start at t = 2, before the branch at t = 2.5"),
        ({"at": 2, "interventions": [ej.At(1, set={"mu": 0})]}, "before the start"),
    ],
)
def test_bad_branches_are_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        likelihood().forecast([2, 5], **arguments)


def test_a_second_branch_within_a_split_report_is_refused():
    found = ej.log_likelihood(ARRIVALS, {}, ARRIVALS_DATA, method="ode")
    branch = found.forecast([2, 3], at=1.5, replicates=2)
    with pytest.raises(ValueError, match="within the forecast's first report"):
        branch.resume([2, 3], at=1.75)
    np.testing.assert_array_equal(branch.resume([3], at=2)["seen"], branch["seen"])
