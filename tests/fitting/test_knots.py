"""PerKnot frees the values of a Series."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import epijump as ej
from support.posteriors import quietly
from support.stats import Z

QUICK = {"seed": 1, "threads": 1}
# Each of three kinds of day is reported twice, so Gamma(2, 5) becomes Gamma(2 + sum, 1 / 2.2).
SEEN = np.array([4, 12, 30, 6, 15, 26])
SUMS = SEEN[:3] + SEEN[3:]
DAYS = pd.period_range("2027-01-04", periods=6, freq="D")
PRIOR = {"r": ej.PerKnot(ej.Gamma(2, 5))}


def arrivals(series, report, rate="r"):
    arrival = ej.Transition("-> X", rate)
    return ej.Model(["X"], {"r": series}, {"arrival": arrival}, observations={"seen": report})


BY_RATE = arrivals(ej.Series([0, 1, 2], [1, 1, 1], period=3), ej.Poisson("arrival"))
THINNED = arrivals(BY_RATE.parameters["r"], ej.Binomial("arrival", 0.5), "2 * r")
DATA = pd.DataFrame({"seen": SEEN}, index=range(1, 7))


@pytest.mark.parametrize(
    ("times", "index"),
    [([1, 2, 3], range(1, 7)), (DAYS[:3], DAYS), (DAYS[:3].to_timestamp(), DAYS.to_timestamp())],
)
def test_a_report_on_a_day_reads_the_value_of_that_day(times, index):
    model = arrivals(ej.Series(times, [1, 1, 1], period=3), ej.Poisson("r * arrival"), "1")
    data = pd.DataFrame({"seen": SEEN}, index=index)
    best = ej.fit(model, {}, data, PRIOR, method="ode", starts=1, **QUICK)
    assert_allclose(best.parameters["r"].values, SUMS / 2, rtol=1e-3)
    again = ej.log_likelihood(model, {}, data, method="ode", parameters=best.parameters)
    assert again.value == best.log_likelihood.value


def test_iterated_filtering_finds_the_knots():
    best = quietly(
        ej.fit, THINNED, {}, DATA, PRIOR, start=0, starts=1, iterations=10, particles=300, **QUICK
    )
    assert_allclose(best.parameters["r"].values, SUMS / 2, atol=0.7)
    with pytest.raises(ValueError, match=r"each knot; name one, as in 'r\[0\]'"):
        best.profile("r")
    with pytest.raises(ValueError, match="cannot find the knots .* sets r"):
        ej.fit(THINNED, {}, DATA, PRIOR, start=0, interventions=[ej.At(4, set={"r": 1})])


def test_a_curve_in_each_patch():
    truth = ej.Series([0, 4], [[10, 40], [30, 20]], "linear", patches=["B", "A"])
    towns = ej.Metapopulation(arrivals(truth, ej.Normal("arrival", 1)), ["A", "B"])
    data = pd.DataFrame(
        ej.simulate(towns, {}, range(5), method="ode").incidence("arrival")[0, 1:],
        range(1, 5),
        ["A", "B"],
    )
    options = {"start": 0, "method": "ode", **QUICK}
    best = ej.fit(towns, {}, data, PRIOR, starts=[{"r": 20}], **options)
    assert_allclose(best.parameters["r"].values, [[40, 10], [20, 30]], rtol=1e-3)
    again = ej.fit(towns, {}, data, PRIOR, starts=[{"r": truth}], iterations=1, **options)
    assert_allclose(again.starts.loc[0, ["r[0, A]", "r[1, B]"]], [40, 30], rtol=1e-3)
    low, high = best.profile("r[0, A]", points=6, iterations=5, threads=1).interval()
    assert (high - low) / 2 == pytest.approx(1.96 * (1 / 4 + 0.25 / 0.3125) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (BY_RATE, {"method": "ode", "chains": 1, "warmup": 200, "draws": 400}),
        (THINNED, {"chains": 1, "warmup": 200, "draws": 400, "particles": 64}),
    ],
)
def test_the_posterior_of_each_knot(model, options, tmp_path):
    post = quietly(ej.posterior, model, {}, DATA, PRIOR, start=0, **options, **QUICK)
    summary = post.summary()
    assert post["r"].shape == (options["chains"], options["draws"], 3)
    assert (abs(summary["mean"] - (2 + SUMS) / 2.2) < Z * summary["mcse_mean"]).all()
    assert post.to_xarray()["r"].dims == ("chain", "draw", "r_knot")
    post.save(tmp_path / "post.h5")
    ahead = ej.load(tmp_path / "post.h5").forecast([7, 8], replicates=20, threads=1)
    assert np.isin(ahead.parameters["r"].values, post["r"]).all()
    paths = post.trajectories(20, threads=1)
    assert_array_equal(paths.resume([7, 8])["X"][:, -2:], ahead["X"])
    if model is BY_RATE:
        assert_allclose(ahead.incidence("arrival"), ahead.parameters["r"].values[:, :2])


def test_abc_finds_the_knots():
    model = arrivals(ej.Series([0, 1], [1, 1]), ej.Poisson("arrival"))
    data = pd.DataFrame({"X": [4.0, 16.0]}, [1, 2])
    post = quietly(
        ej.posterior, model, {}, data, PRIOR, start=0, algorithm="abc", method="ode", draws=100,
        tolerance=1, **QUICK,
    )  # fmt: skip
    assert_allclose(post["r"].mean(axis=(0, 1)), [4, 12], atol=0.5)
    ahead = post.forecast([3], replicates=10, threads=1)
    assert_allclose(ahead["X"][:, 0], ahead.parameters["r"].values @ [1, 2])


def test_a_filter_cannot_draw_knots():
    with pytest.raises(ValueError, match="put it in unknown"):
        ej.log_likelihood(BY_RATE, {}, DATA, start=0, parameters=PRIOR)
