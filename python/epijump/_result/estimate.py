"""Monte Carlo error."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from epijump._support.checks import finite_array, finite_number


def with_error(value: float, error: float) -> str:
    """Both are rounded to the second digit of the error."""
    if not 1e-9 < error < math.inf:
        return f"{value:.12g} ± {error:.2g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


@dataclass(frozen=True)
class Estimate:
    """The mean of independent samples.

    Attributes:
        value: The mean.
        standard_error: Its Monte Carlo error, or NaN for one sample.
        n: The number of samples.
        proportion: Whether each sample was 0 or 1.
    """

    value: float
    standard_error: float
    n: int
    proportion: bool

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Returns the low and high ends of a confidence interval for the true mean.

        For a proportion it is Clopper and Pearson's, which covers the truth at least as often as
        stated, even when no sample or every sample is 1. Otherwise it is Student's.
        """
        from scipy import special

        if not 0 < finite_number("level", level) < 1:
            raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
        tail = (1 - level) / 2
        if self.proportion:
            hits = round(self.value * self.n)
            low = special.betaincinv(hits, self.n - hits + 1, tail) if hits else 0
            high = special.betaincinv(hits + 1, self.n - hits, 1 - tail) if hits < self.n else 1
            return float(low), float(high)
        half = (
            special.stdtrit(self.n - 1, 1 - tail) * self.standard_error if self.n > 1 else math.inf
        )
        return self.value - float(half), self.value + float(half)

    def __str__(self) -> str:
        return with_error(self.value, self.standard_error)

    def __repr__(self) -> str:
        return f"Estimate({self}, n={self.n})"

    def __float__(self) -> float:
        return self.value


def estimate(samples: ArrayLike) -> Estimate:
    """Returns an Estimate of the mean of independent samples, with its standard error.

    >>> ej.estimate([3, 5, 4, 8])
    Estimate(5.0 ± 1.1, n=4)
    """
    values = finite_array("the samples", samples)
    if values.ndim != 1 or not values.size:
        raise ValueError(
            f"the samples must be a list with one value for each replicate, such as "
            f'run["R"][:, -1], not of shape {values.shape}'
        )
    error = math.sqrt(values.var(ddof=1) / values.size) if values.size > 1 else math.nan
    return Estimate(float(values.mean()), error, values.size, bool(np.isin(values, (0, 1)).all()))
