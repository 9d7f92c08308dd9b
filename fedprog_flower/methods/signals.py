"""Readings to clean, standardised signals. Nothing later than a reading affects what becomes of it."""

import numpy as np

from ..data.fleet import Fleet
from ..records import record

OUTLYING = 5.0
"""In robust standard deviations: a reading further out must be borne out by the ones before it."""
STEADY = 0.8
"""A sensor that repeats its last reading this often is a counter or a switch, and is never called stuck."""


@record
class Conditions:
    """The effect of the operating conditions on each sensor, as a quadratic."""

    names: tuple[str, ...]
    centre: np.ndarray
    scale: np.ndarray
    lasting: np.ndarray
    """Whether a condition changes slowly enough for its last value to fill a gap."""
    coefficients: np.ndarray

    def standardise(self, fleet: Fleet) -> np.ndarray:
        """(rows, conditions) NaN where the condition is not known."""
        values = (fleet.select(self.names) - self.centre) / self.scale
        rows = np.arange(len(values))
        for column in np.flatnonzero(self.lasting):
            known = ~np.isnan(values[:, column])
            known[fleet.starts[:-1]] = True
            values[:, column] = values[np.maximum.accumulate(rows * known), column]
        return values

    def terms(self, fleet: Fleet) -> np.ndarray:
        """(rows, terms) The constant, the conditions and their products."""
        linear = np.column_stack([np.ones(len(fleet.age)), np.clip(self.standardise(fleet), -20, 20)])
        i, j = np.triu_indices(linear.shape[1])
        return linear[:, i] * linear[:, j]


@record
class Signals:
    """The federation's agreement on sensors and their scales."""

    sensors: tuple[str, ...]
    centre: np.ndarray
    scale: np.ndarray
    repeats: np.ndarray
    """How often a reading equals the one before."""
    steps: np.ndarray
    """The usual change from one reading to the next, in scales."""
    conditions: Conditions | None

    def residuals(self, fleet: Fleet, raw: np.ndarray) -> np.ndarray:
        """The readings `raw`, less their centre and the effect of the conditions."""
        if self.conditions is None or not self.conditions.coefficients.any():
            return raw - self.centre
        return raw - self.centre - self.conditions.terms(fleet) @ self.conditions.coefficients

    def clean(self, fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
        """The signals (rows, sensors), with spikes and stuck readings turned into gaps, and where that happened."""
        raw = fleet.select(self.sensors)
        z = self.residuals(fleet, raw) / self.scale
        series = Series(fleet, ~np.isnan(z))
        values = series.gather(z)
        jumps = _spikes(values, series.position) | _dips(values, series.position, self.steps[series.sensor])
        rejected = series.scatter(jumps | self._stuck(series, series.gather(raw), values, jumps))
        z[rejected] = np.nan
        return 4 * np.arcsinh(z / 4), rejected  # linear in the usual range, logarithmic far outside it

    def _stuck(self, series: "Series", raw: np.ndarray, z: np.ndarray, jumps: np.ndarray) -> np.ndarray:
        index = np.arange(len(raw))
        run = index - np.maximum.accumulate(index * ~series.repeated(raw))
        unlikely = np.log(1e-6) / np.log(np.clip(self.repeats, 0.25, STEADY))
        stuck = (run > unlikely[series.sensor]) | ((run > 0) & (jumps[index - run] | (abs(z) > OUTLYING)))
        return stuck & (self.repeats < STEADY)[series.sensor]


class Series:
    """The observed readings of a fleet in one line: sensor after sensor, and within that unit after unit."""

    def __init__(self, fleet: Fleet, seen: np.ndarray) -> None:
        self.seen = np.ascontiguousarray(seen.T)
        lengths = np.add.reduceat(self.seen, fleet.starts[:-1], axis=1, dtype=int)
        self.sensor = np.repeat(np.arange(len(lengths)), lengths.sum(axis=1))
        lengths = lengths.ravel()
        self.position = np.arange(len(self.sensor)) - np.repeat(np.cumsum(lengths) - lengths, lengths)

    def gather(self, table: np.ndarray) -> np.ndarray:
        return table.T[self.seen]

    def scatter(self, flags: np.ndarray) -> np.ndarray:
        table = np.zeros_like(self.seen)
        table[self.seen] = flags
        return table.T

    def repeated(self, values: np.ndarray) -> np.ndarray:
        """Whether each reading equals the one before it."""
        return (values == np.roll(values, 1)) & (self.position > 0)


def _spikes(z: np.ndarray, position: np.ndarray) -> np.ndarray:
    """A lasting step is believed from its third reading, and an accelerating rise at once."""
    far = np.flatnonzero(abs(z) > OUTLYING)
    side = np.sign(z[far])
    last, before = (np.maximum(side * z[np.maximum(far - lag, 0)], 0) * (position[far] >= lag) for lag in (1, 2))
    spikes = np.zeros(len(z), dtype=bool)
    spikes[far] = abs(z[far]) > OUTLYING + 2 * np.minimum(last, 3 + 3 * before)
    return spikes


def _dips(z: np.ndarray, position: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Sudden falls from a raised level back towards the centre, as when a sensor drops to zero.

    They are within the usual range, and would make a worn unit look new. A lasting one is believed from its third
    reading.
    """
    change = np.maximum(abs(z - np.roll(z, 1)), abs(z - np.roll(z, 2)))
    at = np.flatnonzero((change > 3 * steps) & (position >= 5))
    _, low, level, high, _ = np.sort(z[at - np.arange(1, 6)[:, None]], axis=0)
    dips = np.zeros(len(z), dtype=bool)
    dips[at] = (abs(level) > 0.5) & (np.sign(level) * (level - z[at]) > 4 * steps[at] + 2 * (high - low))
    return dips
