"""Judging predictions against known lives, from sums: their errors, and how much to widen them at each age."""

from dataclasses import replace

import numpy as np

from ..records import record
from .distribution import RemainingLife
from .linalg import ratio

AGE_KNOTS = np.array([0.0, 0.4, 0.8, 1.2])
"""In typical lives. Between the knots the widening is interpolated."""
FACTORS = np.geomspace(0.25, 8, 21)
LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
NOMINAL = 4
"""The position in LEVELS of the interval that is calibrated."""


@record
class Outcomes:
    """Units seen at several ages, and what became of them. These rows never leave the site."""

    unit: np.ndarray
    age: np.ndarray
    remaining: np.ndarray
    failed: np.ndarray

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """The mean of each unit's rows."""
        counts = np.bincount(self.unit)
        return (np.bincount(self.unit, values) / np.maximum(counts, 1))[counts > 0]


@record
class ErrorSums:
    """Sums over units, for each candidate. The first candidate is the baseline."""

    units: float
    gain: np.ndarray
    """The baseline's relative error minus the candidate's. A censored unit counts where it outlived the prediction."""
    gain_squares: np.ndarray
    failures: float
    relative: np.ndarray
    """This and `squared` count failed units only."""
    squared: np.ndarray

    @staticmethod
    def zeros(candidates: int) -> "ErrorSums":
        blank = np.zeros(candidates)
        return ErrorSums(0.0, blank, blank, 0.0, blank, blank)

    @staticmethod
    def of(outcomes: Outcomes, medians: np.ndarray, min_units: int) -> "ErrorSums":
        """From predicted median RULs, (candidates, rows)."""
        miss = outcomes.remaining - medians
        miss = np.where(outcomes.failed, abs(miss), np.maximum(miss, 0))
        relative = np.array([outcomes.per_unit(row) for row in miss / (outcomes.age + outcomes.remaining)])
        squared = np.array([outcomes.per_unit(row) for row in miss**2])
        shown = outcomes.per_unit(outcomes.failed)
        shown = shown * (shown.sum() >= min_units)
        gain = relative[0] - relative
        totals = gain.sum(axis=1), np.square(gain).sum(axis=1)
        return ErrorSums(float(len(shown)), *totals, float(shown.sum()), relative @ shown, squared @ shown)

    def beats_baseline(self, candidate: int) -> bool:
        """Whether the candidate's gain exceeds its standard error."""
        if self.units < 3:
            return False
        mean = self.gain[candidate] / self.units
        return bool(mean > np.sqrt(max(self.gain_squares[candidate] / self.units - mean**2, 0) / (self.units - 1)))


@record
class CoverageSums:
    """For each age knot: its rows, the units behind them, and the rows outside each interval under each widening."""

    rows: np.ndarray
    units: np.ndarray
    misses: np.ndarray
    """(knots, factors, levels)"""

    @staticmethod
    def zeros(factors: int = len(FACTORS)) -> "CoverageSums":
        knots = len(AGE_KNOTS)
        return CoverageSums(np.zeros(knots), np.zeros(knots), np.zeros((knots, factors, len(LEVELS))))

    @staticmethod
    def of(outcomes: Outcomes, rul: RemainingLife, life: float, factors: np.ndarray, min_units: int) -> "CoverageSums":
        """A censored row counts with its chance of ending outside, given how far it got."""
        beyond = np.exp(-replace(rul, scale=rul.scale * factors[:, None]).hazard(outcomes.remaining))
        beyond, tail = np.maximum(beyond, 1e-300)[:, None, :], (1 - LEVELS[:, None]) / 2
        misses: np.ndarray = ((beyond < tail) | (beyond > 1 - tail)).astype(float)
        if not outcomes.failed.all():
            expected = np.minimum(tail / beyond, 1) + np.maximum(beyond - 1 + tail, 0) / beyond
            misses = np.where(outcomes.failed, misses, expected)
        weights = np.array([np.interp(outcomes.age / life, AGE_KNOTS, hat) for hat in np.eye(len(AGE_KNOTS))])
        units = np.array([(outcomes.per_unit(row) > 0).sum() for row in weights], dtype=float)
        shown = units >= min_units  # at late ages only a few units are left
        weights *= shown[:, None]
        return CoverageSums(weights.sum(axis=1), units * shown, np.moveaxis(misses @ weights.T, -1, 0))

    def widening(self) -> np.ndarray:
        """(knots,) The factor on the scale at which 90% intervals hold 90%, and a little more in a small fleet."""
        if not self.rows.any():
            return np.ones(len(AGE_KNOTS))
        own = ratio(self.misses[..., NOMINAL], self.rows[:, None])
        pooled = self.misses[..., NOMINAL].sum(axis=0) / self.rows.sum()
        trust = (self.units / (self.units + 15))[:, None]
        target = (1 - LEVELS[NOMINAL]) * self.units.max() / (self.units.max() + 4)
        curves = np.minimum.accumulate(trust * own + (1 - trust) * pooled, axis=1)
        return np.array([_crossing(curve, max(target, curve[-1] + 1e-9)) for curve in curves])

    def coverage(self, widening: np.ndarray) -> np.ndarray:
        """(knots, levels) The share of rows inside each interval after widening; NaN where there are none."""
        place = np.array([np.interp(np.log(widening), np.log(FACTORS), hat) for hat in np.eye(len(FACTORS))])
        return 1 - ratio(np.einsum("kfl,fk->kl", self.misses, place), self.rows[:, None], np.nan)


def _crossing(curve: np.ndarray, target: float) -> float:
    after = max(int(np.argmax(curve <= target)), 1)
    pair = [after, after - 1]
    return float(np.exp(np.interp(target, curve[pair], np.log(FACTORS[pair]))))
