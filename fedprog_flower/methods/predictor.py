"""From regression inputs to distributions of remaining life, and what counts as unlike the training data."""

import numpy as np

from ..data.fleet import Fleet
from ..numerics.calibration import AGE_KNOTS
from ..numerics.distribution import RemainingLife
from ..numerics.families import FAMILIES
from ..numerics.linalg import ratio
from ..numerics.lls import Regression
from ..records import record


@record
class Predictor:
    """A regression, calibrated and bounded."""

    regression: Regression
    life: float
    ceiling: float
    """The longest life that the sensors may foretell."""
    widening: np.ndarray
    """The calibration's factor at each of AGE_KNOTS."""

    def distribution(
        self, x: np.ndarray, doubt: np.ndarray | None, age: np.ndarray, fold: np.ndarray | None = None
    ) -> RemainingLife:
        """By the mean of the members or, given each row's fold, by the member that held it out."""
        fit, family = self.regression, FAMILIES[self.regression.family]
        locations, scales = fit.predict(x, doubt)
        if fold is None:
            location, scale = locations.mean(axis=0), np.exp(np.log(scales).mean(axis=0))
        else:
            own = np.argmax(fit.folds[:, None] == fold, axis=0), np.arange(len(fold))
            location, scale = locations[own], scales[own]
        if fit.head.inputs:
            longest = self.ceiling if fit.offset is None else np.maximum(self.ceiling - age, self.life / 4) + fit.offset
            location, scale = np.minimum(location, family.response(longest)), np.minimum(scale, 3 * fit.y_scale)
        elapsed = age if fit.offset is None else np.full(len(age), fit.offset)
        return RemainingLife(fit.family, location, scale, elapsed, np.interp(age / self.life, AGE_KNOTS, self.widening))


@record
class ReachSums:
    """How far units get from the centre: in each sensor and, last, in all scores together."""

    units: np.ndarray
    total: np.ndarray
    squares: np.ndarray

    @staticmethod
    def zeros(sensors: int) -> "ReachSums":
        return ReachSums(*np.zeros((3, sensors + 1)))

    @staticmethod
    def of(fleet: Fleet, z: np.ndarray, unit: np.ndarray, distance: np.ndarray) -> "ReachSums":
        farthest = np.full(len(fleet), np.nan)
        np.fmax.at(farthest, unit, distance)
        peaks = np.column_stack([np.fmax.reduceat(abs(z), fleet.starts[:-1]), farthest])
        return ReachSums((~np.isnan(peaks)).sum(axis=0).astype(float), np.nansum(peaks, 0), np.nansum(peaks**2, 0))

    def limits(self) -> np.ndarray:
        """A distance that hardly any training unit reached."""
        mean = ratio(self.total, self.units)
        return 1.1 * mean + 4 * np.sqrt(np.maximum(ratio(self.squares, self.units) - mean**2, 0)) + 0.25
