"""Any text for times, parameters or first counts gives a run or a message, never a traceback."""

import contextlib
import io

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from epijump._cli.main import main
from support.fuzzing import accepted, accepting

TIMES = st.sampled_from(
    [
        *("0", "1", "3", "0.5", "-2", "1e-320", "1e308", "-1e308", "nan", "inf", "1_0", "", " "),
        *("1/0", "7/2", "t", "2027-01-04", "2027-01-06", "2027-02-30", "9999-99-99"),
        *("2027-01-04T08:30", "2027-01-05 08:30:15", "2027-01-05T08:30+01:00", "2027-01-05T25"),
    ]
)
RANGES = st.builds(str.join, st.sampled_from(":,"), st.lists(TIMES, max_size=4))
ASSIGNMENTS = st.tuples(
    st.sampled_from(["beta=", "gamma =", "beta.series=", "beta.per_replicate=", "I=", "=", ""]),
    TIMES | st.text("01.,[]{}=\"'-* beta\n", max_size=8),
).map("".join)
OPTIONS = st.one_of(
    st.builds(
        str.format, st.sampled_from(["--times=-3,{}", "--times=-3:{}:1", "--set=beta={}"]), TIMES
    ),
    RANGES.map("--times={}".format),
    TIMES.map("--until={}".format),
    ASSIGNMENTS.map("--set={}".format),
    ASSIGNMENTS.map("--initial={}".format),
)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("options") / "sir.toml"
    path.write_text('model = "sir"\ninitial = { S = 20, I = 2 }\nsimulate.times = [0, 1, 2]')
    return str(path)


def _outcome(model, option):
    """The exit status, and what was printed to the stream that belongs to it."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        try:
            status = main(["run", model, "--seed=1", option])
        except SystemExit as refusal:
            status = refusal.code
    return status, (errors if status else printed).getvalue()


@pytest.mark.parametrize(
    "option",
    [
        "--times=0:3:0.5",
        "--times=2027-01-04,2027-01-06",
        "--until=3",
        "--set=beta=1",
        "--initial=I=3",
    ],
)
def test_a_sound_option_runs(model, option):
    assert _outcome(model, option)[0] == 0


@accepting(10)
@given(option=OPTIONS)
@example(option="--set=--")
def test_any_option(model, option):
    status, text = _outcome(model, option)
    if status:
        assert "error: " in text
    else:
        accepted()
        assert text
