"""Judging predictions against known lives, from sums: their errors, and how much to widen them at each age."""

import numpy as np
from scipy import special

from ..base.records import record
from .distribution import RemainingLife
from .linalg import ratio

AGE_KNOTS = np.array([0.0, 0.4, 0.8, 1.2])
"""In typical lives. Between the knots the widening is interpolated."""
FACTORS = np.geomspace(0.4, 5, 16)
LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
NOMINAL = 4
"""The position in LEVELS of the interval that is calibrated."""
RISK_EDGES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9])
"""Between the classes of predicted risk."""
_INTERVALS = 8
_HEDGE = 0.02
_RELUCTANCE = 0.3
"""How many more units must lie outside their intervals to justify widening them e-fold."""


@record
class Outcomes:
    """Units seen at several ages, and what became of them. These rows never leave the site."""

    unit: np.ndarray
    age: np.ndarray
    remaining: np.ndarray
    failed: np.ndarray
    weight: np.ndarray
    whole: np.ndarray
    """Whether the row has the unit's own history, not a damaged copy."""
    slack: np.ndarray | None = None
    """How far a failure may lie from `remaining`. None if all are exact."""

    @property
    def bounds(self) -> np.ndarray | None:
        """(rows, 2) The RULs between which a failure lies, with NaN where it is exact."""
        if self.slack is None or not self.slack.any():
            return None
        ends = np.maximum(self.remaining[:, None] + np.outer(self.slack, [-1, 1]), 0)
        return np.where(self.slack[:, None] > 0, ends, np.nan)

    def log_score(self, rul: RemainingLife) -> np.ndarray:
        """The log density of a failure, or the log probability of its interval, or of a censored unit's survival."""
        scores, bounds = rul.log_score(self.remaining, self.failed), self.bounds
        if bounds is None:
            return scores
        return np.where(
            np.isnan(bounds[:, 0]), scores, np.log(np.maximum(np.subtract(*_beyond(rul, bounds, 1.0)), 1e-200))
        )

    def chance_outside(self, rul: RemainingLife, factors: np.ndarray | float, level: np.ndarray | float) -> np.ndarray:
        """That each row ends outside the central interval, once that is widened by the `factors`."""
        outside, bounds = chance_outside(rul.normal_score(self.remaining) / factors, self.failed, level), self.bounds
        if bounds is None:
            return outside
        (early, late), tail = _beyond(rul, bounds, factors), (1 - level) / 2
        inside = ratio(np.clip(early, tail, 1 - tail) - np.clip(late, tail, 1 - tail), early - late)
        return np.where(np.isnan(bounds[:, 0]), outside, 1 - inside)

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """The weighted sum of each unit's rows, along the last axis."""
        return np.add.reduceat(values * self.weight, np.flatnonzero(np.diff(self.unit, prepend=-1)), axis=-1)


@record
class ErrorSums:
    """Sums over units, for each candidate. The first candidate is the baseline."""

    units: float
    rows: float
    gain: np.ndarray
    """The candidate's log score less the baseline's: the log density of a failure, and the log survival of a censored
    unit. The candidate is hedged with 2% of the baseline, so that one wild miss cannot decide."""
    gain_squares: np.ndarray
    failures: float
    relative: np.ndarray
    """This and `squared` count failed units only, each alike."""
    squared: np.ndarray

    @staticmethod
    def zeros(candidates: int) -> "ErrorSums":
        blank = np.zeros(candidates)
        return ErrorSums(0.0, 0.0, blank, blank, 0.0, blank, blank)

    @staticmethod
    def of(outcomes: Outcomes, candidates: list[RemainingLife], min_units: int) -> "ErrorSums":
        miss = outcomes.remaining - np.array([rul.median() for rul in candidates])
        scores = np.array([outcomes.log_score(rul) for rul in candidates])
        gain = outcomes.per_unit(np.logaddexp(scores - scores[0] + np.log1p(-_HEDGE), np.log(_HEDGE)))
        rows, failed = outcomes.per_unit(np.ones(len(outcomes.unit))), outcomes.per_unit(outcomes.failed) > 0
        shown = failed * (failed.sum() >= min_units) / rows
        relative, squared = (
            outcomes.per_unit(errors * outcomes.failed) @ shown
            for errors in (abs(miss) / (outcomes.age + outcomes.remaining), np.minimum(abs(miss), 1e100) ** 2)
        )
        totals = float(len(rows)), float(rows.sum()), gain.sum(axis=1), np.square(gain).sum(axis=1)
        return ErrorSums(*totals, float((shown > 0).sum()), relative, squared)

    def beats_baseline(self, candidate: int) -> bool:
        """Whether the candidate's gain is likely real: most of a standard error, and more in a tiny fleet."""
        if self.units < 3:
            return False
        mean = self.gain[candidate] / self.units
        variance = max(self.gain_squares[candidate] / self.units - mean**2, 0) / (self.units - 1)
        return bool(mean > (0.7 + 3 / self.units) * np.sqrt(variance) + 1e-9)


