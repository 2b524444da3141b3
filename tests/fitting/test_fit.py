"""Maximum likelihood and profiles, against problems whose answers are known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import epijump as ej
from epijump._fit.mle.profile_curve import Curve, Scale
from epijump._fit.mle.search import climb
from support.fitting import ARRIVALS, ARRIVALS_DATA, DEATHS, DEATHS_DATA, thinned_log_likelihood

CUTOFF = stats.chi2.ppf(0.95, 1) / 2
QUICK = {"start": 0, "seed": 1, "threads": 1, "starts": 3}


def arrivals(distribution, **arguments):
    return ej.fit(ARRIVALS, {}, ARRIVALS_DATA, {"r": distribution}, **QUICK | arguments)


@pytest.fixture(scope="module")
def best():
    return arrivals(ej.Uniform(0, 50), starts=10)


# The statistical error of r is 2.5. The tolerances are a tenth and a twentieth of that.
@pytest.mark.parametrize(
    "prior", [None, ej.Gamma(2, 1), stats.halfnorm(scale=300)], ids=["uniform", "gamma", "scipy"]
)
def test_arrivals(best, prior):
    found = arrivals(prior) if prior else best
    assert found.parameters["r"] == pytest.approx(28 / 3, abs=0.25)
    likelihood = found.log_likelihood
    assert likelihood.value == pytest.approx(-5.928744, abs=0.005 + 4 * likelihood.standard_error)
    assert found.profile("r", threads=1).interval() == pytest.approx((5.258, 15.111), abs=0.12)
    assert found.warnings == []


def test_the_result(best):
    table = best.starts
    assert list(table) == ["r", "log_likelihood", "standard_error", "iterations"]
    assert len(table) == 10
    assert table["r"].iloc[0] == best.parameters["r"]
    assert table["log_likelihood"].iloc[0] != best.log_likelihood.value
    assert f"{best.parameters['r']:.5g}" in repr(best)
    ahead = best.forecast([4], replicates=4000, seed=1)["seen"][:, -1]
    assert ahead.mean() == pytest.approx(best.parameters["r"] / 2, abs=4 * (4.7 / 4000) ** 0.5)
    assert (best.trajectories().incidence("arrival")[:, -3:] >= [3, 7, 4]).all()


def test_plots(best):
    profile = best.profile("r", threads=1)
    low, high = profile.interval()
    texts = [each.get_text() for each in profile.plot().get_legend().texts]
    assert f"95% interval: {low:.4g} to {high:.4g}" in texts
    assert [len(each.lines) for each in best.plot_traces().figure.axes] == [10, 10]
    assert list(best.plot().lines[0].get_ydata()) == [3, 7, 4]
    plt.close("all")


# Reports of a decay, of which the ODE has the likelihood in closed form.
DECAY = ej.Model(
    ["X"],
    {"mu": 1, "size": 1, "rho": 1},
    {"death": ej.Transition("X ->", rate="mu * X")},
    observations={"seen": ej.Poisson("rho * X")},
)
DECAY_DATA = pd.DataFrame({"seen": [70, 52, 31, 26, 15, 13]}, index=range(1, 7))
DECAY_UNKNOWN = {"mu": ej.Uniform(0.01, 3), "size": ej.LogNormal(4, 2)}


def decay(unknown=DECAY_UNKNOWN, data=DECAY_DATA, **arguments):
    return ej.fit(DECAY, {"X": "size"}, data, unknown, **QUICK | {"method": "ode"} | arguments)


def decay_profile(mu, most=np.inf):
    shape = np.exp(-mu * DECAY_DATA.index.to_numpy())
    size = min(DECAY_DATA["seen"].sum() / shape.sum(), most)
    return stats.poisson.logpmf(DECAY_DATA["seen"], size * shape).sum()


def decay_truth(most=np.inf):
    top = optimize.minimize_scalar(lambda mu: -decay_profile(mu, most), (0.1, 0.5))
    ends = [
        optimize.brentq(lambda mu: decay_profile(mu, most) + top.fun + CUTOFF, top.x, far)
        for far in (0.01, 3)
    ]
    return top.x, -top.fun, ends


def test_the_ode():
    found, (mu, top, ends) = decay(), decay_truth()
    assert found.parameters["mu"] == pytest.approx(mu, abs=1e-4)
    assert found.log_likelihood.value == pytest.approx(top, abs=1e-5)
    assert found.profile("mu", threads=1).interval() == pytest.approx(ends, abs=1e-4)


def test_a_profile_takes_another_unknown_off_its_bound():
    with pytest.warns(UserWarning, match="edge of its range, with size at 95"):
        found = decay(DECAY_UNKNOWN | {"size": ej.Uniform(1, 95)})
    assert found.profile("mu", threads=1).interval() == pytest.approx(decay_truth(95)[2], abs=1e-3)


def test_an_unknown_that_only_the_initial_counts_read():
    exact = {n: thinned_log_likelihood(n, [0.8] * 3, [9, 5, 7]) for n in range(10, 40)}
    model = ej.Model(
        ["X"], {**DEATHS.parameters, "n": 1}, DEATHS.transitions, observations=DEATHS.observations
    )
    found = ej.fit(model, {"X": "round(n)"}, DEATHS_DATA, {"n": ej.Uniform(0, 200)}, **QUICK)
    assert exact[round(found.parameters["n"])] > max(exact.values()) - 0.05


def towns(labels):
    model = ej.Model(
        ["X"],
        {"r": 1, "k": 1},
        {"arrival": ej.Transition("-> X", "r * k")},
        observations={"seen": ej.Binomial("arrival", 0.5)},
    )
    return ej.Metapopulation(model, labels)


FEW = QUICK | {"starts": 1, "iterations": 10, "particles": 300}
TOWNS_DATA = pd.DataFrame({"a": [3, 7, 4], "b": [41, 33, 46], "c": [12, 9, 15]}, index=[1, 2, 3])


@pytest.mark.parametrize("blocks", [False, True])
def test_a_value_for_each_patch(blocks):
    unknown = {"r": ej.PerPatch(ej.Uniform(1, 200))}
    found = ej.fit(towns(list("abc")), {}, TOWNS_DATA, unknown, blocks=blocks, **FEW)
    truth = 2 * TOWNS_DATA.mean()
    errors = (pd.Series(found.parameters["r"]) - truth) / np.sqrt(truth * 2 / 3)
    assert np.square(errors).sum() / 2 < 0.2  # what is lost of the log-likelihood
    if blocks:
        profile = found.profile("r", "a", points=8, iterations=4, threads=1)
        assert profile.interval() == pytest.approx((5.258, 15.111), abs=0.6)
        with pytest.raises(ValueError, match=r"name one, as in 'r\[a\]'"):
            found.profile("r")


def test_blocks_share_an_unknown_by_their_information():
    """The mean of the blocks' own estimates would be 1.4 errors too high."""
    given = {"k": {"a": 0.3, "b": 8, "c": 2}}
    unknown = {"r": ej.Uniform(1, 50)}
    found = ej.fit(
        towns(list("abc")), {}, TOWNS_DATA, unknown, parameters=given, blocks=True, **FEW
    )
    total = TOWNS_DATA.to_numpy().sum()
    assert found.parameters["r"] == pytest.approx(total / 1.5 / 10.3, rel=0.3 / total**0.5)
    assert found.parameters["k"] == given["k"]


