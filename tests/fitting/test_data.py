"""Data in any layout, in a file or in pandas, become the same reports."""

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._fit.problem.data import checked_data, expected_of
from epijump._model.system import system_of
from support.fitting import ARRIVALS, ARRIVALS_DATA, SCHOOL, school_data
from support.shared import shared_data


def observing(**observations):
    return ej.Model(["X"], {"r": 10}, ARRIVALS.transitions, observations=observations)


def country(local, regions=("North", "South"), ages=("young", "old")):
    return ej.Metapopulation(ej.Metapopulation(local, ages, axis="age"), regions, axis="region")


NAN = np.nan
TOWNS = ej.Metapopulation(ARRIVALS, ["Leeds", "Hull"])
BOTH = ej.Metapopulation(
    observing(seen=ej.Poisson("arrival"), sum=ej.Poisson("total(X)")), ["Leeds", "Hull"]
)
BY_TOWN = [[3, 1], [NAN, 2], [4, 0]]
WIDE = pd.DataFrame(
    [[3, 1, 9], [NAN, 2, NAN], [4, 0, 30]],
    index=[1, 2, 3],
    columns=pd.MultiIndex.from_tuples([("seen", "Leeds"), ("seen", "Hull"), ("sum", "")]),
)
DAYS = pd.date_range("2027-03-27", periods=3)


@pytest.fixture
def read(tmp_path):
    def data_of(data, model=ARRIVALS, start=0):
        if isinstance(data, str):
            (tmp_path / "cases.csv").write_text(data)
            data = tmp_path / "cases.csv"
        return checked_data(data, start, expected_of(system_of(model)))

    return data_of


def assert_reports(data, times, values):
    np.testing.assert_array_equal(data.times, times)
    np.testing.assert_array_equal(data.values, np.reshape(values, (len(times), -1)))


