"""The seasonal SIR with births and deaths, after Wearing, Drake and King (2012)."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from epijump._model.arrows import parse_arrow
from epijump._model.delays import SeasonalHazard
from epijump._model.model import Model
from epijump._model.transitions import Transition

COMPARTMENTS = ("S", "I", "R")
PARAMETERS = ("beta0", "beta1", "phase", "gamma", "birth", "mu")


def sirexp_model(parameters: Mapping[str, float], exact_infection: bool) -> Model:
    """Time is in years, and `birth` is the number of births a year."""
    infection = SeasonalHazard("beta0 * S * I / N", "beta1", "phase", piecewise=not exact_infection)
    transitions = {
        "infection": Transition("S -> I", rate=infection),
        "recovery": Transition("I -> R", rate="gamma * I"),
        "birth": Transition("-> S", rate="birth"),
        **{f"death_{name}": Transition(f"{name} ->", rate=f"mu * {name}") for name in COMPARTMENTS},
    }
    return Model(COMPARTMENTS, parameters, transitions)


def steps_of(model: Model) -> NDArray[np.int64]:
    """What each transition adds to each count."""
    arrows = [parse_arrow(each.arrow) for each in model.transitions.values()]
    return np.array(
        [[into.get(name, 0) - out.get(name, 0) for name in COMPARTMENTS] for out, into in arrows]
    )
