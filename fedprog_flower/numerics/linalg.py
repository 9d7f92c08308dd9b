"""Small linear-algebra tools that several stages share."""

from functools import cache

import numpy as np


@cache
def triangle(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Row and column indices of the upper triangle, which is all of a symmetric matrix that is sent."""
    rows, columns = np.triu_indices(size)
    return rows, columns


@cache
def _flat_triangle(size: int) -> np.ndarray:
    rows, columns = triangle(size)
    return rows * size + columns


def pack(matrices: np.ndarray) -> np.ndarray:
    """(..., n, n) symmetric matrices as (..., n (n + 1) / 2) triangles."""
    size = matrices.shape[-1]
    return matrices.reshape(*matrices.shape[:-2], size * size).take(_flat_triangle(size), axis=-1)


def unpack(triangles: np.ndarray, size: int) -> np.ndarray:
    """The inverse of `pack`."""
    rows, columns = triangle(size)
    matrices = np.empty((*triangles.shape[:-1], size, size))
    matrices[..., rows, columns] = matrices[..., columns, rows] = triangles
    return matrices


def principal_axes(matrix: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The leading eigenvalues and eigenvectors of a covariance, without those that are rounding error.

    Signs are fixed against an arbitrary direction, so that rounding cannot flip an axis.
    """
    values, vectors = np.linalg.eigh(matrix)
    keep = np.flatnonzero(values > 1e-11 * values.max(initial=0))[::-1][:most]
    sign = np.where(np.cos(1.7 * np.arange(len(matrix)) + 0.3) @ vectors[:, keep] < 0, -1, 1)
    return values[keep], vectors[:, keep] * sign


def ratio(top: np.ndarray | float, bottom: np.ndarray | float, otherwise: float = 0.0) -> np.ndarray:
    """top / bottom where bottom is positive."""
    return np.where(np.greater(bottom, 0), top / np.where(np.greater(bottom, 0), bottom, 1), otherwise)


def soften(x: np.ndarray, knee: float) -> np.ndarray:
    """Linear up to about the `knee`, and logarithmic beyond."""
    return knee * np.arcsinh(x / knee)
