import numpy as np
import pandas as pd
import pytest

import epijump as ej

TOWNS = ["A", "B", "C"]
FLOWS = [[0, 10, 20], [30, 0, 0], [0, 5, 0]]
LIST = "From,To,people\nC,B,5\na,B,10\nA,C,20\nB,A,30\n"


def test_table_keeps_every_column_by_default(file):
    towns = ej.read_table(file("region,town,size\nnorth,A,NA\nsouth,NA,7\n"))
    assert towns["region"].to_dict() == {"A": "north", "NA": "south"}
    np.testing.assert_array_equal(towns["size"], [np.nan, 7])


def test_rows_are_matched_to_patches_and_serve_as_an_initial_state(file):
    path = file("district,s,i\nc,30,3\nA,10,1\nB,20,2\n")
    initial = ej.read_table(path, ["S", "I"], patches=TOWNS)
    run = ej.simulate(ej.Metapopulation(ej.models.sir(), TOWNS), initial, [0])
    assert run["S"].tolist() == [[[10, 20, 30]]]
    with pytest.raises(ValueError, match="no row for patch 'D'"):
        ej.read_table(path, patches=[*TOWNS, "D"])
    with pytest.raises(ValueError, match="line 2: unknown patch 'c'"):
        ej.read_table(path, patches=TOWNS[:2])


@pytest.mark.parametrize(
    "text",
    [
        LIST,
        ",A,B,C\nA,0,10,20\nB,30,0,0\nC,0,5,0\n",
        "Commuters\n\nhome;C;A;B\nB;0;30;\nC;;0;5\nA;20;-;10\n",
        "A\tB\tC\nA\t0\t10\t20\nB\t30\t0\t0\nC\t0\t5\t0\n",
    ],
)
def test_matrix_layouts(file, text):
    assert ej.read_matrix(file(text), TOWNS).toarray().tolist() == FLOWS


def test_matrix_of_numbered_patches(file):
    labelled = file(",0,1,2\n1,30,0,0\n0,0,10,20\n2,0,5,0\n")
    assert ej.read_matrix(labelled, 3).toarray().tolist() == FLOWS
    bare = file("0,10,20\n30,0,0\n0,5,0\n")
    assert ej.read_matrix(bare, 3, header=False).toarray().tolist() == FLOWS
    with pytest.raises(ValueError, match="header=False"):
        ej.read_matrix(bare, 3)


def test_travellers_become_visits(file):
    sizes = pd.Series({"C": 50, "A": 100, "B": 60})
    visits = ej.read_matrix(file(LIST), TOWNS, populations=sizes, sum_to_one="diagonal")
    np.testing.assert_allclose(visits.toarray(), [[0.7, 0.1, 0.2], [0.5, 0.5, 0], [0, 0.1, 0.9]])
    scaled = ej.read_matrix(file(LIST), TOWNS, sum_to_one="scale")
    np.testing.assert_allclose(scaled.toarray(), [[0, 1 / 3, 2 / 3], [1, 0, 0], [0, 1, 0]])
    with pytest.raises(ValueError, match="row 'A' sums to 30.*populations="):
        ej.read_matrix(file(LIST), TOWNS, sum_to_one="diagonal")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LIST + "A,B,1\n", "line 6: a second row for 'A' and 'B'"),
        ("x,y,n\nA,B,1\n", "origin="),
        ("from,to,n,km\nA,B,1,2\n", "column="),
        (",A,B\nA,0,1\nB,1,0\n", "no column for patch 'C'"),
        (",A,B,C\nA,,1,1\nB,1,1,1\nC,1,1,1\n", "line 2: the value for 'A' is missing"),
    ],
)
def test_bad_matrices(file, text, message):
    with pytest.raises(ValueError, match=message):
        ej.read_matrix(file(text), TOWNS)


def test_series_is_sorted_by_time(file):
    series = ej.read_series(file("births,Day\n7,10\n5,0\n"), interpolate="linear", period=20)
    assert series == ej.Series([0, 10], [5, 7], "linear", 20)


@pytest.mark.parametrize(
    "text", ["year,B,A\n1,4,2\n0,3,1\n", "town,year,n\nB,1,4\nA,0,1\nb,0,3\nA,1,2\n"]
)
def test_series_for_each_patch(file, text):
    expected = {"A": ej.Series([0, 1], [1, 2]), "B": ej.Series([0, 1], [3, 4])}
    assert ej.read_series(file(text), patches=["A", "B"]) == expected


def test_dates(file):
    path = file("date,n\n2020-01-08,1\n1 Feb 2020,2\n")
    assert ej.read_series(path, start="2020-01-01", unit=7) == ej.Series([1, 31 / 7], [1, 2])
    assert ej.read_series(path) == ej.Series(["2020-01-08", "2020-02-01"], [1, 2])
    path = file("date,n\n01/02/2020,2\n")
    with pytest.raises(ValueError, match="line 2.*date_format="):
        ej.read_series(path, start="2020-01-01")
    assert ej.read_series(path, start="2020-01-01", date_format="%d/%m/%Y").times == [31]


def test_series_gaps_and_repeats(file):
    assert ej.read_series(file("t,n\n0,1\n1,NA\n"), skip_missing=True) == ej.Series([0], [1])
    with pytest.raises(ValueError, match="line 3: a second row for '0'"):
        ej.read_series(file("t,n\n0,1\n0,2\n"))
    with pytest.raises(ValueError, match="time="):
        ej.read_series(file("day,week,n\n2,1,5\n"), "n")


def test_exported_names_read_back(tmp_path):
    model = ej.Metapopulation(ej.models.sir(), ["=A1", "Zürich"])
    ej.simulate(model, {"S": [5, 6]}, [0]).to_csv(tmp_path / "run.csv")
    assert ej.read_table(tmp_path / "run.csv", "S")["S"].to_dict() == {"=A1": 5, "Zürich": 6}


def test_pandas_tables_are_read_as_their_files_are(file):
    pairs = pd.read_csv(file(LIST))
    square = pd.DataFrame(FLOWS, TOWNS, TOWNS).iloc[::-1]
    for table in (
        pairs,
        pairs.convert_dtypes(dtype_backend="pyarrow"),
        pairs.groupby(["To", "From"])["people"].sum(),
        square,
        square.reset_index(),
    ):
        assert ej.read_matrix(table, TOWNS).toarray().tolist() == FLOWS
    towns = pd.DataFrame({"district": ["c", "A", "B"], "size": [3, 1, 2]})
    for table in (
        towns,
        towns.set_index("district"),
        towns.set_index("district").rename_axis(None),
    ):
        assert ej.read_table(table, patches=TOWNS).to_dict("list") == {"size": [1, 2, 3]}


def test_row_numbers_that_are_taken_as_patches_are_pointed_out(file):
    with pytest.warns(UserWarning, match="may only count the rows"):
        matrix = ej.read_matrix(file(",2,1\n1,5,0\n2,0,7\n"), [1, 2])
    assert matrix.toarray().tolist() == [[0, 5], [7, 0]]
