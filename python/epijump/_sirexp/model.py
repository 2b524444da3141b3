"""The seasonal SIR with births and deaths (Wearing, Drake and King 2012), and a run's options."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from epijump._model.arrows import parse_arrow
from epijump._model.delays import SeasonalHazard
from epijump._model.model import Model
from epijump._model.transitions import Transition
from epijump._support.checks import finite_number, positive_number, whole_number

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
    arrows = [parse_arrow(transition.arrow) for transition in model.transitions.values()]
    return np.array(
        [[into.get(name, 0) - out.get(name, 0) for name in COMPARTMENTS] for out, into in arrows]
    )


class Settings(NamedTuple):
    """The fields are the flags of the original program, with its defaults."""

    threadcnt: int = 1
    runcnt: int = 1
    size: int = 100_000
    infected: int | None = None
    recovered: int | None = None
    seed: int = 1
    endtime: float = 30.0
    beta0: float = 400.0
    beta1: float = 0.6
    phase: float = 0.0
    gamma: float = 365 / 14
    birth: float = 1 / 70
    mu: float = 1 / 70
    exacttraj: bool = True
    exactinfect: bool = False

    def check(self) -> None:
        whole_number("--threadcnt", self.threadcnt, 1, 4096)
        whole_number("--runcnt", self.runcnt, 1)
        whole_number("--size", self.size, 1, 2**53 - 1)
        whole_number("--seed", self.seed, 0, 2**64 - 1)
        positive_number("--endtime", self.endtime)
        for name in PARAMETERS:
            value = finite_number(f"--{name}", getattr(self, name))
            if value < 0 and name not in ("beta1", "phase"):
                raise ValueError(f"--{name} is a rate and must not be negative, not {value:g}")
        if abs(self.beta1) > 1:
            raise ValueError(
                f"--beta1 is the seasonal amplitude and must be between -1 and 1, not "
                f"{self.beta1}: the infection rate would go negative"
            )

    def parameters(self) -> dict[str, float]:
        values = {name: getattr(self, name) for name in PARAMETERS}
        return {**values, "birth": self.birth * self.size}

    def initial(self) -> tuple[int, int, int]:
        """S, I and R, which add up to the size."""
        if self.infected is None and self.recovered is None:
            return self._equilibrium()
        if self.infected is None or self.recovered is None:
            given, missing = ("-i", "-r") if self.recovered is None else ("-r", "-i")
            raise ValueError(
                f"{given} was given without {missing}; give both -i (--infected) and "
                "-r (--recovered), or neither to start at the equilibrium"
            )
        infected = whole_number("--infected", self.infected, 0)
        recovered = whole_number("--recovered", self.recovered, 0)
        if infected + recovered > self.size:
            raise ValueError(
                f"--infected {infected} and --recovered {recovered} add up to more than --size "
                f"{self.size}, which is the whole population"
            )
        return self.size - infected - recovered, infected, recovered

    def _equilibrium(self) -> tuple[int, int, int]:
        """The unforced endemic shares of S and I, in a population of the size asked for."""
        leaving = self.mu + self.gamma
        if not (self.beta0 > leaving and self.mu > 0):
            raise ValueError(
                f"there is no endemic equilibrium to start from with --beta0 {self.beta0:g}, "
                f"--gamma {self.gamma:g} and --mu {self.mu:g}: it needs beta0 > gamma + mu and "
                "mu > 0; give -i and -r"
            )
        susceptible = math.floor(self.size * leaving / self.beta0)
        infected = math.floor(self.size * self.mu * (self.beta0 - leaving) / (self.beta0 * leaving))
        return susceptible, infected, self.size - susceptible - infected
