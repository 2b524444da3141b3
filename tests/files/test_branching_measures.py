"""Measures in force are recovered from what is stored, or the branch is refused."""

import numpy as np
import pytest

import epijump as ej
from epijump import Transition as T
from support.replays import DIFFERS, foreign

MODEL = ej.Model(
    ["X"], {"k": 8.0, "other": 1.0}, {"arrival": T("-> X", "k")}, definitions={"shown": "k"}
)
HALF = {"k": "k / 2"}


def _run(actions, times=range(11), model=MODEL):
    return ej.simulate(model, {}, times, interventions=actions, seed=1, replicates=3)


def _branch(result, at):
    with pytest.warns(UserWarning, match=DIFFERS):
        return foreign(result).resume(range(at, 11), at=at)


@pytest.mark.parametrize(
    "actions",
    [
        [
            ej.At(2, HALF, duration=5),
            ej.At(3, {"k": "k + t"}, duration=5),
            ej.At(4, {"k": "k + 2"}),
        ],
        [ej.At(5, HALF, duration=2), ej.At(1, HALF, duration=4)],
        [ej.At(1, HALF, duration=2, every=1), ej.At(0, {"k": "k + 1"}, every=2)],
        [ej.When("t >= 1 and t < 8", HALF, duration=3)],
        [ej.At(2, {"k": "k / (1 + X)"}, duration=5)],
        [ej.At(1, HALF, duration=2), ej.At(2, stop=True)],
        [ej.At(1, HALF, duration=2), ej.At(2, {"other": "k"}, every=7), ej.At(6, {"k": "other"})],
    ],
)
def test_the_parameters_go_on_as_they_would_have(actions):
    stored = _run(actions)
    branched = _branch(stored, 5)
    np.testing.assert_array_equal(branched["shown"], stored["shown"])
    assert branched.intervention_times.equals(stored.intervention_times)


def test_repeats_before_the_first_row_are_counted():
    actions = [ej.At(0, {"k": "k + 1"}, every=1), ej.At(1, HALF, duration=6)]
    stored = _run(actions, [0, 3]).resume(range(3, 11), append=False)
    np.testing.assert_array_equal(_branch(stored, 5)["shown"], stored["shown"])


TRADE = ej.Movements({"time": [2], "origin": [0], "destination": [1], "share": [0.5]})


@pytest.mark.parametrize(
    "stored",
    [
        lambda: _run([ej.At(2.5, {"k": "k / (1 + X)"}, duration=5)]),
        lambda: _run([ej.At(2, {"k": "k / (1 + X)"}, duration=5, move={"X ->": 0.5})]),
        lambda: _run([ej.At(2, {"k": "X"}, duration=5), TRADE], model=ej.Metapopulation(MODEL, 2)),
        lambda: _run([ej.When("X > 3", HALF, duration=9)], [0, 3]).resume(
            range(3, 11), append=False
        ),
    ],
)
def test_what_the_rows_do_not_tell_is_refused(stored):
    with pytest.raises(ValueError, match="cannot branch at=5"):
        foreign(stored()).resume([10], at=5)
