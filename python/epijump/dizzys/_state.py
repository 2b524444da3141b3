"""The initial state, as counts [compartment, city], from the arguments S, E, I, R and N."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from epijump._support.checks import Floats, finite_array, without_rounding_error
from epijump._support.warning import warn
from epijump.dizzys._calls import by_city, recycled
from epijump.dizzys._equilibrium import endemic_shares
from epijump.dizzys._model import COMPARTMENTS
from epijump.dizzys._settings import Settings

STATE_NAMES = (*COMPARTMENTS, "N")
_ROUNDING = 1e-12
_MIXING_STEPS = 101


def _whole(counts: Floats) -> Floats:
    """Rounding the running totals keeps the sum over the first axis."""
    return np.diff(np.rint(np.cumsum(counts, axis=0)), axis=0, prepend=0)


def _random_shares(cities: int, seed: int) -> Floats:
    """Where a random Markov chain over the cities is likely to be after many steps."""
    steps = np.random.default_rng(seed).uniform(0, 1 / cities, (cities, cities))
    steps[np.diag_indices(cities)] += 1 - steps.sum(axis=1)
    shares: Floats = np.linalg.matrix_power(steps, _MIXING_STEPS)[0]
    return shares


def _given_counts(arguments: Mapping[str, Any], settings: Settings) -> dict[str, Floats]:
    given = {}
    for name in STATE_NAMES:
        if arguments[name] is None:
            continue
        counts = finite_array(name, by_city(name, arguments[name], settings.nbVilles))
        if (counts < 0).any():
            raise ValueError(f"{name} must not be negative, but it is {counts.min():g}")
        if settings.statSTATE and counts.size > 1:
            raise ValueError(f"statSTATE=True shares out a total, so give one value of {name}")
        given[name] = recycled(name, counts, 1 if settings.statSTATE else settings.nbVilles)
    if len(given) < 4 and list(given) != ["N"]:
        raise ValueError(
            "the initial state needs N alone, or at least four of S, E, I, R and N, but it has "
            + (", ".join(given) or "none of them")
        )
    return given


def _completed(given: dict[str, Floats]) -> Floats:
    counts = {name: given[name] for name in COMPARTMENTS if name in given}
    total = np.sum(list(counts.values()), axis=0)
    size = given.get("N", total)
    rest = np.where(np.abs(size - total) <= _ROUNDING * size, 0, size - total)
    missing = [name for name in COMPARTMENTS if name not in given]
    if missing and rest.min() < 0:
        city = rest.argmin()
        raise ValueError(
            f"{missing[0]} would be {rest[city]:.10g} in city {city + 1}, since "
            f"{' + '.join(counts)} is {total[city]:.10g} and N is {size[city]:.10g}; raise N"
        )
    if not missing and rest.any():
        city = np.flatnonzero(rest)[0]
        warn(
            f"S + E + I + R is {total[city]:.10g} in city {city + 1}, so that replaces "
            f"N={size[city]:.10g}; N=None says so without this warning"
        )
    return np.stack([counts.get(name, rest) for name in COMPARTMENTS])


def _endemic(sizes: Floats, settings: Settings, time: float) -> Floats:
    counts = np.rint(endemic_shares(settings, time) * sizes)
    counts[3] = sizes - counts[:3].sum(axis=0)
    # In a village, rounding up can leave R less than nothing.
    counts[counts.argmax(axis=0), np.arange(sizes.size)] += counts[3].clip(max=0)
    return counts.clip(0)


def initial_state(arguments: Mapping[str, Any], settings: Settings, time: float) -> Floats:
    given = _given_counts(arguments, settings)
    counts = given["N"][None] if len(given) == 1 else _completed(given)
    if settings.stochastic:
        counts = without_rounding_error(counts)
    if settings.stochastic and (counts % 1).any():
        warn(f"a stochastic run needs whole counts, so {counts[counts % 1 > 0][0]:.10g} is rounded")
        counts = _whole(counts)
    if settings.statSTATE:
        counts = counts * _random_shares(settings.nbVilles, settings.seed)
        counts = _whole(counts.T).T if settings.stochastic else counts
    empty = np.flatnonzero(counts.sum(axis=0) == 0)
    if empty.size:
        raise ValueError(f"city {empty[0] + 1} is empty; give it an N above 0, or lower nbVilles")
    if len(given) == 1:
        return _endemic(counts[0], settings, time)
    stuck = np.flatnonzero(np.isinf(settings.rates["sigma"]) & (counts[1] > 0))
    if stuck.size:
        raise ValueError(
            f"sigma=inf leaves no latent stage, but E is {counts[1, stuck[0]]:g} in city "
            f"{stuck[0] + 1}; give E=0 and add them to I"
        )
    return counts


def inherited_state(counts: Floats, settings: Settings) -> tuple[Floats, Floats]:
    """An earlier state made fit for new settings, and the onsets in each city that this took."""
    state = counts.astype(float)
    if settings.stochastic:
        state = _whole(state)
    onsets = np.where(np.isinf(settings.rates["sigma"]), state[1], 0)
    state[1] -= onsets
    state[2] += onsets
    return state, onsets
