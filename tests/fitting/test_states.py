"""Filtered states and whole paths, against the forward and backward algorithms."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump._fit.likelihood.functions import likelihood_of
from support.fitting import ARRIVALS, ARRIVALS_DATA, DEATHS, DEATHS_DATA, DEATHS_START
from support.hidden_states import CASES, ESTIMATES, laws, likelihood, means
from support.stats import Z, assert_mean, mean_z


def test_the_exact_answers():
    filtered, smoothed = laws([0.8] * 4)
    assert means(filtered) == pytest.approx([16.3333, 12.3202, 11.0968, 8.8774], abs=1e-4)
    assert means(smoothed)[0] == pytest.approx(16.3546, abs=1e-4)


def test_both_populations_are_covered():
    problems = {name: case.likelihood(1)._problem for name, case in CASES.items()}
    dense = {
        name for name, it in problems.items() if likelihood_of(it).evaluate(it.centre, 9, 1).dense
    }
    assert dense == {"direct", "binomial", "stages"}


@pytest.mark.parametrize("name", CASES)
def test_filtered_means_paths_and_forecasts(name):
    case = CASES[name]
    filtered, smoothed = map(means, laws(case.survivals))
    fits = [case.likelihood(seed) for seed in ESTIMATES]
    for found, truth in (
        ([fit.filtered("X", threads=1) for fit in fits], filtered[:3]),
        ([fit.trajectories(250, threads=1)["X"].mean(axis=0)[1:] for fit in fits], smoothed[:3]),
        (
            [fit.forecast([4], replicates=400, threads=1)["X"].mean(axis=0) for fit in fits],
            filtered[3:],
        ),
    ):
        assert_mean(np.moveaxis(found, 1, -1).reshape(-1, len(truth)), truth)


def test_a_rate_that_is_five_percent_wrong_is_noticed():
    wrong = {"parameters": {"mu": 1.05 * DEATHS.parameters["mu"]}}
    fits = [likelihood(seed=seed, **wrong) for seed in ESTIMATES]
    filtered, smoothed = map(means, laws([0.8] * 4))
    assert mean_z([fit.filtered("X") for fit in fits], filtered[:3]) > Z
    assert mean_z([fit.trajectories(250)["X"].mean(axis=0)[1:] for fit in fits], smoothed[:3]) > Z
    assert (
        mean_z([fit.forecast([4], replicates=400)["X"].mean(axis=0) for fit in fits], filtered[3:])
        > Z
    )


def test_filters_are_weighed_by_their_likelihoods():
    """Unweighted, filters of one particle would give the law without data."""
    fit = likelihood(particles=1, filters=400, seed=3)
    filtered, smoothed = map(means, laws([0.8] * 4))
    shares = fit._average.shares[:, -1, 0]
    error = 2 * np.sqrt(np.sum(shares**2))  # no state's deviation is above 2
    assert fit.filtered("X", threads=1) == pytest.approx(filtered[:3], abs=Z * error)
    assert fit.trajectories(threads=1)["X"][:, -1].mean() == pytest.approx(11.0968, abs=Z * error)
    assert abs(20 * 0.8**3 - smoothed[2]) > Z * error


def test_quantiles():
    fit, levels = likelihood(particles=20_000), [0.05, 0.5, 0.95]
    truth = [(laws([0.8] * 3)[0].cumsum(axis=1) < level).sum(axis=1) for level in levels]
    assert (fit.filtered("X", levels) == truth).all()
    assert (fit.filtered("X", 0.5) == truth[1]).all()


def test_transitions_and_definitions_have_a_row_for_each_of_the_data():
    model = ej.Model(
        ["X"],
        ARRIVALS.parameters,
        ARRIVALS.transitions,
        definitions={"third": "X / 3"},
        observations=ARRIVALS.observations,
    )
    fits = [likelihood(model, {}, ARRIVALS_DATA, start=-9, seed=seed) for seed in ESTIMATES]
    assert_mean([fit.filtered("arrival") for fit in fits], [8, 12, 9])
    assert_mean([fit.filtered("third") for fit in fits], np.array([98, 110, 119]) / 3)
    assert list(fits[0].trajectories(5).times) == [-9, 0, 1, 2, 3]


def test_the_ode():
    model = ej.Model(
        ["X"], DEATHS.parameters, DEATHS.transitions, observations={"seen": ej.Poisson("X / 2")}
    )
    fit, alive = likelihood(model, method="ode"), 20 * 0.8 ** np.arange(5)
    assert fit.filtered("X") == pytest.approx(alive[1:4])
    assert fit.filtered("X", 0.9) == pytest.approx(alive[1:4])
    assert fit.trajectories(3)["X"] == pytest.approx(np.tile(alive[:4], (3, 1)))
    assert_mean(fit.forecast([4])["seen"], alive[4] / 2)


def test_two_axes_and_pooled_reports():
    observations = {"seen": ej.Binomial("X", 0.5), "all": ej.Binomial("total(X)", 1)}
    local = ej.Model(["X"], DEATHS.parameters, DEATHS.transitions, observations=observations)
    model = ej.Metapopulation(ej.Metapopulation(local, ["young", "old"], axis="age"), list("abc"))
    fit = likelihood(model, {"X": 5}, pd.DataFrame({"all": [24, 19]}, index=[1, 2]))
    assert fit.filtered("X").shape == (2, 3, 2)
    assert fit.filtered("X").sum(axis=(1, 2)) == pytest.approx([24, 19])
    assert fit.filtered("X", [0.1, 0.9]).shape == (2, 2, 3, 2)
    run = fit.trajectories(50)
    assert (run["all"] == [30, 24, 19]).all()
    assert (run["seen"] <= run["X"]).all()
    part = fit.trajectories(50, record={"patches": {"patch": ["c", "a"]}})
    for name in ("X", "seen"):
        assert (part[name] == run[name][:, :, [2, 0]]).all()
    assert (part.n_events == 11).all()


def test_paths_are_an_ordinary_result(tmp_path):
    fit = likelihood(interventions=[ej.When("X <= 15", set={"mu": 0.3})])
    run = fit.trajectories()
    assert (run.replicates, list(run.times)) == (1000, [0, 1, 2, 3])
    assert (-np.diff(run["X"], prepend=20) == run.incidence("death")).all()
    assert (run.n_events == 20 - run["X"][:, -1]).all()
    assert run["seen"].dtype == np.int64
    assert_mean(run["seen"] - run["X"] / 2, 0)
    fired = np.full(1000, np.inf)
    fired[run.intervention_times["replicate"]] = run.intervention_times["time"]
    assert ((run["X"] <= 15) == (fired[:, None] <= run.times)).all()
    run.save(tmp_path / "paths.h5")
    for copy in (ej.load(tmp_path / "paths.h5"), pickle.loads(pickle.dumps(run))):
        assert (copy.resume([4])["X"] == run.resume([4])["X"]).all()
    assert (run.resume([4])["X"][:, -1:] == fit.forecast([4])["X"]).all()


def test_paths_that_record_less():
    fit = likelihood()
    run = fit.trajectories(20, record=["X"])
    assert (run["X"] == fit.trajectories(20)["X"]).all()
    assert np.isnan(run.n_events).all()
    assert np.isnan(run.resume([2], at=1).n_events).all()


def test_a_branch_of_the_paths_starts_from_their_row(tmp_path):
    run = likelihood().trajectories(2000)
    branch = run.resume([1, 2, 3], at=1, parameters={"mu": np.log(2)})
    assert (branch["X"][:, :2] == run["X"][:, :2]).all()
    assert_mean(branch["X"][:, 2] - run["X"][:, 1] / 2, 0)
    assert (branch.n_events == 20 - branch["X"][:, -1]).all()
    branch.save(tmp_path / "branch.h5")
    assert (ej.load(tmp_path / "branch.h5").resume([3], at=2)["X"] == branch["X"]).all()
    later = run.resume([4, 5])
    again = later.resume([5], at=4)
    assert (again["X"] == later["X"]).all()
    assert (again.n_events == later.n_events).all()


def test_a_branch_is_refused_where_the_rows_lack_the_state():
    with pytest.raises(ValueError, match=r"particle filter.*no row at 1\.5.*at=1\.0"):
        likelihood().trajectories(5).resume([2], at=1.5)
    with pytest.raises(ValueError, match=r"particle filter.*clocks of transition 'death'"):
        CASES["clocks"].likelihood(1).trajectories(5).resume([2], at=1)


def test_threads_and_executors_change_no_bit():
    def outputs(**workers):
        fit = likelihood()
        runs = fit.trajectories(99, **workers), fit.forecast([4], **workers)
        return [
            fit.filtered("X", **workers),
            *(run[name] for run in runs for name in ("X", "seen")),
        ]

    with ThreadPoolExecutor(2) as executor:
        for workers in ({"threads": 3}, {"executor": executor}):
            assert all(map(np.array_equal, outputs(threads=1), outputs(**workers)))


def test_a_saved_likelihood(tmp_path):
    fit = likelihood()
    fit.save(tmp_path / "fit.h5")
    loaded = ej.load(tmp_path / "fit.h5")
    assert repr(loaded) == repr(fit)
    assert (loaded.forecast([4])["X"] == fit.forecast([4])["X"]).all()


def test_impossible_data_have_no_states():
    with pytest.warns(UserWarning, match="-inf"):
        fit = likelihood(DEATHS, DEATHS_START, DEATHS_DATA.replace(5, 21))
    for call in (lambda: fit.filtered("X"), fit.trajectories, lambda: fit.forecast([4])):
        with pytest.raises(ValueError, match="no particle could have given the data at t = 2"):
            call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.filtered("Y"), "'Y'"),
        (lambda fit: fit.filtered("seen"), "trajectories"),
        (lambda fit: fit.filtered(["X"]), "one variable"),
        (lambda fit: fit.filtered("X", 50), "from 0 to 1"),
        (lambda fit: fit.trajectories(0), "replicates"),
        (lambda fit: fit.trajectories(10**13), "fewer"),
        (lambda fit: fit.trajectories(record=["Y"]), "'Y'"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((KeyError, TypeError, ValueError, MemoryError), match=message):
        call(likelihood())


def test_the_law_of_a_missing_report():
    fit = likelihood(DEATHS, DEATHS_START, DEATHS_DATA.replace(9, np.nan), particles=20_000)
    assert fit.filtered("X", 0.5)[0] == stats.binom.median(20, 0.8)
