"""Scores, back-tests and hub files. Arrivals at the rate 2t make each day's count different."""

import concurrent.futures
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej

LEVELS = np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])
SATURDAYS = pd.date_range("2024-12-14", periods=9, freq="7D")  # the fifth is 11 January
DAY = pd.Timedelta(days=1)
HUB = {"reference_date": "2025-01-11", "target": "wk inc flu hosp"}
WEEKS = [49.0 * (2 * week + 1) for week in range(9)]


def rising(**timing):
    arrival = {"arrival": ej.Transition("-> X", rate="2 * t")}
    reports = {"cases": ej.Normal("arrival", 1e-6, **timing)}
    return ej.Model(["X"], {}, arrival, observations=reports)


def truth_as(kind):
    if kind.startswith("daily"):
        days = pd.date_range(end=SATURDAYS[-1], periods=63)
        table = pd.DataFrame({"cases": 2.0 * np.arange(63) + 1}, days)
    else:
        table = pd.DataFrame({"cases": WEEKS}, SATURDAYS)
    if kind == "labels":
        return table.to_period("W-SAT")
    return ej.read_data(table, dated="last day") if kind.endswith("periods") else table


def fitted(table, **timing):
    return ej.log_likelihood(rising(**timing), {"X": 0}, table, method="ode", seed=1, threads=1)


def forecast(kind, first=4):
    """From the first so many weeks, for four more."""
    rows = 7 if kind.startswith("daily") else 1
    table = truth_as(kind)
    times = table.index[rows * first : rows * (first + 4)]
    if kind.endswith("periods"):
        times = (times - DAY).to_period("D" if rows == 7 else "W-SAT")
    return fitted(table.iloc[: rows * first]).forecast(times, replicates=3, threads=1)


def medians(hub):
    return hub[hub.output_type_id == 0.5]


@pytest.fixture(scope="module")
def towns():
    arrival = {"arrival": ej.Transition("-> X", rate="r")}
    model = ej.Model(["X"], {"r": 1}, arrival, observations={"cases": ej.Poisson("arrival")})
    both = ej.Metapopulation(model, ["01", "02"])
    rates = {"r": {"01": 2, "02": 9}}
    return ej.simulate(both, {}, SATURDAYS[3:8], parameters=rates, replicates=2000, seed=1)


@pytest.fixture
def seen():
    return pd.DataFrame({"01": [14, 2, 30, 17], "02": [63, 70, 0, 200], "US": 1}, SATURDAYS[4:8])


def test_the_score_is_that_of_scoringrules(towns, seen):
    rules = pytest.importorskip("scoringrules")
    scores, observed = ej.score(towns, seen, "cases"), seen[["01", "02"]].to_numpy(float).ravel()
    q = np.quantile(towns["cases"][:, 1:], LEVELS, axis=0, method="inverted_cdf").reshape(23, -1)
    q = q.astype(float)
    np.testing.assert_allclose(scores.wis, rules.crps_quantile(observed, q.T, LEVELS))
    alphas = 2 * LEVELS[:11]
    intervals = rules.interval_score(observed, q[:11].T, q[:11:-1].T, alphas)
    np.testing.assert_allclose(scores.wis, (abs(observed - q[11]) + intervals @ alphas) / 23)
    np.testing.assert_allclose(scores.dispersion, alphas @ (q[:11:-1] - q[:11]) / 23)
    np.testing.assert_allclose(scores.iloc[:, 4:7].sum(axis=1), scores.wis)
    assert (scores.overprediction > 0).tolist() == (observed < q[11]).tolist()
    assert scores.covered_50.tolist() == ((q[6] <= observed) & (observed <= q[16])).tolist()
    assert scores.covered_95.tolist() == ((q[1] <= observed) & (observed <= q[21])).tolist()


