"""What is usual in a fleet: how far each anomaly measure goes in the training units, and the limits that follow."""

import numpy as np
from scipy import special

from ...base.records import record
from ...fleet.fleet import Fleet
from ...numerics.histogram import Bins
from ...numerics.linalg import ratio
from ..preprocessing.faults import BLOCKS
from .anomalies import Anomalies
from .warning_limits import FEW_READINGS, WarningLimits

_BINS = Bins(0.05, 0.1, 90)
_SIGNED = Bins(0.5, 0.08, 121, signed=True)
_UNKNOWN = 1e9
"""Stands for the limit of a measure that no unit showed."""
_RARE = 0.02
"""What happens to fewer units than this is unusual."""
_FAMILIAR = 0.85
"""The share of training units whose novelty and disagreement count as usual."""
_FALSE_STEPS = 0.03
"""The share of units in which noise may pass for a step."""
_USUAL_STEPS = 0.12
"""Steps a unit. Any more are this fleet's way, and the limits rise."""
_LEAST_SILENCE = 0.1
"""In typical lives."""
_LEAST_FAULTY = 3
_LEAST_CALM = 8.0


@record
class AnomalySums:
    """Units counted by the highest that a measure reached in them, and sums of shares of a unit's rows."""

    units: float
    rows: float
    levels: np.ndarray
    steps: np.ndarray
    start: np.ndarray
    silence: np.ndarray
    faulty: np.ndarray
    calm: np.ndarray
    highest_novelty: np.ndarray
    mean_novelty: np.ndarray
    mean_disagreement: np.ndarray
    resets: np.ndarray
    idling: float
    few_readings: float

    @staticmethod
    def zeros(columns: int) -> "AnomalySums":
        def bins(*leading: int) -> np.ndarray:
            return np.zeros((*leading, _BINS.count))

        return AnomalySums(
            units=0.0,
            rows=0.0,
            levels=bins(2 * columns),
            steps=bins(2 * len(BLOCKS) * columns),
            start=np.zeros((columns, _SIGNED.count)),
            silence=bins(columns),
            faulty=bins(columns),
            calm=bins(columns),
            highest_novelty=bins(),
            mean_novelty=bins(),
            mean_disagreement=bins(),
            resets=np.zeros(columns),
            idling=0.0,
            few_readings=0.0,
        )

    @staticmethod
    def of(fleet: Fleet, anomalies: Anomalies, min_units: int, **by_unit: np.ndarray) -> "AnomalySums":
        """`anomalies` are of all rows. `by_unit` has the three fields on novelty and disagreement, a value a unit."""
        firsts, lengths = fleet.starts[:-1], np.diff(fleet.starts)

        def tally(measure: np.ndarray) -> np.ndarray:
            return _BINS.tally(np.maximum.reduceat(measure.reshape(len(measure), -1), firsts).astype(float), min_units)

        def share(flags: np.ndarray) -> float:
            return float((np.add.reduceat(flags * 1.0, firsts) / lengths).sum())

        return AnomalySums(
            units=float(len(fleet)),
            rows=float(len(fleet.age)),
            levels=tally(anomalies.levels),
            steps=tally(anomalies.steps),
            start=_SIGNED.tally(anomalies.start[fleet.last_rows], min_units),
            silence=tally(anomalies.silence),
            faulty=tally(anomalies.faulty),
            calm=tally(anomalies.calm),
            resets=anomalies.reset[fleet.last_rows].sum(axis=0).astype(float),
            idling=share(anomalies.idle),
            few_readings=share(anomalies.readings < FEW_READINGS),
            **{name: _BINS.tally(values[:, None], min_units)[0] for name, values in by_unit.items()},
        )

    def limits(
        self, watched: np.ndarray, analogue: np.ndarray, constants: tuple[tuple[str, float], ...]
    ) -> WarningLimits:
        """A few odd units must not make a limit lax. So the most extreme are passed over, and the limit of a step,
        which a replaced sensor sets in any fleet, is extrapolated from the bulk of the units."""
        columns, highest = len(self.silence), 1 - min(max(1.0, 0.003 * self.units) / self.units, 0.05)
        return WarningLimits(
            levels=(1.2 * _BINS.quantile(self.levels, highest) + 0.5).reshape(2, columns),
            steps=self._step_limits(highest, analogue).reshape(-1, columns),
            start=self._start_limits(highest),
            silence=np.maximum(1.5 * _BINS.quantile(self.silence, 1 - _RARE), _LEAST_SILENCE),
            faulty=np.maximum(_BINS.quantile(self.faulty, 0.8) + 0.5, _LEAST_FAULTY - 0.5),
            calm=np.maximum(1.5 * _BINS.quantile(self.calm, 0.9), _LEAST_CALM),
            novelty=float(1.2 * _BINS.quantile(self.highest_novelty, 0.95)) or _UNKNOWN,
            resets_usual=self.resets > max(0.1 * self.units, 1),
            idling_usual=bool(self.idling > _RARE * self.units),
            few_readings_usual=bool(self.few_readings > 0.15 * self.units),
            watched=watched > 0,
            constants=constants,
        )

    def familiar(self) -> tuple[float, float]:
        """The mean novelty and disagreement that most units stayed below; 0 for one that none showed."""
        novelty, disagreement = (
            _BINS.quantile(tally, _FAMILIAR) for tally in (self.mean_novelty, self.mean_disagreement)
        )
        return float(novelty), float(disagreement)

    def _start_limits(self, highest: float) -> np.ndarray:
        low, high = (_SIGNED.quantile(self.start, level) for level in (1 - highest, highest))
        margin = np.where((units := self.start.sum(axis=1)) >= 10, 0.1 + 3 * (high - low) / np.maximum(units, 1), 1e9)
        return np.array([low - margin, high + margin])

    def _step_limits(self, highest: float, analogue: np.ndarray) -> np.ndarray:
        """What noise alone would reach, unless the bulk of the units shows more than noise."""
        by_chance = -special.ndtri(_FALSE_STEPS / (2 * len(self.silence) * self.rows / self.units))
        middle, upper, top = (_BINS.quantile(self.steps, level) for level in (0.5, 0.85, highest))
        beyond = upper * np.clip(ratio(upper, middle, np.inf) ** 2.5, 1.4, 5)
        limits = by_chance + np.clip(4 * upper / by_chance - 3, 0, 1) * np.maximum(beyond - by_chance, 0)
        limits = np.where(
            np.tile(analogue, 2 * len(BLOCKS)), limits, np.maximum(limits, 1.4 * top)
        )  # others move by steps
        for _ in range(20):
            beyond = _BINS.above(self.steps, limits).reshape(2 * len(BLOCKS), -1).max(axis=0)
            if beyond.sum() <= _USUAL_STEPS * self.units:
                break
            limits = limits * np.tile(np.where(beyond > 0, 1.15, 1), 2 * len(BLOCKS))
        return limits
