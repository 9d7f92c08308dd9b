"""Stage 1: the dominant subspace of a signal matrix with gaps (Arabi and Fang, section 3.2.1).

A signal matrix is (rows, N) with NaN for gaps, the transpose of the paper's. A basis is (N, K).
"""

import math
from dataclasses import replace

import numpy as np

from ...base.records import record
from ..linalg import pack, principal_axes, unpack


@record
class Subspace:
    """An orthonormal basis, a row's mean square along each axis, and the variance of a reading outside the basis."""

    basis: np.ndarray
    variances: np.ndarray
    noise: float

    @property
    def loadings(self) -> np.ndarray:
        """(N, K) The axes, each as long as a typical weight."""
        return self.basis * np.sqrt(self.variances)

    def weights(self, signals: np.ndarray) -> np.ndarray:
        """(rows, K) Each row's coordinates: its projection if it is complete, else a ridge estimate."""
        gaps = np.isnan(signals).any(axis=1)
        weights = signals @ self.basis
        if gaps.any():
            weights[gaps] = posterior(signals[gaps], self.loadings, self.noise)[0] * np.sqrt(self.variances)
        return weights


def posterior(signals: np.ndarray, loadings: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Mean (rows, K) and covariance (rows, K, K) of u ~ N(0, I), given the observed part of loadings @ u + noise."""
    size, rank = loadings.shape
    noise = max(noise, 1e-12 * float(np.square(loadings).sum()) / size, 1e-300)
    seen = ~np.isnan(signals)
    products = (loadings[:, :, None] * loadings[:, None, :]).reshape(size, rank * rank)
    covariance = np.linalg.inv((seen @ products).reshape(len(signals), rank, rank) / noise + np.eye(rank))
    right_side = np.where(seen, signals, 0) @ loadings / noise
    return (covariance @ right_side[..., None])[..., 0], covariance


def random_subspace(size: int, rank: int, rng: np.random.Generator) -> Subspace:
    """Line 1 of Algorithm 1. It remembers no rows yet."""
    basis = np.linalg.qr(rng.normal(size=(size, rank)))[0]
    return Subspace(basis, np.zeros(rank), 0.1)


def printed_update(basis: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lines 6 to 11 of Algorithm 1 for one row: the new basis and the residual.

    The block [[I, w], [0, |r|]] is the identity outside the plane of w and r. So its SVD is that of
    [[1, |w|], [0, |r|]], and the update turns the one axis along U w towards r.
    """
    gaps = np.isnan(signal)
    rows = basis.compress(~gaps, axis=0)
    normal = rows.T @ rows
    normal.flat[:: len(normal) + 1] += 1e-14  # there may be fewer readings than axes
    weights = np.linalg.solve(normal, signal[~gaps] @ rows)
    fitted = basis @ weights
    residual = signal - fitted
    residual[gaps] = 0
    w, r = math.sqrt(weights @ weights), math.sqrt(residual @ residual)
    if r <= 1e-12 * w or w == 0:
        return basis, residual
    angle = math.atan2(2 * w * r, 1 + w * w - r * r) / 2
    turn = (math.cos(angle) - 1) / w * fitted + math.sin(angle) / r * residual
    return basis + np.dot(turn[:, None], (weights / w)[None]), residual


def memory_update(
    subspace: Subspace, held: float, signals: np.ndarray, keep: float
) -> tuple[Subspace, float, np.ndarray]:
    """Fold a block of rows into a subspace that holds `held` rows, of which the share `keep` is kept.

    This is the SVD of [g U diag(S), imputed rows] with g^2 = keep, which for one row is that of the block
    [[g diag(S), w], [0, |r|]]. Returns the subspace, the rows it now holds, and the residuals.
    """
    fitted = subspace.weights(signals) @ subspace.basis.T
    residuals = np.where(np.isnan(signals), 0, signals - fitted)
    past = np.sqrt(keep) * subspace.basis * np.sqrt(held * subspace.variances)
    axes, singular, _ = np.linalg.svd(np.column_stack([past, (fitted + residuals).T]), full_matrices=False)
    rank, held = len(subspace.variances), keep * held + len(signals)
    return replace(subspace, basis=axes[:, :rank], variances=singular[:rank] ** 2 / held), held, residuals


def movement(old: np.ndarray, new: np.ndarray) -> float:
    """The sine of the largest angle between the span of a basis and the next basis."""
    return float(np.linalg.norm(new - old @ (old.T @ new), 2))


@record
class GramSums:
    """All that the subspace of complete rows depends on."""

    rows: float
    gram: np.ndarray

    @staticmethod
    def of(signals: np.ndarray) -> "GramSums":
        return GramSums(float(len(signals)), pack(signals.T @ signals))

    def subspace(self, size: int, rank: int) -> Subspace:
        """The leading singular vectors of the pooled matrix."""
        moment = unpack(self.gram, size) / self.rows
        variances, basis = principal_axes(moment, rank)
        return Subspace(basis, variances, max(float(np.trace(moment) - variances.sum()), 0.0) / size)


@record
class GapSums:
    """The expectation step of probabilistic PCA with gaps: one set of normal equations for each column."""

    rows: float
    readings: float
    squares: float
    moment: np.ndarray
    normal: np.ndarray
    right_side: np.ndarray

    @staticmethod
    def of(signals: np.ndarray, subspace: Subspace) -> "GapSums":
        mean, covariance = posterior(signals, subspace.loadings, subspace.noise)
        moments = pack(covariance + mean[:, :, None] * mean[:, None, :])
        seen = ~np.isnan(signals)
        filled = np.where(seen, signals, 0)
        totals = float(len(signals)), float(seen.sum()), float(np.square(filled).sum())
        return GapSums(*totals, moments.sum(axis=0), seen.T @ moments, filled.T @ mean)

    def subspace(self) -> Subspace:
        """The maximisation step. Rescaling by the weights' own moment (parameter expansion) speeds it up."""
        rank = self.right_side.shape[1]
        loadings = np.linalg.solve(unpack(self.normal, rank) + 1e-9 * np.eye(rank), self.right_side[..., None])[..., 0]
        noise = max(self.squares - float((loadings * self.right_side).sum()), 0.0) / max(self.readings, 1)
        expanded = loadings @ np.linalg.cholesky(unpack(self.moment, rank) / self.rows)
        basis, lengths, _ = np.linalg.svd(expanded, full_matrices=False)
        return Subspace(basis, lengths**2, noise)
