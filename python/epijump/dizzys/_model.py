"""The native model and method that a segment's settings stand for."""

from typing import Any

import numpy as np

from epijump import models
from epijump._model.coupling import uniform_coupling
from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.transitions import Infection
from epijump._result.result import Result
from epijump._support.checks import Floats
from epijump._support.machine import require_memory
from epijump.dizzys._settings import Rates, Settings

COMPARTMENTS = ("S", "E", "I", "R")
# Between two waves the ODE can fall far below one case, and the next wave depends on how far.
ODE: dict[str, Any] = {"method": "ode"}
_NATIVE_NAMES = {
    "nbCONTACT0": "K0",
    "nbCONTACT1": "K1",
    "phiPHASE": "phi",
    "probINFECTER": "c",
    "gamma": "gamma",
    "mu": "mu",
}


def method_options(settings: Settings) -> dict[str, Any]:
    if not settings.stochastic:
        return ODE
    return (
        {"method": "direct"} if settings.method == "direct" else {"method": "tau", "epsilon": 0.01}
    )


def native_parameters(rates: Rates, period: float) -> dict[str, Any]:
    """A number where all cities agree, else one for each."""
    values = {native: rates[name] for name, native in _NATIVE_NAMES.items()}
    latent = np.isfinite(rates["sigma"])
    if latent.any():
        values["sigma"] = np.where(latent, rates["sigma"], 0)
    if latent.any() and not latent.all():
        values["latent"] = latent.astype(float)
    shared = {name: float(each[0]) for name, each in values.items() if (each == each[0]).all()}
    return {**values, **shared, "T": period}


def city_model(parameters: dict[str, Any], formula: str) -> Model:
    """SEIR; SIR without the parameter `sigma`; either, by city, with the parameter `latent`."""
    base = models.metapopulation_seir(1, sigma=1.0 if "sigma" in parameters else np.inf)._local()
    transitions = dict(base.transitions)
    usual = transitions["infection"]
    assert isinstance(usual, Infection)

    def infection(arrow: str, *factors: str) -> Infection:
        if formula == "keeling-rohani":
            factors = (*factors, "(-log(1 - c))")
        return Infection(
            arrow,
            "I",
            usual.contact_rate,
            "c" if formula == "tran" else None,
            susceptibility=" * ".join(factors) or None,
        )

    if "latent" in parameters:
        transitions["infection"] = infection("S -> E", "latent")
        transitions["infection_without_latency"] = infection("S -> I", "(1 - latent)")
    else:
        transitions["infection"] = infection(usual.arrow)
    return Model(COMPARTMENTS, parameters, transitions)


def _visits(chances: Floats) -> Any:
    cities = chances.size
    if cities == 1 or not chances.any():
        return None
    if (chances == chances[0]).all():
        return uniform_coupling(chances[0])
    require_memory("a probVISITER for each city", 64 * cities**2, "Give one value for all.")
    visits = np.repeat(chances[:, None], cities, axis=1)
    np.fill_diagonal(visits, np.maximum(1 - (cities - 1) * chances, 0))
    return visits


def metapopulation(settings: Settings) -> Metapopulation:
    model = city_model(native_parameters(settings.rates, settings.periDISE), settings.formula)
    return Metapopulation(model, settings.nbVilles, visits=_visits(settings.rates["probVISITER"]))


def differ_only_in_parameters(first: Any, second: Metapopulation) -> bool:
    return bool(
        first.patches == second.patches
        and first.visits == second.visits
        and first._local().transitions == second._local().transitions
    )


def table_values(result: Result, rows: int) -> Any:
    """S, E, prevalence, R and incidence in the last rows: [column, time, city]."""
    entries = {"onset", "infection_without_latency"} & set(result.transitions) or {"infection"}
    incidence = np.sum([result.incidence(name)[0, -rows:] for name in entries], axis=0)
    return np.stack([*(result[name][0, -rows:] for name in COMPARTMENTS), incidence])
