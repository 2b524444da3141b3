"""The particle filter on a Pairing, against the forward algorithm over its agents."""

import itertools
import math

import numpy as np
import pandas as pd
from scipy import stats

import epijump as ej
from support.stats import Z, assert_mean, mean_z


def _pairing_likelihood(scores, recovery, reports):
    """Of four agents, one infectious, by the forward algorithm over who is in which state."""
    matchings = [(1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)]
    law = {tuple("I" if a == first else "S" for a in range(4)): 1 / 4 for first in range(4)}
    for report in reports:
        after = {}
        for (state, weight), partners in itertools.product(law.items(), matchings):
            chances = [
                {"S": (state[b] == "I") * (scores[a] + scores[b]) / 2, "I": recovery, "R": 0}[own]
                for a, (own, b) in enumerate(zip(state, partners, strict=True))
            ]
            for moves in itertools.product((0, 1), repeat=4):
                chance = math.prod(p if m else 1 - p for p, m in zip(chances, moves, strict=True))
                if chance:
                    new = tuple(
                        "SIR"["SIR".index(s) + m] for s, m in zip(state, moves, strict=True)
                    )
                    cases = state.count("S") - new.count("S")
                    seen = math.comb(cases, report) * 0.7**report * 0.3 ** (cases - report)
                    after[new] = after.get(new, 0) + weight * chance * seen / 3
        law = after
    return sum(law.values())


def test_the_likelihood_of_a_pairing():
    centres, reports = np.array([0.1, 0.9]), [1, 0, 1, 1]

    def truth(centres):
        return sum(
            stats.binom.pmf(low, 4, 0.5)
            * _pairing_likelihood(np.repeat(centres, [low, 4 - low]), 0.2, reports)
            for low in range(5)
        )

    scores = ej.ScoreMixture(centres, 1e-9, weight=0.5)
    cases = {"cases": ej.Binomial("infection", 0.7)}
    model = ej.Pairing(scores, recovery_rate=0.2, dt=1, observations=cases)
    data = pd.DataFrame({"cases": reports}, index=[1, 2, 3, 4])
    arguments = {"start": 0, "particles": 2000, "threads": 1}
    values = [
        ej.log_likelihood(model, {"S": 3, "I": 1}, data, seed=seed, **arguments).value
        for seed in range(16)
    ]
    assert_mean(np.exp(values), truth(centres))
    assert mean_z(np.exp(values), truth(0.95 * centres)) > Z
