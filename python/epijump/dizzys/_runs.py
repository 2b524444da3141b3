"""The functions that start a run. Their arguments, order and defaults are those of R."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from epijump._support.warning import warn
from epijump.dizzys._calls import r_names
from epijump.dizzys._engine import started
from epijump.dizzys._grid import row_times
from epijump.dizzys._object import seirNewInfec
from epijump.dizzys._settings import checked_settings
from epijump.dizzys._state import initial_state

if TYPE_CHECKING:
    import pandas as pd


def fresh_run(arguments: Mapping[str, Any], **fixed: str) -> seirNewInfec:
    """`fixed` holds the options that the calling function's name decides."""
    settings = checked_settings({**fixed, **arguments})
    for name, value in fixed.items():
        if getattr(settings, name) != value:
            warn(f"{name}={arguments[name]!r} has no effect here; globSEIRNewInfec honours it")
            settings = checked_settings({**arguments, **fixed})
    times = row_times(0.0, arguments["duration"], settings.unitTIME)
    return seirNewInfec(started(settings, initial_state(arguments, settings, 0.0), times))


@r_names
def globSEIRNewInfec(
    typeSIMU: str = "stoch",
    duration: float = 1825,
    method: str = "direct",
    unitTIME: float = 1,
    mu: ArrayLike = 1 / 25550,
    nbCONTACT0: ArrayLike = 100,
    nbCONTACT1: ArrayLike = 0,
    probINFECTER: ArrayLike = 0.01,
    probVISITER: ArrayLike = 0.01,
    sigma: ArrayLike = 1 / 8,
    gamma: ArrayLike = 1 / 5,
    periDISE: float = 365,
    phiPHASE: ArrayLike = 0,
    nbVilles: int = 1,
    seed: float | None = None,
    typeRNG: str = "good",
    S: ArrayLike | None = None,
    E: ArrayLike | None = None,
    I: ArrayLike | None = None,
    R: ArrayLike | None = None,
    N: ArrayLike | None = 1e5,
    *,
    statSTATE: bool = False,
    formula: str = "tran",
) -> seirNewInfec:
    """Simulates SEIR in `nbVilles` cities coupled by visits, and returns the run. Time is in days.

    The rates, probabilities, phases and counts take one value, or a list recycled over the cities.

    Args:
        typeSIMU: "stochastic" or "deterministic". Any option may be shortened, as in "det".
        method: For a stochastic run, "direct" (exact) or "adaptivetau".
        unitTIME: The days between rows.
        mu: The rate of birth and of death, per head.
        nbCONTACT0, nbCONTACT1, periDISE, phiPHASE: A person's contacts a day are
            nbCONTACT0 (1 + nbCONTACT1 cos(2 pi t / periDISE + phiPHASE)).
        probINFECTER: The chance that a contact with an infectious person transmits.
        probVISITER: The chance of being in any one of the other cities.
        sigma, gamma: The rates of onset and recovery. `sigma=math.inf` gives SIR.
        seed: By default one is drawn, and kept in the run.
        typeRNG: "good" or "fast". Both are the same generator.
        S, E, I, R, N: Four or five of them, or N alone to start from the endemic state.
        statSTATE: Take the initial state as a total, and share it out at random.
        formula: The force of infection, "tran" or "keeling-rohani".

    >>> run = ej.globSEIRNewInfec(nbVilles=2, N=100_000, duration=30, seed=1)
    >>> len(run.pop), list(run.pop[0].columns)
    (2, ['time', 'S', 'E', 'P', 'R', 'N', 'I'])
    """
    return fresh_run(locals())


@r_names
def detSEIRNewInfec(
    nbVilles: int = 1,
    duration: float = 3650,
    unitTIME: float = 1,
    S: ArrayLike | None = None,
    E: ArrayLike | None = None,
    I: ArrayLike | None = None,
    R: ArrayLike | None = None,
    N: ArrayLike | None = 1e7,
    periDISE: float = 365,
    mu: ArrayLike = 1 / 25550,
    nbCONTACT0: ArrayLike = 300,
    nbCONTACT1: ArrayLike = 0.1,
    probINFECTER: ArrayLike = 0.01,
    sigma: ArrayLike = 1 / 8,
    gamma: ArrayLike = 1 / 5,
    phiPHASE: ArrayLike = 0,
    *,
    probVISITER: ArrayLike = 0.01,
    formula: str = "tran",
) -> seirNewInfec:
    """Returns a deterministic run. `globSEIRNewInfec` explains the arguments."""
    return fresh_run(locals(), typeSIMU="deterministic")


@r_names
def stoSEIRNewInfec(
    sigma: ArrayLike = 1 / 8,
    gamma: ArrayLike = 1 / 5,
    mu: ArrayLike = 1 / 25550,
    seed: float | None = None,
    S: ArrayLike | None = None,
    E: ArrayLike | None = None,
    I: ArrayLike | None = None,
    R: ArrayLike | None = None,
    N: ArrayLike | None = 1e5,
    nbCONTACT0: ArrayLike = 300,
    nbCONTACT1: ArrayLike = 0.1,
    phiPHASE: ArrayLike = 0,
    probVISITER: ArrayLike = 0.01,
    probINFECTER: ArrayLike = 0.1,
    duration: float = 1000,
    nbVilles: int = 2,
    unitTIME: float = 1,
    periDISE: float = 365,
    typeRNG: str = "good",
    typeSIMU: str = "stoch",
    method: str = "direct",
    statSTATE: bool = False,
    *,
    formula: str = "tran",
) -> seirNewInfec:
    """Returns a stochastic run. `globSEIRNewInfec` explains the arguments."""
    return fresh_run(locals(), typeSIMU="stochastic")


@r_names
def sses_adaptivetau(
    sigma: ArrayLike = 1 / 8,
    gamma: ArrayLike = 1 / 5,
    mu: ArrayLike = 1 / 25550,
    S: ArrayLike | None = None,
    E: ArrayLike | None = None,
    I: ArrayLike | None = None,
    R: ArrayLike | None = None,
    N: ArrayLike | None = 1e5,
    nbCONTACT0: ArrayLike = 300,
    nbCONTACT1: ArrayLike = 0.1,
    phiPHASE: ArrayLike = 0,
    probVISITER: ArrayLike = 0.01,
    probINFECTER: ArrayLike = 0.1,
    duration: float = 1000,
    nbVilles: int = 2,
    periDISE: float = 365,
    typeSIMU: str = "stoch",
    method: str = "adaptivetau",
    statSTATE: bool = False,
    *,
    seed: float | None = None,
    unitTIME: float = 1,
    formula: str = "tran",
) -> list[pd.DataFrame]:
    """Returns the tables of a run by tau-leaping. `globSEIRNewInfec` explains the arguments."""
    return fresh_run(locals(), typeSIMU="stochastic", method="adaptivetau").pop
