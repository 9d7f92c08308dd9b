"""How early a rising risk tells of a failure, on held-out units. A plan goes by this."""

import numpy as np

from ..base.records import record
from ..numerics.distribution import RemainingLife
from ..numerics.linalg import ratio
from ..numerics.outcomes import Outcomes

LOOK = 0.05
"""In typical lives: the usual time from one plan to the next. The risks here are those within it."""
LIMITS = np.geomspace(0.001, 0.5, 10)
"""Of that risk."""
SHARES = np.array([0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.87, 0.92, 0.96, 1])
"""The edges of the stretches of a life."""


@record
class Notice:
    failures: int
    passed: np.ndarray
    """(LIMITS, stretches + 1) The share of the failed units whose risk had passed each limit by each stretch of their
    life, and lastly within a LOOK of their failure."""


@record
class NoticeSums:
    """Over the failed units' cases, in the columns of `Notice.passed`."""

    failures: float
    cases: np.ndarray
    passed: np.ndarray

    @staticmethod
    def zeros() -> "NoticeSums":
        return NoticeSums(0.0, np.zeros(len(SHARES)), np.zeros((len(LIMITS), len(SHARES))))

    @staticmethod
    def of(outcomes: Outcomes, rul: RemainingLife, life: float, min_units: int) -> "NoticeSums":
        order = np.lexsort((outcomes.age, outcomes.unit))
        order = order[outcomes.failed[order]]
        unit, age, remaining = outcomes.unit[order], outcomes.age[order], outcomes.remaining[order]
        if (failures := len(np.unique(unit))) < max(min_units, 1):
            return NoticeSums.zeros()
        risk = np.searchsorted(LIMITS, rul.failure_probability(LOOK * life)[order])
        highest = np.maximum.accumulate(risk + unit * (len(LIMITS) + 1)) - unit * (len(LIMITS) + 1)
        stretch = np.searchsorted(SHARES[1:-1], age / (age + remaining))
        within = np.column_stack([stretch[:, None] == np.arange(len(SHARES) - 1), remaining <= LOOK * life])
        within &= [len(np.unique(unit[column])) >= min_units for column in within.T]
        passed = (highest > np.arange(len(LIMITS))[:, None]).astype(float) @ within
        return NoticeSums(float(failures), within.sum(axis=0, dtype=float), passed)

    def notice(self) -> Notice:
        """A stretch without cases is taken to be as the one before."""
        passed = np.maximum.accumulate(ratio(self.passed, self.cases)[:, :-1], axis=1)
        lastly = ratio(self.passed[:, -1], self.cases[-1]) if self.cases[-1] else passed[:, -1]
        return Notice(round(self.failures), np.column_stack([passed, lastly]).round(2))
