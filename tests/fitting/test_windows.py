"""A report with window= covers the last so many units of time, wherever it is drawn or weighed."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.stats import Z, assert_mean, mean_z

METHODS = {
    **{name: {} for name in ("direct", "next-reaction", "batch-leap", "tau", "ode")},
    **{name: {"dt": 0.25} for name in ("binomial", "sde")},
    "dtmc": {"dt": 2**-10},
}


def sis(window=2.5, **more):
    """Its reports are the firings themselves."""
    return ej.Model(
        ["S", "I"],
        {"beta": 0.6},
        {"new": ej.Infection("S -> I", "I", "beta"), "back": ej.Transition("I -> S", "I / 3")},
        observations={
            "recent": ej.Normal("new", 0, window=window),
            "net": ej.Normal("new - back", 0, window=1),
            "latest": ej.Normal("new", 0),
            **more,
        },
    )


def arrivals(window, rate=10):
    seen = ej.Binomial("new", 0.5, window=window)
    return ej.Model(
        ["X"], {"r": rate}, {"new": ej.Transition("-> X", "r")}, observations={"y": seen}
    )


START = {"S": 200, "I": 40}


def run(times, method="direct", model=None, **options):
    options = {"replicates": 9, "seed": 1, "threads": 1, **METHODS.get(method, {}), **options}
    return ej.simulate(model or sis(), START, times, method=method, **options)


def summed(fine, name, ends, window):
    """From the incidence of a run that has a row wherever a window begins."""
    inside = (fine.times <= ends[:, None] + 1e-9) & (fine.times > ends[:, None] - window + 1e-9)
    return np.einsum("rt...,et->re...", fine.incidence(name), inside)


@pytest.mark.parametrize("method", METHODS)
def test_windows_add_up_the_firings(method):
    fine = run(np.arange(0, 8.1, 0.5), method)
    whole = run(range(9), method)  # its marks fall on the other rows of the fine run
    for each in (fine, whole):
        np.testing.assert_allclose(each["recent"], summed(fine, "new", each.times, 2.5), 1e-6, 1e-6)
        net = summed(fine, "new", each.times, 1) - summed(fine, "back", each.times, 1)
        np.testing.assert_allclose(each["net"], net, 1e-6, 1e-5)
        np.testing.assert_allclose(each["latest"], each.incidence("new"), 1e-9, 1e-9)


@pytest.mark.parametrize("method", ["exact", "direct", "flat-direct"])
def test_patches_totals_and_times_that_round(method):
    local = sis(0.3, everywhere=ej.Normal("total(new)", 0, window=0.7))
    towns = ej.Metapopulation(local, 3, visits=ej.uniform_coupling(0.1))
    fine, ends = run(np.arange(31) / 10, method, towns), np.array([0, 0.1, 0.4, 0.7, 1.9, 3])
    few = run(ends, method, towns, threads=2, record=["recent", "everywhere"])
    np.testing.assert_array_equal(few["recent"], summed(fine, "new", ends, 0.3))
    np.testing.assert_array_equal(few["everywhere"], summed(fine, "new", ends, 0.7).sum(axis=2))


@pytest.mark.parametrize("method", METHODS)
def test_resuming_is_invisible(method, tmp_path):
    whole = run(range(9), method)
    run(range(2), method).resume(range(1, 5)).save(tmp_path / "run.h5")
    resumed = ej.load(tmp_path / "run.h5").resume(range(4, 9))
    for other in (resumed, resumed.resume(range(3, 9), at=3)):
        for name in ("recent", "net", "latest"):
            np.testing.assert_allclose(other[name], whole[name], *[1e-6 * (method == "ode")] * 2)


@pytest.mark.parametrize("method", ["direct", "batch-leap", "ode", "binomial"])
def test_resuming_with_rows_that_nobody_foresaw(method, tmp_path):
    times = [0, 4, 8, 8.25, 9, 12]
    whole = run(times, method)
    run(times[:3], method).resume(times[2:]).save(tmp_path / "run.h5")
    resumed = ej.load(tmp_path / "run.h5")
    np.testing.assert_allclose(resumed["recent"], whole["recent"], 1e-6)
    branch = resumed.resume([7, 9], at=6.5)
    np.testing.assert_allclose(branch["recent"], run([0, 4, 7, 9], method)["recent"], 1e-6)


def test_a_past_that_cannot_be_stopped_again_is_refused():
    large = ej.simulate(sis(), {"S": 10**6, "I": 10**5}, [0, 4, 8], method="tau", seed=1)
    with pytest.raises(ValueError, match="window that begins at 6.5.*row there"):
        large.resume([8, 9])


def test_overlapping_reports_are_not_added_up():
    with pytest.raises(ValueError, match="'recent' has a window of 2.5"):
        run(range(9)).final_sizes("recent")
    tiled = run([0, 2.5, 5])
    np.testing.assert_array_equal(tiled.final_sizes("recent"), tiled.final_sizes("new"))
    assert "recent" in repr(run(range(9)))


def _overlapping(reports, rate):
    """Windows of 2 at the times 2 and 3 share the arrivals from 1 to 2."""
    counts = np.arange(60)
    first, shared, last = np.ix_(counts, counts, counts)
    prior = np.prod(
        np.broadcast_arrays(*(stats.poisson.pmf(n, rate) for n in (first, shared, last))), 0
    )
    joint = prior * stats.binom.pmf(reports[0], first + shared, 0.5)
    joint *= stats.binom.pmf(reports[1], shared + last, 0.5)
    return np.log(joint.sum()), (joint * last).sum() / joint.sum()


@pytest.mark.parametrize("method", ["direct", "binomial", "next-reaction"])
def test_the_filter_weighs_overlapping_windows(method):
    data = pd.DataFrame({"y": [14, 17]}, [2, 3])
    options = {"method": method, "particles": 4000, "filters": 8, "seed": 1, **METHODS[method]}
    found = ej.log_likelihood(arrivals(2), {}, data, **options)
    (truth, last), (wrong, wrong_last) = _overlapping([14, 17], 10), _overlapping([14, 17], 10.5)
    assert abs(found.value - truth) < Z * found.standard_error < abs(found.value - wrong)
    ahead = found.forecast([3.5, 4], replicates=8000)["y"]
    assert_mean(ahead[:, 1], (last + 10) / 2)
    assert mean_z(ahead[:, 1], (wrong_last + 10.5) / 2) > Z


def test_blocks_keep_each_patchs_own_window():
    towns = ej.Metapopulation(arrivals(2), ["A", "B"])
    data = pd.DataFrame({"A": [14, 17], "B": [5, 4]}, [2, 3])
    found = ej.log_likelihood(towns, {}, data, blocks=True, particles=4000, filters=8, seed=1)
    truths = [_overlapping(data[town].to_numpy(), 10) for town in data]
    assert abs(found.value - sum(value for value, _ in truths)) < Z * found.standard_error
    paths = found.trajectories(2000)
    assert_mean(paths["y"][:, -1] - paths.incidence("new")[:, -2:].sum(axis=1) / 2, 0)


def test_weekly_deaths_beside_daily_cases(tmp_path):
    rising = ej.Model(
        ["X"],
        {},
        {"new": ej.Transition("-> X", "2 * t")},
        observations={
            "cases": ej.Poisson("new"),
            "deaths": ej.Normal("new", 1e-3, window=pd.Timedelta(weeks=1)),
        },
    )
    data = pd.DataFrame({"cases": 2 * np.arange(1, 15) - 1}, range(1, 15))
    data["deaths"] = pd.Series({7: 49, 14: 147})
    ej.log_likelihood(rising, {}, data, method="ode").save(tmp_path / "found.h5")
    found = ej.load(tmp_path / "found.h5")
    truth = stats.poisson.logpmf(data["cases"], data["cases"]).sum() + 2 * stats.norm.logpdf(
        0, 0, 1e-3
    )
    assert found.value == pytest.approx(truth, abs=1e-3)
    ahead = found.forecast([14.5, 15], replicates=1).resume([15, 16, 30])
    np.testing.assert_allclose(ahead["deaths"][0], 14 * ahead.times - 49, atol=0.01)


def test_the_default_start_leaves_room_for_the_first_window():
    found = ej.log_likelihood(arrivals(7), {}, pd.Series([35, 35], [10, 11]), method="ode")
    assert found.value == pytest.approx(2 * stats.binom.logpmf(35, 70, 0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ej.Poisson("new", window=0), "window of a report must be above 0"),
        (lambda: ej.Poisson("new", window="k"), "window of a report must be a number"),
        (lambda: sis(more=ej.LogNormal("I", 1, window=7)), "'more' has a window, but names no"),
        (
            lambda: ej.Model(
                ["I"], {}, {"end": ej.Transition("I ->", delay=ej.LogNormal(1, 1, window=7))}
            ),
            "is for a report",
        ),
    ],
)
def test_bad_windows(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
