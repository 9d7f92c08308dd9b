"""A fleet's readings as one line, so that every sensor of every unit is looked at in one pass."""

from functools import cached_property

import numpy as np

from ...fleet.fleet import Fleet


class FlatReadings:
    """The readings that are `seen` (rows, sensors): sensor after sensor, and within that unit after unit."""

    def __init__(self, fleet: Fleet, seen: np.ndarray) -> None:
        self.seen = np.ascontiguousarray(seen.T)
        lengths = np.add.reduceat(self.seen, fleet.starts[:-1], axis=1, dtype=int)
        self.sensor = np.repeat(np.arange(len(lengths)), lengths.sum(axis=1))
        lengths = lengths.ravel()
        self.index = np.arange(len(self.sensor))
        self.position = self.index - np.repeat(np.cumsum(lengths) - lengths, lengths)

    @cached_property
    def rows(self) -> np.ndarray:
        """The fleet's row of each reading."""
        return np.nonzero(self.seen)[1]

    def gather(self, table: np.ndarray) -> np.ndarray:
        return table.T[self.seen]

    def scatter(self, values: np.ndarray) -> np.ndarray:
        """(rows, sensors) Zero where there is no reading."""
        table = np.zeros(self.seen.shape, values.dtype)
        table[self.seen] = values
        return table.T

    def earlier(self, values: np.ndarray, lag: int = 1) -> np.ndarray:
        """The reading so many before each, or the unit's first."""
        return values[self.index - np.minimum(self.position, lag)]

    def repeated(self, values: np.ndarray) -> np.ndarray:
        """Whether each reading equals the one before it."""
        return (values == np.roll(values, 1)) & (self.position > 0)

    def run(self, flags: np.ndarray) -> np.ndarray:
        """How many flags in a row end at each reading. A unit's first reading must not be flagged."""
        return self.index - np.maximum.accumulate(self.index * ~flags)