@pytest.mark.parametrize(
    "text",
    [
        "time,seen\n1,3\n2,\n3,4000",
        "Seen;Days\n3;1\nNA;2\n4.000,0;3",
        "Cases by day\n\nday\tseen\n3\t4 000\n2\t-\n1\t3\nTotal\t4003",
        ",seen\n1,3.0\n2,\n3,4000.0",
        ",day,seen\n5,1,3\n6,2,\n7,3,4000",
        "day,seen\n,people\n1,3\n2,\n3,4000",
        "day,date,seen\n1,2027-05-02,3\n2,2027-05-03,\n3,2027-05-04,4000",
        "year,week,seen\n2027,1,3\n2027,2,\n2027,3,4000",
        "day,variable,value\n1,seen,3\n2,seen,\n3,seen,4000",
    ],
)
def test_one_column(read, text):
    assert_reports(read(text), [1, 2, 3], [3, NAN, 4000])


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("day,date,seen\n1,2027-01-06,3\n2,2027-01-07,4", [2, 3]),
        ("week ending,seen\n10/01/27,3\n17/01/27,4", [6, 13]),
        ("date,seen\n20270131,3\n20270201,4", [27, 28]),
        ("day,seen\n1,3\n2,4", [1, 2]),
        ("week,seen\n2027-W01,3\n2027-W02,4", [7, 14]),
        ("year,week,seen\n2027,1,3\n2027,2,4", [7, 14]),
        (",seen\n2027-01-04/2027-01-10,3\n2027-01-11/2027-01-17,4", [7, 14]),
        ("month,seen\n2027-01,3\n2027-02,4", [28, 56]),
        ("year,month,seen\n2027,1,3\n2027,2,4", [28, 56]),
        ("year,month,day,seen\n2027,1,31,3\n2027,2,1,4", [27, 28]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*only a part of its period")
def test_dates_and_the_ends_of_periods(read, text, times):
    assert_reports(read(text, start="2027-01-04"), times, [3, 4])


@pytest.mark.parametrize(
    "text",
    [
        "day,hull,Leeds\n1,1,3\n2,2,\n3,0,4",
        "day,town,seen\n1,Leeds,3\n1,Hull,1\n2,HULL,2\n3,Hull,0\n3,Leeds,4",
        "where,seen,t\nLeeds,3,1\nLeeds,4,3\nHull,1,1\nHull,2,2\nHull,0,3",
        "day,seen,\n,Leeds,Hull\n1,3,1\n2,,2\n3,4,0",
    ],
)
def test_patches(read, text):
    assert_reports(read(text, TOWNS), [1, 2, 3], BY_TOWN)


@pytest.mark.parametrize(
    "table",
    [
        WIDE,
        WIDE.rename_axis("day"),
        WIDE.rename_axis(columns=["observation", "patch"]),
        WIDE.rename_axis(index="day", columns=["observation", "patch"]),
        WIDE.rename_axis("day").stack().rename_axis(["day", "patch"]),
        WIDE.rename_axis(index="day", columns=["observation", "patch"]).stack([0, 1]).to_frame("n"),
    ],
)
def test_what_pandas_holds_and_writes(read, table, tmp_path):
    for data in (table, table.to_csv(), table.to_csv(sep=";", decimal=",")):
        assert_reports(read(data, BOTH), [1, 2, 3], WIDE)
    assert_reports(read(ej.read_data(tmp_path / "cases.csv"), BOTH), [1, 2, 3], WIDE)
    if table.index.names[0]:
        assert_reports(read(table.reset_index(), BOTH), [1, 2, 3], WIDE)


def test_a_column_that_is_mostly_empty(read):
    assert_reports(
        read("day;seen\n" + "".join(f"{n};\n" for n in range(9)) + "9;2"),
        range(10),
        [NAN] * 9 + [2],
    )


def test_two_axes_go_by_their_names(read):
    model = country(ARRIVALS, 2, 2)
    long = pd.DataFrame({"t": 1, "age": [0, 1, 0, 1], "region": [0, 0, 1, 1], "seen": [1, 2, 3, 4]})
    wide = long.pivot(index="t", columns=["age", "region"])
    for data in (long, long.to_csv(), wide, wide.to_csv(), wide["seen"], wide["seen"].to_csv()):
        assert_reports(read(data, model), [1], [1, 2, 3, 4])


def test_totals_by_age_beside_reports_by_patch(read):
    model = country(observing(a=ej.Poisson("total(X, 'region')"), b=ej.Poisson("X")))
    data = read("t,age,region,a,b\n1,old,NA,5,\n1,young,,6,\n1,young,South,,7", model)
    assert data.columns == (("a", 0), ("a", 1), ("b", 2))
    assert_reports(data, [1], [6, 5, 7])


@pytest.mark.parametrize(
    ("table", "start"),
    [
        (ARRIVALS_DATA.rename_axis("Day").reset_index(), 0),
        (ARRIVALS_DATA["seen"].rename(None), 0),
        (ARRIVALS_DATA.set_axis(["1", "2", "3"]), 0),
        (ARRIVALS_DATA.set_axis(pd.to_timedelta([24, 48, 72], "h")), 0),
        (ARRIVALS_DATA.set_axis(pd.interval_range(0, 3)), 0),
        (ARRIVALS_DATA.set_axis(pd.Index([1, 2, 3], dtype="Int64")), 0),
        *((ARRIVALS_DATA.astype(each), 0) for each in ("Int64", "Float32", "category", "string")),
        (ARRIVALS_DATA.assign(date=DAYS).rename_axis("day"), 0),
        (ARRIVALS_DATA.assign(date=DAYS).set_axis(pd.Index([5, 6, 7], name="day")), "2027-03-26"),
        (ARRIVALS_DATA.assign(day=[1, 2, 3]).set_axis(DAYS), 0),
        (ARRIVALS_DATA.assign(reported=DAYS), None),
        (ARRIVALS_DATA.assign(date=[20270327, 20270328, 20270329]), None),
        (ARRIVALS_DATA.set_axis(DAYS.date), "2027-03-26"),
        (ARRIVALS_DATA.set_axis(DAYS.strftime("%Y-%m-%d")), "2027-03-26"),
        (ARRIVALS_DATA.set_axis(DAYS.strftime("%d/%m/%Y")), "2027-03-26"),
        (ARRIVALS_DATA.set_axis(DAYS.to_period()), "2027-03-27"),
        (ARRIVALS_DATA.set_axis(DAYS.tz_localize("Europe/London")), None),  # the clocks change
        (ARRIVALS_DATA.set_axis(DAYS.tz_localize("Asia/Tokyo")), "2027-03-26"),
    ],
)
def test_pandas(read, table, start):
    assert_reports(read(table, start=start), [1, 2, 3], [3, 7, 4])


@pytest.mark.parametrize("missing", [pd.NA, None])
@pytest.mark.parametrize("dtype", ["Int64", object])
def test_missing_in_pandas(read, missing, dtype):
    table = pd.Series([3, missing], [1, 2], dtype=dtype)
    assert_reports(read(table), [1, 2], [3, NAN])


@pytest.mark.parametrize(
    ("index", "start", "rows"),
    [
        (pd.period_range("2027-01", periods=3, freq="M"), None, [0, 31, 59, 90]),
        (pd.period_range("2027-01", periods=3, freq="M"), "2026-12-30", [0, 2, 33, 61, 92]),
        (pd.to_datetime(["2027-01-31", "2027-02-28", "2027-03-31"]), "2026-12-31", [0, 31, 59, 90]),
        (pd.date_range("2027-02-01", periods=3, freq="28D"), None, [0, 28, 56, 84]),
    ],
)
def test_the_first_monthly_report_covers_its_own_month(read, index, start, rows):
    assert read(ARRIVALS_DATA.set_axis(index), start=start).rows()[0].tolist() == rows


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        ("day,seen,tests\n1,3,9", {}, r"line 1: column 'tests' .* no observation.*read_data"),
        ("day,seen,note\n1,3,late\n2,1,", {}, "line 1: column 'note' .* no observation"),
        ("day,seen\n1,3\n\n2,<5", {}, "line 4: '<5' in column 'seen' is not a number"),
        ("day,seen\n2,3\n1,-1", {}, "line 3: the data have -1 for 'seen' at t = 1"),
        ("day,seen\n1,3\n5,1\n3,1\n6,1", {}, "line 4: the time 3 is out of order, after 5"),
        ("day,seen\n1,3\n1,1", {}, "line 3: a second row for the time 1"),
        ("day,seen\n1,3\n,1", {}, "line 3: the value in column 'day' is missing"),
        ("day,seen\n-1,3", {}, "line 2: the data begin at t = -1"),
        ("week,seen\n51,3\n52,1\n1,1", {}, "line 4: the weeks start again"),
        ("tag,seen\n1,3", {}, r"line 1: none of the columns.*read_data\(path, time="),
        ("day\n1", {}, "line 1: none of the columns .* holds reports"),
        ("date,seen\n2027-01-01,3", {}, "line 2: .* start must be a date"),
        ("week,seen\n1,3", {"start": "2027-01-01"}, "line 1: .*'week' counts weeks"),
        ("week,date,seen\n1,2027-01-01,3", {"start": None}, r"any of .*\['week', 'date'\]"),
        ("date,seen\n01/02/2027,3", {"start": "2027-01-01"}, "line 2: .*date_format="),
        ("t,town,seen\n1,Leeds,3\n1,Hul,1", {"model": TOWNS}, "line 3: .*did you mean 'Hull'"),
        ("t,town,seen\n1,Hull,3\n1,Leeds,.5", {"model": TOWNS}, "line 3: .*0.5 for 'seen' in Lee"),
        ("t,Leeds,York\n1,3,1", {"model": TOWNS}, "line 1: column 'York'"),
    ],
)
def test_a_file_is_refused_with_the_line(read, text, changes, message):
    with pytest.raises(ValueError, match=f"cases.csv, {'.*' * (message[:4] != 'line')}{message}"):
        read(text, **changes)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ARRIVALS_DATA.assign(note=["late", "", ""]), "column 'note' .* matches no observation"),
        (ARRIVALS_DATA.assign(day=[1, NAN, 3]), "position 1: the value in column 'day' is missing"),
        (ARRIVALS_DATA.assign(day=1, week=[1, 2, 3]), r"'day', 'week'.*read_data\(table, time="),
        (
            ARRIVALS_DATA.set_axis(["1/2/2027", "1/3/2027", "1/4/2027"]),
            r"read_data\(table, date_format=",
        ),
    ],
)
def test_a_pandas_table_is_refused(read, table, message):
    with pytest.raises(ValueError, match=message):
        read(table)


