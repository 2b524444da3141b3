"""The exact final size of a closed SIR outbreak."""

from collections.abc import Mapping

import numpy as np

from epijump import _core
from epijump._model.values import checked_values
from epijump._support.checks import Floats, finite_number, positive_number, whole_number

_MOST_PEOPLE = 200_000


def final_size_distribution(initial: Mapping[str, int], beta: float, gamma: float) -> Floats:
    """Returns the probabilities that R ends at 0, 1, ..., N, from the S, I and R of `initial`.

    Infection is at the rate beta * S * I / N and recovery at gamma * I, as in `models.sir`. For
    infection at alpha * S * I, give beta = alpha * N.

    >>> ej.final_size_distribution({"S": 2, "I": 1}, beta=3, gamma=1).round(4)
    array([0.    , 0.3333, 0.1667, 0.5   ])
    """
    counts = checked_values("compartment", initial, ("S", "I", "R"))
    susceptible, infectious, recovered = (
        whole_number(f"the initial count of {name}", counts.get(name, 0), 0) for name in "SIR"
    )
    if finite_number("beta", beta) < 0:
        raise ValueError(f"beta must not be negative, but it is {beta}")
    gamma = positive_number("gamma", gamma)
    people = susceptible + infectious + recovered
    if people > _MOST_PEOPLE:
        raise ValueError(
            f"the exact final size takes up to N**2 steps, so N may be at most {_MOST_PEOPLE:,}, "
            f"not {people:,}; use simulate(...).final_sizes()"
        )
    sizes = _core.final_size_distribution(susceptible, infectious, beta / max(people, 1), gamma)
    return np.concatenate([np.zeros(infectious + recovered), sizes])
