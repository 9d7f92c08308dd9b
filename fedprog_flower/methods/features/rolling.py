"""The rolling method: a row is one unit as seen at one age, described by each sensor's levels and slopes."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...base.constants import Constants
from ...base.records import record, stored_as, take
from ...fleet.fleet import Fleet
from ...numerics.blur import Blur
from ...numerics.linalg import pack, principal_axes, ratio, soften, unpack
from ..preprocessing.preprocessor import Preprocessor
from .cases import Sampler
from .context import context
from .failure_level import FailureLevelSums, time_to_cross
from .recipe import Features, Recipe, Sampling
from .trends import Trends, trends

MOST_RANK = 12
_ALL, _LONG, _MIDDLE, _SHORT, _SHORTER, _SHORTEST, _FIRST, _VERY_FIRST, _LONG_SLOPE, _SLOPE, _SHORT_SLOPE = range(11)
"""A column's features, in the order of `_stacked`: its means by window, its first levels, and its slopes."""
_LEVELS, _FEATURES = _LONG_SLOPE, _SHORT_SLOPE + 1
_IN_MATRIX = [_ALL, _LONG, _MIDDLE, _SHORT, _SHORTER, _FIRST, _LONG_SLOPE, _SLOPE, _SHORT_SLOPE]
"""The two that rest on the fewest readings are left out, as they are noise in most sensors."""
_DETAIL_LEVELS = [_MIDDLE, _SHORT, _SHORTEST, _VERY_FIRST]
_DETAIL_CHANGES = {_LONG: _ALL, _MIDDLE: _LONG, _SHORT: _MIDDLE, _SHORTEST: _SHORT, _SHORTER: _VERY_FIRST}
"""Each feature less another."""
_CROSSINGS = {_SHORTEST: _SHORT_SLOPE, _SHORT: _LONG_SLOPE}
"""The levels that are carried on to the failure level, and at which slope: for sharp sensors, and for noisy ones."""
_DETAILS = len(_DETAIL_LEVELS) + len(_DETAIL_CHANGES) + 1 + len(_CROSSINGS)
_BY_AGE, _BY_SENSOR = ("1", "age", "age squared"), ("level", "first level", "their distance", "slope")
_TERMS = (*_BY_AGE, *_BY_SENSOR, "nearness to failure")
"""Of the regression that measures a column's relevance."""


def _stacked(found: Trends, constants: Constants) -> np.ndarray:
    """(rows, features, columns)"""
    rises = found.slopes * np.array(constants.slope_lengths)[:, None]
    return np.concatenate([found.means, found.first, soften(rises, constants.compression[1])], 1)


def _slopes(stacked: np.ndarray, constants: Constants) -> np.ndarray:
    """Those of `Trends` again."""
    knee = constants.compression[1]
    return knee * np.sinh(stacked[:, _LEVELS:] / knee) / np.array(constants.slope_lengths)[:, None]


