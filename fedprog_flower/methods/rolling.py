"""The rolling method: a row is one unit as seen at one age, described by moving means of each sensor."""

import numpy as np

from ..data.fleet import Fleet
from ..numerics.linalg import pack, principal_axes, ratio, unpack
from ..records import record
from .recipe import Recipe, spaced_rows
from .signals import Signals
from .windows import decayed_sums, latest_rows, overdue

MOST_RANK = 12
AGE_INPUTS = 2
WINDOWS = np.array([np.inf, 0.3, 0.12, 0.05, 0.02])
"""Time constants in typical lives. A last feature, the baseline, weighs readings by their nearness to age 0."""
FEATURES = len(WINDOWS) + 1
_BASELINE = 0.25
_SHRINKAGE = 0.3
_MIDDLE = 2
_TERMS = 7


def rows_per_life(units: float) -> int:
    """A unit's rows say much the same, so a large fleet takes fewer of each."""
    return int(np.clip(10_000 // units, 6, 32))


def moving_means(fleet: Fleet, z: np.ndarray, rows: np.ndarray, life: float) -> tuple[np.ndarray, np.ndarray]:
    """The features (rows, FEATURES, sensors), and (rows, sensors) whether the sensor has kept up with the others.

    A sensor's windows end at its latest reading, so a silent unit does not grow young again. One with few readings
    leans on the next longer one, so gaps need no imputation.
    """
    seen = ~np.isnan(z)
    terms = np.concatenate([np.where(seen, z, 0), seen], axis=1)
    early = decayed_sums(fleet, terms * np.exp(-fleet.age / (_BASELINE * life))[:, None], rows, WINDOWS[:1])
    sums, weights = np.split(np.concatenate([decayed_sums(fleet, terms, rows, WINDOWS * life), early], 1), 2, axis=2)
    latest = latest_rows(fleet, seen, rows)
    silence = (fleet.age[rows, None] - fleet.age[latest]) / life
    undecayed = np.exp(np.minimum(silence[:, None] / np.append(WINDOWS, np.inf)[:, None], 600))
    sums, weights, means = sums * undecayed, weights * undecayed, np.zeros_like(sums)
    for feature, longer in enumerate([-1, *range(len(WINDOWS) - 1), 0]):
        means[:, feature] = (sums[:, feature] + _SHRINKAGE * means[:, longer]) / (weights[:, feature] + _SHRINKAGE)
    freshest = fleet.age[latest.max(axis=1, keepdims=True)]
    return means, (weights[:, 0] > 0) & ~overdue(fleet, latest, weights[:, 0], freshest, 0.03 * life, 4)


@record
class RollingRecipe(Recipe):
    """Moving means, with silent sensors filled in from the others, mixed so that informative directions dominate."""

    signals: Signals
    life: float
    per_life: int
    centre: np.ndarray
    """(FEATURES, sensors)"""
    covariance: np.ndarray
    """Between sensors, over all features."""
    relevance: np.ndarray
    """For each sensor, the share of the variance in nearness to failure that it explains beyond age."""
    mixing: np.ndarray
    """(sensors, directions)"""

    @property
    def size(self) -> int:
        return FEATURES * self.mixing.shape[1]

    @property
    def complete(self) -> bool:
        return True

    @property
    def rows_per_unit(self) -> int:
        return self.per_life

    @property
    def offset(self) -> float:
        """Without it, the log of the RUL would dwell on the last moments."""
        return 0.05 * self.life

    def training_rows(self, fleet: Fleet) -> np.ndarray:
        return spaced_rows(fleet, self.life, self.per_life)

    def matrix(self, fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        means, heard = moving_means(fleet, z, rows, self.life)
        means -= self.centre
        partial = np.flatnonzero(~heard.all(axis=1))
        patterns, which = np.unique(heard[partial], axis=0, return_inverse=True)
        for index, known in enumerate(patterns):
            given = self.covariance[np.ix_(known, known)]
            given = given + np.diag(0.05 * np.diag(given) + 1e-9)
            at = partial[which.ravel() == index]
            block = means[at]
            block[..., ~known] = block[..., known] @ np.linalg.solve(given, self.covariance[np.ix_(known, ~known)])
            means[at] = block
        return (means @ self.mixing).reshape(len(rows), self.size)

    def age_inputs(self, age: np.ndarray) -> np.ndarray:
        return np.column_stack([age / self.life, np.log(age / self.life + 0.1)])


@record
class RelevanceSums:
    """Sums over the rows at which a sensor is heard of."""

    totals: np.ndarray
    """(FEATURES, sensors) Of the features."""
    pairs: np.ndarray
    """For each two sensors: the rows that have both, and (`products`) the products of their features."""
    products: np.ndarray
    gram: np.ndarray
    """For each sensor, of [1, age, age^2, its level, its baseline, their distance, nearness to the unit's end]."""

    @staticmethod
    def zeros(sensors: int) -> "RelevanceSums":
        pairs = np.zeros(sensors * (sensors + 1) // 2)
        return RelevanceSums(
            np.zeros((FEATURES, sensors)), pairs, pairs, np.zeros((sensors, _TERMS * (_TERMS + 1) // 2))
        )

    @staticmethod
    def of(fleet: Fleet, z: np.ndarray, life: float, per_life: int) -> "RelevanceSums":
        rows = spaced_rows(fleet, life, per_life)
        means, heard = moving_means(fleet, z, rows, life)
        means *= heard[:, None]
        age, level, baseline = fleet.age[rows, None] / life, means[:, _MIDDLE], means[:, -1]
        unit = fleet.row_unit[rows, None]
        # A censored unit was some way from failure when it was last seen.
        nearness = np.exp((age - fleet.end[unit] / life) / 0.3) * np.where(fleet.failed[unit], 1, 0.3)
        terms = np.stack(np.broadcast_arrays(1, age, age**2, level, baseline, abs(level - baseline), nearness)) * heard
        flat = means.reshape(-1, z.shape[1])
        gram = terms.transpose(2, 0, 1) @ terms.transpose(2, 1, 0)
        return RelevanceSums(means.sum(axis=0), pack(heard.T @ heard.astype(float)), pack(flat.T @ flat), pack(gram))

    def recipe(self, signals: Signals, life: float, per_life: int) -> RollingRecipe:
        """Mute the sensors that say little of failure, and stress the directions in which the others move together."""
        sensors = len(signals.sensors)
        pairs = unpack(self.pairs, sensors)
        centre = ratio(self.totals, np.diag(pairs))
        covariance = (ratio(unpack(self.products, sensors), pairs) - centre.T @ centre * (pairs > 0)) / FEATURES
        values, vectors = np.linalg.eigh(covariance)  # pairs of sensors share different rows, so it may be indefinite
        covariance = (vectors * np.maximum(values, 0)) @ vectors.T
        relevance = np.array([_explained(gram) for gram in unpack(self.gram, _TERMS)])
        gate = ratio(relevance, np.hypot(relevance, 0.2 * relevance.max()), 1.0)
        variances, axes = principal_axes(covariance * np.outer(gate, gate), 2 * MOST_RANK)
        mixing = gate[:, None] * axes * np.sqrt(variances / variances.max(initial=0))
        return RollingRecipe(signals, life, per_life, centre, covariance, relevance, mixing)


def _explained(gram: np.ndarray) -> float:
    """The partial R^2 of the last term on the three before it, given the first three."""
    rest = gram[3:, 3:] - gram[3:, :3] @ np.linalg.solve(
        gram[:3, :3] + 1e-9 * (gram[0, 0] + 1) * np.eye(3), gram[:3, 3:]
    )
    normal = rest[:3, :3] + (1e-3 * np.trace(rest[:3, :3]) + 1e-9 * (gram[0, 0] + 1)) * np.eye(3)
    return float(ratio(rest[3, :3] @ np.linalg.solve(normal, rest[:3, 3]), rest[3, 3]))
