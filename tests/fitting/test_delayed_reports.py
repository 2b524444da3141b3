"""A report with delay= under every method, in filters, and through resuming and files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej
from epijump import Transition as T
from support.stats import Z, assert_mean, mean_z

METHODS = {
    **{name: {} for name in ("direct", "next-reaction", "batch-leap", "tau", "ode")},
    **{name: {"dt": 0.25} for name in ("binomial", "sde")},
    "dtmc": {"dt": 2**-9},
}
START = {"S": 200, "I": 40}
LATE = {
    "smooth": ej.Normal("new - back / 2", 0, delay=ej.Gamma(2.2, "scale")),
    "weekly": ej.Normal("new", 0, delay=ej.LogNormal(0, 0.6), window=7),
    "fixed": ej.Normal("new", 0, delay=ej.Fixed(2.3)),
    "plain": ej.Normal("new", 0, window=2),
}


def sis(**reports):
    transitions = {"new": ej.Infection("S -> I", "I", "beta"), "back": T("I -> S", "I / 3")}
    return ej.Model(["S", "I"], {"beta": 0.6, "scale": 0.8}, transitions, observations=reports)


def run(times, method="direct", model=None, **options):
    options = {"replicates": 5, "seed": 1, "threads": 1, **METHODS.get(method, {}), **options}
    return ej.simulate(model or sis(**LATE), START, times, method=method, **options)


def arrivals(report, rate="r", **parameters):
    parameters = {"r": 10, "k": 0.5, **parameters}
    return ej.Model(["X"], parameters, {"new": T("-> X", rate)}, observations={"y": report})


def expected(times, rate=10, k=0.5):
    """Of arrivals with an exponential delay, between each time and the next."""
    times = np.asarray(times, float)
    return rate * np.diff(times + np.exp(-k * times) / k)


SLOW = ej.Exponential("k")
MEAN = ej.Normal("new", 0, delay=SLOW)
ODE = {"method": "ode", "threads": 1, "seed": 1}


def assert_same(first, second, names=("S", *LATE), rel=0):
    for name in names:
        np.testing.assert_allclose(first[name], second[name], rtol=rel, atol=0, err_msg=name)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "ode"])
def test_the_mean_under_each_method(method):
    model = arrivals(ej.Binomial("new", 0.5, delay=SLOW))
    drawn = ej.simulate(
        model, {}, range(4), method=method, replicates=1500, seed=2, threads=1, **METHODS[method]
    )["y"].sum(axis=1)
    truth = expected(range(4)).sum() / 2
    assert_mean(drawn, truth)
    assert abs(mean_z(drawn, 1.05 * truth)) > Z


def test_against_the_times_of_single_firings():
    result = run(np.arange(25), events=True, replicates=1)
    events = result.events
    times = np.asarray(events["time"][events["transition"] == "new"])
    cdf = stats.lognorm(0.6).cdf
    truth = [(cdf(end - times) - cdf(end - 7 - times)).sum() for end in range(3, 25)]
    assert result["weekly"][0, 3:] == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("method", ["direct", "binomial"])
def test_a_fixed_delay_shifts_the_incidence(method):
    result = run(np.arange(60), method, sis(late=ej.Binomial("new", 1, delay=ej.Fixed(40))))
    assert (result["late"][:, 40:] == result.incidence("new")[:, :20]).all()
    assert not result["late"][:, :41].any()


def test_firings_at_the_start():
    reports = {"y": ej.Normal("go", 0, delay=ej.Empirical([0, 0.3], [1, 3]))}
    model = ej.Model(["A", "B"], {}, {"go": T("A -> B", weight=1)}, observations=reports)
    result = ej.simulate(model, {"A": 8}, [0.4, 0.5, 0.7, 1], seed=1)
    assert result["y"].tolist() == [[2, 0, 6, 0]]


@pytest.mark.parametrize("method", ["direct", "next-reaction", "batch-leap", "binomial"])
def test_a_delay_changes_no_path(method):
    times = [0, 0.75, 3, 4.5, 11]
    assert_same(run(times, method), run(times, method, sis()), ["S"])


def test_the_steps_of_the_sde_are_not_cut():
    times = np.arange(9) * 1.1
    late = sis(y=LATE["smooth"])
    assert_same(run(times, "sde", late), run(times, "sde", sis()), ["S"], rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_resuming_is_invisible(method, tmp_path):
    whole = run(np.arange(31), method)
    run(np.arange(18), method).save(tmp_path / "run.h5")
    resumed = pickle.loads(pickle.dumps(ej.load(tmp_path / "run.h5"))).resume(np.arange(17, 31))
    assert_same(resumed, whole, rel=1e-6 * (method == "ode"))


@pytest.mark.parametrize("at", [12, 12.5, 12.3, 0.001])
def test_a_branch_without_changes_is_invisible(at, tmp_path):
    whole = run(np.arange(31))
    later = whole.times[whole.times >= at]
    whole.resume(later, at=at).save(tmp_path / "run.h5")
    branch = ej.load(tmp_path / "run.h5")
    assert_same(branch, whole, rel=1e-13)
    assert_same(branch.resume(np.arange(20, 31), at=19.9), whole, rel=1e-13)


def test_replicates_depend_on_no_other():
    scales = {"scale": ej.PerReplicate([0.1, 3, 0.8, 0.8, 0.2] * 8)}
    swept = run(np.arange(31), parameters=scales, replicates=40, threads=2)
    alone = run(np.arange(31), replicates=4)
    assert (swept["smooth"][2:4] == alone["smooth"][2:]).all()


def test_each_patch_has_its_own_delay_within_a_total():
    model = ej.Metapopulation(arrivals(ej.Normal("total(new)", 0, delay=SLOW)), ["a", "b"])
    result = ej.simulate(model, {}, range(30), parameters={"k": {"a": 4, "b": 0.1}}, **ODE)
    truth = expected(range(30), k=4) + expected(range(30), k=0.1)
    assert result["y"][0, 1:] == pytest.approx(truth)


def test_a_changed_delay_applies_to_earlier_firings_too():
    first = ej.simulate(arrivals(MEAN), {}, range(4), **ODE)
    with pytest.warns(UserWarning, match="the delay of observation 'y' reads k, which changes"):
        later = first.resume([4, 5], parameters={"k": 0.2})
    assert later["y"][0, 1:] == pytest.approx([*expected(range(4)), *expected([3, 4, 5], k=0.2)])
    line = ej.Series([0, 10], [0.1, 1.1], "linear")
    with pytest.warns(UserWarning, match="reads k, which changes"):
        result = ej.simulate(arrivals(MEAN, k=line), {}, range(5), **ODE)
    assert result["y"][0, 4] == pytest.approx(expected([3, 4])[0])


@pytest.mark.parametrize("delay", [ej.Gamma(2.2, 3), ej.Fixed(9)])
def test_the_saved_state_stops_growing(delay):
    def words(end):
        result = ej.simulate(arrivals(ej.Poisson("new", delay=delay)), {}, range(end), **ODE)
        return result._run.source.log("checkpoints").items.size

    assert words(129) == words(1025) < 400


COUNTS = pd.DataFrame({"y": [1, 4, np.nan, 6, 11, 8]}, index=range(1, 7))


def test_the_likelihood_of_the_ode():
    found = ej.log_likelihood(arrivals(ej.Poisson("new", delay=SLOW)), {}, COUNTS, method="ode")
    assert found.value == pytest.approx(
        np.nansum(stats.poisson(expected(range(7))).logpmf(COUNTS.y))
    )


def test_periods_that_span_several_rows():
    reports = {name: ej.Poisson("new", delay=SLOW) for name in ("y", "z")}
    model = ej.Model(["X"], {"k": 0.5}, {"new": T("-> X", 10)}, observations=reports)
    periods = pd.IntervalIndex.from_tuples([(0, 1), (1, 2), (2, 3), (0, 3)])
    data = pd.DataFrame({"y": [2, 5, 8, np.nan], "z": [np.nan] * 3 + [13]}, index=periods)
    means = [*expected(range(4)), *expected([0, 3])]
    truth = stats.poisson(means).logpmf([2, 5, 8, 13]).sum()
    assert ej.log_likelihood(model, {}, data, method="ode").value == pytest.approx(truth)


def by_weighing(count, rate=10.0, k=0.5):
    """The likelihood of COUNTS for Binomial(new, 0.8), averaged over paths drawn here."""
    random, edges = np.random.default_rng(1), np.arange(0, 6.1, 0.25)
    firings = random.poisson(rate / 4, (count, 24))
    ages = np.maximum(np.arange(7)[:, None] - edges, 0)
    ended = -4 * np.diff(ages + np.expm1(-k * ages) / k, axis=1)
    whole, part = np.divmod(np.einsum("pb,rb->pr", firings, np.diff(ended, axis=0)), 1)
    seen = COUNTS.y.to_numpy()
    mass = (1 - part) * stats.binom.pmf(seen, whole, 0.8) + part * stats.binom.pmf(
        seen, whole + 1, 0.8
    )
    return np.nanprod(mass, axis=1)


@pytest.mark.parametrize(("method", "blocks"), [("direct", False), ("binomial", True)])
def test_the_filter_against_weighed_paths(method, blocks):
    model, data, rates = arrivals(ej.Binomial("new", 0.8, delay=SLOW)), COUNTS, [0.5]
    arguments = {"method": method, "particles": 1000, **METHODS[method]}
    if blocks:
        model, rates = ej.Metapopulation(model, ["a", "b"]), [0.5, 1.0]
        data = pd.DataFrame({("y", patch): COUNTS.y for patch in "ab"})
        arguments |= {"blocks": True, "parameters": {"k": rates}}
    found = ej.log_likelihood(model, {}, data, seed=1, threads=1, **arguments)
    truth = sum(np.log(by_weighing(20_000, k=k).mean()) for k in rates)
    assert found.value == pytest.approx(truth, abs=0.15)


def test_an_unknown_delay_is_found():
    data = pd.DataFrame({"y": expected(range(13), 300, 0.3).round()}, index=range(1, 13))
    model, unknown = arrivals(ej.Poisson("new", delay=SLOW), r=300), {"k": ej.Uniform(0.05, 2)}
    fit = ej.fit(model, {}, data, unknown, starts=1, **ODE)
    assert fit.parameters["k"] == pytest.approx(0.3, rel=0.01)


@pytest.mark.parametrize("method", ["ode", "binomial"])
def test_a_forecast_carries_on_the_pipeline(method):
    """Nothing arrives after the last report, so all that follows was in the pipeline."""
    model = arrivals(ej.Normal("new", "sd", delay=SLOW), sd=1e3)
    options = METHODS[method] | ({} if method == "ode" else {"particles": 1000})
    found = ej.log_likelihood(model, {}, COUNTS, method=method, seed=1, threads=1, **options)
    ahead = found.forecast([7, 8], parameters={"r": 0, "sd": 0}, replicates=1000)["y"]
    truth = expected([6, 7, 8]) - expected([0, 1, 2])
    assert ahead.mean(axis=0) == pytest.approx(truth, rel=0.03)


@pytest.mark.parametrize("at", [4, 4.3, 4.5])
def test_a_forecast_from_the_past(at):
    model = arrivals(ej.Normal("new", "sd", delay=SLOW), sd=2)
    found = ej.log_likelihood(model, {}, COUNTS, **ODE)
    ahead = found.forecast([5, 6, 7], at=at, parameters={"sd": 0}, replicates=2)
    assert ahead["y"][0] == pytest.approx(expected([4, 5, 6, 7]))
    assert ahead.resume([7, 8], at=6.2)["y"][0] == pytest.approx(expected(range(4, 9)))


def test_blocks_whose_particles_forget_at_different_ages():
    """Each particle has its own delay in each patch, and the reports tell little about it."""
    model = ej.Metapopulation(arrivals(ej.Normal("new", 4, delay=SLOW), "r * (t < 3)"), ["a", "b"])
    times, rates = np.arange(13), np.linspace(0.3, 6, 2000)

    def means(k):
        return expected(times, k=k) - expected(np.maximum(times - 3, 0), k=k)

    seen = {"a": means(0.5), "b": means(3)}
    data = pd.DataFrame({("y", patch): one for patch, one in seen.items()}, index=times[1:])
    drawn = {"k": ej.PerPatch(ej.Uniform(0.3, 6))}
    found = ej.log_likelihood(
        model, {}, data, parameters=drawn, blocks=True, particles=200, dt=0.25, **ODE
    )
    laws = stats.norm([means(k) for k in rates], 4)
    truth = sum(np.log(laws.pdf(one).prod(axis=1).mean()) for one in seen.values())
    assert found.value == pytest.approx(truth, abs=Z * 0.07)


def test_a_model_file(tmp_path):
    (tmp_path / "model.toml").write_text(
        'compartments = ["X"]\n[transitions]\nnew = { arrow = "-> X", rate = 10 }\n[reports]\n'
        'y.poisson = { mean = "new", window = 7, delay.gamma = { shape = 2.2, scale = 3 } }\n'
    )
    report = ej.read_model(tmp_path / "model.toml").model.observations["y"]
    assert report == ej.Poisson("new", window=7, delay=ej.Gamma(2.2, 3))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: arrivals(ej.Poisson("X", delay=SLOW)), "has a delay, but names no transition"),
        (lambda: ej.Poisson("new", delay=3), "a delay is a distribution, such as Fixed"),
        (lambda: ej.Poisson("new", delay=ej.Normal(3, 1)), "a delay is a distribution"),
        (lambda: ej.Poisson("new", delay=ej.Uniform(-1, 1)), "0 <= low <= high"),
        (lambda: ej.Poisson("new", delay=ej.SeasonalHazard(1, 0.5)), "cannot be a SeasonalHazard"),
        (lambda: ej.Poisson("new", delay=ej.LogNormal(0, 1, delay=SLOW)), "delay= is for a report"),
        (lambda: T("A -> B", delay=ej.LogNormal(0, 1, delay=SLOW)), "delay= is for a report"),
        (lambda: arrivals(ej.Poisson("new", delay=ej.Fixed("X"))), "reads X, but it may read only"),
        (lambda: arrivals(ej.Poisson("new", delay=ej.Fixed("t"))), "reads t, but"),
        (lambda: arrivals(ej.Poisson("new", delay=ej.Fixed("new"))), "reads new, but"),
        (lambda: arrivals(ej.Poisson("new", delay=ej.Fixed("cumulative(new)"))), "reads a count"),
        (lambda: arrivals(ej.Poisson("new", delay=ej.Fixed("kk"))), "kk"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()


def test_arguments_out_of_range():
    with pytest.raises(ValueError, match=r"has arguments \(-1\), but it needs a rate .*; change k"):
        ej.log_likelihood(arrivals(MEAN, k=-1), {}, COUNTS)
    uniform = arrivals(ej.Poisson("new", delay=ej.Uniform("k", "r")))
    with pytest.raises(ValueError, match=r"has arguments \(11, 10\)"):
        ej.simulate(uniform, {}, [0, 1], parameters={"k": ej.PerReplicate([1, 11])}, replicates=2)
    with (
        pytest.raises(ej.SimulationError, match=r"observation 'y' has arguments \(-1\) at t = 2"),
        pytest.warns(UserWarning, match="changes during the run"),
    ):
        ej.simulate(arrivals(MEAN), {}, range(4), interventions=[ej.At(1.5, {"k": -1})])


def test_long_fixed_steps_of_the_ode_are_doubted():
    model = arrivals(ej.Poisson("new", delay=ej.Gamma(2, 2)), "exp(0.8 * t)")
    with pytest.warns(UserWarning, match=r"the mean of y is off by 5\.\d%"):
        ej.simulate(model, {}, range(15), dt=1, **ODE)
    ej.simulate(model, {}, range(15), dt=0.25, **ODE)


def test_reports_that_rise_from_a_given_start_are_not_doubted():
    model, dates = arrivals(ej.Poisson("new", delay=SLOW)), pd.date_range("2027-03-02", periods=3)
    rising, level = (pd.DataFrame({"y": y}, dates) for y in ([2, 5, 7], [9, 11, 10]))
    ej.log_likelihood(model, {}, rising, method="ode", start="2027-03-01")
    for data, start in ((rising, None), (level, "2027-03-01")):
        with pytest.warns(UserWarning, match="has a delay, so its first reports are of firings"):
            ej.log_likelihood(model, {}, data, method="ode", start=start)


def test_dated_reports_need_an_earlier_start():
    model = arrivals(ej.Poisson("new", delay=SLOW))
    data = COUNTS.set_axis(pd.date_range("2027-03-01", periods=6))
    with pytest.warns(UserWarning, match="has a delay, so its first reports are of firings"):
        ej.log_likelihood(model, {}, data, method="ode")
    found = ej.log_likelihood(model, {}, data, method="ode", start="2027-02-08")
    truth = stats.poisson(expected(range(20, 27))).logpmf(COUNTS.y)
    assert found.value == pytest.approx(np.nansum(truth))