def test_the_arguments_of_read_data(tmp_path):
    text = "Tag;Ort;Fälle;Tests\n01/02/27;Łódź;1.200;5\n02/02/27;Łódź;7;x"
    (path := tmp_path / "cases.csv").write_bytes(text.encode("cp1250"))
    options = {"date_format": "%d/%m/%y", "encoding": "cp1250", "decimal": ","}
    table = ej.read_data(
        path, {"seen": "fälle"}, time="Tag", patch="Ort", start="2027-01-01", **options
    )
    assert table.to_dict("list") == {("seen", "Łódź"): [1200, 7]}
    assert table.index.strftime("%F").tolist() == ["2027-02-01", "2027-02-02"]


def test_a_path_gives_the_likelihood_of_its_table(tmp_path):
    ARRIVALS_DATA.to_csv(path := tmp_path / "cases.csv")
    values = {
        ej.log_likelihood(ARRIVALS, {}, each, start=0, particles=50, seed=1, threads=1).value
        for each in (path, str(path), ARRIVALS_DATA)
    }
    assert len(values) == 1


def test_the_boarding_schools_file(read):
    path = shared_data("influenza/bsflu.csv")
    with pytest.raises(ValueError, match=r"column 'C' .* matches no observation"):
        read(path, SCHOOL)
    for start in (0, "1978-01-21"):
        data = read(ej.read_data(path, "B", start=start), SCHOOL, start)
        assert_reports(data, range(1, 15), school_data())
