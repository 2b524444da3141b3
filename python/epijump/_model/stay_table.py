"""Any continuous law as a table, which cpp/random/stay_table.hpp describes.

Pieces are halved until the polynomial through their nodes is right between those too. Only the
distribution function is used, since many laws have no accurate quantiles.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epijump._support.checks import Floats

TERMS = 8
_ERROR = 2e-13  # in probability at the points that are checked, so as to be under 1e-12 in between
_LAST_HAZARD = 40.0  # a share of 4e-18 stays longer
_RESOLVED_HAZARD = 28.0  # beyond this, 1 - cdf may be no more than rounding
_MOST_PIECES = 20_000
_POINTS = (1 - np.cos(np.linspace(0, np.pi, 2 * TERMS - 1))) / 2  # every other one is a node

Hazard = Callable[[Any], Floats]


def values_of(coefficients: Floats, shares: Any) -> Floats:
    """The last axis of `coefficients` is the power."""
    values = np.zeros(np.shape(shares))
    for power in reversed(range(TERMS)):
        values = values * shares + coefficients[..., power]
    return values


def _rounding(stays: Floats) -> Floats:
    return np.asarray(16 * np.spacing(np.abs(stays)) + 1e-300)


def _through(shares: Floats, stays: Floats) -> Floats:
    """The coefficients of Newton's polynomial through each row's points."""
    differences, coefficients = stays.copy(), np.zeros_like(stays)
    for order in range(1, TERMS):
        spans = shares[:, order:] - shares[:, :-order]
        differences[:, order:] = np.diff(differences[:, order - 1 :]) / spans
    for node in reversed(range(TERMS)):
        coefficients = np.roll(coefficients, 1, axis=1) - shares[:, node, None] * coefficients
        coefficients[:, 0] += differences[:, node]
    return coefficients


def _first_edges(hazard: Hazard, low: float, median: float, high: float) -> Floats | None:
    edges, reached = [low, max(median, np.nextafter(low, high))], 0.0
    while (now := float(hazard(edges[-1]))) < _LAST_HAZARD and edges[-1] < high:
        if reached > _RESOLVED_HAZARD and not now > reached:
            return np.array(edges[:-1])
        if edges[-1] > 1e300:
            return None
        reached = now
        edges.append(min(low + 2 * (edges[-1] - low), high))
    return np.array(edges)


def _fitted(hazard: Hazard, stays: Floats, hazards: Floats) -> tuple[Floats, Any]:
    """The coefficients for each row of points, and whether they will do."""
    begun, widths = hazards[:, :1], hazards[:, -1] - hazards[:, 0]
    shares = (hazards - begun) / widths[:, None]
    coefficients = _through(shares[:, ::2], stays[:, ::2])
    # It is checked at points that are spread evenly over the stays, and over the hazards.
    checked = np.sort(np.hstack([shares[:, 1::2], np.broadcast_to(_POINTS, stays.shape)]))
    found = values_of(coefficients[:, None], checked)
    curved: Any = (np.diff(found) >= -_rounding(found[:, 1:])).all(axis=1)
    found, wanted = found[curved], np.exp(-begun - checked * widths[:, None])[curved]
    if curved.any():
        most, least = (np.exp(-hazard(found + side * _rounding(found))) for side in (-1, 1))
        curved[curved] = ((least - _ERROR <= wanted) & (wanted <= most + _ERROR)).all(axis=1)
    lengths = stays[:, -1] - stays[:, 0]
    coefficients[~curved] = 0
    coefficients[~curved, :2] = np.column_stack([stays[:, 0], lengths])[~curved]
    slight = np.exp(-hazards[:, 0]) - np.exp(-hazards[:, -1]) <= _ERROR
    return coefficients, ((curved | slight) & (widths <= 1)) | (lengths <= _rounding(stays[:, -1]))


def table_of(law: Any, low: float, median: float, high: float) -> tuple[Floats, Floats] | None:
    """The hazards and the coefficients, or None if no table will do. `law` has `cdf` and `sf`."""

    def hazard(stays: Any) -> Floats:
        below = np.asarray(law.cdf(stays))
        hazards = np.where(below < 0.5, -np.log1p(-below), -np.log(np.maximum(law.sf(stays), 0)))
        return np.asarray(hazards.clip(0, _LAST_HAZARD))

    if (edges := _first_edges(hazard, low, median, high)) is None:
        return None
    begins, ends, pieces = edges[:-1], edges[1:], np.empty((0, 1 + TERMS))
    while begins.size:
        stays = begins[:, None] + (ends - begins)[:, None] * _POINTS
        stays[:, -1] = ends
        hazards = hazard(stays)
        if np.isnan(hazards).any() or len(pieces) + begins.size > _MOST_PIECES:
            return None
        coefficients, done = _fitted(hazard, stays, hazards)
        pieces = np.vstack([pieces, np.column_stack([hazards[:, -1], coefficients])[done]])
        middles = (begins + ends)[~done] / 2
        begins, ends = np.append(begins[~done], middles), np.append(middles, ends[~done])
    pieces = pieces[np.argsort(pieces[:, 1])]
    reached = np.maximum.accumulate(np.append(0, pieces[:, 0]))
    if (np.exp(-pieces[:, 0]) - np.exp(-reached[1:]) > _ERROR).any():  # the cdf falls
        return None
    hazards, coefficients = np.unique(reached), pieces[np.diff(reached) > 0, 1:]
    # The last piece goes on at the mean hazard of the unit before it, unless the law ends.
    end, tail = min(coefficients[-1].sum(), high), np.zeros(TERMS)
    earlier = max(int(np.searchsorted(hazards, hazards[-1] - 1, "right")) - 1, 0)
    slope = (end - coefficients[earlier, 0]) / (hazards[-1] - hazards[earlier])
    tail[:2] = end, slope if high == np.inf else 0
    return np.append(hazards, hazards[-1] + 1), np.vstack([coefficients, tail])
