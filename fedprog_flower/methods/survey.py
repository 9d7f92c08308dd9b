"""Federated standardisation: robust centres and scales, the effect of conditions, and the spread of lives.

Each statistic is worked out for one unit at a time and then summed, so it resists spikes and does not depend on which
site holds the unit.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..data.fleet import Fleet
from ..numerics.linalg import pack, ratio, unpack
from ..records import record
from .signals import STEADY, Conditions, Series, Signals

LIFE_GRID = 2 ** ((np.arange(-48, 81) + 0.3) / 16)
"""Ages, in typical lives and 4% apart, at which the units still running are counted."""


def unit_quantiles(fleet: Fleet, table: np.ndarray, level: ArrayLike) -> np.ndarray:
    """(units, columns) for each level: a quantile of each unit's observed values; NaN if there are none."""
    counts = np.add.reduceat(~np.isnan(table), fleet.starts[:-1], dtype=int)
    ordered = np.concatenate([np.sort(block, axis=0) for block in np.split(table, fleet.starts[1:-1])])
    place = np.multiply.outer(level, np.maximum(counts - 1, 0))
    rows = (fleet.starts[:-1, None] + step(place).astype(int) for step in (np.floor, np.ceil))
    low, high = (ordered[index, np.arange(table.shape[1])] for index in rows)
    return low + (high - low) * (place % 1)


@record
class SpreadSums:
    """For each column, sums over the units that have it."""

    units: np.ndarray
    robust: np.ndarray
    """Of the square root of a unit's 80% quantile of distance from the centre, so that one wild unit weighs little."""
    squares: np.ndarray
    repeats: np.ndarray
    changes: np.ndarray
    """Of a unit's mean square root of the change from one reading to the next."""

    @staticmethod
    def zeros(columns: int) -> "SpreadSums":
        return SpreadSums(*np.zeros((5, columns)))

    @staticmethod
    def of(fleet: Fleet, raw: np.ndarray, centred: np.ndarray) -> "SpreadSums":
        seen = ~np.isnan(centred)
        series = Series(fleet, seen)
        firsts, values = np.flatnonzero(series.position == 0), series.gather(raw)
        lengths, distances = np.diff(firsts, append=len(values)), series.gather(centred)

        def summed(terms: np.ndarray, fewer: int = 0) -> np.ndarray:
            means = np.add.reduceat(terms, firsts, dtype=float) / np.maximum(lengths - fewer, 1)
            return np.bincount(series.sensor[firsts], means, raw.shape[1]).astype(float)

        return SpreadSums(
            summed(np.ones(len(values))),
            np.nansum(np.sqrt(unit_quantiles(fleet, abs(centred), 0.8) / 1.2816), axis=0),
            summed(distances**2),
            summed(series.repeated(values), 1),
            summed(np.sqrt(abs(distances - np.roll(distances, 1))) * (series.position > 0), 1),
        )

    @property
    def repeat_share(self) -> np.ndarray:
        return ratio(self.repeats, self.units)

    @property
    def step(self) -> np.ndarray:
        """A robust standard deviation of the changes."""
        return (ratio(self.changes, self.units) / 0.822) ** 2

    @property
    def scale(self) -> np.ndarray:
        """A robust standard deviation; the ordinary one for a column that mostly stands still."""
        robust, plain = ratio(self.robust, self.units) ** 2, np.sqrt(ratio(self.squares, self.units))
        return np.where((self.repeat_share < STEADY) & (robust > 1e-6 * plain), robust, plain)


@record
class SurveySums:
    """One look at a site's data under the scales agreed so far."""

    sensors: SpreadSums
    conditions: SpreadSums
    normal: np.ndarray
    """(sensors, triangle) With `pull`, the normal equations of each sensor on the condition terms."""
    pull: np.ndarray
    running: np.ndarray
    """The number of units that reached each age of LIFE_GRID."""

    @staticmethod
    def zeros(signals: Signals) -> "SurveySums":
        sensors, conditions = len(signals.sensors), len(signals.conditions.names) if signals.conditions else 0
        terms = len(signals.conditions.coefficients) if signals.conditions else 0
        equations = np.zeros((sensors, terms * (terms + 1) // 2)), np.zeros((sensors, terms))
        return SurveySums(SpreadSums.zeros(sensors), SpreadSums.zeros(conditions), *equations, np.zeros(len(LIFE_GRID)))

    @staticmethod
    def of(fleet: Fleet, signals: Signals, life: float, min_units: int) -> "SurveySums":
        raw = fleet.select(signals.sensors)
        residuals = signals.residuals(fleet, raw)
        running = (_blurred(fleet.end, min_units)[:, None] >= life * LIFE_GRID).sum(axis=0).astype(float)
        sums = replace(SurveySums.zeros(signals), sensors=SpreadSums.of(fleet, raw, residuals), running=running)
        if signals.conditions is None:
            return sums
        terms, settings = np.nan_to_num(signals.conditions.terms(fleet)), fleet.select(signals.conditions.names)
        distance = abs(residuals - unit_quantiles(fleet, residuals, 0.5)[fleet.row_unit])
        usual = distance <= 4.37 * unit_quantiles(fleet, distance, 0.9)[fleet.row_unit] + 1e-9 * abs(signals.centre)
        return replace(
            sums,
            conditions=SpreadSums.of(fleet, settings, settings - signals.conditions.centre),
            normal=np.array([pack(terms[rows].T @ terms[rows]) for rows in usual.T]),
            pull=np.where(usual, raw - signals.centre, 0).T @ terms,
        )

    def fit_conditions(self, conditions: Conditions, scale: np.ndarray) -> Conditions:
        """Solve the normal equations, which were summed under `conditions`, for conditions of this `scale`.

        A slight ridge settles the terms that discrete regimes cannot tell apart.
        """
        factors = np.append(1, conditions.scale / scale)
        change = pack(np.outer(factors, factors))
        normal = unpack(self.normal, len(change)) * np.outer(change, change)
        ridge = 1e-7 * np.maximum(normal[:, :1, :1], 1) * np.eye(len(change))
        solution = np.linalg.solve(normal + ridge, (self.pull * change)[..., None])[..., 0]
        return replace(conditions, scale=scale, coefficients=solution.T)


def groups(count: int, least: int) -> np.ndarray:
    """Number `count` things in runs of `least`; the last run takes the rest."""
    return np.minimum(np.arange(count) // least, max(count // least - 1, 0))


def _blurred(ends: np.ndarray, min_units: int) -> np.ndarray:
    """Each life replaced by the mean of a group of at least `min_units` similar ones."""
    group = groups(len(ends), min_units)
    return (np.bincount(group, np.sort(ends)) / np.bincount(group))[group]
