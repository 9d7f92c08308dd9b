"""Stage 2: MFPC scores from the weights' count, sum and Gram matrix (Arabi and Fang, Proposition 1)."""

import numpy as np

from ...base.records import record
from ..linalg import pack, principal_axes, unpack
from .subspace import Subspace, posterior


@record
class Scores:
    """The paper's mean weight and rotation P, with the variance of each score."""

    mean: np.ndarray
    rotation: np.ndarray
    variances: np.ndarray

    def of(self, signals: np.ndarray, subspace: Subspace) -> tuple[np.ndarray, np.ndarray | None]:
        """Scores (rows, K) and, if there are gaps, their covariances (rows, K, K).

        A complete row gets the paper's P'(w - mean). A row with gaps gets the expected score given what was seen.
        """
        axes, centred = subspace.basis @ self.rotation, signals - subspace.basis @ self.mean
        scores, gaps = centred @ axes, np.isnan(signals).any(axis=1)
        if not gaps.any():
            return scores, None
        spread = np.sqrt(self.variances)
        mean, covariance = posterior(centred[gaps], axes * spread, subspace.noise)
        covariances = np.zeros((len(scores), len(spread), len(spread)))
        scores[gaps], covariances[gaps] = mean * spread, covariance * np.outer(spread, spread)
        return scores, covariances

    def leading(self, rank: int) -> "Scores":
        """The first `rank` components."""
        return Scores(self.mean, self.rotation[:, :rank], self.variances[:rank])

    def rank_for(self, share: float) -> int:
        """The fewest components that explain this share of the variance within the subspace."""
        return int(np.searchsorted(np.cumsum(self.variances), share * self.variances.sum() * (1 - 1e-12))) + 1


@record
class WeightSums:
    """What a site sends in place of its units' weights."""

    rows: float
    total: np.ndarray
    gram: np.ndarray

    @staticmethod
    def of(weights: np.ndarray) -> "WeightSums":
        return WeightSums(float(len(weights)), weights.sum(axis=0), pack(weights.T @ weights))

    def scores(self) -> Scores:
        """The server's side of Algorithm 2."""
        mean = self.total / self.rows
        moment = unpack(self.gram, len(mean)) / self.rows
        variances, rotation = principal_axes(moment - np.outer(mean, mean), len(mean))
        return Scores(mean, rotation, variances).leading(int((variances > 1e-13 * np.trace(moment)).sum()))
