"""Any date, move or table of movements gives a sound run or a clear error."""

import contextlib
import datetime
import math

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

import epijump as ej
from support.fuzzing import accepted, accepting

DECAY = ej.Model(["X", "Y"], {"k": 0.5}, {"a": ej.Transition("X -> Y", "k * X")})
TOWNS = ej.Metapopulation(DECAY, ["a", "b"])
DAYS = ["2027-01-04", "2027-01-06"]

DATES = (
    st.datetimes(datetime.datetime(2027, 1, 1), datetime.datetime(2027, 1, 20)).map(str)
    | st.tuples(
        st.sampled_from(["2027-01-", "2027-1-", "2027-02-", "1900-01-", "9999-12-", "1/2/", ""]),
        st.sampled_from(["01", "5", "05", "29", "31", "00", "W1", ""]),
        st.sampled_from(["", "", "T08:30", " 24:00", "T23:59:59.9999999", "T8", " - 1"]),
        st.sampled_from(["", "", "Z", "+14:00", "-23:59", "+99"]),
    ).map("".join)
    | st.datetimes(timezones=st.sampled_from([None, datetime.UTC]))
    | st.sampled_from([np.datetime64("NaT"), np.datetime64("20000"), 1, math.nan, None, ""])
)
FIRST_DAYS = st.sampled_from([DAYS, [f"{day}T00:00+01:00" for day in DAYS], [0, 2]])


def _run(model, times, **arguments):
    return ej.simulate(model, {"X": 6}, times, seed=1, threads=1, **arguments)


@accepting(10)
@example(datetime.datetime.max, DAYS, "times")
@given(DATES, FIRST_DAYS, st.sampled_from(["times", "resume", "at", "At", "Series"]))
def test_any_date(date, days, use):
    uses = {
        "times": lambda: _run(DECAY, [days[0], date]),
        "resume": lambda: _run(DECAY, days).resume([date]),
        "at": lambda: _run(DECAY, days).resume(days[1:], at=date),
        "At": lambda: _run(DECAY, days, interventions=[ej.At(date, {"k": 1})]),
        "Series": lambda: _run(DECAY, days, parameters={"k": ej.Series([date], [1])}),
    }
    try:
        run = uses[use]()
    except (ValueError, TypeError):
        return
    accepted()
    assert (np.diff(run.times) > 0).all()
    assert (run["X"] + run["Y"] == 6).all()
    assert repr(run)


ARROWS = st.sampled_from(["X -> Y", "Y -> X", "X->Y", "X ->"]) | st.text("XYZ2 +->", max_size=7)
SHARES = st.sampled_from(
    [
        *(0, 0.6, 1, -1, 2, math.nan, "k", "3 * k", "-k", "Y / Y", "t - 1", "x", ""),
        *("X / total(X)", "1 / total(Y, 'patch')", "total(X, 'age')", "1 / cumulative(a)"),
    ]
)
METHODS = st.sampled_from([{}, {"method": "binomial", "dt": 0.5}, {"method": "tau"}])


@accepting(10)
@given(st.dictionaries(ARROWS, SHARES, min_size=1, max_size=2), METHODS)
def test_any_move(move, method):
    try:
        run = _run(TOWNS, [0, 2], interventions=[ej.At(0, move=move, every=1)], **method)
    except ValueError:
        return
    accepted()
    assert min(run["X"].min(), run["Y"].min()) >= 0
    sizes = run["X"] + run["Y"]
    removes = any(arrow.strip().endswith(">") for arrow in move)
    assert (sizes <= 6 if removes else sizes == 6).all()


SOUND_ROWS = [
    ["time", "origin", "destination", "count", "share", "compartment"],
    [0.5, "a", "b", 2, None, None],
    [1, "b", "a", None, 0.5, "X"],
]
CELLS = st.sampled_from(
    [None, "", "NA", 0, 1, -1, 0.5, 99, 1e300, math.inf, "a", "c", "Y", "count", "date", DAYS[1]]
)


@accepting(10)
@given(
    edits=st.lists(st.tuples(st.integers(0, 2), st.integers(0, 5), CELLS), max_size=3),
    days=FIRST_DAYS,
    in_file=st.booleans(),
)
def test_any_table_of_movements(tmp_path_factory, edits, days, in_file):
    rows = [list(row) for row in SOUND_ROWS]
    for row, column, cell in edits:
        rows[row][column] = cell
    folder = tmp_path_factory.getbasetemp()

    def read():
        lines = (",".join("" if cell is None else str(cell) for cell in row) for row in rows)
        (folder / "trade.csv").write_text("\n".join(lines))
        (folder / "trade.toml").write_text('model = "sir"\ninterventions.movements = "trade.csv"')
        return ej.read_model(folder / "trade.toml").interventions

    with contextlib.suppress(*(ValueError, TypeError) if edits else ()):
        columns = {name: cells for name, *cells in zip(*rows, strict=True)}
        run = _run(TOWNS, days, interventions=read() if in_file else [ej.Movements(columns)])
        accepted()
        assert min(run["X"].min(), run["Y"].min()) >= 0
        assert (run.total("X") + run.total("Y") == 12).all()
