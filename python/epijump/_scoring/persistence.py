"""The forecast that nothing changes, against which others are measured."""

import numpy as np

from epijump._result.hub import LEVELS
from epijump._scoring.truth import Truth
from epijump._support.checks import Floats

_PATHS = 2000


def persistence(past: Truth, patch: int, times: Floats) -> Floats:
    """Quantiles [level, time] of a walk from the last value, by past changes of either sign.

    They are NaN if no two values are one step apart.
    """
    known = ~np.isnan(past.values[:, patch])
    ends, values = past.ends[known], past.values[known, patch]
    changes = np.diff(values)[np.rint(past.ruler.steps(ends) / past.step) == 1]
    if not changes.size:
        return np.full((LEVELS.size, times.size), np.nan)
    ahead = np.rint(past.ruler.steps(np.append(ends[-1], times)).cumsum() / past.step).astype(int)
    # Every step takes the same even spread of the changes, in another order.
    spread = np.quantile([*changes, *-changes], (np.arange(_PATHS) + 0.5) / _PATHS)
    steps = np.random.default_rng(0).permuted(np.tile(spread, (ahead.max(initial=1), 1)), axis=1)
    sums = np.quantile(steps.cumsum(axis=0)[ahead.clip(1) - 1], LEVELS, axis=1)
    quantiles: Floats = values[-1] + (sums - sums[::-1]) / 2
    return quantiles.clip(0) if values.min() >= 0 else quantiles
