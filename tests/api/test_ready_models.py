"""Each ready-made model against its equations, written out here."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import epijump as ej

BETA, SIGMA, GAMMA, OMEGA, DELTA, ETA = 0.9, 0.4, 0.2, 0.07, 0.11, 0.3
# name: (the arguments after beta, the rate per head of each step after infection)
FAMILY = {
    "sir": ([GAMMA], {"IR": GAMMA}),
    "sis": ([GAMMA], {"IS": GAMMA}),
    "sirs": ([GAMMA, OMEGA], {"IR": GAMMA, "RS": OMEGA}),
    "seir": ([SIGMA, GAMMA], {"EI": SIGMA, "IR": GAMMA}),
    "seis": ([SIGMA, GAMMA], {"EI": SIGMA, "IS": GAMMA}),
    "siqs": ([GAMMA, DELTA, ETA], {"IS": GAMMA, "IQ": DELTA, "QS": ETA}),
    "siqr": ([GAMMA, DELTA, ETA], {"IR": GAMMA, "IQ": DELTA, "QR": ETA}),
}


def assert_follows(model, names, force, steps, mu, births=None):
    """`force` is of the time and the infectious share. Infection leads to E, if that is left."""
    infected = "SE" if "EI" in steps else "SI"

    def slope(t, y):
        counts = dict(zip(names, y, strict=True))
        change = {name: -mu * count for name, count in counts.items()}
        change["S"] += mu * y.sum() if births is None else births
        for (source, to), rate in {infected: force(t, counts["I"] / y.sum()), **steps}.items():
            change[source] -= rate * counts[source]
            change[to] += rate * counts[source]
        return list(change.values())

    start = {"S": 900, "I": 100}
    y0 = [start.get(name, 0) for name in names]
    truth = solve_ivp(slope, (0, 10), y0, "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    result = ej.simulate(model, start, [0, 10], method="ode")
    assert result.compartments == tuple(names)
    np.testing.assert_allclose([result[name][0, 1].item() for name in names], truth, rtol=1e-6)


@pytest.mark.parametrize("mu", [None, 0.05])
@pytest.mark.parametrize("name", FAMILY)
def test_the_sir_family(name, mu):
    arguments, steps = FAMILY[name]
    model = getattr(ej.models, name)(BETA, *arguments, mu=mu)
    names = list(dict.fromkeys(name.upper()))
    assert_follows(model, names, lambda t, share: BETA * share, steps, mu or 0)


def test_seasonal_sir():
    def force(t, share):
        return 2 * (1 + 0.5 * math.cos(2 * math.pi * (t - 0.3))) * share

    model = ej.models.seasonal_sir(B=70, beta0=2, beta1=0.5, phase=0.3, gamma=0.6, mu=0.1)
    assert_follows(model, "SIR", force, {"IR": 0.6}, 0.1, births=70)


@pytest.mark.parametrize("sigma", [SIGMA, math.inf])
def test_metapopulation_seir(sigma):
    def force(t, share):
        return -3 * (1 + 0.4 * math.cos(2 * math.pi * t / 6 + 1)) * math.log(1 - 0.6 * share)

    model = ej.models.metapopulation_seir(1, K0=3, K1=0.4, T=6, phi=1, c=0.6, sigma=sigma, mu=0.05)
    steps = {"IR": 1 / 5} | ({"EI": sigma} if sigma < math.inf else {})
    assert_follows(model, "SEIR", force, steps, 0.05)


@pytest.mark.parametrize("name", [*FAMILY, "seasonal_sir"])
def test_the_defaults_run_exactly_in_coupled_patches(name):
    model = ej.Metapopulation(getattr(ej.models, name)(), 2, visits=[[0.5, 0.5], [0.5, 0.5]])
    result = ej.simulate(model, {"S": 200, "I": [50, 0]}, [0, 5], seed=1)
    assert result.incidence("infection")[0, 1, 1] > 0
