"""Rates, written out from the formulas of the manual."""

import math

from support.random_models.case import Infection, SeasonalHazard


def season(hazard, t):
    return 1 + hazard.amplitude * math.cos(2 * math.pi * (t - hazard.phase) / hazard.period)


def force_of_infection(case, step, scopes, i):
    sizes = [scope["N"] for scope in scopes]
    shares = [s(step.infectious) / n if n > 0 else 0 for s, n in zip(scopes, sizes, strict=True)]
    everywhere = range(case.patches)
    if "contacts" in case.coupling:
        row = case.coupling["contacts"][i]
        return scopes[i](step.contact_rate) * sum(row[k] * shares[k] for k in everywhere)
    visits = case.coupling.get("visits") or [[j == k for j in everywhere] for k in everywhere]
    force = 0
    for j in everywhere:
        present = [sizes[k] * visits[k][j] for k in everywhere]
        if visits[i][j] and sum(present) > 0:
            met = sum(present[k] * shares[k] for k in everywhere) / sum(present)
            risk = met if step.probability is None else -math.log(1 - step.probability * met)
            force += visits[i][j] * scopes[j](step.contact_rate) * risk
    return force


def rate(case, step, scopes, patch, at_peak=False):
    """Of a transition whose inputs are there and whose guard holds."""
    scope = scopes[patch]
    if isinstance(step, Infection):
        exposed = scope[step.arrow.split()[0]] * scope(step.susceptibility or 1)
        return exposed * force_of_infection(case, step, scopes, patch)
    if isinstance(step.rate, SeasonalHazard):
        return scope(step.rate.rate) * (2 if at_peak else season(step.rate, scope["t"]))
    return scope(step.rate)


def move_rates(case, scopes):
    """Compartment, origin, destination and rate."""
    for name, matrix in case.moves.items():
        for origin, row in enumerate(matrix):
            for destination, each in enumerate(row):
                if origin != destination and each:
                    yield name, origin, destination, each * scopes[origin][name]
