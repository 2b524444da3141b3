"""The length of a stay, given that it has lasted `age` so far."""

import math

from scipy import special

from support.random_models.rates import season


def _gamma(u, age, shape, scale):
    return scale * special.gammainccinv(shape, u * special.gammaincc(shape, age / scale))


def _log_normal(u, age, mu, sigma):
    surviving = special.ndtr((mu - math.log(age)) / sigma) if age else 1
    return math.exp(mu - sigma * special.ndtri(u * surviving))


def _empirical(u, age, values):
    left = [value for value in values if value >= age] or [age]
    return left[math.ceil(u * len(left)) - 1]


# Each takes a uniform number in (0, 1], the age, and the arguments of the law.
STAYS = {
    "Fixed": lambda u, age, duration: duration,
    "Exponential": lambda u, age, rate: age - math.log(u) / rate,
    "Gamma": _gamma,
    "Weibull": lambda u, age, k, scale: scale * ((age / scale) ** k - math.log(u)) ** (1 / k),
    "LogNormal": _log_normal,
    "Uniform": lambda u, age, low, high: high - u * max(high - max(low, age), 0),
    "Empirical": _empirical,
}


def seasonal_due(hazard, t, random):
    while True:
        t += random.expovariate(2 * hazard.rate)
        if 2 * random.random() < season(hazard, t):
            return t
