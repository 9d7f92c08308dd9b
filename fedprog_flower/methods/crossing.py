"""The level at which a sensor stands when units fail, and how long it would take to get there at its present rate.

That time is a ratio, which a head learns badly from a level and a slope. It holds alike for kinds of unit that wear
quickly and slowly.
"""

import numpy as np

from ..base.records import record
from ..fleet.fleet import Fleet
from ..numerics.linalg import ratio
from .trends import Trends

_FURTHEST = 1.5
"""In typical lives: how far a slope is followed from a unit's last reading towards its failure."""
_CHANCE = 2.0
"""In standard errors. A way fades to 0 as it nears this."""
_SLIGHT_WAY = 0.05
"""In scales. A column that moves less than this on the way to failure has nothing to cross."""
_SLIGHT_REST, _SLIGHT_RATE = 0.05, 0.2
"""As shares of the way, and of the way in a typical life: below these, what is left and its rate fade to 0."""
_SHORTEST, _LONGEST = 0.05, 10.0
"""In typical lives: the bounds that a time approaches."""


@record
class FailureLevelSums:
    """For each column, over the failed units that have it."""

    units: np.ndarray
    levels: np.ndarray
    squares: np.ndarray

    @staticmethod
    def zeros(columns: int) -> "FailureLevelSums":
        return FailureLevelSums(*np.zeros((3, columns)))

    @staticmethod
    def of(fleet: Fleet, last: Trends, life: float, least: int) -> "FailureLevelSums":
        """From the trends at the units' `last` rows, which are carried on to the failure.

        No sum rests on fewer than `least` units.
        """
        unseen = np.minimum((fleet.end - fleet.age[fleet.last_rows]) / life, _FURTHEST)
        counted = np.isfinite(last.staleness) & fleet.failed[:, None]
        counted &= counted.sum(axis=0) >= least
        levels = last.means[:, -1] + last.slopes[:, 0] * unseen[:, None]
        return FailureLevelSums(*((levels**power * counted).sum(axis=0) for power in range(3)))

    def way(self, first: np.ndarray) -> np.ndarray:
        """From the `first` levels to the mean at failure; 0 where no unit tells, or chance would explain it."""
        way = ratio(self.levels - self.units * first, self.units)
        variance = np.maximum(ratio(self.squares, self.units) - ratio(self.levels, self.units) ** 2, 0)
        return way * np.maximum(1 - ratio(_CHANCE**2 * variance, self.units * way**2) ** 2, 0)


def time_to_cross(way: np.ndarray, moved: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The logarithm of the time, in typical lives, until columns that have `moved` so far have gone the whole `way`.

    It is smooth and bounded, also for a column that stands still, turns back or has passed the level.
    """
    per_way = way / (way**2 + _SLIGHT_WAY**2)
    rest, rate = _positive((way - moved) * per_way, _SLIGHT_REST), _positive(slopes * per_way, _SLIGHT_RATE)
    return np.log(rest / (rate + rest / _LONGEST) + _SHORTEST)


def _positive(x: np.ndarray, softness: float) -> np.ndarray:
    """A smooth max(x, 0)."""
    return (x + np.hypot(x, softness)) / 2