@pytest.mark.parametrize("ages", [["young", "old"], ["a", "b"]], ids=["distinct", "the same"])
def test_values_along_one_of_two_axes(ages):
    model = ej.Model(
        ["X"],
        {"r": 1},
        {"arrival": ej.Transition("-> X", "r")},
        observations={"seen": ej.Poisson("arrival")},
    )
    country = ej.Metapopulation(ej.Metapopulation(model, ages, axis="age"), ["a", "b"])
    reports = np.array([[10, 30], [14, 34]])
    columns = [f"{town}/{age}" for town in "ab" for age in ages]
    data = pd.DataFrame([reports.ravel()] * 2, index=[1, 2], columns=columns)
    unknown = {"r": ej.PerPatch(ej.Uniform(1, 99), axis="age")}
    found = ej.fit(country, {}, data, unknown, method="ode", **QUICK)
    run = ej.simulate(country, {}, [0, 1], method="ode", parameters=found.parameters)
    np.testing.assert_allclose(run["X"][0, -1], [[12, 32]] * 2, atol=0.01)
    again = ej.fit(country, {}, data, unknown, method="ode", **QUICK | {"starts": found.parameters})
    assert again.log_likelihood.value == pytest.approx(found.log_likelihood.value, abs=1e-5)


def test_many_unknowns_of_the_ode():
    data = pd.DataFrame([np.arange(5, 13)] * 2, index=[1, 2], columns=list("abcdefgh"))
    model = ej.Metapopulation(DECAY, list(data))
    unknown, given = {"size": ej.PerPatch(ej.Uniform(0, 99))}, {"mu": 0}
    found = ej.fit(
        model, {"X": "size"}, data, unknown, method="ode", parameters=given, **QUICK | {"starts": 1}
    )
    assert found.parameters["size"] == pytest.approx(dict(data.mean()), abs=0.01)


def test_an_estimate_and_an_interval_at_a_bound():
    with pytest.warns(UserWarning, match="edge of its range, with r at 8; widen"):
        found = arrivals(ej.Uniform(1, 8))
    assert "Warning: the estimate is at the edge" in repr(found)
    with pytest.warns(UserWarning, match="runs into the upper bound of its range, 8"):
        low, high = found.profile("r", threads=1).interval()
    exact = optimize.brentq(lambda r: 14 * np.log(r / 8) - 1.5 * (r - 8) + CUTOFF, 1, 8)
    assert (low, high) == (pytest.approx(exact, abs=0.12), 8)


