"""Rates, written out from the formulas of the manual."""

import math

from support.random_models.case import Infection, SeasonalHazard


def season(hazard, t):
    return 1 + hazard.amplitude * math.cos(2 * math.pi * (t - hazard.phase) / hazard.period)


def _link(case, axis, scope, first, second):
    """The entry of an axis's contacts between two of its labels, as the patch in `scope` has it."""
    contacts = (case.coupling, case.inner_coupling)[axis].get("contacts")
    if isinstance(contacts, dict):
        return sum(scope(name) * layer[first][second] for name, layer in contacts.items())
    return contacts[first][second] if contacts else first == second


def _presence(case, home, place):
    """The share of their time that residents of one patch spend in another."""
    share = 1
    couplings, inner = (case.coupling, case.inner_coupling), case.shape[1]
    for coupling, i, j in zip(couplings, divmod(home, inner), divmod(place, inner), strict=True):
        share *= coupling["visits"][i][j] if "visits" in coupling else i == j
    return share


def force_of_infection(case, step, scopes, i):
    """Residents of i go to j, whose contacts are with those present in m, who come from each k."""
    sizes = [scope["N"] for scope in scopes]
    shares = [s(step.infectious) / n if n > 0 else 0 for s, n in zip(scopes, sizes, strict=True)]
    everywhere, inner = range(case.patches), case.shape[1]
    force = 0
    for j in everywhere:
        for m in everywhere if (stay := _presence(case, i, j)) else ():
            pairs = enumerate(zip(divmod(j, inner), divmod(m, inner), strict=True))
            contacts = math.prod(_link(case, axis, scopes[j], *pair) for axis, pair in pairs)
            if not contacts:
                continue
            present = [sizes[k] * _presence(case, k, m) for k in everywhere]
            if sum(present) > 0:
                met = sum(present[k] * shares[k] for k in everywhere) / sum(present)
                risk = met if step.probability is None else -math.log(1 - step.probability * met)
                force += stay * scopes[j](step.contact_rate) * contacts * risk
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
    inner = case.shape[1]
    for moves, stride in ((case.moves, inner), (case.inner_moves, 1)):
        for name, matrix in moves.items():
            for origin in range(case.patches):
                here = origin // stride % len(matrix)
                for there, each in enumerate(matrix[here]):
                    if here != there and each:
                        destination = origin + (there - here) * stride
                        yield name, origin, destination, each * scopes[origin][name]
