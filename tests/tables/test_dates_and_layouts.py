"""Dates, weeks and layouts as people have them."""

import datetime

import pandas as pd
import pytest

import epijump as ej


def column(cells, heading="date"):
    return f"{heading};n\n" + "".join(f"{cell};1\n" for cell in cells.split("|"))


@pytest.mark.parametrize(
    ("cells", "start", "date_format", "days"),
    [
        ("20200331|20200401", "2020-03-31", None, [0, 1]),
        ("20200331|20200401", 20200331, "%Y%m%d", [0, 1]),
        ("12/03/2020|13/03/2020", "2020-03-12", None, [0, 1]),
        ("03/12/2020|03/13/2020 6:00 PM", "2020-03-12", None, [0, 1.75]),
        ("12/03/20|13/03/20", "2020-03-12", None, [0, 1]),
        ("01.02.2020|02.02.2020", "01.02.2020", None, [0, 1]),
        ("1 February 2020|2-Feb-20|Feb 3, 2020", pd.Period("2020-02"), None, [0, 1, 2]),
        ("2020-02-01T12:00:00+02:00", datetime.date(2020, 2, 1), None, [0.5]),
        ("2020-W53|2021W01|2021-W1-3", "2020-12-28", None, [0, 7, 9]),
        ("202053|202101", "2020-W53", "%G%V", [0, 7]),
        ("2020-53|2021-01", "2020-12-28", "%Y-%V", [0, 7]),
        ("2021-00|2021-01|2021-02", "2021-01-01", "%Y-%W", [0, 3, 10]),
        ("2021-01|2021-02", "2021-01-01", "%Y-%U", [2, 9]),
        ("31/12/68|01/01/69", "1968-12-31", "%d/%m/%y", [0, 1]),
        ("31/12/99|01/01/00", "2000-01-01", None, [-1, 0]),
        ("1/1/44|1/1/90|1/1/10", "1990-01-01", "%d/%m/%y", [-16802, 0, 7305]),
        ("1/1/50|1/1/10", "1950-01-01", "%d/%m/%y", [0, 21915]),
    ],
)
def test_dates(file, cells, start, date_format, days):
    series = ej.read_series(file(column(cells)), start=start, date_format=date_format)
    assert series.times.tolist() == days


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (column("20200331|20200401"), {"unit": 7}, "start="),
        (column("200331|200401", "t"), {"date_format": "%y%m%d"}, "start="),
        (column("202052|202101", "date"), {}, "%G%V"),
        (column("2020.09|2020.10", "week"), {}, "%G.%V"),
        (column("51|52|1|2", "week"), {}, "line 4: the weeks start again"),
        (column("98|99|00", "year"), {}, "four digits"),
        (column("01/02/2020|01/03/2020"), {"start": "2020-01-01"}, "settles the order"),
        (column("20-03-13|20-03-14"), {"start": "2020-01-01"}, "%y-%m-%d"),
        (column("13/02/2020|02/14/2020"), {"start": "2020-01-01"}, "line 3.*order of those"),
        (column("2020-12|2020-13"), {"start": "2020-01-01"}, "ISO weeks"),
        (column("1581012300000"), {"start": "2020-01-01"}, "cannot read"),
        (column("2021-W53"), {"start": "2020-01-01"}, "cannot read"),
        (column("2021-53"), {"start": "2020-01-01", "date_format": "%G-%V"}, "cannot read"),
        (column("13/02"), {"start": "2020-01-01", "date_format": "%d/%m"}, "no year"),
        (column("2020-01-01"), {"start": "01/02/2020"}, "start must be a date"),
        ("town,2/28/21,2/29/21\nA,1,2\n", {"start": "2021-01-01"}, "line 1.*2/29/21"),
        ("town,2/28/21,2021-02-28\nA,1,2\n", {"start": "2021-01-01"}, "for one time"),
    ],
)
def test_what_could_be_misread_is_refused(file, text, options, message):
    with pytest.raises(ValueError, match=message):
        ej.read_series(file(text), **options)


def test_a_century_in_doubt_is_named(file):
    with pytest.warns(UserWarning, match="read as 2020 to 2020"):
        ej.read_series(file(column("1/22/20")), start="1970-01-01")


def test_numbers_that_only_look_like_dates(file):
    assert ej.read_series(file(column("20200331", "t"))).times == [20200331]
    assert ej.read_series(file(column("52|1", "week")), period=52).times.tolist() == [1, 52]


def test_timedeltas_are_in_the_unit_of_the_series(file):
    week = datetime.timedelta(weeks=1)
    path = file(column("2020-01-08"))
    series = ej.read_series(path, start="2020-01-01", unit=week, period=52 * week)
    assert series == ej.Series([1], [1], period=52)