def test_levels(best):
    profile = best.profile("r", threads=1)
    assert profile.interval(0.99)[0] < profile.interval()[0] < profile.interval(0.5)[0]
    with pytest.raises(ValueError, match=r"profile\('r', level=0.99999\)"):
        profile.interval(0.99999)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        profile.interval(95)
    with pytest.raises(ValueError, match="fitted parameter 'rr'"):
        best.profile("rr")


def test_the_cutoff_is_the_published_one():
    """By the formulas of Ionides et al. (2017), with NumPy's regression."""
    values = np.linspace(-3, 3, 24)
    heights = -(values**2) / 2 + np.random.default_rng(1).normal(0, 0.8, 24)
    curve = Curve([Scale(-np.inf, np.inf)], values, heights, 0.8)
    distances = abs(values - curve.values[curve.heights.argmax()])
    weights = np.maximum(1 - (distances / (1.001 * np.sort(distances)[17])) ** 3, 0) ** 3
    kept = weights > 0
    (c, b, _), cov = np.polyfit(values[kept], heights[kept], 2, w=weights[kept] ** 0.5, cov=True)
    a = -c
    variance = (cov[1, 1] + 2 * b / a * cov[0, 1] + (b / a) ** 2 * cov[0, 0]) / (4 * a * a)
    assert curve.cutoff(0.95) == pytest.approx(2 * CUTOFF * (a * variance + 0.5))
    assert curve.cutoff(0.95) > CUTOFF + 0.01


def test_the_curve_does_not_overshoot_in_a_gap():
    values = np.array([0.5, 0.501, 0.503, 0.51, 0.53, 0.62, 0.71, 0.89, 2.09, 2.3, 3.68, 5.27])
    values = np.r_[values, 5.58, 6.85, 8.44, 10.03, 11.62, 13.21, 14.8]
    drops = [2.83, 3.1, 2.9, 2.88, 2.71, 2.03, 1.57, 0.71, 0.8, 0.35, 0.72, 1.08, 1.18, 1.5]
    heights = -np.array([*drops, 1.85, 1.78, 2, 2.52, 3.21])
    assert Curve([Scale(-np.inf, np.inf)], values, heights, 0.08).heights.max() < 0.1


def test_starts_on_a_ridge_disagree():
    with pytest.warns(UserWarning, match="reach the same likelihood with .*rho from"):
        decay(DECAY_UNKNOWN | {"rho": ej.Uniform(0.1, 1)}, starts=5)


def test_starts_on_different_peaks_disagree():
    model = ej.Model(
        ["X"],
        {"w": 1},
        {"arrival": ej.Transition("-> X", "0")},
        observations={"y": ej.Normal("sin(w * t)", 0.1)},
    )
    times = np.arange(1, 21) / 4
    data = pd.DataFrame({"y": np.sin(2 * times)}, index=times)
    arguments = QUICK | {"starts": [{"w": 2.1}, {"w": 11}], "iterations": 4}
    with pytest.warns(UserWarning, match="the starts disagree: the next best ended"):
        found = ej.fit(model, {}, data, {"w": ej.Uniform(0, 12)}, method="ode", **arguments)
    assert found.parameters["w"] == pytest.approx(2, abs=0.01)


@pytest.mark.filterwarnings("ignore:the fitted model")
def test_a_fit_that_is_still_climbing(monkeypatch):
    monkeypatch.setattr("epijump._fit.mle.search.climber", lambda _: climb)  # without a gradient
    with pytest.warns(UserWarning, match="still climbing"):
        found = decay(starts={"mu": 2.9, "size": 1e5}, iterations=1)
    assert found.log_likelihood.value < decay_truth()[1] - 1e-3


@pytest.mark.filterwarnings("ignore:at the estimate")
@pytest.mark.parametrize("method", ["exact", "ode"])
def test_data_that_the_model_does_not_explain(method):
    data = DECAY_DATA.replace(26, 120)
    with pytest.warns(UserWarning, match="does not explain the data.*seen = 120 at t = 4"):
        ej.fit(DECAY, {"X": 100}, data, {"mu": ej.Uniform(0.01, 3)}, method=method, **FEW)


def test_impossible_data():
    unknown = {"mu": ej.Uniform(0.1, 1)}
    with pytest.warns(UserWarning, match="the fit failed.*-inf.*t = 1"):
        found = ej.fit(DEATHS, {"X": 8}, DEATHS_DATA, unknown, particles=50, **QUICK)
    assert found.log_likelihood.value == -np.inf
    assert "0 of 3" in repr(found)
    found.plot_traces()
    plt.close("all")
    with pytest.raises(ValueError, match="there is no profile"):
        found.profile("mu")


