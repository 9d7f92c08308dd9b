"""Quantiles over all sites' units, from counts that add up."""

from dataclasses import dataclass

import numpy as np


def groups(count: int, least: int) -> np.ndarray:
    """Number `count` things in runs of `least`; the last run takes the rest."""
    return np.minimum(np.arange(count) // least, max(count // least - 1, 0))


def blurred(values: np.ndarray, least: int) -> np.ndarray:
    """The values that are not NaN, each replaced by the mean of a group of `least` or more similar ones."""
    known = np.sort(values[~np.isnan(values)])
    if least == 1 or len(known) < least:
        return known[: len(known) * (len(known) >= least)]
    group = groups(len(known), least)
    return (np.bincount(group, known) / np.bincount(group))[group]


@dataclass(frozen=True)
class Bins:
    """Bins of equal `width` in asinh(value / `finest`): linear near 0, and logarithmic beyond."""

    finest: float
    width: float
    count: int
    signed: bool = False

    def tally(self, values: np.ndarray, least: int) -> np.ndarray:
        """(columns, count) From (units, columns), with NaN where a unit has no value. No count is below `least`."""
        places = np.arcsinh(values / self.finest) / self.width + self._zero
        if least > 1:
            places = np.column_stack(
                [np.append(b := blurred(p, least), [np.nan] * (len(p) - len(b))) for p in places.T]
            )
        seen = ~np.isnan(places)
        cells = np.clip(places[seen], 0, self.count - 1).astype(int) + self.count * np.nonzero(seen)[1]
        return np.bincount(cells, minlength=self.count * values.shape[1]).reshape(-1, self.count).astype(float)

    def quantile(self, counts: np.ndarray, level: float | np.ndarray) -> np.ndarray:
        """(columns,) Interpolated within its bin; 0 for a column without units."""
        below = np.cumsum(counts, axis=-1)
        wanted = np.clip(level * below[..., -1], 1e-9, None)[..., None]
        cell = np.argmax(below >= wanted, axis=-1)[..., None]
        inside, reached = (np.take_along_axis(table, cell, -1) for table in (counts, below))
        place = cell + 1 - (reached - wanted) / np.maximum(inside, 1)
        return np.where(below[..., -1] > 0, self.finest * np.sinh((place[..., 0] - self._zero) * self.width), 0)

    def above(self, counts: np.ndarray, values: np.ndarray) -> np.ndarray:
        """(columns,) The count in the bins beyond that of each column's value."""
        place = np.arcsinh(values / self.finest) / self.width + self._zero
        return (counts * (np.arange(self.count) > place[:, None])).sum(axis=1)

    @property
    def _zero(self) -> float:
        """Where 0 lies: within a bin, so that rounding cannot move it to the next."""
        return (self.count // 2 if self.signed else 0) + 0.5