@record
class RiskSums:
    """For each class of predicted risk: its rows, their risk, and a life table of what became of them."""

    rows: np.ndarray
    predicted: np.ndarray
    at_risk: np.ndarray
    """(classes, intervals of the horizon) A row that is censored within an interval counts for its part of it."""
    failing: np.ndarray

    @staticmethod
    def zeros() -> "RiskSums":
        classes = len(RISK_EDGES) + 1
        return RiskSums(np.zeros(classes), np.zeros(classes), *np.zeros((2, classes, _INTERVALS)))

    @staticmethod
    def of(outcomes: Outcomes, rul: RemainingLife, horizon: float, min_units: int) -> "RiskSums":
        risk = rul.failure_probability(horizon)
        within = np.searchsorted(RISK_EDGES, risk) == np.arange(len(RISK_EDGES) + 1)[:, None]
        weights = within * outcomes.weight * ((outcomes.per_unit(within) > 0).sum(axis=1) >= min_units)[:, None]
        # Off the round numbers, so that rounding does not decide on which side of an edge a failure falls.
        lived = np.clip(outcomes.remaining[:, None] / horizon * _INTERVALS - 1e-9 - np.arange(_INTERVALS), 0, 1)
        failing = outcomes.failed[:, None] & (lived > 0) & (lived < 1)
        return RiskSums(weights.sum(axis=1), weights @ risk, weights @ np.maximum(lived, failing), weights @ failing)

    @property
    def observed(self) -> np.ndarray:
        """The actuarial estimate of the share that failed within the horizon."""
        return 1 - np.prod(1 - ratio(self.failing, self.at_risk), axis=1)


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
        misses = outcomes.chance_outside(rul, factors[:, None, None], LEVELS[:, None])
        weights = np.array([np.interp(outcomes.age / life, AGE_KNOTS, hat) for hat in np.eye(len(AGE_KNOTS))])
        units = (outcomes.per_unit(weights) > 0).sum(axis=1, dtype=float)
        shown = units >= min_units  # at late ages only a few units are left
        weights *= shown[:, None] * outcomes.weight
        return CoverageSums(weights.sum(axis=1), units * shown, np.moveaxis(misses @ weights.T, -1, 0))

    def widening(self, margin: float) -> np.ndarray:
        """(knots,) The factor at which 90% intervals hold 90%, and more as if `margin` further units had been inside.

        A few units cannot justify a factor far from 1.
        """
        if not self.rows.any():
            return np.ones(len(AGE_KNOTS))
        own = ratio(self.misses[..., NOMINAL], self.rows[:, None])
        pooled = self.misses[..., NOMINAL].sum(axis=0) / self.rows.sum()
        trust = (self.units / (self.units + 15))[:, None]
        target = (1 - LEVELS[NOMINAL]) * self.units.max() / (self.units.max() + margin)
        prior = _RELUCTANCE * np.log(FACTORS) / self.units.max()
        curves = np.minimum.accumulate(trust * own + (1 - trust) * pooled - prior, axis=1)
        return np.array([_crossing(curve, max(target, curve[-1] + 1e-9)) for curve in curves])

    def coverage(self, widening: np.ndarray) -> np.ndarray:
        """(knots, levels) The share of rows inside each interval after widening; NaN where there are none."""
        place = np.array([np.interp(np.log(widening), np.log(FACTORS), hat) for hat in np.eye(len(FACTORS))])
        return 1 - ratio(np.einsum("kfl,fk->kl", self.misses, place), self.rows[:, None], np.nan)


def chance_outside(scores: np.ndarray, failed: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    """That a row ends outside the central interval, from its normal score. A censored row has only got that far."""
    beyond, tail = np.maximum(special.ndtr(-scores), 1e-300), (1 - level) / 2
    outside = ((beyond < tail) | (beyond > 1 - tail)).astype(float)
    if failed.all():
        return outside
    return np.where(failed, outside, np.minimum(tail / beyond, 1) + np.maximum(beyond - 1 + tail, 0) / beyond)


def _beyond(rul: RemainingLife, bounds: np.ndarray, factors: np.ndarray | float) -> list[np.ndarray]:
    """The chances of outliving the lower and the upper bounds."""
    return [special.ndtr(-rul.normal_score(bound) / factors) for bound in np.nan_to_num(bounds).T]


def _crossing(curve: np.ndarray, target: float) -> float:
    after = max(int(np.argmax(curve <= target)), 1)
    pair = [after, after - 1]
    return float(np.exp(np.interp(target, curve[pair], np.log(FACTORS[pair]))))
