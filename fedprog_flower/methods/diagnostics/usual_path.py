"""The usual path to failure: where the failed units' sensors stood at each share of their lives."""

import numpy as np

from ...base.records import record
from ...fleet.fleet import Fleet
from ...numerics.blur import Blur
from ...numerics.linalg import ratio
from ..preprocessing.preprocessor import Standardiser

_EDGES = np.array([0, 0.12, 0.26, 0.4, 0.52, 0.63, 0.73, 0.82, 0.9, 0.96, 1]) + 1e-7  # off the round shares
SHARES = (_EDGES[1:] + _EDGES[:-1]) / 2
"""Of the life, at which the path is known."""
_FEWEST_UNITS = 3
_BAND = 1.2816
"""In standard deviations: the band that holds four units in five."""


@record
class PathSums:
    """(SHARES, sensors) each. Sums over failed units of their mean signal in a stretch of their life."""

    units: np.ndarray
    totals: np.ndarray
    squares: np.ndarray

    @staticmethod
    def zeros(sensors: int) -> "PathSums":
        return PathSums(*np.zeros((3, len(SHARES), sensors)))

    @staticmethod
    def of(fleet: Fleet, z: np.ndarray, least: int) -> "PathSums":
        """`z` are the sensors' cleaned signals. No sum rests on fewer than `least` units."""
        stretch = np.searchsorted(_EDGES[1:-1], ratio(fleet.age, fleet.end[fleet.row_unit]))
        firsts = np.flatnonzero(np.diff(fleet.row_unit * len(SHARES) + stretch, prepend=-1))
        seen = ~np.isnan(z) & fleet.failed[fleet.row_unit, None]
        counts = np.add.reduceat(seen * 1.0, firsts)
        means = ratio(np.add.reduceat(np.where(seen, z, 0), firsts), counts)
        within = stretch[firsts] == np.arange(len(SHARES))[:, None]
        sums = np.array([within @ part for part in (np.minimum(counts, 1), means, means**2)])
        return PathSums(*sums * (sums[0] >= least))

    def path(self, preprocessor: Standardiser, blur: Blur) -> np.ndarray:
        """(sensors, 3, SHARES) The low end of the band, the middle and the high end, in the sensors' own units."""
        mean = np.where(self.units >= _FEWEST_UNITS, ratio(self.totals, self.units), np.nan)
        spread = np.sqrt(np.maximum(ratio(self.squares, self.units) - mean**2, 0))
        mean += spread * blur.noise("path", mean.shape[1:], self.units)  # alike along the life, or it would average out
        spread *= _BAND * blur.factor("band", mean.shape[1:])
        sensors = slice(len(preprocessor.sensors))
        band = preprocessor.centre[sensors] + preprocessor.scale[sensors] * preprocessor.expand(
            np.array([mean - spread, mean, mean + spread])
        )
        return np.moveaxis(band, -1, 0)
