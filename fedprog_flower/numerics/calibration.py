"""Judging predictions against known lives, from sums: their errors, and how much to widen them at each age."""

import numpy as np
from scipy import special

from ..records import record
from .distribution import RemainingLife
from .linalg import ratio

AGE_KNOTS = np.array([0.0, 0.4, 0.8, 1.2])
"""In typical lives. Between the knots the widening is interpolated."""
FACTORS = np.geomspace(0.4, 5, 16)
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
        """The mean of each unit's rows, along the last axis."""
        firsts = np.flatnonzero(np.diff(self.unit, prepend=-1))
        return np.add.reduceat(values, firsts, axis=-1, dtype=float) / np.diff(firsts, append=len(self.unit))


@record
class ErrorSums:
    """Sums over units, for each candidate. The first candidate is the baseline."""

    units: float
    gain: np.ndarray
    """The baseline's error in log RUL minus the candidate's, which weighs most what matters most: the end of life.
    A censored unit counts where it outlived the prediction."""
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
    def of(outcomes: Outcomes, medians: np.ndarray, life: float, min_units: int) -> "ErrorSums":
        """From predicted median RULs, (candidates, rows)."""
        miss = outcomes.remaining - medians
        logs = np.log((outcomes.remaining + 0.05 * life) / (medians + 0.05 * life))
        logs = outcomes.per_unit(np.where(outcomes.failed, abs(logs), np.maximum(logs, 0)))
        relative, squared = (
            outcomes.per_unit(abs(miss) / (outcomes.age + outcomes.remaining)),
            outcomes.per_unit(miss**2),
        )
        shown = outcomes.per_unit(outcomes.failed)
        shown = shown * (shown.sum() >= min_units)
        gain = logs[0] - logs
        totals = gain.sum(axis=1), np.square(gain).sum(axis=1)
        return ErrorSums(float(len(shown)), *totals, float(shown.sum()), relative @ shown, squared @ shown)

    def beats_baseline(self, candidate: int) -> bool:
        """Whether the candidate's gain is beyond chance. The bar is higher the fewer units tuned the candidate."""
        if self.units < 3:
            return False
        mean = self.gain[candidate] / self.units
        variance = max(self.gain_squares[candidate] / self.units - mean**2, 0) / (self.units - 1)
        return bool(mean > (1 + 15 / self.units) * np.sqrt(variance))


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
        beyond = special.ndtr(-rul.normal_score(outcomes.remaining) / factors[:, None])
        beyond, tail = np.maximum(beyond, 1e-300)[:, None, :], (1 - LEVELS[:, None]) / 2
        misses: np.ndarray = ((beyond < tail) | (beyond > 1 - tail)).astype(float)
        if not outcomes.failed.all():
            expected = np.minimum(tail / beyond, 1) + np.maximum(beyond - 1 + tail, 0) / beyond
            misses = np.where(outcomes.failed, misses, expected)
        weights = np.array([np.interp(outcomes.age / life, AGE_KNOTS, hat) for hat in np.eye(len(AGE_KNOTS))])
        units = (outcomes.per_unit(weights) > 0).sum(axis=1, dtype=float)
        shown = units >= min_units  # at late ages only a few units are left
        weights *= shown[:, None]
        return CoverageSums(weights.sum(axis=1), units * shown, np.moveaxis(misses @ weights.T, -1, 0))

    def widening(self, reluctance: float) -> np.ndarray:
        """(knots,) The factor at which 90% intervals hold 90%, and a little more in a small fleet.

        A few units cannot justify a factor far from 1; the less so the greater the `reluctance`.
        """
        if not self.rows.any():
            return np.ones(len(AGE_KNOTS))
        own = ratio(self.misses[..., NOMINAL], self.rows[:, None])
        pooled = self.misses[..., NOMINAL].sum(axis=0) / self.rows.sum()
        trust = (self.units / (self.units + 15))[:, None]
        target = (1 - LEVELS[NOMINAL]) * self.units.max() / (self.units.max() + 4)
        pull = reluctance * np.log(FACTORS) / self.units.max()
        curves = np.minimum.accumulate(trust * own + (1 - trust) * pooled - pull, axis=1)
        return np.array([_crossing(curve, max(target, curve[-1] + 1e-9)) for curve in curves])

    def coverage(self, widening: np.ndarray) -> np.ndarray:
        """(knots, levels) The share of rows inside each interval after widening; NaN where there are none."""
        place = np.array([np.interp(np.log(widening), np.log(FACTORS), hat) for hat in np.eye(len(FACTORS))])
        return 1 - ratio(np.einsum("kfl,fk->kl", self.misses, place), self.rows[:, None], np.nan)


def _crossing(curve: np.ndarray, target: float) -> float:
    after = max(int(np.argmax(curve <= target)), 1)
    pair = [after, after - 1]
    return float(np.exp(np.interp(target, curve[pair], np.log(FACTORS[pair]))))
