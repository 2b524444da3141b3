"""The endemic state from which a run starts when it is given only N."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from epijump._model.values import PerReplicate
from epijump._simulate import simulate
from epijump._support.checks import Floats, positive_duration, positive_number
from epijump.dizzys._calls import r_names
from epijump.dizzys._model import COMPARTMENTS, ODE, city_model, native_parameters
from epijump.dizzys._settings import PER_CITY, Rates, Settings, checked_settings

if TYPE_CHECKING:
    import pandas as pd

_CENTURY = 36500


def _unforced_shares(rates: Rates, formula: str) -> Floats:
    mu, sigma, gamma, chance = (rates[name] for name in ("mu", "sigma", "gamma", "probINFECTER"))
    if not (sigma.all() and (gamma + mu).all()):
        raise ValueError(
            "there is no endemic equilibrium when sigma or gamma + mu is 0; a run can start from "
            "given S, E, I and R"
        )
    beta = rates["nbCONTACT0"] * (chance if formula == "tran" else -np.log1p(-chance))
    r0 = beta / ((1 + mu / sigma) * (gamma + mu))
    if r0.min() < 1:
        raise ValueError(
            f"R0 is {r0.min():.4g}, below 1, so there is no endemic equilibrium; raise nbCONTACT0 "
            "or probINFECTER, or start a run from given S, E, I and R"
        )
    infectious = mu * (r0 - 1) / beta
    exposed = infectious * (gamma + mu) / sigma
    recovered = np.maximum(1 - 1 / r0 - exposed - infectious, 0)
    return np.stack([1 / r0, exposed, infectious, recovered])


def endemic_shares(settings: Settings, time: float = 0, duration: float = _CENTURY) -> Floats:
    """[compartment, city]: each city alone, after `duration` of the forcing that holds at `time`.

    The ODE does not depend on the population's size, so cities with equal rates share a solution.
    """
    turned = settings.rates["phiPHASE"] + 2 * np.pi * (time / settings.periDISE % 1)
    rates = {**settings.rates, "phiPHASE": turned}
    del rates["probVISITER"]
    distinct, kinds = np.unique(np.stack(list(rates.values())), axis=1, return_inverse=True)
    rates = dict(zip(rates, distinct, strict=True))
    parameters = {
        name: PerReplicate(value) if np.ndim(value) else value
        for name, value in native_parameters(rates, settings.periDISE).items()
    }
    start = map(PerReplicate, _unforced_shares(rates, settings.formula))
    run = simulate(
        city_model(parameters, settings.formula),
        dict(zip(COMPARTMENTS, start, strict=True)),
        [0, duration],
        replicates=distinct.shape[1],
        record=COMPARTMENTS,
        **ODE,
    )
    return np.stack([run[name][kinds.ravel(), -1] for name in COMPARTMENTS]).clip(0)


@r_names
def equiNewInfec(
    duration: float = _CENTURY,
    unitTIME: float = 1,
    N: float = 1e7,
    mu: float = 1 / 25550,
    nbCONTACT0: float = 300,
    nbCONTACT1: float = 0.1,
    probINFECTER: float = 0.1,
    sigma: float = 1 / 7,
    gamma: float = 1 / 7,
    phiPHASE: float = 0,
    periDISE: float = 365,
    *,
    formula: str = "tran",
) -> pd.Series:
    """Returns S, E, P, R and N of one city, `duration` days after the unforced equilibrium.

    The counts are not rounded, and whether they have reached a cycle is not checked.
    """
    arguments = dict(locals(), typeSIMU="deterministic")
    import pandas as pd

    for name in PER_CITY:
        if np.size(arguments.get(name, 0)) > 1:
            raise ValueError(f"equiNewInfec is for one city, so give one value of {name}")
    size = positive_number("N", N)
    shares = endemic_shares(checked_settings(arguments), 0, positive_duration("duration", duration))
    return pd.Series([*size * shares[:, 0], size], index=["S", "E", "P", "R", "N"])