def test_the_hub_file_has_whole_quantiles_and_joint_paths(towns, seen, tmp_path):
    hub = towns.to_hub("arrival", samples=4, **HUB)
    hub.to_csv(tmp_path / "a.csv", index=False)
    header, first, *_ = (tmp_path / "a.csv").read_text().splitlines()
    columns = "reference_date,target,horizon,target_end_date,location,output_type,output_type_id"
    assert header == columns + ",value"
    assert first.startswith("2025-01-11,wk inc flu hosp,0,2025-01-11,01,quantile,0.01,")
    assert hub.value.dtype.kind == "i"
    own = hub.query("output_type == 'quantile' and location == '02' and horizon == 3").value
    slack = 4 * np.sqrt(LEVELS * (1 - LEVELS) / 2000)
    assert (stats.poisson.cdf(own, 63) > LEVELS - slack).all()
    assert (stats.poisson.cdf(own - 1, 63) < LEVELS + slack).all()
    assert not (stats.poisson.cdf(own, 1.05 * 63) > LEVELS - slack).all()
    path = hub.query("output_type == 'sample' and output_type_id == '2'").value
    assert path.tolist() == towns.incidence("arrival")[500, 1:].T.ravel().tolist()

    direct = ej.score(towns, seen, "arrival").sort_values(["patch", "date"]).wis
    long = seen.drop(columns="US").rename(columns=int).stack().rename_axis(["date", "location"])
    wide = hub[hub.output_type == "quantile"].pivot(
        index=["location", "reference_date", "horizon"], columns="output_type_id", values="value"
    )
    for table in (hub, tmp_path / "a.csv", pd.read_csv(tmp_path / "a.csv"), wide):
        for truth in (seen, long.reset_index(name="value")):
            np.testing.assert_allclose(ej.score(table, truth, "arrival").wis, direct)
    models = pd.concat([hub.assign(model_id="a"), hub.assign(model_id="b", value=0)])
    scores = ej.score(models, seen, "arrival").groupby("model_id").wis.sum()
    np.testing.assert_allclose(scores, [direct.sum(), 396])


@pytest.mark.parametrize("kind", ["plain", "periods", "labels", "daily plain", "daily periods"])
def test_every_kind_of_date_gives_the_same_weeks(kind, tmp_path):
    run = forecast(kind)
    run.save(tmp_path / "a.h5")
    for copy in (run, ej.load(tmp_path / "a.h5"), pickle.loads(pickle.dumps(run))):
        for name in ("cases", "arrival"):
            hub = medians(copy.to_hub(name, **HUB))
            assert hub.horizon.tolist() == [0, 1, 2, 3]
            assert hub.target_end_date.tolist() == SATURDAYS[4:8].tolist()
            np.testing.assert_allclose(hub.value, WEEKS[4:8], rtol=1e-5)
    for other in ("plain", "periods", "labels"):
        assert ej.score(run.to_hub("cases", **HUB), truth_as(other), "cases").wis.max() < 0.01
        if kind.startswith("daily") and kind.endswith("plain") != (other == "plain"):
            with pytest.raises(ValueError, match="only one side has periods"):
                ej.score(run, truth_as(other), "cases")
            continue
        scores = ej.score(run, truth_as(other), "cases")
        assert scores.observed.tolist() == WEEKS[4:8]
        assert scores.wis.max() < 0.01


def test_a_saved_fit_and_named_periods_are_remembered(tmp_path):
    fitted(truth_as("labels")[:4]).save(tmp_path / "a.h5")
    loaded = ej.load(tmp_path / "a.h5").forecast(SATURDAYS[4:6] + DAY, replicates=2)
    with pytest.warns(UserWarning, match="another day of the week"):
        named = fitted(truth_as("plain")[:4]).forecast(truth_as("labels").index[4:6], replicates=2)
    for run in (loaded, named):
        assert medians(run.to_hub("cases", **HUB)).horizon.tolist() == [0, 1]
        with pytest.raises(ValueError, match="period whose last day is 2025-01-11"):
            run.to_hub("cases", reference_date="2025-01-12", target="x")


def test_only_whole_weeks_are_written():
    days = pd.date_range("2025-01-08", "2025-01-27")
    run = ej.simulate(rising(), {}, days, method="ode", seed=1)
    with pytest.raises(ValueError, match=r"horizon 0.*horizons=\[1, 2\]"):
        run.to_hub("cases", **HUB)
    hub = medians(run.to_hub("cases", horizons=[1, 2], **HUB))
    np.testing.assert_allclose(hub.value, [10**2 - 3**2, 17**2 - 10**2], rtol=1e-5)
    np.testing.assert_allclose(medians(run.to_hub("X", **HUB)).value, [9, 100, 289], rtol=1e-5)
    assert medians(run.to_hub("cases", step=1, **HUB)).horizon.tolist() == list(range(-2, 17))
    with pytest.warns(UserWarning, match="2 since their truth.* 1 since they cover only a part"):
        assert len(ej.score(run, truth_as("plain"), "cases")) == 2
    with pytest.warns(UserWarning, match="too few rows"), pytest.warns(match="left out"):
        ej.score(run, truth_as("plain")[5:6], "cases")

    rolling = ej.simulate(rising(window=7), {}, days, method="ode", seed=1)
    summed = medians(rolling.to_hub("cases", horizons=[1, 2], **HUB)).value
    np.testing.assert_allclose(summed, hub.value, rtol=1e-5)
    with pytest.raises(ValueError, match="horizon 0"):
        rolling.to_hub("cases", **HUB)


