"""The core reads and makes checkpoints. Only these tests know where their words lie."""

import numpy as np
import pytest

import epijump as ej
from epijump._run.block import Ragged
from epijump._run.checkpoints import checkpoints_of, saved_states, saved_times
from epijump._run.execute import Job
from support import zoo

HEAD, SECTIONS_FLAG = 7, 1 << 34
COUNT, TAG, LENGTH = HEAD, HEAD + 1, HEAD + 2  # of the sections, and of the first of them


def _saved(result):
    return result._run.source.log("checkpoints")


def _with_words(result, words):
    run = result._run
    logs = {**run.source.logs, "checkpoints": Ragged(words, np.array([0, words.size]))}
    return ej.Result(run._replace(source=run.source._replace(logs=logs)))


def _windowed():
    model = zoo.observed(ej.models.sir(0.6, 0.2), {"seen": ej.Poisson("infection", window=2)})
    return ej.simulate(model, zoo.START, range(5), seed=1)


def test_states_are_read_by_name():
    interventions = [
        ej.At(1, {"gamma": 0.3}),
        ej.At(2, {"beta": "beta * I / 100"}, duration=5),
        ej.When("I >= 28", stop=True),
    ]
    model, start = ej.models.sir(zoo.RAMP, 0.2), {"S": 180, "I": 24}
    run = ej.simulate(model, start, range(4), seed=1, replicates=40, interventions=interventions)
    states, going = saved_states(run._run.plan, _saved(run)), np.isnan(run.stop_times)
    assert 0 < going.sum() < 40
    assert states.times.tolist() == saved_times(_saved(run)).tolist() == [3] * 40
    np.testing.assert_array_equal(states.stop_times, run.stop_times)
    np.testing.assert_array_equal(states.counts[:, 0].T, [run[name][:, -1] for name in "SIR"])
    assert (states.parameters[going, 0, 1] == 0.3).all()
    assert (states.following[going, 0] == [True, False]).all()
    for replicate in np.flatnonzero(going):
        assert states.measures[replicate] == [(0, 1, 7, [run["I"][replicate, 2]])]


@pytest.mark.parametrize("method", [{}, {"method": "binomial", "dt": 0.3}])
def test_states_survive_being_made_into_checkpoints(method):
    model = ej.Metapopulation(ej.models.sir(zoo.RAMP, 0.2), 3)
    measure = ej.At(2, {"beta": "beta * I / 100"}, duration=5, patches=[0, 2])
    run = ej.simulate(
        model, zoo.START, range(4), replicates=3, seed=1, interventions=[measure], **method
    )
    plan = run._run.plan
    states, job = saved_states(plan, _saved(run)), Job(plan, range(3))
    assert [len(measures) for measures in states.measures] == [2, 2, 2]
    made = checkpoints_of(plan, job.net, states)
    np.testing.assert_equal(tuple(saved_states(plan, made)), tuple(states))
    if method:  # all that this engine saves is where its steps began
        np.testing.assert_array_equal(made.items, _saved(run).items)
    with pytest.raises(ValueError, match="do not fit the model"):
        checkpoints_of(plan, job.net, states._replace(counts=states.counts[:, :, 1:]))


def test_a_run_without_such_state_has_no_sections():
    assert not int(_saved(zoo.run("measures")).items[0]) & SECTIONS_FLAG
    words = _saved(_windowed()).items
    assert int(words[0]) & SECTIONS_FLAG
    assert words[[COUNT, TAG]].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("place", "word", "problem"),
    [
        (TAG, 99, "unknown tag 99, so it is damaged or from a newer epijump"),
        (TAG, 2, "a section is too long"),
        (LENGTH, 2**64 - 1, "it ends early"),
        (COUNT, 2**64 - 1, "it ends early"),
        (0, 1 << 40, "a flag is unknown"),
    ],
)
def test_a_damaged_section_is_refused(place, word, problem):
    words = _saved(run := _windowed()).items.copy()
    words[place] = word
    with pytest.raises(ValueError, match=problem):
        _with_words(run, words).resume([6])


def test_a_section_cannot_come_twice():
    words = _saved(run := _windowed()).items
    section = words[TAG : LENGTH + 1 + int(words[LENGTH])]
    twice = np.insert(words, TAG, section)
    twice[COUNT] = 2
    with pytest.raises(ValueError, match="sections are out of order"):
        _with_words(run, twice).resume([6])


def test_a_checkpoint_that_is_cut_short_is_refused():
    words = _saved(run := _windowed()).items
    for size in range(words.size):
        with pytest.raises(ValueError, match="damaged"):
            _with_words(run, words[:size]).resume([6])


def test_a_flip_that_waits_is_a_section_without_words():
    """The repeat at 3 * 0.1 lies just after 0.3, where t > 0.3 is still meant to be false."""
    actions = [ej.At(0, {"X": "X + 1"}, every=0.1), ej.When("t > 0.3", {"X": "10 * X"})]
    first = ej.simulate(zoo.arrivals(0), {}, [0, 0.3], interventions=actions)
    assert _saved(first).items[[COUNT, TAG, LENGTH]].tolist() == [1, 2, 0]
    assert first.resume([0.35])["X"].tolist() == [[1, 4, 40]]
