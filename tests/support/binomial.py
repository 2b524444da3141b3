"""The Euler-multinomial scheme in plain NumPy, as an oracle for method="binomial"."""

import numpy as np


def exits(random, members, per_head, dt):
    """How many take each of the competing ways out: [way, ...]."""
    per_head = np.stack(np.broadcast_arrays(members, *per_head)[1:], axis=-1).astype(float)
    total = per_head.sum(axis=-1, keepdims=True)
    leaving = random.binomial(members, -np.expm1(-total[..., 0] * dt))
    shares = np.divide(per_head, total, out=np.zeros_like(per_head), where=total > 0)
    return np.moveaxis(random.multinomial(leaving, shares), -1, 0)


def noise(random, sigma, dt, shape):
    return random.gamma(dt / sigma**2, sigma**2, shape) / dt


def steps(times, dt):
    """The start and length of each step, and whether a row follows it."""
    grid = times[0] + dt * np.arange(np.ceil((times[-1] - times[0]) / dt))
    ends = np.unique(np.round([*grid, *times], 10))
    return zip(ends[:-1], np.diff(ends), np.isin(ends[1:], np.round(times, 10)), strict=True)
