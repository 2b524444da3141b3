"""The warning that the ODE leaves out chance which matters."""

import re

import numpy as np
import pandas as pd
import pytest

import epijump as ej
from epijump._fit.predict.demographic import doubt_of_noise
from epijump._fit.problem.problem import Problem
from support.walks import BY_ODE

DAYS = np.arange(41)
UNKNOWN = {"beta": ej.Uniform(0.15, 0.25)}


def endemic(report, a_day, beta=0.2):
    """The infections and recoveries stay at so many a day."""
    transitions = {
        "infection": ej.Transition("-> I", "beta * I"),
        "recovery": ej.Transition("I ->", "0.2 * I"),
    }
    model = ej.Model(["I"], {"beta": beta}, transitions, observations={"seen": report})
    initial = {"I": 5 * a_day}
    seen = ej.simulate(model, initial, DAYS, method="ode", seed=1)["seen"][0]
    return model, initial, pd.DataFrame({"seen": seen[8:]}, DAYS[8:])


def doubt(*given, method="ode"):
    return doubt_of_noise(Problem(*given, UNKNOWN, 0, method), np.array([0.2]))


@pytest.mark.parametrize(
    ("report", "count", "added"),
    [
        (ej.Poisson("0.5 * infection"), 6, 50),
        (ej.Binomial("infection", 0.5), 6, 100),
        (ej.Poisson("0.25 * infection", window=7), 42, 25),
        (ej.Poisson("0.4 * I"), 30, 40),
    ],
)
def test_its_figures(report, count, added):
    found = re.search(r"only (\S+), .* at least (\d+)%", doubt(*endemic(report, 6)))
    assert float(found[1]) == pytest.approx(count, rel=0.25)  # it rests on the reports
    assert int(found[2]) == added


def test_it_is_silent_where_the_ode_serves():
    dispersed = ej.NegativeBinomial("0.5 * infection", 20)
    assert doubt(*endemic(dispersed, 6))
    assert not doubt(*endemic(dispersed, 6), method="exact")
    assert not doubt(*endemic(dispersed, 600))
    assert not doubt(*endemic(ej.NegativeBinomial("0.02 * infection", 20), 60))
    assert not doubt(*endemic(ej.Normal("infection", 1), 6))


def test_a_fit_gives_it():
    with pytest.warns(UserWarning, match="demographic noise.*seen"):
        ej.fit(*endemic(ej.Poisson("infection"), 3), UNKNOWN, starts=1, iterations=2, **BY_ODE)