@pytest.mark.parametrize(
    "text",
    [
        "date,country,n\n2020-12-28,A,1\n2021-01-04,A,2\n2020-12-28,B,3\n2021-01-04,B,4\n",
        "X,reported,land,n\n1,28/12/2020,A,1\n2,4/1/2021,A,2\n3,28/12/2020,B,3\n4,4/1/2021,B,4\n",
        "year,week,area,n\n2020,53,A,1\n2021,1,A,2\n2020,53,B,3\n2021,1,B,4\n",
        "Region,Lat,12/28/20,1/4/21\nB,33,3,4\nA,41,1,2\n",
        "State,Country,20201228,20210104\n,A,1,2\n,B,3,4\n",
        '"","place","X12.28.20","X1.4.21"\n"1","A",1,2\n"2","B",3,4\n',
        "town 2020-W53 2021-W01\nA 1 2\nB 3 4\n",
    ],
)
@pytest.mark.parametrize("patches", [None, ["A", "B"]])
def test_layouts_of_places_and_dates(file, text, patches):
    expected = {"A": ej.Series([0, 7], [1, 2]), "B": ej.Series([0, 7], [3, 4])}
    assert ej.read_series(file(text), start="2020-12-28", patches=patches) == expected


def test_a_column_for_each_year(file):
    assert ej.read_series(file("area,1950,1951\nA,1,2\n")) == {"A": ej.Series([1950, 1951], [1, 2])}


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("0.5 1.25\n3 2\n", False),
        ("18+;[0,18);\n1.25;0.5;[0,18)\n2;3;18+\n", True),
        ("  0,5   1,25 \n  3,0   2,0 \n", False),
        ('"","V1","V2"\n"1",0.5,1.25\n"2",3,2\n', False),
        ('"","18+","[0,18)"\n"1",2,3\n"2",1.25,0.5\n', True),
        ('"[0,18)" "18+"\n"1" 0.5 1.25\n"2" 3 2\n', True),
        ("       [0,18)  18+\n[0,18)    0.5 1.25\n18+       3.0 2.00\n", True),
    ],
)
def test_squares(file, text, header):
    matrix = ej.read_matrix(file(text), ["[0,18)", "18+"], header=header)
    assert matrix.toarray().tolist() == [[0.5, 1.25], [3, 2]]


def test_spaces_between_cells(file):
    for text in ('town n\n"St Ives" 5\nHull 6\n', "town      n\nSt Ives   5\nHull      6\n"):
        assert ej.read_table(file(text))["n"].to_dict() == {"St Ives": 5, "Hull": 6}
    assert list(ej.read_table(file("age group\nunder 5\nover 5\n")).index) == ["under 5", "over 5"]
    assert ej.read_series(file("# t n\n0 1\n2 3\n")) == ej.Series([0, 2], [1, 3])
    grouped = ej.read_matrix(file("1 000,5\n2 000,6\n"), 2, header=False)
    assert grouped.toarray().tolist() == [[1000, 5], [2000, 6]]
    with pytest.raises(ValueError, match="line 3: 2 cells.*NA"):
        ej.read_table(file("town a b\nA 1 2\nB   4\nC 1 2\n"))


def test_age_labels_sort_by_their_first_number(file):
    ages = ["<1", "1-4", "[5,15)", "15 to 64", "65+", "≥85", "unknown"]
    path = file("age;t;n\n" + "".join(f"{age};0;1\n" for age in sorted(ages)))
    assert list(ej.read_series(path)) == ages
    model = path.with_name("model.toml")
    model.write_text('model = "sir"\n[metapopulation]\npatches = { file = "table.csv" }')
    assert list(ej.read_model(model).model.patches) == ages


def test_rows_of_the_same_time_are_not_blamed(file):
    with pytest.raises(ValueError, match="line 3.*line 2.*column 'sex'.*add them up") as error:
        ej.read_series(file("town,t,sex,n\nA,0,f,1\nA,0,m,2\n"))
    assert "keep one" not in str(error.value)


def test_years_along_the_top_with_a_start(tmp_path):
    path = tmp_path / "births.csv"
    path.write_text("town,2019,2020\nA,1,2\nB,4,5\n")
    assert ej.read_series(path, start="2019-01-01")["B"].times.tolist() == [0, 365]
    assert ej.read_series(path)["B"].times.tolist() == [2019, 2020]
    assert ej.read_series(path, start="2019-01-01", date_format="%Y")["B"].times.tolist() == [
        0,
        365,
    ]
