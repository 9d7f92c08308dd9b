"""The level at which a sensor stands when units fail, and how long it would take to get there at its present rate.

That time is a ratio, which a head learns badly from a level and a slope. It holds alike for kinds of unit that wear
quickly and slowly.
"""

import numpy as np

from ...base.constants import Constants
from ...base.records import record
from ...fleet.fleet import Fleet
from ...numerics.blur import EXACT, Blur
from ...numerics.linalg import ratio
from .trends import Trends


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
    def of(fleet: Fleet, last: Trends, life: float, least: int, constants: Constants) -> "FailureLevelSums":
        """From the trends at the units' `last` rows, which are carried on to the failure.

        No sum rests on fewer than `least` units.
        """
        unseen = np.minimum((fleet.end - fleet.age[fleet.last_rows]) / life, constants.carried[1])
        counted = np.isfinite(last.staleness) & fleet.failed[:, None]
        counted &= counted.sum(axis=0) >= least
        levels = last.means[:, -1] + last.slopes[:, 0] * unseen[:, None]
        return FailureLevelSums(*((levels**power * counted).sum(axis=0) for power in range(3)))

    def distance(self, first: np.ndarray, clear: float, blur: Blur = EXACT) -> np.ndarray:
        """From the `first` levels to the mean at failure; 0 unless that is `clear` standard errors."""
        distance = ratio(self.levels - self.units * first, self.units)
        variance = np.maximum(ratio(self.squares, self.units) - ratio(self.levels, self.units) ** 2, 0)
        share = np.maximum(1 - ratio(clear**2 * variance, self.units * distance**2) ** 2, 0)
        return share * (distance + np.sqrt(variance) * blur.noise("level of failure", distance.shape, self.units))


def time_to_cross(distance: np.ndarray, moved: np.ndarray, slopes: np.ndarray, constants: Constants) -> np.ndarray:
    """The log of the time, in typical lives, until columns that have `moved` so far have gone the whole `distance`.

    It is smooth and bounded, also for a column that stands still, turns back or has passed the level.
    """
    (slight_distance, slight_rest, slight_rate), (shortest, longest) = constants.crossing, constants.crossing_bounds
    per_distance = distance / (distance**2 + slight_distance**2)
    rest, rate = (
        _positive((distance - moved) * per_distance, slight_rest),
        _positive(slopes * per_distance, slight_rate),
    )
    return np.log(rest / (rate + rest / longest) + shortest)


def _positive(x: np.ndarray, softness: float) -> np.ndarray:
    """A smooth max(x, 0)."""
    return (x + np.hypot(x, softness)) / 2
