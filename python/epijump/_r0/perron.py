"""The spectral radii of many operators without negative entries, all at once."""

from collections.abc import Callable

import numpy as np

from epijump._support.checks import Floats

_DEPTHS = (16, 24, 48, 96, *[192] * 40)
_TOLERANCE = 1e-10


def spectral_radii(apply: Callable[[Floats], Floats], count: int, size: int) -> Floats:
    """By Arnoldi's method, begun again from its best vector. Vectors are [operator, entry].

    The radius is the eigenvalue furthest to the right, and a positive vector has a part along it.
    """
    start, every = np.ones((count, size)), np.arange(count)
    radii = np.full(count, np.nan)
    for most in _DEPTHS:
        depth = min(most, size)
        basis, reduced = np.zeros((count, depth + 1, size)), np.zeros((count, depth + 1, depth))
        basis[:, 0] = start / np.linalg.norm(start, axis=1, keepdims=True)
        for step in range(depth):
            vector, known = apply(basis[:, step]), basis[:, : step + 1]
            before = np.linalg.norm(vector, axis=1)
            for _ in range(2):  # once leaves rounding errors that grow
                parts = (known @ vector[:, :, None])[:, :, 0]
                vector = vector - (parts[:, None] @ known)[:, 0]
                reduced[:, : step + 1, step] += parts
            length = np.linalg.norm(vector, axis=1)
            length[length <= 1e-14 * before] = 0  # nothing more can be reached
            reduced[:, step + 1, step] = length
            basis[:, step + 1] = vector / np.where(length > 0, length, np.inf)[:, None]
        values, vectors = np.linalg.eig(reduced[:, :depth])
        best = values.real.argmax(axis=1)
        value, leading = values[every, best].real, vectors[every, :, best]
        residual = np.abs(reduced[:, depth, -1] * leading[:, -1])
        done = np.isnan(radii) & ((residual <= _TOLERANCE * value) | (depth == size))
        radii[done] = np.maximum(value[done], 0)
        if not np.isnan(radii).any():
            return radii
        start = np.abs((leading[:, None] @ basis[:, :depth])[:, 0]) + 1e-100
    raise ValueError("the largest eigenvalue of the next-generation matrix did not settle")
