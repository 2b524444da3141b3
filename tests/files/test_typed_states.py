"""The one conversion between the states of fits and what their files hold."""

import dataclasses

import numpy as np
import pytest

from epijump._fit.jobs.states import Losses, from_file, to_file
from epijump._support.checks import Floats


@dataclasses.dataclass
class Inner:
    width: Floats | float


@dataclasses.dataclass
class State:
    wanted: int | None
    losses: Losses
    parts: list[Inner]
    extra: str | None = None


STORED = {"wanted": None, "losses": [2, "why"], "parts": [{"width": 0.5}]}


def test_a_state_is_held_as_plain_dicts_and_lists():
    state = State(None, Losses(2, "why"), [Inner(0.5)])
    assert to_file(state) == STORED
    assert from_file(State, STORED | {"key": "passed over"}) == state
    assert from_file(State, STORED).losses.first_problem == "why"
    assert to_file(dataclasses.replace(state, extra="")) == STORED | {"extra": ""}


def test_an_array_is_not_copied():
    width = np.ones(3)
    assert from_file(Inner, to_file(Inner(width))).width is width


@pytest.mark.parametrize(
    ("damage", "name"),
    [
        ({"wanted": 1.5}, "wanted"),
        ({"losses": ["2", "why"]}, "meaningless"),
        ({"parts": {}}, "parts"),
        ({"parts": [{}]}, "width"),
        ({"parts": [{"width": [1.0]}]}, "width"),
    ],
)
def test_a_value_of_another_type_is_refused_by_name(damage, name):
    with pytest.raises(ValueError, match=f"the stored {name} cannot be"):
        from_file(State, STORED | damage)
