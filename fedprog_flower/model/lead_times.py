"""What a plan goes by: how early a rising risk told of held-out failures, and how short the short lives were."""

from dataclasses import replace

import numpy as np

from ..base.records import record
from ..fleet.fleet import Fleet
from ..numerics.histogram import Bins
from ..numerics.linalg import ratio
from ..numerics.survival.distribution import RemainingLife
from ..numerics.survival.outcomes import Outcomes

LOOK = 0.05
"""In typical lives: the usual time from one plan to the next. The risks here are those within it."""
LIMITS = np.geomspace(0.001, 0.5, 10)
"""Of that risk."""
SHARES = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96, 1])
"""The edges of the stretches of a life."""
LAST = LOOK * np.array([0.25, 0.5, 1])
"""Times before a failure."""
LIFE_LEVELS = np.array([0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.7, 0.9])
_AGES = Bins(0.02, 0.07, 110)
"""In typical lives."""


@record
class LeadTimes:
    failures: int
    passed: np.ndarray
    """(LIMITS, stretches + LAST) The share of the failed units whose risk had passed each limit by each stretch of
    their life, and then within each of LAST."""
    lives: np.ndarray
    """The quantiles at LIFE_LEVELS by Kaplan and Meier, in typical lives and in steps of 7%. NaN where unknown."""


@record
class LeadTimeSums:
    """Over the failed units' cases, in the columns of `LeadTimes.passed`."""

    failures: float
    cases: np.ndarray
    passed: np.ndarray
    ages: np.ndarray
    """(3, _AGES) Of all units: those that came under watch, that failed, and that were censored."""

    @staticmethod
    def zeros() -> "LeadTimeSums":
        return LeadTimeSums(
            0.0,
            np.zeros(columns := len(SHARES) - 1 + len(LAST)),
            np.zeros((len(LIMITS), columns)),
            np.zeros((3, _AGES.count)),
        )

    @staticmethod
    def of(fleet: Fleet, outcomes: Outcomes, rul: RemainingLife, life: float, min_units: int) -> "LeadTimeSums":
        order = np.lexsort((outcomes.age, outcomes.unit))
        order = order[outcomes.failed[order]]
        unit, age, remaining = outcomes.unit[order], outcomes.age[order], outcomes.remaining[order]
        ends = np.where(np.column_stack([fleet.failed, ~fleet.failed]), fleet.end[:, None], np.nan)
        ages = _AGES.tally(np.column_stack([fleet.entry, ends]) / life, min_units)
        if (failures := len(np.unique(unit))) < max(min_units, 1):
            return replace(LeadTimeSums.zeros(), ages=ages)
        risk = np.searchsorted(LIMITS, rul.failure_probability(LOOK * life)[order])
        # The cases lie closer than the looks would, and the first look has nothing to gain by a renewal.
        looked, steps = np.diff(age // (LOOK * life), prepend=0) > 0, unit * (len(LIMITS) + 1)
        highest = np.maximum(np.maximum.accumulate(risk * looked + steps) - steps, risk * (age > LOOK * life))
        stretch = np.searchsorted(SHARES[1:-1], age / (age + remaining))
        within = (
            np.column_stack([stretch[:, None] == np.arange(len(SHARES) - 1), remaining[:, None] <= LAST * life]) * 1.0
        )
        passed = (highest > np.arange(len(LIMITS))[:, None]) @ within
        # A unit that was not read shortly before it failed has no case there. Its last stands in, given survival since.
        unread = (fleet.end - fleet.age[np.maximum(fleet.last_rows - 1, fleet.starts[:-1])])[unit]
        density = len(unit) / (fleet.end - fleet.entry)[np.unique(unit)].sum()
        for column, time in enumerate(LAST * life, len(SHARES) - 1):
            blind = np.flatnonzero((np.diff(unit, append=-1) != 0) & (np.minimum(remaining, unread) > time))
            own = rul.take(order[blind])
            later = replace(own, elapsed=own.elapsed + remaining[blind] - time / 2).failure_probability(LOOK * life)
            reached = np.maximum(highest[blind], np.searchsorted(LIMITS, later))
            within[blind, column] = density * time
            passed[:, column] += (reached > np.arange(len(LIMITS))[:, None]) @ within[blind, column]
        shown = [len(np.unique(unit[column > 0])) >= min_units for column in within.T]
        return LeadTimeSums(float(failures), within.sum(axis=0) * shown, passed * shown, ages)

    def lead_times(self) -> LeadTimes:
        """A stretch without cases is taken to be as the one before."""
        by_share, lastly = np.split(ratio(self.passed, self.cases), [-len(LAST)], axis=1)
        by_share = np.maximum.accumulate(by_share, axis=1)
        lastly = (
            np.maximum.accumulate(lastly[:, ::-1], axis=1)[:, ::-1] if self.cases[-1] else by_share[:, [-1] * len(LAST)]
        )
        return LeadTimes(round(self.failures), np.hstack([by_share, lastly]).round(2), self._lives())

    def _lives(self) -> np.ndarray:
        """One more unit counts as at risk, as a new one may fail before all or outlast all."""
        entered, failed, censored = self.ages
        at_risk = np.maximum(np.cumsum(entered) - np.cumsum(failed + censored) + failed + censored / 2, failed)
        ended = 1 - np.cumprod(1 - failed / (np.maximum(at_risk, 0) + 1))
        if not (seen := failed > 0).any():
            return np.full(len(LIFE_LEVELS), np.nan)
        places = np.interp(LIFE_LEVELS, ended[seen], np.flatnonzero(seen), np.nan, np.nan).round()
        return np.where(places > 0, _AGES.finest * np.sinh(places * _AGES.width), np.nan)
