"""The rolling method: a row is one unit as seen at one age, described by each sensor's levels and slopes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.records import record
from ..fleet.fleet import Fleet
from ..numerics.linalg import pack, principal_axes, ratio, unpack
from .cases import Sampler
from .context import context
from .recipe import Features, Recipe, Sampling
from .signals import Signals
from .trends import FIRST, WINDOWS, Trends, trends

MOST_RANK = 12
WIDE_RANK = 8
"""The wide head also sees single sensors, so its scores need only hold what they share."""
MOST_ROWS_PER_LIFE = 96
AGE_INPUTS = 2
_LEVELS = len(WINDOWS) + len(FIRST)
_SLOPE_LENGTHS = np.array([0.2, 0.15, 0.1])[:, None]
"""In typical lives. They give the slopes the size of levels."""
_IN_MATRIX = [0, 1, 2, 3, 4, 6, 8, 9, 10]
"""Of the means, the first levels and the slopes: all but the two shortest, which are noise in most sensors."""
_MIDDLE, _FIRST, _VERY_FIRST, _SLOPE = 2, 6, 7, 9
_MOST_DETAILED = 32
_DETAILS = 10
_FACTORS = 6
_TERMS = 8


def _stacked(found: Trends) -> np.ndarray:
    """(rows, features, columns)"""
    return np.concatenate([found.means, found.first, np.arcsinh(found.slopes * _SLOPE_LENGTHS / 2) * 2], 1)


def age_inputs(age: np.ndarray, life: float) -> np.ndarray:
    return np.column_stack([age / life, np.log(age / life + 0.1)])


@record
class RollingRecipe(Recipe):
    """Trends, with stale sensors brought up to date by the others, mixed so that informative directions dominate."""

    signals: Signals
    life: float
    sampling: Sampling
    centre: np.ndarray
    """(features, columns)"""
    covariance: np.ndarray
    """Between columns, over all levels."""
    relevance: np.ndarray
    """For each column, the share of the variance in nearness to failure that it explains beyond age."""
    mixing: np.ndarray
    """(columns, directions)"""

    @property
    def size(self) -> int:
        return len(_IN_MATRIX) * self.mixing.shape[1]

    @property
    def details(self) -> int:
        return _DETAILS * min(len(self.relevance), _MOST_DETAILED)

    @property
    def complete(self) -> bool:
        return True

    @property
    def offset(self) -> float:
        """Without it, the log of the RUL would dwell on the last moments."""
        return 0.05 * self.life

    @property
    def live(self) -> np.ndarray:
        return self.signals.live

    def age_inputs(self, age: np.ndarray) -> np.ndarray:
        return age_inputs(age, self.life)

    def sensor_weights(self, axes: np.ndarray) -> np.ndarray:
        return self.mixing @ axes.reshape(len(axes), len(_IN_MATRIX), self.mixing.shape[1]).transpose(0, 2, 1)

    def _features(self, fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> Features:
        found = trends(fleet, z, rows, self.life, self.signals)
        heard = np.isfinite(found.staleness)
        values = self._updated((_stacked(found) - self.centre) * heard[:, None], found.staleness)
        importance = (self.relevance + 1e-9) * self.live
        return Features(
            fleet.age[rows],
            (values[:, _IN_MATRIX] @ self.mixing).reshape(len(rows), self.size),
            context(fleet, ~np.isnan(z), rows, self.life, self.sampling.silence, importance),
            self._details(values),
            np.sqrt(np.square(values[:, [_MIDDLE, _FIRST]] @ self._whitening).mean(axis=(1, 2))),
        )

    def _details(self, values: np.ndarray) -> np.ndarray:
        """Of the most relevant columns: three recent levels and the first, their differences, and a slope."""
        chosen = np.sort(np.argsort(-self.relevance.round(9), kind="stable")[:_MOST_DETAILED])
        part = values[:, :, chosen]
        changes = np.hstack([part[:, [1, 2, 3, 5, 4]] - part[:, [0, 1, 2, 3, _VERY_FIRST]], part[:, [_SLOPE]]])
        changes *= self.signals.rates[chosen] > 0
        return np.hstack([part[:, [2, 3, 5, _VERY_FIRST]], changes]).reshape(len(values), self.details)

    def _updated(self, values: np.ndarray, staleness: np.ndarray) -> np.ndarray:
        """A stale column moves towards what the fresh ones suggest, as far as they know better.

        The columns share a few factors, and staleness is noise that grows at the column's rate of drift.
        """
        loadings, own = self._factors
        drift = np.where(np.isfinite(staleness), self.signals.rates * np.minimum(staleness, 1e3), 1e6) ** 2
        at = np.flatnonzero(drift.any(axis=1))
        precision, share = 1 / (own + drift[at]), drift[at] / (own + drift[at])
        weighted = precision[:, :, None] * loadings
        covariance = np.linalg.inv(loadings.T @ weighted + np.eye(loadings.shape[1]))
        suggested = values[at] @ (weighted @ covariance) @ loadings.T
        common = np.square(loadings).sum(axis=1)
        explained = (common - ((loadings @ covariance) * loadings).sum(axis=2)) / (common + own)
        values[at] += share[:, None] * (suggested - explained[:, None] * values[at])
        return values

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Loadings (columns, factors), and the variance that each column has of its own, by principal factoring."""
        total = np.diag(self.covariance) + 1e-9
        correlation = self.covariance / np.sqrt(np.outer(total, total))
        own = np.clip(1 / np.diag(np.linalg.inv(correlation + 0.02 * np.eye(len(total)))), 0.02, 1)
        variances, axes = np.linalg.eigh(correlation - np.diag(own))
        loadings = (axes * np.sqrt(np.maximum(variances, 0)))[:, -_FACTORS:]
        return loadings * np.sqrt(total)[:, None], np.maximum(1 - np.square(loadings).sum(axis=1), 0.02) * total

    @cached_property
    def _whitening(self) -> np.ndarray:
        """Directions in which the training units hardly differed count most, within a limit."""
        return np.linalg.inv(np.linalg.cholesky(self.covariance + np.diag(0.01 * np.diag(self.covariance) + 1e-6))).T


