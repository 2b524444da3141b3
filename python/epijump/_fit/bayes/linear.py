"""Linear algebra of small matrices without BLAS, whose last bits depend on the processor."""

import math

import numpy as np

from epijump._support.checks import Floats

_LEAST_PIVOT = 1e-12  # as a share of the variance, so that no direction is lost altogether


def times(matrix: Floats, vectors: Floats) -> Floats:
    """The product with each of the vectors [..., scalar]. There may be a matrix for each."""
    product = matrix[..., 0] * vectors[..., :1]
    for column in range(1, vectors.shape[-1]):
        product += matrix[..., column] * vectors[..., column : column + 1]
    return product


def covariance(points: Floats, weights: Floats | None = None) -> Floats:
    """Of [point, scalar]. The weights add up to 1."""
    shares = (np.full(len(points), 1 / len(points)) if weights is None else weights)[:, None]
    offsets = points - points[0]  # so that equal points give exactly 0
    offsets -= (shares * offsets).sum(axis=0)
    return np.array([(shares * offsets * column[:, None]).sum(axis=0) for column in offsets.T])


def root_of(matrix: Floats) -> Floats:
    """The Cholesky factor of a covariance."""
    rest, root = matrix.copy(), np.zeros(matrix.shape)
    for at in range(len(matrix)):
        pivot = math.sqrt(max(rest[at, at], _LEAST_PIVOT * matrix[at, at], 1e-200))
        root[at:, at] = rest[at:, at] / pivot
        root[at, at] = pivot
        rest -= root[:, at, None] * root[:, at]
    return root


def inverse_of(root: Floats) -> Floats:
    """That of a lower triangular matrix."""
    inverse = np.eye(len(root))
    for at in range(len(root)):
        inverse[at] /= root[at, at]
        inverse[at + 1 :] -= root[at + 1 :, at, None] * inverse[at]
    return inverse
