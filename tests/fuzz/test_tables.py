"""Any bytes are read or refused with a message, and any table survives any way of saving it."""

import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

import epijump as ej

pytestmark = pytest.mark.filterwarnings("ignore:.*is not UTF-8")

PIECES = [
    *("town", "time", "from", "to", "a", "b", "Total", "NA", "# ", "sep=", "é", "=", "'", "%"),
    *("0", "1", "1.5", "1,234", "-", "1e999", "2020-01-01", ".", " ", '"', "\ufeff", "\r"),
    *",,,,;\t\n\n\n",
]
CELLS = st.sampled_from([*PIECES, "", "a", "b", "1", "2"])
HEADERS = st.sampled_from(["town,n", ",a,b", "from,to,n", "time,a,b", "town,time,n", "a,b"])
GRIDS = st.builds(
    lambda header, rows: "\n".join(
        [header, *(",".join(row[: header.count(",") + 1]) for row in rows)]
    ),
    HEADERS,
    st.lists(st.lists(CELLS, min_size=3, max_size=3), max_size=4),
)
TEXTS = st.lists(st.sampled_from(PIECES), max_size=40).map("".join) | GRIDS
READERS = (
    lambda path: ej.read_table(path),
    lambda path: ej.read_table(path, "n", patches=["a", "b"]),
    lambda path: ej.read_matrix(path, ["a", "b"], sum_to_one="scale"),
    lambda path: ej.read_matrix(path, 2, header=False),
    lambda path: ej.read_series(path, skip_missing=True),
    lambda path: ej.read_series(path, patches=["a", "b"], start="2020-01-01"),
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "table.csv"


def refusal(read, path):
    try:
        read(path)
    except ValueError as error:
        return str(error)
    return None


@given(content=st.binary(max_size=60) | TEXTS.map(str.encode))
def test_a_refusal_names_the_file(path, content):
    path.write_bytes(content)
    for read in READERS:
        assert "table.csv" in (refusal(read, path) or "table.csv")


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
