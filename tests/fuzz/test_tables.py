"""Any bytes are read or refused with a message, and any table survives any way of saving it."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import epijump as ej
from epijump._fit.problem.data import Expected, checked_data
from epijump._model.reports import Extent
from epijump._readers.tables.patches import level_in, read_by_axes
from support.fuzzing import accepted, accepting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # of doubtful readings

PIECES = [
    *("town", "time", "from", "to", "a", "b", "Total", "NA", "# ", "sep=", "é", "=", "'", "%"),
    *("0", "1", "1.5", "1,234", "-", "1e999", "2020-01-01", ".", " ", '"', "\ufeff", "\r"),
    *",,,,;\t\n\n\n",
]
CELLS = st.sampled_from([*PIECES, "", "a", "b", "1", "2"])
HEADERS = st.sampled_from(
    ["town,n", ",a,b", "from,to,n", "time,a,b", "town,time,n", "a,b", "town,to,n", "town,1,2"]
)
GRIDS = st.builds(
    lambda header, rows: "\n".join(
        [header, *(",".join(row[: header.count(",") + 1]) for row in rows)]
    ),
    HEADERS,
    st.lists(st.lists(CELLS, min_size=3, max_size=3), max_size=4),
)
TEXTS = st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | GRIDS
BY_TOWN = {"n": Expected(Extent(("town",), ("a", "b"), [0, 1], ()), counts=True)}
GRID = ej.Metapopulation(
    ej.Metapopulation(ej.models.sir(), [1, 2], axis="to"), ["a", "b"], axis="town"
)._places()
READERS = (
    lambda path: ej.read_table(path),
    lambda path: ej.read_table(path, "n", patches=["a", "b"]),
    lambda path: ej.read_matrix(path, ["a", "b"], sum_to_one="scale"),
    lambda path: ej.read_matrix(path, 2, header=False),
    lambda path: ej.read_series(path, skip_missing=True),
    lambda path: ej.read_series(path, patches=["a", "b"], start="2020-01-01"),
    lambda path: read_by_axes(path, "n", GRID),
    lambda path: level_in(path, GRID),
)
DATA_READERS = (
    lambda path: ej.read_data(path),
    lambda path: ej.read_series(path),
    lambda path: ej.read_data(path, "n", start="2020-01-01", date_format="%Y-%m"),
    *(lambda path, s=start: checked_data(path, s, BY_TOWN) for start in (None, 0, "2020-01-01")),
)
DATA_HEADERS = [
    *("time,a,b", "date,town,n", ",n,n\n,a,b", "day,n,\n,a,b", "x,n,n\ntown,a,b\nday,,"),
    *("year,week,a", "month,day,b", "t,variable,x", ",date,a"),
]
TIMES = ["0", "1", "2", "53", "2020", "2020-01-02", "2020-W02", "2020-12", "9999-W52", "1/2/20"]
DATA = st.builds(
    lambda header, rows: "\n".join([header, *map(",".join, rows)]),
    st.sampled_from(DATA_HEADERS),
    st.lists(
        st.tuples(st.sampled_from(TIMES) | CELLS, st.sampled_from(TIMES) | CELLS, CELLS), max_size=4
    ),
)
SOUND_TABLES = [",a,b\na,1,2\nb,3,4", "town,time,n\na,1,2\nb,1,4", "from,to,n\na,b,1\nb,a,2"]
SOUND_DATA = [
    "time,a,b\n1,2,3\n2,4,5\n3,6,7",
    "date,town,n\n2020-01-02,a,1\n2020-01-02,b,2\n2020-01-03,a,3",
    "year,week,a\n2020,2,1\n2020,3,1\n2020,53,2",
]


@st.composite
def edited(draw, tables):
    """One of the tables with one cell replaced, which often leaves it readable."""
    rows = [line.split(",") for line in draw(st.sampled_from(tables)).split("\n")]
    draw(st.sampled_from(rows[::-1]))[draw(st.integers(-3, -1))] = draw(
        st.sampled_from(TIMES) | CELLS
    )
    return "\n".join(map(",".join, rows))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def refusal(read, path):
    try:
        read(path)
    except ValueError as error:
        return str(error)
    accepted()
    return None


@accepting(10)
@given(content=(edited(SOUND_TABLES) | TEXTS).map(str.encode) | st.binary(max_size=60))
def test_a_refusal_names_the_file(path, content):
    path.write_bytes(content)
    for read in READERS:
        assert "table.csv" in (refusal(read, path) or "table.csv")


@accepting(10)
@given(content=edited(SOUND_DATA) | DATA | TEXTS)
@example(content="time,a,b\n9999-W52,0,town")
def test_a_refusal_of_data_names_the_file(path, content):
    path.write_text(content)
    for read in DATA_READERS:
        assert "table.csv" in (refusal(read, path) or "table.csv")


@given(
    rows=st.lists(st.tuples(*[st.none() | st.integers(0, 9999)] * 2), min_size=1, max_size=5),
    layout=st.sampled_from(["patches", "two rows", "long"]),
    time=st.sampled_from([None, "day"]),
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    missing=st.sampled_from(["", "NA"]),
)
def test_saved_data_read_back(path, rows, layout, time, separator, decimal, missing):
    table = saved = pd.DataFrame([(1, 2), *rows], columns=["a", "b"], dtype=float)
    if layout == "two rows":
        saved = pd.concat({"n": table}, axis=1)
    elif layout == "long":
        saved = table.melt(var_name="town", value_name="n", ignore_index=False)
    saved.to_csv(path, sep=separator, decimal=decimal, na_rep=missing, index_label=time)
    np.testing.assert_array_equal(checked_data(path, 0, BY_TOWN).values, table)


@given(
    rows=st.dictionaries(
        st.from_regex(r"[a-dé]{1,3}([ ,;\"-][a-d]{1,3})?", fullmatch=True),
        st.integers(-(10**10), 10**10).map(lambda hundredths: hundredths / 100),
        min_size=1,
        max_size=5,
    ),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], [["Towns"], []], [["Towns, by size", ""]], [["Made", "2020"]]]),
)
def test_saved_tables_read_back(path, rows, separator, marks, encoding, line_end, title):
    spelling = {ord(","): marks[0], ord("."): marks[1]}
    cells = [[name, f"{value:,.2f}".translate(spelling)] for name, value in rows.items()]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=line_end)
    writer.writerows([*title, ["Town", "Size"], *cells])
    path.write_bytes(text.getvalue().encode(encoding))
    assert ej.read_table(path, "size")["size"].to_dict() == rows
