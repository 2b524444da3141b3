"""Combines the estimates of several filters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from epijump._model.evaluation import by_core
from epijump._support.checks import Floats


def log_mean_exp(logarithms: Floats, axis: int = 0) -> Floats:
    top = logarithms.max(axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0)
    mean = by_core("exp", logarithms - top).mean(axis=axis)
    return np.asarray(by_core("log", mean) + top.squeeze(axis))


class Average(NamedTuple):
    terms: Floats  # [row, block]
    shares: Floats  # [filter, row, block]: each one's part in the likelihood up to the row
    standard_error: float


def _standard_error(terms: Floats) -> float:
    """The larger of a jackknife over the filters, and what their rows would give if independent.

    With a few filters the first alone is often far too small by chance.
    """
    count, totals = len(terms), terms.sum(axis=1)
    if count < 2:
        return np.nan
    # Each filter's likelihood is taken from the sum of all. That of the best could cancel it.
    best = totals.argmax(axis=0)[None]
    rest = totals.copy()
    np.put_along_axis(rest, best, -np.inf, axis=0)
    if not np.isfinite(rest.max(axis=0)).all():
        return np.inf
    top = totals.max(axis=0)
    likelihoods = by_core("exp", totals - top)
    others = by_core("log", (likelihoods.sum(axis=0) - likelihoods) / count) + top
    np.put_along_axis(others, best, log_mean_exp(rest), axis=0)
    by_rows = terms.var(axis=0, ddof=1).sum() / count if np.isfinite(terms).all() else 0
    return float(np.sqrt(max((count - 1) * others.var(axis=0).sum(), by_rows)))


def average(passes: Sequence[Floats]) -> Average:
    """The mean of the likelihoods, block by block, split into a term for each row.

    A row that every filter finds impossible is left out of the later rows' terms.
    """
    terms = np.array(passes)
    impossible = np.asarray(np.isneginf(terms.cumsum(axis=1)).all(axis=0))
    usable = terms
    if impossible.any():
        usable, so_far = terms.copy(), np.zeros_like(terms[:, 0])
        for row in range(terms.shape[1]):
            impossible[row] = np.isneginf(so_far + terms[:, row]).all(axis=0)
            usable[:, row, impossible[row]] = 0
            so_far += usable[:, row]
    running = usable.cumsum(axis=1)
    mean = log_mean_exp(running)
    rows = np.where(impossible, -np.inf, np.diff(mean, axis=0, prepend=0))
    return Average(rows, by_core("exp", running - mean) / len(terms), _standard_error(terms))
