"""Endemic equilibria and forced cycles."""

import math

import numpy as np
import pytest

import epijump as ej
from support import zoo


def test_the_endemic_equilibrium():
    model, start = ej.models.seasonal_sir(1e6 / 70), {"S": 100_000, "I": 10, "R": 899_990}
    state = ej.endemic_equilibrium(model, start, parameters={"beta1": 0})
    assert state == {"S": 65214, "I": 512, "R": 934274}
    with pytest.raises(ValueError, match="change with time.*forced_cycle"):
        ej.endemic_equilibrium(model, state, parameters={"beta1": 0.05})


@pytest.mark.parametrize(
    ("beta", "gamma", "mu"), [(0.5, 0.2, 1 / 25550), (400, 26, 1 / 70), (0.1, 0.2, 1e-3)]
)
def test_the_equilibrium_from_the_first_few_cases(beta, gamma, mu):
    state = ej.endemic_equilibrium(ej.models.sir(beta, gamma, mu=mu), {"S": 999_990, "I": 10})
    susceptible = min(1e6 * (gamma + mu) / beta, 1e6)
    assert state["S"] == pytest.approx(susceptible, abs=1)
    assert state["I"] == pytest.approx((1e6 - susceptible) * mu / (gamma + mu), abs=1)


def test_the_equilibrium_of_a_metapopulation_stays_put():
    steady = {"K1": 0}
    state = ej.endemic_equilibrium(
        zoo.towns(), {"S": [900, 300, 50], "I": [1, 0, 0]}, parameters=steady, whole=False
    )
    assert state["I"].min() > 1
    np.testing.assert_allclose(
        ej.simulate(zoo.towns(), state, [0, 50], method="ode", parameters=steady)["I"][0, -1],
        state["I"],
        rtol=1e-6,
    )


def test_a_point_on_the_forced_cycle_comes_round_again():
    model = ej.models.seasonal_sir(1e6 / 70, beta1=0.02)
    state = ej.forced_cycle(
        model, {"S": 65214, "I": 512, "R": 934274}, 1, cycles=200, time=0.3, whole=False
    )
    cases = ej.simulate(model, state, [0.3, 0.8, 1.3], method="ode")["I"][0]
    assert cases[2] == pytest.approx(cases[0], rel=1e-5)
    assert not math.isclose(cases[1], cases[0], rel_tol=0.01)


def test_a_steady_state_in_which_a_drain_keeps_a_count_empty():
    steps = {"dose": ej.Transition("S -> V", 1000), "wane": ej.Transition("V -> S", "V / 100")}
    state = ej.endemic_equilibrium(ej.Model(["S", "V"], {}, steps), {"S": 10_000})
    assert state == {"S": 0, "V": 10_000}