def test_resumed_rows_cover_their_own_time():
    first = ej.simulate(rising(), {}, SATURDAYS[:4], method="ode", seed=1)
    # Incidence is 0 in the first row, though a report is drawn there.
    for row, name, weeks in (
        (3, "cases", 3),
        (3, "arrival", 3),
        (4, "cases", 3),
        (4, "arrival", 4),
    ):
        hub = medians(first.resume(SATURDAYS[row:6], append=False).to_hub(name, **HUB))
        np.testing.assert_allclose(hub.value, WEEKS[weeks:5], rtol=1e-5)


def test_plain_sundays_are_doubted():
    run = ej.simulate(rising(), {}, SATURDAYS + DAY, method="ode", seed=1)
    with pytest.warns(UserWarning, match="a period off"):
        assert run.to_hub("cases", **HUB).target_end_date.max() == SATURDAYS[-1]
    with pytest.warns(UserWarning, match="a period off"):
        ej.score(run, truth_as("periods"), "cases")


def test_a_column_called_observation_can_be_named(towns, seen):
    long = seen.stack().rename_axis(["target_end_date", "location"]).reset_index(name="observation")
    with pytest.raises(ValueError, match="name theirs with columns="):
        ej.score(towns, long, "cases")
    named = ej.score(towns, long, "cases", columns={"cases": "observation"})
    assert named.equals(ej.score(towns, seen, "cases"))


def test_missing_truth_is_counted(towns, seen):
    gaps = seen.drop(SATURDAYS[5]).replace(200, np.nan)
    with pytest.warns(UserWarning, match="of 8 forecasts.* 3 since their truth is missing"):
        scores = ej.score(towns, gaps, "cases")
    assert scores.attrs["missing"] == 3
    assert scores.wis.tolist() == ej.score(towns, seen, "cases").wis[[0, 1, 4, 5, 6]].tolist()


def test_two_axes_and_plain_times():
    ages = ej.Metapopulation(rising(), ["young", "old"], axis="age")
    grid = ej.Metapopulation(ages, ["a", "b"], axis="town")
    start = {"X": np.array([[1, 2], [3, 4]])}
    run = ej.simulate(grid, start, [0, 0.1, 0.1 * 3], method="ode", seed=1)
    index = pd.MultiIndex.from_product([[0, 0.1, 0.3], ["old", "young"], ["b", "a"]])
    truth = pd.DataFrame({"X": [4, 2, 3, 1] * 3}, index.set_names(["time", "age", "town"]))
    scores = ej.score(run, truth, "X")
    assert scores.iloc[1, :4].tolist() == [0, "a", "old", 2]
    np.testing.assert_allclose(scores.wis, scores.time**2, atol=1e-6)
    with pytest.raises(ValueError, match="a hub needs dates"):
        run.to_hub("X", **HUB)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda hub: hub.assign(value=hub.value.mask(hub.index == 5, 0)), "location 01.*cross"),
        (lambda hub: pd.concat([hub, hub[:1]]), "0.01 more than once"),
        (lambda hub: hub[1:], "lacks the level 0.01"),
        (lambda hub: hub[hub.output_type_id != 0.99], "0.01 but not 0.99"),
        (lambda hub: hub.assign(output_type_id=100 * hub.output_type_id), "between 0 and 1"),
        (lambda hub: pd.concat([hub, hub.assign(target="x")]), "several targets"),
        (lambda hub: hub.assign(output_type="sample"), "quantile"),
        (lambda hub: hub.assign(value=hub.value.mask(hub.index == 5)), "missing"),
        (lambda hub: hub.replace("02", "99"), r"nothing matches.*\['99'\]"),
        (lambda hub: hub.assign(target_end_date=hub.target_end_date + DAY), "1 days after"),
    ],
)
def test_a_bad_hub_table_is_refused(towns, seen, change, message):
    with pytest.raises(ValueError, match=message):
        ej.score(change(towns.to_hub("cases", **HUB)), seen, "cases")


def test_a_truth_that_does_not_fit_is_refused(towns, seen):
    for given in (towns, towns.to_hub("cases", **HUB)):
        for truth, message in (
            (seen.shift(3, "D"), "none of the forecast's times"),
            (seen.resample("D").ffill(), "the truth's (rows )?covers? 1;"),
            (seen.reset_index(drop=True).rename_axis("time"), "times are numbers"),
            (pd.concat({"deaths": seen}, axis=1), "nothing matches"),
        ):
            with pytest.raises(ValueError, match=message):
                ej.score(given, truth, "cases")


def ahead(table):
    if len(table) == 5:
        raise RuntimeError("no luck")
    times = pd.date_range(table.index[-1], periods=5, freq="7D")
    if table.attrs:
        times = pd.period_range(table.index[-1], periods=4, freq="W-SAT")
    return fitted(table).forecast(times, replicates=3, threads=1)


