"""Maximum likelihood, against problems whose maximum is known."""

import pytest

import epijump as ej
from support.fitting import ARRIVALS, ARRIVALS_DATA


def test_arrivals():
    best = ej.fit(ARRIVALS, {}, ARRIVALS_DATA, {"r": ej.Uniform(0, 50)}, start=0, seed=1)
    assert best.parameters["r"] == pytest.approx(28 / 3, abs=0.25)
