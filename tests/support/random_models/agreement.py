"""Whether two sets of numbers agree: exactly, to a tolerance, or in law."""

import numpy as np

# The whole suite scores under 500,000 means. One scores above 6 by chance with a probability of at
# most about 2 exp(-18) = 3e-8, so a sound product passes them all 98 times in 100 or more.
LIMIT = 6
ROUNDING = 1e-9


class Mismatch(AssertionError):
    pass


def require(name, excess, found, expected):
    """Fails at the entry with the greatest `excess`, if that is above zero or is NaN."""
    if not np.all(excess <= 0):
        where = np.unravel_index(np.argmax(excess), np.shape(excess))
        found, expected = (np.broadcast_to(x, np.shape(excess))[where] for x in (found, expected))
        raise Mismatch(f"{name}{list(map(int, where))} is {found:.9g}, expected {expected:.9g}")


def close(found, expected, tolerance):
    for name, values in expected.items():
        require(name, np.abs(found[name] - values) - tolerance, found[name], values)


def identical(found, expected, tolerance=0, time_tolerance=0):
    close(found.rows, expected.rows, tolerance)
    for log in ("stops", "firings", "spells"):
        for ours, theirs in zip(getattr(found, log), getattr(expected, log), strict=True):
            same = np.shape(ours) == np.shape(theirs)
            if not (same and np.allclose(ours, theirs, 0, time_tolerance, equal_nan=True)):
                raise Mismatch(f"{log} are {ours}, expected {theirs}")


def score(gap, squared_error, reach, replicates):
    """A gap in standard errors, reduced by Bernstein's term so that rare values raise no alarm.

    `reach` is how far one replicate can lie from the mean.
    """
    gap = np.maximum(gap - ROUNDING, 0)
    return gap / np.sqrt(squared_error + reach * gap / (3 * replicates) + 1e-300)


def _same_mean(name, found, expected, slack):
    means = found.mean(axis=0), expected.mean(axis=0)
    # Each about its own mean, so that a wide gap cannot pass for a wide spread.
    spreads = [each - mean for each, mean in zip((found, expected), means, strict=True)]
    spread = np.concatenate(spreads)
    squared_error = spread.var(axis=0) * (1 / len(found) + 1 / len(expected))
    gap = np.abs(means[0] - means[1]) - slack
    fewest = min(len(found), len(expected))
    require(name, score(gap, squared_error, np.abs(spread).max(axis=0), fewest) - LIMIT, *means)


def same_law(found, expected, bias=0):
    """Means and variances. `bias` is the share of each variable's peak that a method may err by."""
    for name, theirs in expected.items():
        ours, theirs = found[name].astype(float), theirs.astype(float)
        if theirs.size:
            slack = bias * np.abs(theirs.mean(axis=0)).max()
            _same_mean(f"the mean of {name}", ours, theirs, slack)
            ours, theirs = ((each - each.mean(axis=0)) ** 2 for each in (ours, theirs))
            slack = 10 * bias * theirs.mean(axis=0).max()
            _same_mean(f"the variance of {name}", ours, theirs, slack)
