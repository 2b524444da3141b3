"""Ready-made models. Each function's arguments are the model's parameters, under the same names.

Infection is at the rate beta * S * I / N. With `mu`, there are births into S at the rate mu * N and
deaths from every compartment at mu per head. Any of them can be given to Metapopulation.
"""

from collections.abc import Iterable
from typing import Any

from epijump._model.metapopulation import Metapopulation
from epijump._model.model import Model
from epijump._model.transitions import Infection, Transition

__all__ = [
    "metapopulation_seir",
    "seasonal_sir",
    "seir",
    "seis",
    "siqr",
    "siqs",
    "sir",
    "sirs",
    "sis",
]


def _per_head(arrow: str, parameter: str) -> Transition:
    return Transition(arrow, rate=f"{parameter} * {arrow.split()[0]}")


def _demography(compartments: str, births: str = "mu * N") -> dict[str, Transition]:
    deaths = {f"death_{name}": _per_head(f"{name} ->", "mu") for name in compartments}
    return {"birth": Transition("-> S", rate=births), **deaths}


def _model(compartments: str, beta: Any, mu: Any, **steps: tuple[str, str, Any]) -> Model:
    """Each step is an arrow, and the name and value of its rate per head."""
    parameters = {"beta": beta, **{name: value for _, name, value in steps.values()}}
    transitions: dict[str, Transition | Infection] = {
        "infection": Infection(f"S -> {compartments[1]}", infectious="I", contact_rate="beta"),
        **{step: _per_head(arrow, name) for step, (arrow, name, _) in steps.items()},
    }
    if mu is not None:
        parameters["mu"] = mu
        transitions |= _demography(compartments)
    return Model(list(compartments), parameters, transitions)


def sir(beta: Any = 0.3, gamma: Any = 0.1, *, mu: Any = None) -> Model:
    """Returns an SIR model: recovery at the rate `gamma` gives lasting immunity.

    >>> ej.models.sir(beta=0.5, mu=0.001).parameters
    {'beta': 0.5, 'gamma': 0.1, 'mu': 0.001}
    """
    return _model("SIR", beta, mu, recovery=("I -> R", "gamma", gamma))


def sis(beta: Any = 0.3, gamma: Any = 0.1, *, mu: Any = None) -> Model:
    """Returns an SIS model: recovery at the rate `gamma` gives no immunity."""
    return _model("SI", beta, mu, recovery=("I -> S", "gamma", gamma))


def sirs(beta: Any = 0.3, gamma: Any = 0.1, omega: Any = 0.01, *, mu: Any = None) -> Model:
    """Returns an SIRS model, in which immunity wanes at the rate `omega`."""
    return _model(
        "SIR", beta, mu, recovery=("I -> R", "gamma", gamma), waning=("R -> S", "omega", omega)
    )


def seir(beta: Any = 0.3, sigma: Any = 0.2, gamma: Any = 0.1, *, mu: Any = None) -> Model:
    """Returns an SEIR model, in which the exposed become infectious at the rate `sigma`."""
    return _model(
        "SEIR", beta, mu, onset=("E -> I", "sigma", sigma), recovery=("I -> R", "gamma", gamma)
    )


def seis(beta: Any = 0.3, sigma: Any = 0.2, gamma: Any = 0.1, *, mu: Any = None) -> Model:
    """Returns an SEIS model, which is SEIR without immunity."""
    return _model(
        "SEI", beta, mu, onset=("E -> I", "sigma", sigma), recovery=("I -> S", "gamma", gamma)
    )


def _quarantine(compartments: str, beta: Any, gamma: Any, delta: Any, eta: Any, mu: Any) -> Model:
    cured = "R" if "R" in compartments else "S"
    return _model(
        compartments,
        beta,
        mu,
        recovery=(f"I -> {cured}", "gamma", gamma),
        quarantine=("I -> Q", "delta", delta),
        release=(f"Q -> {cured}", "eta", eta),
    )


def siqs(
    beta: Any = 0.3, gamma: Any = 0.1, delta: Any = 0.05, eta: Any = 0.1, *, mu: Any = None
) -> Model:
    """Returns SIQS: cases are isolated at the rate `delta` and released at `eta`. N includes Q."""
    return _quarantine("SIQ", beta, gamma, delta, eta, mu)


def siqr(
    beta: Any = 0.3, gamma: Any = 0.1, delta: Any = 0.05, eta: Any = 0.1, *, mu: Any = None
) -> Model:
    """Returns SIQR: cases are isolated at the rate `delta` and released at `eta`. N includes Q."""
    return _quarantine("SIQR", beta, gamma, delta, eta, mu)


def seasonal_sir(
    B: Any = 100_000 / 70,
    beta0: Any = 400.0,
    beta1: Any = 0.6,
    phase: Any = 0.0,
    gamma: Any = 365 / 14,
    mu: Any = 1 / 70,
) -> Model:
    """Returns an SIR model with seasonal transmission, and time in years.

    There are `B` births a year, so the population settles at B / mu.

    beta(t) = beta0 (1 + beta1 cos(2 pi (t - phase))), after Wearing, Drake and King (2012).
    """
    parameters = {"B": B, "beta0": beta0, "beta1": beta1, "phase": phase, "gamma": gamma, "mu": mu}
    beta = "beta0 * (1 + beta1 * cos(2 * pi * (t - phase)))"
    transitions: dict[str, Transition | Infection] = {
        "infection": Infection("S -> I", infectious="I", contact_rate=beta),
        "recovery": _per_head("I -> R", "gamma"),
        **_demography("SIR", births="B"),
    }
    return Model(["S", "I", "R"], parameters, transitions)


def metapopulation_seir(
    patches: int | Iterable[Any],
    visits: Any = None,
    *,
    K0: Any = 100.0,
    K1: Any = 0.1,
    phi: Any = 0.0,
    T: Any = 365.0,
    c: Any = 0.01,
    sigma: Any = 1 / 8,
    gamma: Any = 1 / 5,
    mu: Any = 1 / 25550,
) -> Metapopulation:
    """Returns an SEIR model of towns coupled by `visits`, with time in days, after Tran (2015).

    There are K0 (1 + K1 cos(2 pi t / T + phi)) contacts a day, each transmitting with probability
    `c`. Every parameter may differ between patches. `sigma=math.inf` gives SIR, with E left empty.
    """
    parameters = {"K0": K0, "K1": K1, "phi": phi, "T": T, "c": c, "gamma": gamma, "mu": mu}
    latent = not (isinstance(sigma, float) and sigma == float("inf"))
    contacts = "K0 * (1 + K1 * cos(2 * pi * t / T + phi))"
    transitions: dict[str, Transition | Infection] = {
        "infection": Infection("S -> E" if latent else "S -> I", "I", contacts, probability="c")
    }
    if latent:
        parameters["sigma"] = sigma
        transitions["onset"] = _per_head("E -> I", "sigma")
    transitions |= {
        "recovery": _per_head("I -> R", "gamma"),
        **_demography("SEIR" if latent else "SIR"),
    }
    return Metapopulation(Model(list("SEIR"), parameters, transitions), patches, visits=visits)