@record
class RelevanceSums:
    """Sums over the rows at which a column has been heard of."""

    totals: np.ndarray
    """(features, columns)"""
    pairs: np.ndarray
    """For each two columns: the rows that have both, and (`products`) the products of their levels."""
    products: np.ndarray
    gram: np.ndarray
    """For each column, of [1, age, age^2, level, first level, their distance, slope, nearness to failure]."""

    @staticmethod
    def zeros(columns: int) -> "RelevanceSums":
        pairs, triangles = np.zeros(columns * (columns + 1) // 2), np.zeros((columns, _TERMS * (_TERMS + 1) // 2))
        return RelevanceSums(np.zeros((_LEVELS + len(_SLOPE_LENGTHS), columns)), pairs, pairs, triangles)

    @staticmethod
    def of(
        fleet: Fleet, z: np.ndarray, keys: np.ndarray, signals: Signals, life: float, sampling: Sampling
    ) -> "RelevanceSums":
        moments = Sampler(replace(fleet, values=z), keys, life, sampling).at_readings(
            replace(fleet, values=z), 0.5, 0, signals.live
        )
        found, outcomes = trends(fleet, z, moments.rows, life, signals), moments.outcomes
        heard = np.isfinite(found.staleness) * np.sqrt(outcomes.weight)[:, None]
        values, age = _stacked(found), outcomes.age[:, None] / life
        level, first = values[:, _MIDDLE], values[:, _FIRST]
        nearness = (np.exp(-outcomes.remaining / (0.3 * life)) * outcomes.failed)[:, None]
        terms = np.broadcast_arrays(1, age, age**2, level, first, abs(level - first), values[:, _SLOPE], nearness)
        weighted, flat = np.stack(terms) * heard, (values[:, :_LEVELS] * heard[:, None]).reshape(-1, z.shape[1])
        gram = weighted.transpose(2, 0, 1) @ weighted.transpose(2, 1, 0)
        return RelevanceSums(
            (values * heard[:, None] ** 2).sum(0), pack(heard.T @ heard), pack(flat.T @ flat), pack(gram)
        )

    def recipe(self, signals: Signals, life: float, sampling: Sampling) -> RollingRecipe:
        """Mute the columns that say little of failure, and stress the directions in which the others move together."""
        columns = len(signals.columns)
        pairs = unpack(self.pairs, columns)
        centre = ratio(self.totals, np.diag(pairs))
        levels = centre[:_LEVELS]
        covariance = (ratio(unpack(self.products, columns), pairs) - levels.T @ levels * (pairs > 0)) / _LEVELS
        values, vectors = np.linalg.eigh(covariance)  # pairs of columns share different rows, so it may be indefinite
        covariance = (vectors * np.maximum(values, 0)) @ vectors.T
        relevance = np.array([_explained(gram) for gram in unpack(self.gram, _TERMS)])
        gate = ratio(relevance, np.hypot(relevance, 0.2 * relevance.max()), 1.0)
        gate /= np.sqrt(np.maximum(np.diag(covariance), 1))  # a column with heavy tails must not outweigh the others
        gate /= np.clip(signals.steps, 0.4, 1)  # nor a noisy one
        variances, axes = principal_axes(covariance * np.outer(gate, gate), 2 * MOST_RANK)
        mixing = gate[:, None] * axes * np.sqrt(variances / variances.max(initial=0))
        return RollingRecipe(signals, life, sampling, centre, covariance, relevance, mixing)


def _explained(gram: np.ndarray) -> float:
    """The partial R^2 of the last term on those before it, given the first three."""
    slight = 1e-9 * (gram[0, 0] + 1)
    rest = gram[3:, 3:] - gram[3:, :3] @ np.linalg.solve(gram[:3, :3] + slight * np.eye(3), gram[:3, 3:])
    normal = rest[:-1, :-1] + (1e-3 * np.trace(rest[:-1, :-1]) + slight) * np.eye(len(rest) - 1)
    return float(ratio(rest[-1, :-1] @ np.linalg.solve(normal, rest[:-1, -1]), rest[-1, -1]))
