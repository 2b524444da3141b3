"""A damaged file or engine state gives an error or a sound result, never a crash or a hang."""

import contextlib
import functools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import epijump as ej
from support import zoo
from support.damage import edit_array, edit_description
from support.fuzzing import accepted, accepting

EXAMPLES = settings().max_examples
NUMBERS = [0.0, -1.0, 0.5, 1.0, 3.0, 1e-300, 2.0**53, 1e300, np.inf, -np.inf, np.nan]
WORDS = (
    st.integers(0, 300)
    | st.just(2**64 - 1)
    | st.sampled_from(np.array(NUMBERS).view("u8").tolist())
)


@functools.cache
def _run(case):
    return zoo.run(case, range(5), replicates=3)


@contextlib.contextmanager
def _unless_refused():
    with contextlib.suppress(ValueError):
        yield
        accepted()


def _assert_goes_on(result):
    later = result.resume([4.5], threads=1)
    assert later.times[-1] == 4.5
    assert all(later[name].min() >= 0 for name in later.compartments)


def _with_state(case, edit):
    """`edit` changes the words of the first replicate's saved state."""
    run = _run(case)._run
    log = run.source.log("checkpoints")
    items = log.items.copy()
    edit(items[: log.offsets[1]])
    logs = {**run.source.logs, "checkpoints": log._replace(items=items)}
    return ej.Result(run._replace(source=run.source._replace(logs=logs)))


@pytest.mark.parametrize("case", zoo.ALL)
def test_an_undamaged_engine_state_is_accepted(case):
    _assert_goes_on(_with_state(case, lambda words: None))


@accepting(200)
@settings(max_examples=20 * EXAMPLES)
@given(st.sampled_from(list(zoo.ALL)), st.integers(0, 2**16), st.booleans(), WORDS)
def test_a_damaged_engine_state(case, place, from_end, word):
    def edit(words):
        words[~(place % words.size) if from_end else place % words.size] = word

    damaged = _with_state(case, edit)
    with _unless_refused():
        _assert_goes_on(damaged)


def _dated_country():
    """Its file has dates, two axes, layers, reports, measures, movements and a late counter."""
    trade = {"time": ["2027-01-05"], "origin": ["0/old"], "destination": ["1/old"], "count": [2]}
    first = ej.simulate(
        zoo.observed(zoo.country(visits=zoo.VISITS), zoo.REPORTS),
        {"S": "round(200 * gamma)", "I": 3},
        ["2027-01-04", "2027-01-06", "2027-01-08"],
        method="binomial",
        dt=0.5,
        seed=7,
        replicates=2,
        parameters={"beta": ej.Series(["2027-01-01", "2027-01-07"], [0.3, 0.4])},
        interventions=[ej.Movements(trade), *zoo.MEASURES[::2], zoo.MEASURES[3], *zoo.SHIELDING],
    )
    enough = ej.When("total(cumulative(infection)) > 60", {"beta": 0.4})
    return first.resume([4], at=3, interventions=[enough], threads=1)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A path to write to, and for each of two runs its file's bytes and its resumption."""
    path, files = tmp_path_factory.mktemp("fuzz") / "run.h5", []
    for result in (_run("staged towns"), _dated_country()):
        result.save(path)
        files.append((path.read_bytes(), result.resume([6])))
    return path, files


@accepting(1)
@given(st.integers(0, 2**32))
def test_damaged_bytes_are_noticed_or_harmless(saved, seed):
    path, files = saved
    original, expected = files[seed % 5 == 1]  # the second is slow to read
    data = np.frombuffer(original, np.uint8).copy()
    random = np.random.default_rng(seed)
    data[random.integers(data.size)] ^= random.integers(1, 256, dtype=np.uint8)
    path.write_bytes(data)
    with _unless_refused():
        zoo.assert_identical(ej.load(path).resume([6]), expected)


@accepting(5)
@given(
    st.integers(0, 1),
    st.integers(0, 2**16),
    st.sampled_from([None, -1, 0, 2.5, 10**30, "", "S", "Model", [], {}, [[]], True]),
)
def test_an_edited_description(saved, which, place, value):
    path, files = saved
    path.write_bytes(files[which][0])
    edit_description(path, place, value)
    with _unless_refused():
        _assert_goes_on(ej.load(path))


@accepting(2)
@settings(max_examples=EXAMPLES // 10)
@example(0, 0, 0.5)  # the first knot of a Series
@example(0, 0, np.nan)
@given(st.integers(0, 2**16), st.integers(0, 2**16), st.sampled_from(NUMBERS))
def test_an_edited_array(saved, array, place, value):
    path, files = saved
    path.write_bytes(files[1][0])
    edit_array(path, array, place, value)
    with _unless_refused():
        _assert_goes_on(ej.load(path))
