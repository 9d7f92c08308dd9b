"""Readings to clean, standardised signals. Nothing later than a reading affects what becomes of it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...base import records
from ...base.constants import DEFAULT, Constants
from ...base.records import record, stored_as
from ...fleet.fleet import Fleet
from ...fleet.measures import Measures
from ...numerics.blur import Blur
from ...numerics.linalg import soften
from .faults import dips, idle_rows, mend_resets, spikes
from .flat_readings import FlatReadings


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

    def terms(self, fleet: Fleet, farthest: float) -> np.ndarray:
        """(rows, terms) The constant, the conditions and their products."""
        linear = np.column_stack([np.ones(len(fleet.age)), np.clip(self.standardise(fleet), -farthest, farthest)])
        i, j = np.triu_indices(linear.shape[1])
        return linear[:, i] * linear[:, j]


@dataclass(frozen=True, eq=False)
class Cleaned:
    """Each array is (rows, columns), but for `idle`."""

    z: np.ndarray
    """The standardised signals. NaN is a gap."""
    rejected: np.ndarray
    """The readings that were spikes or frozen."""
    jumps: np.ndarray
    """What z would be at a spike, and else NaN."""
    reset: np.ndarray
    idle: np.ndarray
    """(rows,)"""


@record
class Standardiser:
    """Centres and scales the readings, as the sites have agreed. The arrays have an entry for each of `columns`."""

    sensors: tuple[str, ...]
    centre: np.ndarray
    scale: np.ndarray
    repeats: np.ndarray
    """How often a reading equals the one before."""
    steps: np.ndarray
    """The usual change from one reading to the next, in scales."""
    conditions: Conditions | None
    """None if they do not move the sensors."""
    constants: Constants = field(default=DEFAULT, kw_only=True)
    """Those of the run, which reach the sites and the model in this way."""
    measures: Measures = field(default=(), kw_only=True)
    """The units of measure that any site states, to which the others convert."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.sensors

    @cached_property
    def key(self) -> str:
        """Names what a site has cleaned by these."""
        return records.key(self)

    def residuals(self, fleet: Fleet, raw: np.ndarray) -> np.ndarray:
        """The readings `raw`, less their centre and the effect of the conditions."""
        if self.conditions is None or not self.conditions.coefficients.any():
            return raw - self.centre
        residuals, sensors = raw - self.centre, len(self.sensors)
        residuals[:, :sensors] -= (
            self.conditions.terms(fleet, self.constants.farthest_condition) @ self.conditions.coefficients
        )
        return residuals

    def compress(self, z: np.ndarray) -> np.ndarray:
        """Linear in the usual range, and logarithmic far outside it."""
        return soften(z, self.constants.compression[0])

    def expand(self, z: np.ndarray) -> np.ndarray:
        """The inverse of `compress`."""
        return self.constants.compression[0] * np.sinh(z / self.constants.compression[0])

    def clean(self, fleet: Fleet) -> Cleaned:
        raise NotImplementedError


@stored_as("Signals")
@record
class Preprocessor(Standardiser):
    """Standardises and cleans the readings, knowing how each column behaves in a running machine."""

    loads: tuple[str, ...]
    """The operating conditions. They follow the sensors as columns of their own, since they may shorten life."""
    rates: np.ndarray
    """How far a column drifts in a typical life, in scales."""
    levels: np.ndarray
    """(2, columns) The lowest and the highest median of a unit, in scales from the centre."""
    counters: np.ndarray
    """Whether a column only ever rises."""
    usual: np.ndarray
    """The usual reading, before the effect of the conditions is removed."""
    idles: bool
    """Whether several sensors falling at once is a standstill. In some fleets it is how a failure begins."""
    time_unit: str = ""
    """That of the federation, which each site converts its times to."""

    @property
    def columns(self) -> tuple[str, ...]:
        return self.sensors + self.loads

    @property
    def measured(self) -> np.ndarray:
        """Whether a column is a sensor."""
        return np.arange(len(self.columns)) < len(self.sensors)

    @property
    def analogue(self) -> np.ndarray:
        """Whether a column is a sensor whose readings vary of themselves. Only those can spike, freeze or idle."""
        return self.measured & (self.repeats < self.constants.steady) & ~self.counters

    @property
    def live(self) -> np.ndarray:
        """Whether a column is a sensor that changes within a unit; all columns, if none is."""
        live = self.measured & (self.rates > 0)
        return live | ~live.any()

    def blurred(self, blur: Blur) -> "Preprocessor":
        """With the centres and spreads that a model may hold."""
        shape = self.centre.shape
        shift, factor = blur.noise("centre", shape), blur.factor("scale", shape)
        return replace(
            self,
            centre=self.centre + shift * self.scale,
            usual=self.usual + shift * self.scale,
            scale=self.scale * factor,
            levels=(self.levels - shift) / factor,
            steps=self.steps / factor,
            rates=self.rates / factor * blur.factor("rates", shape),
        )

    def clean(self, fleet: Fleet) -> Cleaned:
        """Idle stretches, spikes and frozen readings become gaps, and counters run on across a reset."""
        raw, constants = fleet.select(self.columns), self.constants
        reset = np.zeros(raw.shape, dtype=bool)
        if self.counters.any():
            flat = FlatReadings(fleet, ~np.isnan(raw) & self.counters)
            mended, reset = map(flat.scatter, mend_resets(flat, flat.gather(raw), self.counters, constants))
            raw = np.where(flat.seen.T, mended, raw)
        z = self.residuals(fleet, raw) / self.scale
        margin = (z - self.levels[0] + constants.idle[-1]) * self.scale
        clear_of_zero = self.usual > constants.zero[2] * self.scale
        watched = self.analogue | (self.live & self.measured & ~self.counters & clear_of_zero)
        idle = idle_rows(fleet, raw, margin, self.usual, self.steps * self.scale, watched & self.idles, constants)
        z[idle] = np.nan
        flat = FlatReadings(fleet, ~np.isnan(z) & self.analogue)
        values, sensor = flat.gather(z), flat.sensor
        (far, beyond), (chance, least_chance) = constants.outlying, constants.frozen
        outlying = np.maximum(abs(self.levels).max(axis=0) + beyond, far)[sensor]
        jumps = spikes(values, flat.position, outlying, constants)
        jumps |= dips(values, flat.position, self.steps[sensor], constants)
        run = flat.run(flat.repeated(flat.gather(raw)))
        unlikely = run * np.log(np.clip(self.repeats, least_chance, 1))[sensor] < np.log(chance)
        frozen = unlikely | ((run > 0) & (jumps[flat.index - run] | (abs(values) > outlying)))
        rejected = flat.scatter(jumps | frozen)
        z, held_back = self.compress(z), flat.scatter(jumps & ~frozen)
        return Cleaned(np.where(rejected, np.nan, z), rejected, np.where(held_back, z, np.nan), reset, idle)