@pytest.mark.filterwarnings("ignore:the ")
def test_a_noisy_likelihood():
    data = pd.DataFrame({"seen": [40, 60] * 20}, index=range(1, 41))
    model = ej.Model(
        ["X"], {"r": 1}, ARRIVALS.transitions, observations={"seen": ej.Normal("arrival", 0.3)}
    )
    with pytest.warns(UserWarning, match="at the estimate, .* has a standard error of"):
        ej.fit(model, {}, data, {"r": ej.Uniform(1, 99)}, particles=10, iterations=2, **QUICK)


SHARES = ej.Model(
    ["X"],
    {"a": 0.2, "b": 0.2, "idle": 1, "shape": 2},
    {"arrival": ej.Transition("-> X", "20 * (1 - a - b)"), "exit": ej.Transition("X ->", "b * X")},
    observations={"seen": ej.Binomial("arrival", 0.5)},
)


@pytest.mark.filterwarnings("ignore:the starts disagree")
def test_meaningless_particles_are_counted_in_one_warning():
    unknown = {"a": ej.Uniform(0, 0.9), "b": ej.Uniform(0, 0.9)}
    with pytest.warns(UserWarning, match="meaningless") as caught:
        found = ej.fit(SHARES, {}, ARRIVALS_DATA, unknown, particles=300, **QUICK)
    (warning,) = (each for each in caught if "meaningless" in str(each.message))
    assert warning.filename == __file__
    rate = 20 * (1 - sum(found.parameters.values()))  # the maximum is a ridge
    assert stats.poisson.logpmf([3, 7, 4], rate / 2).sum() > -5.928744 - 0.1


@pytest.mark.parametrize(
    ("unknown", "arguments", "message"),
    [
        ({}, {}, "unknown is empty"),
        (["a"], {}, "unknown must be a dict"),
        ({"aa": ej.Uniform(0, 1)}, {}, "in unknown: .*'aa'"),
        ({"idle": ej.Uniform(0, 1)}, {}, "the unknown idle cannot be found"),
        ({"a": (0, 1)}, {}, "needs a continuous distribution"),
        ({"a": stats.poisson(1)}, {}, "needs a continuous distribution"),
        ({"a": ej.PerPatch(ej.Uniform(0, 1))}, {}, "the model has no patches"),
        ({"a": ej.Uniform(0, 2)}, {}, "the prior of a, .* reaches outside.*With a = 1.998"),
        ({"b": ej.Normal(0.2, 0.1)}, {}, "the prior of b, .* reaches outside.*With b = -0.1"),
        ({"a": ej.Uniform(2, 3)}, {}, "no meaning anywhere in the priors"),
        (None, {"parameters": {"a": 0.1}}, "a is in both unknown and parameters"),
        (None, {"starts": 0}, "starts must be"),
        (None, {"starts": []}, "starts must be a number, or dicts"),
        (None, {"starts": [{"a": 0.7}]}, "the start of a, 0.7, is outside its range"),
        (None, {"starts": [{"b": 0.1}]}, "starts has 'b'"),
        (None, {"starts": [{"a": [1, 2]}]}, "the start of a must be a number"),
        (None, {"iterations": 0}, "iterations must be"),
        (None, {"particles": 1.5}, "particles must be"),
        (None, {"chains": 2}, "chains"),
    ],
)
def test_refusals(unknown, arguments, message):
    unknown = {"a": ej.Uniform(0, 0.5)} if unknown is None else unknown
    with pytest.raises((ValueError, TypeError), match=message):
        ej.fit(SHARES, {}, ARRIVALS_DATA, unknown, **QUICK | arguments)


def test_sound_priors_of_an_ode_are_cleared_at_their_ends(monkeypatch):
    tried = []
    monkeypatch.setattr(
        "epijump._fit.likelihood.functions.LikelihoodFunction.why_meaningless",
        lambda _, point: tried.append(point) or "",
    )
    unknown = {"a": ej.Uniform(0, 0.4), "b": ej.Uniform(0, 0.4)}
    ej.fit(SHARES, {}, ARRIVALS_DATA, unknown, start=0, method="ode", starts=1, seed=1)
    assert len(tried) == 3  # both ends and the centre, however many unknowns there are


def test_priors_are_checked_against_observations_and_initial_counts():
    with pytest.raises(ValueError, match="the prior of rho.* reaches outside"):
        decay({"rho": ej.Uniform(-1, 2)})
    with pytest.raises(ValueError, match="the prior of size.* reaches outside"):
        decay({"size": ej.Normal(50, 40)})
    with pytest.raises(ValueError, match="whole number"):
        decay({"size": ej.Uniform(1, 200)}, method="exact")
