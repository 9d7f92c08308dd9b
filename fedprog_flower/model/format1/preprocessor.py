"""The cleaning of format 1."""

import numpy as np

from ...base.records import record
from ...fleet.fleet import Fleet
from ...methods.preprocessing.faults import dips, spikes
from ...methods.preprocessing.flat_readings import Series
from ...methods.preprocessing.preprocessor import Cleaned, Scales


@record
class Signals1(Scales):
    def clean(self, fleet: Fleet) -> Cleaned:
        """Spikes and stuck readings become gaps."""
        raw = fleet.select(self.sensors)
        z = self.residuals(fleet, raw) / self.scale
        series = Series(fleet, ~np.isnan(z))
        values, sensor = series.gather(z), series.sensor
        far, steady = self.constants.outlying[0], self.constants.steady
        jumps = spikes(values, series.position, far, self.constants)
        jumps |= dips(values, series.position, self.steps[sensor], self.constants)
        run = series.run(series.repeated(series.gather(raw)))
        unlikely = np.log(1e-6) / np.log(np.clip(self.repeats, 0.25, steady))
        stuck = (run > unlikely[sensor]) | ((run > 0) & (jumps[series.index - run] | (abs(values) > far)))
        rejected = series.scatter(jumps | (stuck & (self.repeats < steady)[sensor]))
        z[rejected] = np.nan
        return Cleaned(self.compress(z), rejected, np.nan * z, np.zeros_like(rejected), np.zeros(len(z), dtype=bool))
