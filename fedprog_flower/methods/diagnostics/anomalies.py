"""Measures of anomalies: that something other than wear is going on. They use nothing later than their row."""

from dataclasses import dataclass

import numpy as np

from ...fleet.fleet import Fleet
from ..features.windows import decayed_sums, latest_rows
from ..preprocessing.faults import step_sizes
from ..preprocessing.flat_readings import FlatReadings
from ..preprocessing.preprocessor import Cleaned, Preprocessor

_FIRST_READINGS = 8
_CALM_READINGS = 8
_YOUNG, _RECENT = 0.1, 0.05
"""In typical lives."""


@dataclass(frozen=True)
class Anomalies:
    """At some rows. Each is (rows, ..., columns) but for the last two, which are (rows,)."""

    levels: np.ndarray
    """The recent level, above and below the centre."""
    steps: np.ndarray
    """The largest step so far, up and down for each of BLOCKS."""
    start: np.ndarray
    """The level of the first readings, with its sign; NaN unless there are several, and they begin near age 0."""
    silence: np.ndarray
    """Since the latest sound reading, or since age 0, in typical lives."""
    faulty: np.ndarray
    """The rejected readings since the latest sound one."""
    held_back: np.ndarray
    """Whether this row's reading was a spike."""
    calm: np.ndarray
    """How many times less than usual the latest readings vary."""
    reset: np.ndarray
    heard: np.ndarray
    idle: np.ndarray
    readings: np.ndarray

    @staticmethod
    def of(
        fleet: Fleet, preprocessor: Preprocessor, cleaned: Cleaned, rows: np.ndarray, age: np.ndarray, life: float
    ) -> "Anomalies":
        z, seen, starts = cleaned.z, ~np.isnan(cleaned.z), fleet.starts[fleet.row_unit[rows]]
        distinct, back = np.unique(rows, return_inverse=True)
        lately = decayed_sums(fleet, [np.where(seen, z, 0), seen], distinct, np.array([_RECENT * life]))
        total, weight = (part[back, 0] for part in lately)
        level, latest = total / (weight + 0.1), latest_rows(fleet, seen, rows)

        def since(first: np.ndarray, flags: np.ndarray) -> np.ndarray:
            counts = np.cumsum(flags, axis=0)
            return counts[rows] - (counts - flags)[first, np.arange(flags.shape[1])]

        heard, sizes = since(starts[:, None], seen) > 0, _step_sizes(fleet, preprocessor, cleaned, life)
        steps = [_highest_so_far(fleet, side * size, rows) for size in sizes for side in (1, -1)]
        return Anomalies(
            levels=np.maximum(np.stack([level, -level], axis=1), 0),
            steps=np.stack(steps, axis=1),
            start=_start(fleet, z, rows, life),
            silence=(age[:, None] - fleet.age[latest] * heard) / life,
            faulty=since(latest, cleaned.rejected),
            held_back=~np.isnan(cleaned.jumps[rows]),
            calm=np.take_along_axis(_calm(fleet, preprocessor, z), latest, axis=0),
            reset=since(starts[:, None], cleaned.reset) > 0,
            heard=heard,
            idle=cleaned.idle[rows],
            readings=since(starts[:, None], seen.any(axis=1, keepdims=True))[:, 0],
        )


def _start(fleet: Fleet, z: np.ndarray, rows: np.ndarray, life: float) -> np.ndarray:
    starts, seen = fleet.starts[fleet.row_unit], ~np.isnan(z)
    counts = np.cumsum(seen, axis=0)
    early = seen & (counts - (counts - seen)[starts] <= _FIRST_READINGS) & (fleet.age < _YOUNG * life)[:, None]
    terms = np.array([np.where(early, z, 0), early])
    sums = np.cumsum(terms, axis=1)
    total, count = sums[:, rows] - (sums - terms)[:, starts[rows]]
    return np.where(count >= 2, total / np.maximum(count, 1), np.nan)


def _calm(fleet: Fleet, preprocessor: Preprocessor, z: np.ndarray) -> np.ndarray:
    flat = FlatReadings(fleet, ~np.isnan(z) & preprocessor.analogue)
    values, usual = flat.gather(preprocessor.expand(z)), preprocessor.steps[flat.sensor]
    moved = sum(abs(flat.earlier(values, lag) - flat.earlier(values, lag + 1)) for lag in range(_CALM_READINGS))
    return flat.scatter(usual / (moved / _CALM_READINGS + 0.02 * usual + 1e-12) * (flat.position >= _CALM_READINGS))


def _step_sizes(fleet: Fleet, preprocessor: Preprocessor, cleaned: Cleaned, life: float) -> list[np.ndarray]:
    """(rows, columns) for each of BLOCKS. A jump that was held back counts once a sound reading has borne it out."""
    sound = ~np.isnan(cleaned.z)
    flat = FlatReadings(fleet, (sound | ~np.isnan(cleaned.jumps)) & preprocessor.measured)
    values, sound = flat.gather(np.where(sound, cleaned.z, cleaned.jumps)), flat.gather(sound)
    following = np.minimum.accumulate(np.where(sound, flat.index, len(values) - 1)[::-1])[::-1]
    close = abs(values - values[following]) < 2 * preprocessor.steps[flat.sensor]
    counted = flat.scatter(sound | (close & (flat.position[following] > flat.position)))
    flat = FlatReadings(fleet, counted)
    values, ages = flat.gather(np.where(np.isnan(cleaned.z), cleaned.jumps, cleaned.z)), fleet.age[flat.rows] / life
    sizes = step_sizes(flat, values, ages, preprocessor.steps, preprocessor.rates)
    return [flat.scatter(size) * ~np.isnan(cleaned.z) for size in sizes]


def _highest_so_far(fleet: Fleet, table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Within each unit. Lifting each unit above the one before lets one running maximum serve all."""
    lift = 1024.0 * fleet.row_unit[:, None]
    return (np.maximum.accumulate(np.clip(table, 0, 1000) + lift) - lift)[rows]
