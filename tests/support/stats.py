"""Comparisons whose tolerances come from the standard error."""

import numpy as np
from scipy import stats

# A correct sampler passes one comparison with probability 1 - 7e-6.
Z = 4.5
SMALLEST_P = 1e-5


def _z(difference, error):
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.max(np.where(np.abs(difference) < 1e-9, 0, np.abs(difference) / error))


def _squared_error(samples):
    return samples.var(axis=0, ddof=1) / len(samples)


def mean_z(samples, truth):
    """The largest distance, in standard errors, of a mean over axis 0 from the truth."""
    samples = np.asarray(samples, dtype=float)
    return _z(samples.mean(axis=0) - truth, np.sqrt(_squared_error(samples)))


def _squares(samples):
    samples = np.asarray(samples, dtype=float)
    return (samples - samples.mean(axis=0)) ** 2 * len(samples) / (len(samples) - 1)


def variance_z(samples, truth):
    return mean_z(_squares(samples), truth)


def two_sample_z(first, second):
    first, second = np.asarray(first, dtype=float), np.asarray(second, dtype=float)
    error = np.sqrt(_squared_error(first) + _squared_error(second))
    return _z(first.mean(axis=0) - second.mean(axis=0), error)


def assert_mean(samples, truth):
    assert mean_z(samples, truth) < Z, f"mean {np.mean(samples, axis=0)}, expected {truth}"


def assert_variance(samples, truth):
    assert variance_z(samples, truth) < Z, f"variance {np.var(samples, axis=0)}, expected {truth}"


def assert_same_moments(first, second):
    assert two_sample_z(first, second) < Z, "the means differ"
    assert two_sample_z(_squares(first), _squares(second)) < Z, "the variances differ"


def fit_p(samples, probabilities):
    """The chi-square p-value of whole-number samples, with rare values pooled."""
    size = max(len(probabilities), np.max(samples) + 1)
    seen = np.bincount(samples, minlength=size)
    expected = np.pad(probabilities, (0, size - len(probabilities))) * len(samples)
    common = expected >= 10
    statistic = ((seen - expected)[common] ** 2 / expected[common]).sum()
    rest = len(samples) - expected[common].sum()
    statistic += (seen[~common].sum() - rest) ** 2 / max(rest, 2)
    return stats.chi2.sf(statistic, max(common.sum(), 1))


def assert_distribution(samples, probabilities):
    assert fit_p(samples, probabilities) > SMALLEST_P