@stored_as("RollingRecipe", preprocessor="signals", distance="way")
@record
class RollingRecipe(Recipe):
    """Trends, with stale sensors brought up to date by the others, mixed so that informative directions dominate."""

    preprocessor: Preprocessor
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
    distance: np.ndarray
    """For each column, from the usual first level to the level at which units fail."""

    @property
    def size(self) -> int:
        return len(_IN_MATRIX) * self.mixing.shape[1]

    @property
    def details(self) -> int:
        return self.shared_details + _DETAILS * min(len(self.relevance), self.constants.detailed)

    @property
    def shared_details(self) -> int:
        return len(_CROSSINGS)

    @property
    def complete(self) -> bool:
        return True

    @property
    def offset(self) -> float:
        return self.constants.offset * self.life

    @property
    def live(self) -> np.ndarray:
        return self.preprocessor.live

    def sensor_weights(self, axes: np.ndarray) -> np.ndarray:
        return self.mixing @ axes.reshape(len(axes), len(_IN_MATRIX), self.mixing.shape[1]).transpose(0, 2, 1)

    def _features(self, fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> Features:
        found = trends(fleet, z, rows, self.life, self.preprocessor)
        heard = np.isfinite(found.staleness)
        values = self._updated((_stacked(found, self.constants) - self.centre) * heard[:, None], found.staleness)
        importance = (self.relevance + 1e-9) * self.live
        return Features(
            fleet.age[rows],
            (values[:, _IN_MATRIX] @ self.mixing).reshape(len(rows), self.size),
            context(fleet, ~np.isnan(z), rows, self.life, self.sampling.silence, importance, self.constants),
            self._details(values),
            np.sqrt(np.square(values[:, [_MIDDLE, _FIRST]] @ self._whitening).mean(axis=(1, 2))),
        )

    def _details(self, values: np.ndarray) -> np.ndarray:
        """The times until the level of failure, of all columns together. Then, of the most relevant ones: three recent
        levels and the first, their differences, a slope, and their own such times."""
        stacked = values + self.centre
        moved = stacked[:, [*_CROSSINGS]] - self.centre[_VERY_FIRST]
        slopes = _slopes(stacked, self.constants)[:, np.array([*_CROSSINGS.values()]) - _LEVELS]
        together = time_to_cross(self.distance @ self._wear, moved @ self._wear, slopes @ self._wear, self.constants)
        chosen = np.sort(np.argsort(-self.relevance.round(9), kind="stable")[: self.constants.detailed])
        part = values[:, :, chosen]
        times = time_to_cross(self.distance[chosen], moved[..., chosen], slopes[..., chosen], self.constants)
        differences = part[:, [*_DETAIL_CHANGES]] - part[:, [*_DETAIL_CHANGES.values()]]
        changes = np.hstack([differences, part[:, [_SLOPE]], times]) * (self.preprocessor.rates[chosen] > 0)
        single = np.hstack([part[:, _DETAIL_LEVELS], changes]).reshape(len(values), _DETAILS * len(chosen))
        return np.hstack([together, single])

    def _updated(self, values: np.ndarray, staleness: np.ndarray) -> np.ndarray:
        """A stale column moves towards what the fresh ones suggest, as far as they know better.

        The columns share a few factors, and staleness is noise that grows at the column's rate of drift.
        """
        loadings, own = self._factors
        drift = np.where(np.isfinite(staleness), self.preprocessor.rates * np.minimum(staleness, 1e3), 1e6) ** 2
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
    def _wear(self) -> np.ndarray:
        """(columns,) The direction in which the relevant sensors move together on their way to failure."""
        wear = self.mixing @ ((self.distance * self.live) @ self.mixing) * self.live * self.relevance
        return wear / (np.linalg.norm(wear) + 1e-9)

    @cached_property
    def _factors(self) -> tuple[np.ndarray, np.ndarray]:
        """Loadings (columns, factors), and the variance that each column has of its own, by principal factoring."""
        (count, least_own, _), total = self.constants.factors, np.diag(self.covariance) + 1e-9
        correlation = self.covariance / np.sqrt(np.outer(total, total))
        own = np.clip(1 / np.diag(np.linalg.inv(correlation + least_own * np.eye(len(total)))), least_own, 1)
        variances, axes = np.linalg.eigh(correlation - np.diag(own))
        loadings = (axes * np.sqrt(np.maximum(variances, 0)))[:, -count:]
        return loadings * np.sqrt(total)[:, None], np.maximum(1 - np.square(loadings).sum(axis=1), least_own) * total

    @cached_property
    def _whitening(self) -> np.ndarray:
        """Directions in which the training units hardly differed count most, within a limit."""
        own = self.constants.factors[-1] * np.diag(self.covariance) + 1e-6
        return np.linalg.inv(np.linalg.cholesky(self.covariance + np.diag(own))).T


@record
class RelevanceSums:
    """Sums over the rows at which a column has been heard of."""

    totals: np.ndarray
    """(features, columns)"""
    pairs: np.ndarray
    """For each two columns: the rows that have both, and (`products`) the products of their levels."""
    products: np.ndarray
    gram: np.ndarray
    """For each column, of its _TERMS."""
    at_failure: FailureLevelSums

    @staticmethod
    def zeros(columns: int) -> "RelevanceSums":
        pairs, triangles = (
            np.zeros(columns * (columns + 1) // 2),
            np.zeros((columns, len(_TERMS) * (len(_TERMS) + 1) // 2)),
        )
        totals = np.zeros((_FEATURES, columns))
        return RelevanceSums(totals, pairs, pairs, triangles, FailureLevelSums.zeros(columns))

    @staticmethod
    def of(
        fleet: Fleet,
        z: np.ndarray,
        keys: np.ndarray,
        preprocessor: Preprocessor,
        life: float,
        sampling: Sampling,
        least: int,
    ) -> "RelevanceSums":
        cleaned = replace(fleet, values=z)
        moments = Sampler(cleaned, keys, life, sampling, preprocessor.constants).at_readings(
            cleaned, 0.5, 0, preprocessor.live
        )
        rows, outcomes = np.union1d(moments.rows, fleet.last_rows), moments.outcomes
        both = trends(fleet, z, rows, life, preprocessor)  # in one pass
        found, last = (take(both, np.searchsorted(rows, wanted)) for wanted in (moments.rows, fleet.last_rows))
        heard = np.isfinite(found.staleness) * np.sqrt(outcomes.weight)[:, None]  # (rows, columns)
        values, age = _stacked(found, preprocessor.constants), outcomes.age[:, None] / life
        near = preprocessor.constants.muting[0] * life
        terms = {
            "1": np.ones_like(age),
            "age": age,
            "age squared": age**2,
            "level": values[:, _MIDDLE],
            "first level": values[:, _FIRST],
            "their distance": abs(values[:, _MIDDLE] - values[:, _FIRST]),
            "slope": values[:, _SLOPE],
            "nearness to failure": (np.exp(-outcomes.remaining / near) * outcomes.failed)[:, None],
        }
        weighted = np.stack([terms[name] * heard for name in _TERMS])  # (terms, rows, columns)
        levels = (values[:, :_LEVELS] * heard[:, None]).reshape(-1, z.shape[1])
        return RelevanceSums(
            totals=(values * heard[:, None] ** 2).sum(0),
            pairs=pack(heard.T @ heard),
            products=pack(levels.T @ levels),
            gram=pack(weighted.transpose(2, 0, 1) @ weighted.transpose(2, 1, 0)),
            at_failure=FailureLevelSums.of(fleet, last, life, least, preprocessor.constants),
        )

    def recipe(self, preprocessor: Preprocessor, life: float, sampling: Sampling, blur: Blur) -> RollingRecipe:
        """Mute the columns that say little of failure, and stress the directions in which the others move together."""
        columns = len(preprocessor.columns)
        pairs = unpack(self.pairs, columns)
        centre = ratio(self.totals, np.diag(pairs))
        levels = centre[:_LEVELS]
        covariance = (ratio(unpack(self.products, columns), pairs) - levels.T @ levels * (pairs > 0)) / _LEVELS
        values, vectors = np.linalg.eigh(covariance)  # pairs of columns share different rows, so it may be indefinite
        covariance = (vectors * np.maximum(values, 0)) @ vectors.T
        relevance = np.array([_explained(gram) for gram in unpack(self.gram, len(_TERMS))])
        _, slight, noisy = preprocessor.constants.muting
        gate = ratio(relevance, np.hypot(relevance, slight * relevance.max()), 1.0)
        gate /= np.sqrt(np.maximum(np.diag(covariance), 1))  # a column with heavy tails must not outweigh the others
        gate /= np.clip(preprocessor.steps, noisy, 1)  # nor a noisy one
        variances, axes = principal_axes(covariance * np.outer(gate, gate), 2 * MOST_RANK)
        mixing = gate[:, None] * axes * np.sqrt(variances / variances.max(initial=0))
        distance = self.at_failure.distance(centre[_VERY_FIRST], preprocessor.constants.clear_move, blur)
        # Along the directions in which units differ, or every unit would look novel.
        shift = blur.noise("features", centre.shape) @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        distance -= shift[_VERY_FIRST] * (distance != 0)
        return RollingRecipe(preprocessor, life, sampling, centre + shift, covariance, relevance, mixing, distance)


def _explained(gram: np.ndarray) -> float:
    """The partial R^2 of nearness to failure on the sensor's terms, given the age's."""
    slight, age, others = 1e-9 * (gram[0, 0] + 1), slice(len(_BY_AGE)), slice(len(_BY_AGE), None)
    on_age = np.linalg.solve(gram[age, age] + slight * np.eye(len(_BY_AGE)), gram[age, others])
    rest = gram[others, others] - gram[others, age] @ on_age
    normal = rest[:-1, :-1] + (1e-3 * np.trace(rest[:-1, :-1]) + slight) * np.eye(len(rest) - 1)
    return float(ratio(rest[-1, :-1] @ np.linalg.solve(normal, rest[:-1, -1]), rest[-1, -1]))
