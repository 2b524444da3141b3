"""Reports that hold a share of their final values: the likelihood, and nowcasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from support.stats import Z, assert_distribution, assert_mean, assert_variance, mean_z

NAN = np.nan
ODE = {"start": 0, "method": "ode"}
SHARES = {"cases": [0.25, 0.5]}
DATA = pd.DataFrame({"cases": [95, 104, 47, 30]}, index=[1, 2, 3, 4])
MEANS = np.array([100, 100, 50, 25])


def arrivals(law=None, **others):
    return ej.Model(
        ["X"],
        {"r": 100, "c": 0.25},
        {"arrival": ej.Transition("-> X", rate="r")},
        observations={"cases": law or ej.Poisson("arrival"), **others},
    )


def towns(model=None, **parameters):
    return ej.Metapopulation(model or arrivals(), ["A", "B"], parameters=parameters or None)


def likelihood(model=None, data=DATA, complete=SHARES, **options):
    options = {**ODE, "seed": 1, "threads": 1, **options}
    return ej.log_likelihood(model or arrivals(), {}, data, complete=complete, **options)


def poisson(data, means):
    return pytest.approx(np.nansum(stats.poisson.logpmf(data.to_numpy().T, means)))


FINALS = {  # the chance of each final value
    ej.Poisson("arrival"): stats.poisson(100).pmf,
    ej.NegativeBinomial("arrival", 10): stats.nbinom(10, 10 / 110).pmf,
    ej.Binomial("2 * r", 0.6): stats.binom(200, 0.6).pmf,
    ej.Binomial(31.3, 1): lambda count: 0.7 * (count == 31) + 0.3 * (count == 32),
}


@pytest.mark.parametrize("law", FINALS, ids=repr)
def test_the_likelihood_and_the_nowcast_follow_from_thinning_each_final_value(law):
    counts, share = np.arange(600), 0.9 if "31.3" in repr(law) else 0.25
    joint = FINALS[law](counts) * stats.binom.pmf(30, counts, share)
    found = likelihood(arrivals(law), DATA[-1:], {"cases": [share]}, start=3)
    assert found.value == pytest.approx(np.log(joint.sum()))
    assert_distribution(found.nowcast("cases", 5000)[:, 0], joint / joint.sum())


@pytest.mark.parametrize(("size", "mean"), [(1e300, 105), (10, 115.71)])
def test_the_nowcast_has_the_known_mean(size, mean):
    found = likelihood(arrivals(ej.NegativeBinomial("arrival", size)))
    finals = found.nowcast("cases", 4000)
    assert finals.dtype == np.int64
    assert (finals[:, :2] == [95, 104]).all()
    assert_mean(finals[:, 3], mean)
    faster = likelihood(arrivals(ej.NegativeBinomial("1.05 * arrival", size)))
    assert mean_z(faster.nowcast("cases", 20_000)[:, 3], mean) > Z


def test_a_rounded_normal_count_is_thinned_by_its_mean_and_variance():
    found = likelihood(arrivals(ej.Normal("arrival", 10, rounded=True)), complete={"cases": [0.25]})
    # With a variance equal to its mean it is all but Poisson.
    assert found.terms[3] == pytest.approx(np.log(np.diff(stats.norm(25, 5).cdf([29.5, 30.5]))[0]))
    finals = found.nowcast("cases", 4000)[:, 3]
    assert_mean(finals, 105)
    assert_variance(finals, 75)


@pytest.mark.parametrize(
    "options",
    [
        *({"method": name} for name in ("direct", "next-reaction", "exact", "tau")),
        *({"method": name, "dt": 0.3} for name in ("binomial", "sde")),
    ],
    ids=str,
)
def test_every_method_thins_the_same_rows(options):
    data = DATA.set_axis([0.1, 0.2, 0.3, 0.4])
    found = likelihood(arrivals(ej.Poisson("r")), data, particles=4, **options)
    assert found.value == poisson(data, MEANS)


def test_a_nowcast_uses_the_later_reports_too():
    """Of a Poisson number who stay, 30 are seen in part, and then all 112."""
    model = ej.Model(
        ["X"],
        {},
        {"arrival": ej.Transition("-> X", rate="100 * (t < 1)")},
        observations={"cases": ej.Binomial("X", 1), "all": ej.Binomial("X", 1)},
    )
    data = pd.DataFrame({"cases": [30, NAN], "all": [NAN, 112]}, index=[1, 2])
    found = likelihood(model, data, {"cases": [0.25]}, method="direct", particles=500)
    assert (found.nowcast("cases", 50) == 112).all()


def test_forecasts_and_paths_are_of_final_values():
    found = likelihood(method="direct", particles=500)
    assert_mean(found.forecast([5, 6], replicates=400)["cases"], 100)
    assert_mean(likelihood().trajectories(400)["cases"][:, 1:], 100)
    plain = likelihood(complete=None, method="direct", particles=50, data=DATA[:2])
    whole = likelihood(complete={"cases": ["4 * c"]}, method="direct", particles=50, data=DATA[:2])
    assert plain.value == whole.value
    np.testing.assert_array_equal(*(one.forecast([3])["cases"] for one in (plain, whole)))


@pytest.mark.parametrize(
    ("reports", "shares", "means"),
    [
        ([95, 47, 30, NAN], [0.25, 0.5], [100, 50, 25, 100]),
        ([95, 70, NAN, 30], [0.25, 0.5, 0.7], [100, 70, 50, 25]),
        ([95, 70, 47, 30], [0.25, 0.5, 0.7, 0.9, 0.1, 0.1], [90, 70, 50, 25]),
        ([95, 99, 47, 0], np.array([0, 0.5]), [100, 100, 50, 0]),
    ],
)
def test_shares_count_back_from_the_last_report(reports, shares, means):
    data = DATA.assign(cases=reports)
    found = likelihood(data=data, complete={"cases": shares})
    assert found.value == poisson(data, means)
    assert_mean(found.nowcast("cases"), np.where(data.cases.isna(), 100, data.cases + 100 - means))


def test_weekly_reports_in_a_daily_table_count_in_weeks():
    data = pd.DataFrame({"cases": 100.0, "deaths": NAN}, pd.date_range("2027-01-02", periods=23))
    data.iloc[6::7, 1] = [70, 35, 15]
    model = arrivals(deaths=ej.Poisson("arrival / 10", window=7))
    found = likelihood(model, data, {"deaths": [0.25, 0.5]}, start="2027-01-01")
    means = np.full((2, 23), 100.0)
    means[1, 6::7] = [70, 35, 17.5]
    assert found.value == poisson(data, means)


def test_months_count_alike_and_an_absent_one_keeps_its_place():
    data = pd.DataFrame(
        {"cases": [99, 70, 30]}, pd.PeriodIndex(["2027-01", "2027-02", "2027-04"], freq="M")
    )
    found = likelihood(arrivals(ej.Poisson("r")), data, {"cases": [0.25, 0.5, 0.7]}, start=None)
    assert found.value == poisson(data, [100, 70, 25])


TOWNS = pd.DataFrame({"A": [95, 104, 47, 30], "B": [99, 90, 45, NAN]}, index=[1, 2, 3, 4])


@pytest.mark.parametrize(
    ("complete", "in_b"),
    [
        (SHARES, [100, 100, 50, 25]),
        ({"cases": ["c", 0.5]}, [100, 100, 50, 40]),
        ({"A": [0.25, 0.5], ("cases", "b"): ["c", 0.9]}, [100, 90, 40, 0]),
        ({"cases": {"A": [0.25, 0.5]}}, [100] * 4),
    ],
)
def test_a_list_counts_from_the_newest_report_that_it_is_given_for(complete, in_b):
    found = likelihood(towns(c={"A": 0.25, "B": 0.4}), TOWNS, complete)
    assert found.value == poisson(TOWNS, [MEANS, in_b])
    finals = found.nowcast("cases")
    assert finals.shape == (1000, 4, 2)
    assert_mean(finals[:, 2:, 1], [145 - in_b[2], 100])


def test_two_axes_and_totals():
    ages = ej.Metapopulation(
        arrivals(all=ej.Poisson("total(arrival)")), ["young", "old"], axis="age"
    )
    columns = [("cases", town, age) for town in "AB" for age in ("young", "old")] + [
        ("all", "", "")
    ]
    data = pd.DataFrame([[30, 50, 20, 45, 90]], [1], pd.MultiIndex.from_tuples(columns))
    complete = {"young": ["c"], ("cases", "old"): [0.5], "all": ["c"]}
    found = likelihood(towns(ages), data, complete)
    assert found.value == poisson(data, np.c_[[25, 50, 25, 50, 100]])
    assert_mean(found.nowcast("cases")[:, 0], [[105, 100], [95, 95]])
    assert_mean(found.nowcast("all")[:, 0], 390)
    with pytest.raises(ValueError, match="reads c, which differs between patches that make one"):
        likelihood(towns(ages, c={"A": 0.2, "B": 0.3}), data, complete)


@pytest.mark.filterwarnings("ignore:the fit was still climbing")
@pytest.mark.parametrize("method", ["ode", "direct"])
def test_a_share_is_found_for_each_patch(method):
    data = pd.DataFrame({"A": [990, 300], "B": [1010, 600]}, index=[1, 2])
    unknown = {"c": ej.PerPatch(ej.Uniform(0, 1))}
    options = {"start": 0, "method": method, "starts": 1, "particles": 100, "seed": 1, "threads": 1}
    model = towns(arrivals(ej.Poisson(1000)), r=0)
    best = ej.fit(model, {}, data, unknown, complete={"cases": ["c"]}, **options)
    # Half of each estimate's standard error
    assert best.parameters["c"] == pytest.approx({"A": 0.3, "B": 0.6}, abs=0.009)
    assert best.warnings == [] or "climbing" in best.warnings[0]


@pytest.mark.filterwarnings("ignore:the chains have not mixed", "ignore:the effective sample size")
@pytest.mark.parametrize(
    "options",
    [
        {"chains": 2, "warmup": 200, "draws": 400},
        {"algorithm": "abc", "draws": 400, "budget": 40_000},
    ],
    ids=["pmcmc", "abc"],
)
def test_a_posterior_has_the_conjugate_law(options, tmp_path):
    data, unknown = pd.DataFrame({"cases": [2]}, index=[1]), {"r": ej.Gamma(4, 2)}
    post = ej.posterior(
        arrivals(), {}, data, unknown, complete=SHARES, seed=1, threads=1, **ODE, **options
    )
    mean, error = post.summary().loc["r", ["mean", "mcse_mean"]]
    assert abs(mean - (4 + 2) / (1 / 2 + 0.25)) < Z * error
    finals = post.nowcast("cases", 400, threads=1)
    assert_mean(finals[:, 0], 2 + 0.75 * mean)
    post.save(tmp_path / "post.h5")
    np.testing.assert_array_equal(ej.load(tmp_path / "post.h5").nowcast("cases", 400), finals)


def test_shares_are_kept_in_files_and_pickles_and_on_any_threads(tmp_path):
    weeks = pd.period_range("2027-01-04", periods=4, freq="W")
    data, by_week = TOWNS.set_axis(weeks), ej.Series(weeks, [1, 1, 0.5, 0.25])
    model = towns(arrivals(ej.Poisson("arrival / 7")), c=by_week)
    options = {"method": "direct", "particles": 64, "start": None, "blocks": True}
    complete = {"A": ["c", "c"], "B": [0.5]}
    assert likelihood(model, data, complete, start=None).value == poisson(
        data, [MEANS, [100, 100, 50, 0]]
    )
    found = likelihood(model, data, complete, out=tmp_path / "a.h5", **options)
    finals = found.nowcast("cases", 20, threads=1)
    for other in (ej.load(tmp_path / "a.h5"), pickle.loads(pickle.dumps(found))):
        np.testing.assert_array_equal(other.nowcast("cases", 20, threads=2), finals)
    assert (found.nowcast("cases", 20, seed=2) != finals).any()
    with pytest.raises(ValueError, match="complete"):
        likelihood(model, data, SHARES, out=tmp_path / "a.h5", **options)


def test_the_plot_has_the_part_seen_and_the_nowcast():
    model, data = arrivals(deaths=ej.Poisson("arrival")), DATA.assign(deaths=100)
    for ax in (likelihood().plot(), likelihood(model, data).plot()):
        _, fitted, final = (line.get_ydata() for line in ax.lines)
        assert fitted == pytest.approx(MEANS, abs=1.5)
        assert final == pytest.approx([104, 97, 105], abs=2)


@pytest.mark.parametrize(
    ("complete", "message"),
    [
        ([0.5], "complete must be a dict such as"),
        ({"cases": 0.5}, "must have a list for 'cases'"),
        ({"cases": "c"}, "must have a list for 'cases'"),
        ({"cases": [0.5, 45]}, "share 2 of 'cases' in complete is 45, but must be from 0 to 1"),
        ({"cases": ["-1 / 2"]}, "is -0.5, but must be from 0 to 1"),
        ({"cases": [NAN]}, "share 1 of 'cases'"),
        ({"cases": [None]}, "share 1 of 'cases'"),
        ({"cases": ["8 * c"]}, r"the share '8 \* c' of 'cases' is 2 at t = 4"),
        ({"cases": ["d"]}, "unknown parameter 'd'"),
        ({"cases": ["X / 1000"]}, "reads counts or totals"),
        ({"case": [0.5]}, "unknown observation with data 'case'; did you mean 'cases'"),
        ({"level": [0.5]}, "'level', which is not a reported count"),
        ({"cases": [0.5], "Cases": [0.4]}, "name the same reports"),
    ],
)
def test_bad_shares_are_refused(complete, message):
    with pytest.raises((ValueError, TypeError), match=message):
        likelihood(arrivals(level=ej.Normal("X", 1)), DATA.assign(level=1), complete)


@pytest.mark.parametrize("algorithm", ["pmcmc", "abc"])
def test_a_prior_must_keep_a_share_within_its_range(algorithm):
    unknown, complete = {"c": ej.Uniform(0, 2)}, {"cases": ["c"]}
    with pytest.raises(ValueError, match=r"the prior of c.*must be from 0 to 1"):
        ej.posterior(arrivals(), {}, DATA, unknown, complete=complete, algorithm=algorithm, **ODE)


def test_a_share_that_an_intervention_takes_out_of_range_has_no_meaning():
    with pytest.warns(UserWarning, match="-inf|NaN"):
        found = likelihood(complete={"cases": ["c"]}, interventions=[ej.At(2, set={"c": 2})])
    assert found.value == -np.inf


def test_bad_nowcasts_are_refused():
    with pytest.raises(KeyError, match="unknown observation 'X'"):
        likelihood().nowcast("X")
    with pytest.raises(ValueError, match="replicates"):
        likelihood().nowcast("cases", 0)
    with pytest.raises(MemoryError, match="Ask for fewer"):
        likelihood().nowcast("cases", 10**13)


def test_a_share_may_be_drawn_for_each_particle():
    """With a uniform share of a Poisson count, 30 seen say only that it is at least 30."""
    options = {"parameters": {"c": ej.Uniform(0, 1)}, "start": 3, "particles": 20_000}
    found = likelihood(data=DATA[-1:], complete={"cases": ["c"]}, filters=1, **options)
    counts = np.arange(30, 300)
    joint = stats.poisson.pmf(counts, 100) / (counts + 1)
    assert_mean(found.nowcast("cases")[:, 0], joint @ counts / joint.sum())


def test_a_delayed_report_is_thinned_too():
    data = DATA[:2].assign(cases=[12, 11])
    found = likelihood(arrivals(ej.Poisson("arrival", delay=ej.Exponential(0.5))), data)
    means = np.array([21.306, 52.270])
    assert found.value == pytest.approx(
        stats.poisson.logpmf([12, 11], means * [0.5, 0.25]).sum(), 1e-4
    )
    assert_mean(found.nowcast("cases"), [12, 11] + means * [0.5, 0.75])


def test_a_nowcast_follows_a_walk():
    model = arrivals(ej.Poisson("arrival"))
    options = {"parameters": {"r": ej.RandomWalk(100, 0.3, every=1)}, "particles": 20_000}
    found = likelihood(model, DATA[:2].assign(cases=[50, 40]), filters=1, **options)
    steps = np.linspace(-2, 2, 401)
    rates = 100 * np.exp(steps)
    joint = stats.norm.pdf(steps, 0, 0.3) * stats.poisson.pmf(40, rates / 4)
    assert_mean(found.nowcast("cases")[:, 1], 40 + 0.75 * joint @ rates / joint.sum())


@pytest.mark.parametrize("options", [{}, {"dt": 0.1}])
def test_a_row_that_waits_for_a_rounded_time_keeps_its_share(options):
    arrivals = {"a": ej.Transition("-> X", 100)}
    model = ej.Model(["X"], {"k": 0}, arrivals, observations={"y": ej.Poisson("a")})
    found = ej.log_likelihood(
        model,
        {},
        pd.DataFrame({"y": [10, 10, 5]}, index=[0.1, 0.2, 0.3]),
        complete={"y": [0.5]},
        interventions=[ej.At(0.1, {"k": "k + 1"}, every=0.1)],  # and so just after 0.3
        method="ode",
        **options,
    )
    assert found.value == pytest.approx(stats.poisson.logpmf([10, 10, 5], [10, 10, 5]).sum())
