"""Periods where features meet: two columns of times, a Series, a forecast, an edited table."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epijump as ej

ARRIVALS = ej.Model(
    ["X"], {}, {"new": ej.Transition("-> X", 10)}, observations={"cases": ej.Poisson("new")}
)


def likelihood(data, model=ARRIVALS, **options):
    return ej.log_likelihood(model, {}, data, method="ode", threads=1, **options)


def at_their_means(*counts):
    return pytest.approx(stats.poisson.logpmf(counts, counts).sum(), abs=1e-6)


def ends(data):
    return data.index.strftime("%F %H").str.removesuffix(" 00").tolist()


@pytest.mark.parametrize(
    ("text", "day"),
    [
        ("date,week,cases\n2024-01-01,2024-W01,70\n2024-01-08,2024-W02,70", "first"),
        ("date,year,epiweek,cases\n2024-01-01,2024,1,70\n2024-01-08,2024,2,70", "first"),
        ("YEAR,WEEK,ending,cases\n2026,1,2026-01-10,70\n2026,2,2026-01-17,70", "last"),
    ],
)
def test_dates_within_the_periods_beside_them_are_doubted(file, text, day):
    with pytest.warns(UserWarning, match=f'dated="{day} day"'):
        ej.read_data(file(text))
    assert likelihood(ej.read_data(file(text), dated=f"{day} day")).value == at_their_means(70, 70)


@pytest.mark.parametrize("second", ["2024-01-09,2024-W02", "2024-01-15,2024-W02"])
def test_weeks_that_only_annotate_dates_are_not_doubted(file, second):
    data = ej.read_data(file(f"date,week,cases\n2024-01-08,2024-W01,1\n{second},2"))
    assert ends(data) == ["2024-01-08", second[:10]]


@pytest.mark.parametrize(
    ("options", "last"),
    [
        ({"time": "MMWR_WEEK", "weeks": "mmwr"}, "2026-01-11"),
        ({"start": "2026-01-01", "weeks": "mmwr"}, "2026-01-11"),
        ({"time": "ISO_WEEK", "start": "2026-01-01"}, "2026-01-12"),
    ],
)
def test_weeks_come_from_the_columns_of_their_calendar(file, options, last):
    path = file("ISO_YEAR,ISO_WEEK,MMWR_YEAR,MMWR_WEEK,cases\n2026,1,2025,53,7\n2026,2,2026,1,7")
    assert ends(ej.read_data(path, **options))[-1] == last


def test_week_0_shares_its_days_with_the_week_before(file):
    path = file("week,cases\n2019-51,70\n2019-52,20\n2020-00,50\n2020-01,70")
    data = ej.read_data(path, date_format="%Y-%W")
    assert likelihood(data).value == at_their_means(70, 20, 50, 70)


def test_a_last_day_is_that_day_whatever_its_hour():
    months = pd.Series([310, 290], pd.period_range("2024-01", periods=2, freq="M"), name="cases")
    data = ej.read_data(months.to_timestamp(how="end"), dated="last day")
    assert ends(data) == ["2024-02-01", "2024-03-01"]
    ahead = likelihood(data).forecast(["2024-03-31", "2024-04-30"], replicates=2, threads=1)
    assert list(ahead.times) == [91, 121]


@pytest.mark.parametrize(
    ("first", "frequency", "last"),
    [
        ("2024-01-01", "D", "2024-01-03"),
        ("2024Q1", "Q-MAR", "2023-10-01"),
        ("2023", "Y", "2025-01-01"),
    ],
)
def test_periods_along_the_top_keep_their_meaning(first, frequency, last):
    periods = pd.period_range(first, periods=2, freq=frequency)
    assert ends(ej.read_data(pd.DataFrame([[1, 2], [3, 4]], ["A", "B"], periods)))[-1] == last


def test_a_mark_of_missing_is_for_reports_in_any_spelling(file):
    data = ej.read_data(file("day;cases\n98;5,5\n99;99,0\n100;99"), missing=[99])
    assert data.index.tolist() == [98, 99, 100]
    np.testing.assert_array_equal(data["cases"], [5.5, np.nan, np.nan])


def test_saved_intervals_may_span_a_change_of_the_clocks(file):
    weeks = pd.interval_range(pd.Timestamp("2021-03-15", tz="Europe/Berlin"), periods=3, freq="7D")
    path = file(pd.DataFrame({"cases": 70}, weeks).to_csv())
    assert likelihood(path).value == at_their_means(70, 70, 70)


def test_ranges_that_share_a_day_are_doubted(file):
    with pytest.warns(UserWarning, match="overlaps the next"):
        ej.read_data(file("week,cases\n2020-01-05/2020-01-12,70\n2020-01-12/2020-01-19,70"))


def test_a_slice_of_a_table_keeps_its_periods(file):
    data = ej.read_data(file("month,cases\n2024-01,310\n2024-02,290\n2024-03,310"))
    assert likelihood(data.iloc[2:], start="2024-01-01").value == at_their_means(310)
    with pytest.warns(UserWarning, match="only a part of its period"):
        likelihood(data, start="2024-01-03")


def test_dropping_absent_periods_is_doubted(file):
    data = ej.read_data(file("week,cases\n2024-W01,70\n2024-W03,70\n2024-W05,70"))
    with pytest.warns(UserWarning, match="rows were taken out"):
        likelihood(data.dropna())


@pytest.mark.parametrize(
    ("text", "options", "labels", "counts"),
    [
        ("year,cases\n2022,3650\n2023,3650", {"date_format": "%Y"}, [2024, 2025], [3660, 3650]),
        ("month,cases\n202312,310\n202401,310", {}, [202402, 202403], [290, 310]),
        ("week,cases\n202551,70\n202552,70", {"weeks": "mmwr"}, ["202553", "202601"], [70, 70]),
    ],
)
def test_a_forecast_takes_the_data_s_codes(file, text, options, labels, counts):
    found = likelihood(ej.read_data(file(text), **options))
    ahead = found.forecast(labels, replicates=2, threads=1)
    assert ahead.incidence("new")[0] == pytest.approx(counts)


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"time": "week"}, "same weeks="),
        ({"time": "date"}, "for the next"),
        ({"time": "week", "weeks": "mmwr", "interpolate": "linear"}, "for the next"),
    ],
)
def test_a_series_that_misses_its_report_s_week_is_doubted(file, options, doubt):
    rows = [f"2026-01-{7 * n - 3:02},2026-W0{n},{100 * n},{20 * n}" for n in (1, 2, 3, 4)]
    path = file("\n".join(["date,week,tested,positive", *rows]))
    data = ej.read_data(path, "positive", time="week", weeks="mmwr").iloc[:3]

    def value(**options):
        parameters = {"tested": ej.read_series(path, "tested", **options)}
        reports = {"positive": ej.Binomial("tested", 0.2)}
        model = ej.Model(["X"], parameters, ARRIVALS.transitions, observations=reports)
        return likelihood(data, model).value

    right = stats.binom.logpmf([20, 40, 60], [100, 200, 300], 0.2).sum()
    assert value(time="date", dated="first day") == pytest.approx(right)
    with pytest.warns(UserWarning, match=doubt):
        value(**options)


def test_weekday_effects_that_miss_their_days_are_doubted():
    week, effects = pd.period_range("2025-01-06", periods=7, freq="D"), np.arange(1, 8)
    days = pd.period_range("2026-03-05", periods=16, freq="D")
    data = pd.DataFrame({"cases": 10 * effects[days.day_of_week]}, index=days)

    def value(knots):
        parameters = {"weekday": ej.Series(knots, effects, period=7)}
        reports = {"cases": ej.Poisson("weekday * new")}
        model = ej.Model(["X"], parameters, ARRIVALS.transitions, observations=reports)
        return likelihood(data, model).value

    assert value(week) == value(range(5, 12)) == at_their_means(*data.cases)
    with pytest.warns(UserWarning, match="for the next"):
        value(week.to_timestamp())


@pytest.mark.parametrize("start", ["2026-Q1", "January 2026", "2026M01"])
def test_any_period_as_the_start_makes_the_times_dates(file, start):
    path = file("year,quarter,cases\n2026,1,900\n2026,2,910")
    assert likelihood(path, start=start).value == at_their_means(900, 910)


def test_an_index_that_is_passed_over_is_doubted_with_a_start_too():
    data = pd.DataFrame({"week": [1, 2], "cases": 70}, pd.Index([7, 14], name="elapsed"))
    with pytest.warns(UserWarning, match="not from 'elapsed'"):
        likelihood(data, start=0)


def test_further_columns_of_times_are_passed_over(file):
    path = file("report_date,day,cases\n20210111,7,70\n20210118,14,70")
    assert likelihood(path, start=0).value == at_their_means(70, 70)
    path = file("month,date,beta\n2021-01,2021-01-11,1\n2021-01,2021-01-18,2")
    assert ej.read_series(path, start="2021-01-04").times.tolist() == [7, 14]


SATURDAYS = pd.DataFrame({"date": ["2024-12-28", "2025-01-04"], "cases": 70})
WINDOWED = ej.Model(
    ["X"], {}, ARRIVALS.transitions, observations={"cases": ej.Poisson("new", window=7)}
)
SUMS = pd.DataFrame({"cases": 70}, index=pd.date_range("2021-10-07", periods=3))


def test_a_table_read_twice_is_not_moved_twice():
    once = ej.read_data(SATURDAYS, dated="last day")
    assert ends(ej.read_data(once, dated="last day")) == ["2024-12-29", "2025-01-05"]


def test_a_forecast_in_another_calendar_of_weeks_is_doubted():
    with pytest.warns(UserWarning, match="another day of the week"):
        likelihood(ej.read_data(SATURDAYS, dated="last day")).forecast(["2025-W02"])
    found = likelihood(ej.read_data(SATURDAYS, dated="last day", weeks="mmwr"))
    assert found.forecast(["2025-W02"]).dates[0] == np.datetime64("2025-01-12")


def test_a_window_that_begins_before_the_start_is_doubted():
    with pytest.warns(UserWarning, match="2021-10-07 covers only a part"):
        likelihood(SUMS, WINDOWED, start="2021-10-01")
    assert likelihood(SUMS, WINDOWED, start="2021-09-30").value == at_their_means(70, 70, 70)


def test_a_window_dated_by_its_first_day_is_doubted():
    with pytest.warns(UserWarning, match="window's last day"):
        likelihood(ej.read_data(SUMS, dated="first day"), WINDOWED)


def test_years_and_weeks_written_with_a_point(file):
    assert ends(ej.read_data(file("year,week,cases\n2026.0,52.0,1"))) == ["2026-12-28"]


def test_rows_are_chosen_by_a_timestamp():
    table = pd.concat([SATURDAYS.assign(issue=day) for day in ("2025-01-11", "2025-01-18")])
    kept = ej.read_data(table, time="date", rows={"issue": pd.Timestamp("2025-01-11")})
    assert kept["cases"].tolist() == [70, 70]
