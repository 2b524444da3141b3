"""What log_likelihood refuses, and how it names the fault."""

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA

TOWNS = ej.Metapopulation(ARRIVALS, ["a", "b"])
BY_TOWN = pd.DataFrame({"a": [1, 2], "b": [3, 4]}, index=[1, 2])
DATED = ARRIVALS_DATA.set_axis(pd.date_range("2027-01-02", periods=3))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"data": ARRIVALS_DATA.rename(columns={"seen": "sen"})},
            "column 'sen' .* matches no observation.*'seen'",
        ),
        ({"data": ARRIVALS_DATA.replace(7, -1)}, "-1 for 'seen' at t = 2.* cannot be negative"),
        ({"data": ARRIVALS_DATA / 2}, "1.5 for 'seen' at t = 1.* must be whole"),
        ({"data": ARRIVALS_DATA * np.inf}, "must be finite"),
        ({"data": ARRIVALS_DATA * np.nan}, "every report in the data is missing"),
        ({"data": ARRIVALS_DATA.replace(7, "many")}, "'many' in column 'seen' is not a number"),
        ({"data": ARRIVALS_DATA.iloc[[0, 2, 1]]}, "time 2 is out of order.*increas"),
        ({"data": ARRIVALS_DATA[:0]}, "empty"),
        ({"data": ARRIVALS_DATA[["seen", "seen"]]}, "two columns for 'seen'"),
        ({"data": [3, 7, 4]}, "must be a pandas table"),
        ({"data": ARRIVALS_DATA[:1], "start": None}, "start="),
        ({"data": DATED}, "start must be a date"),
        ({"data": DATED, "start": "2027-01-03"}, "begin at 2027-01-02, before the start"),
        ({"start": 1.5}, "begin at t = 1, before the start at t = 1.5"),
        ({"model": ej.Model(["X"])}, "no observations"),
        ({"model": TOWNS}, "names no patch"),
        ({"model": TOWNS, "data": BY_TOWN.rename(columns={"b": "c"})}, "column 'c'"),
        ({"model": TOWNS, "data": BY_TOWN, "blocks": [["a"]]}, "'b' is in no block"),
        (
            {"model": TOWNS, "data": BY_TOWN, "blocks": [["a"], ["a", "b"]]},
            "'a' is in blocks twice",
        ),
        (
            {
                "model": TOWNS,
                "data": BY_TOWN,
                "blocks": True,
                "interventions": [ej.When("total(X) > 3", set={"r": 1})],
            },
            "acts on all patches together",
        ),
        ({"particles": 0}, "particles"),
        ({"particles": 2**31}, "memory"),
        ({"floor": -1}, "floor"),
        ({"step": 1}, "unexpected keyword argument 'step'"),
    ],
)
def test_refusal(changes, message):
    arguments = {"model": ARRIVALS, "initial": {}, "data": ARRIVALS_DATA, "start": 0, **changes}
    with pytest.raises((ValueError, TypeError, MemoryError), match=message):
        ej.log_likelihood(**arguments)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"y": ej.Poisson("arival")}, "mean of observation 'y'.*'arrival'"),
        (lambda: {"X": ej.Poisson(1)}, "'X' is used twice"),
        (lambda: {"y": "X"}, "must be like Poisson"),
        (lambda: {"y": ej.Binomial("X", 1.5)}, "a probability from 0 to 1"),
        (lambda: {"y": ej.NegativeBinomial("X", 0)}, "a size above 0"),
    ],
)
def test_bad_observations(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ej.Model(["X"], {"r": 1}, ARRIVALS.transitions, observations=make())


def test_only_a_prior_may_be_negative():
    with pytest.raises(ValueError, match="0 <= low"):
        ej.Transition("X ->", delay=ej.Uniform(-1, 1))
