"""Against the output of dizzysNewInfec 0.4, where that is right, and against SciPy."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

import epijump as ej
from epijump import dizzys as dz
from support.shared import shared_data
from support.stats import Z, mean_z

STATE = ["S", "E", "P", "R"]


def reference(name):
    return pd.read_csv(shared_data("dizzys") / f"{name}.csv")


@pytest.mark.parametrize("stages", ["seir", "sir"])
@pytest.mark.parametrize("forcing", ["forced", "unforced"])
@pytest.mark.parametrize(
    ("contact", "formula"),
    [("c01", "keeling-rohani"), ("c1e6", "keeling-rohani"), ("c1e6", "tran")],
)
def test_deterministic_runs(stages, forcing, contact, formula):
    expected = reference("deterministic").query(f"case == '{stages}_{forcing}_{contact}'")
    chance = 0.01 if contact == "c01" else 1e-6
    run = dz.globSEIRNewInfec(
        "deterministic",
        1800,
        unitTIME=30,
        nbCONTACT0=1 / chance,
        probINFECTER=chance,
        S=210000,
        I=200,
        N=1e6,
        formula=formula,
        **({"E": 300} if stages == "seir" else {"E": 0, "sigma": math.inf}),
        **({"nbCONTACT1": 0.1, "phiPHASE": 1} if forcing == "forced" else {}),
    )
    columns = ["time", *STATE, "N"]
    np.testing.assert_allclose(run.pop[0][columns], expected[columns], rtol=5e-4)


@pytest.mark.parametrize("row", range(10))
def test_equilibria(row):
    expected = reference("equilibrium").iloc[row]
    for formula in ["keeling-rohani"] + ["tran"] * bool(expected.probINFECTER < 1e-5):
        found = dz.equiNewInfec(**expected.iloc[:7], formula=formula)
        np.testing.assert_allclose(found[STATE], expected[STATE], rtol=4e-5)


def ensemble_errors(case, method, gamma):
    """Uncoupled cities are independent replicates."""
    own = {
        "seir_1city": {"duration": 65, "S": 9900, "E": 50},
        "sir_1city": {"duration": 35, "S": 9950, "E": 0, "sigma": math.inf, "nbCONTACT0": 50},
    }[case]
    run = dz.globSEIRNewInfec(
        method=method, mu=1e-3, gamma=gamma, I=50, N=1e4, nbVilles=300, probVISITER=0, seed=1, **own
    )
    expected = reference("ensemble").query("case == @case and sd > 0")
    columns = [*STATE, "N", "I"]
    values = np.stack([table.to_numpy()[:, 1:] for table in run.pop])
    values[:, :, -1] = values[:, :, -1].cumsum(axis=1)
    samples = values[:, expected.time, [columns.index(name[-1]) for name in expected.variable]]
    spread = samples.std(axis=0, ddof=1)
    error = np.sqrt(spread**2 / len(samples) + expected.sd**2 / expected.n)
    return max(abs(samples.mean(axis=0) - expected["mean"]) / error), max(
        abs(spread / expected.sd - 1)
    )


@pytest.mark.parametrize("case", ["seir_1city", "sir_1city"])
@pytest.mark.parametrize("method", ["direct", "adaptivetau"])
def test_ensembles_b1(case, method):
    means, spreads = ensemble_errors(case, method, gamma=0.2)
    assert means < 4
    assert spreads < 0.15


def test_ensembles_would_show_a_wrong_rate():
    assert ensemble_errors("sir_1city", "direct", gamma=0.21)[0] > 4


CITIES = {
    "mu": [1e-3, 2e-3, 0],
    "nbCONTACT0": [2, 3, 1.5],
    "nbCONTACT1": [0.5, 0.2, 0.9],
    "phiPHASE": [0, 2, 4],
    "probINFECTER": [0.5, 0.3, 0.4],
    "probVISITER": [0.05, 0.2, 0.1],
    "sigma": [0.3, math.inf, 0.2],
    "gamma": [0.2, 0.25, 0.3],
}
START = {"S": [9e4, 5e4, 2e4], "E": [3000, 0, 0], "I": [5000, 0, 2000], "R": 1000, "N": None}


def scipy_solution(formula, times):
    """[time, column, city], with the running total of incidence last."""
    mu, mean, swing, phase, c, p, sigma, gamma = map(np.array, CITIES.values())
    rho = np.where(np.eye(3), 1 - 2 * p[:, None], p[:, None])
    latent = np.isfinite(sigma)

    def slope(t, y):
        S, E, I, R, _ = y.reshape(5, 3)
        N = S + E + I + R
        kappa = mean * (1 + swing * np.cos(2 * np.pi * t / 30 + phase))
        share = (I @ rho) / (N @ rho)
        hazard = (
            np.log(1 - np.outer(c, share)) if formula == "tran" else np.outer(np.log(1 - c), share)
        )
        infections = -S * (rho * kappa * hazard).sum(axis=1)
        onsets = np.where(latent, np.where(latent, sigma, 0) * E, infections)
        flows = [mu * N - infections, infections - onsets, onsets - gamma * I, gamma * I]
        return np.append(flows - mu * np.array([S, E, I, R]), onsets)

    start = np.concatenate([np.resize(START[name], 3) for name in "SEIR"] + [np.zeros(3)])
    solution = solve_ivp(slope, times[[0, -1]], start, "DOP853", times, rtol=1e-11, atol=1e-9)
    return solution.y.T.reshape(-1, 5, 3)


def three_cities(**more):
    run = ej.globSEIRNewInfec(
        duration=20, unitTIME=5, nbVilles=3, periDISE=30, **CITIES, **START, **more
    )
    return np.stack([each.assign(I=each.I.cumsum())[[*STATE, "I"]] for each in run.pop], axis=2)


@pytest.mark.parametrize("formula", ["tran", "keeling-rohani"])
def test_one_coupled_formula_with_per_city_values_b3_b8_b9(formula):
    truth = scipy_solution(formula, np.arange(0, 21, 5))
    np.testing.assert_allclose(
        three_cities(type="det", formula=formula), truth, rtol=1e-6, atol=1e-6
    )
    for method in ("direct", "adaptivetau"):
        runs = [three_cities(method=method, formula=formula, seed=seed) for seed in range(16)]
        assert (
            mean_z([each[[2, 4], :, :][:, [0, 4]] for each in runs], truth[[2, 4]][:, [0, 4]]) < Z
        )


def test_the_equilibrium_has_the_same_formula_b3():
    S, E, P, _, N = dz.equiNewInfec(nbCONTACT0=2, nbCONTACT1=0, probINFECTER=0.5, mu=0.01)
    assert -2 * math.log1p(-0.5 * P / N) * S == pytest.approx((1 / 7 + 0.01) * E, rel=1e-6)


def test_deep_troughs_keep_their_depth():
    run = dz.detSEIRNewInfec(S=0, E=0, I=1, N=100, mu=0, duration=1000)
    np.testing.assert_allclose(run.pop[0].P, np.exp(-0.2 * run.pop[0].time), rtol=1e-5)