@pytest.mark.parametrize(("kind", "early"), [("plain", 0), ("periods", 0), ("periods", 3)])
def test_a_backtest_has_the_horizons_of_a_hub(kind, early):
    vintages = {SATURDAYS[n] - early * DAY: truth_as(kind)[:n] for n in (6, 4, 5)}
    with concurrent.futures.ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning) as caught:  # noqa: PT030
        tested = ej.backtest(
            ahead, vintages, truth_as("plain"), "cases", executor=pool if early else None
        )
    failed, missing = (str(warning.message) for warning in caught)
    assert "1 of 3 dates failed" in failed
    assert "1 since their truth is missing" in missing
    assert list(tested.failures) == [SATURDAYS[5] - early * DAY]
    assert tested.scores.horizon.tolist() == [0, 1, 2, 3, 0, 1, 2]
    assert tested.scores.observed.tolist() == WEEKS[4:8] + WEEKS[6:]
    summary = tested.summary()
    assert summary.missing.to_dict() == {0: 0, 1: 0, 2: 0, 3: 1, "all": 1}
    assert summary.relative_wis.max() < 1e-3
    assert len(tested.plot(every=1).lines) == 3
    assert "1 that failed" in repr(tested)


def test_persistence_is_a_random_walk():
    changes = 10 * stats.norm.ppf((np.arange(400) + 0.5) / 400)
    past = pd.DataFrame({"X": np.append(1e4, 1e4 + changes.cumsum())}).rename_axis("time")
    truth = pd.DataFrame({"X": 1e4}, pd.Index(range(400, 405), name="time"))

    def forecaster(table):
        assert table.equals(past)
        return ej.simulate(rising(), {}, range(400, 405), method="ode")

    tested = ej.backtest(forecaster, {401: past}, truth, "X")
    q = 10 * np.sqrt([[1], [2], [3], [4]]) * stats.norm.ppf(LEVELS)
    expected = (2 * ((q > 0) - LEVELS) * q).mean(axis=1)
    # The width of 2,000 paths has a relative standard error near 1 / sqrt(2 * 2000).
    np.testing.assert_allclose(tested.scores.persistence_wis, expected, rtol=3 / np.sqrt(4000))
    assert tested.summary().relative_wis[0] == pytest.approx((1e4 - 801) / expected[0], rel=0.01)
    with pytest.warns(UserWarning, match="sees the future"):
        ej.backtest(forecaster, {399: past}, truth, "X")


def test_months_are_counted_as_horizons():
    months = pd.period_range("2024-10", periods=8, freq="M")
    truth = pd.DataFrame(
        {"cases": np.diff(np.append(0, months.days_in_month).cumsum() ** 2)}, months
    )

    def forecaster(table):
        return fitted(table).forecast(months[3:7], replicates=2)

    for date, first in (("2025-01-31", 0), ("2025-01", 0), ("2025-02-01", -1)):
        scores = ej.backtest(forecaster, {date: truth[:3]}, truth, "cases").scores
        assert scores.horizon.tolist() == list(range(first, first + 4))
        assert scores.persistence_wis.is_monotonic_increasing


def test_a_backtest_that_cannot_work_raises():
    truth = truth_as("plain")
    with pytest.raises(RuntimeError, match="no luck"):
        ej.backtest(ahead, {SATURDAYS[5]: truth[:5]}, truth, "cases")
    with pytest.raises(TypeError, match="must return a Result"):
        ej.backtest(len, {SATURDAYS[5]: truth[:5]}, truth, "cases")


def test_a_backtest_shows_once_the_warnings_that_differ_only_in_numbers():
    model = ej.Model(["X"], {}, {"arrival": ej.Transition("-> X", 5)})
    truth = pd.DataFrame({"X": 5 * np.arange(1, 9)}, index=range(1, 9))

    def forecaster(table):
        warnings.warn(f"the efficiency is {len(table) / 7:.1%}", stacklevel=1)
        if len(table) == 5:
            warnings.warn("another matter", stacklevel=1)
        return ej.simulate(model, {}, range(9), replicates=5, seed=1)

    with pytest.warns(UserWarning, match="efficiency|matter|more warnings") as caught:
        tested = ej.backtest(forecaster, {day: truth[:day] for day in (3, 4, 5)}, truth, "X")
    first, other, count = (str(one.message) for one in caught)
    assert (first, other) == ("the efficiency is 42.9%", "another matter")
    assert "2 more warnings" in count
    assert tested.repeated_warnings == ["the efficiency is 57.1%", "the efficiency is 71.4%"]
