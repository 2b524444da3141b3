"""The default solver, with the listing of its states, beside SciPy on the finished generator."""

import numpy as np
import pytest
from scipy.sparse.linalg import expm_multiply

import epijump as ej


@pytest.mark.parametrize(("beta", "gamma", "end"), [(1, 0.1, 50), (2, 1, 20)])
def test_closed_sir(race, report, beta, gamma, end):
    model, times = ej.models.sir(beta, gamma), np.linspace(0, end, 11)
    found = {}

    def ours():
        found["ours"] = ej.master_equation(model, {"S": 299, "I": 1}, times)

    ours()
    transposed, start = found["ours"].generator.T.tocsr(), found["ours"].probabilities[0]

    def peer():
        found["peer"] = expm_multiply(transposed, start, start=0, stop=end, num=times.size)

    fast, slow = race(ours, peer, rounds=2)
    error = np.abs(found["ours"].probabilities - found["peer"]).sum(axis=1).max()
    assert error < 1e-6
    report(
        f"Master equation, SIR, N = 300, R0 = {beta / gamma:g}",
        "times faster than expm_multiply",
        slow / fast,
        f"{fast:.2f} s, summed difference {error:.0e}",
        at_least=3,
    )
