"""The moments at which units are looked at in training: in their own histories, and in damaged copies of them.

A model meets histories that begin late, have outages or lack sensors, so it is trained and calibrated on such. Every
choice follows from a unit's key, and depends on its past alone, so none tells of the failure to come.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...base import records
from ...base.constants import Constants
from ...fleet.fleet import Fleet
from ...numerics.hashing import uniform
from ...numerics.survival.outcomes import Outcomes
from .recipe import Features, Recipe, Sampling

_DAMAGES = 4
_FEW_ROWS = 16
"""With so few rows a life, a unit gives one kind of damaged copy, not all: each costs a pass over its readings."""
_LINEAR_LIVES = 4
"""Beyond this age, the rows lie ever further apart."""


def plan_sampling(units: float, failures: float, span: float, silence: float, most: float, rows: int) -> Sampling:
    """A unit's rows say much the same, so a large fleet takes fewer than the `most` in a life.

    The failed units give about so many `rows`, and the censored ones at most twice as many.
    """
    per_life = float(np.clip(rows / failures, 8, most))
    return Sampling(
        per_life, float(np.clip((units - failures) * per_life / (2 * rows), 1, per_life / 2)), span, silence
    )


@dataclass(frozen=True)
class CaseAges:
    """Ages in a fleet, whose values are cleaned signals."""

    fleet: Fleet
    rows: np.ndarray
    """The latest row at each."""
    outcomes: Outcomes

    @staticmethod
    def join(parts: list["CaseAges"]) -> "CaseAges":
        """In one fleet, so that a small site pays once for a pass over its readings."""
        fleets = [part.fleet for part in parts]
        before = np.cumsum([0, *(len(fleet.age) for fleet in fleets)])
        starts = [fleet.starts[:-1] + rows for fleet, rows in zip(fleets, before, strict=False)]
        units = tuple(name for fleet in fleets for name in fleet.units)
        age, values, end, failed = (
            np.concatenate([getattr(fleet, name) for fleet in fleets]) for name in ("age", "values", "end", "failed")
        )
        joined = Fleet(units, fleets[0].columns, np.concatenate([*starts, before[-1:]]), age, values, end, failed)
        rows = np.concatenate([part.rows + rows for part, rows in zip(parts, before, strict=False)])
        return CaseAges(joined, rows, records.join([part.outcomes for part in parts]))


def training_cases(
    recipe: Recipe, fleet: Fleet, z: np.ndarray, keys: np.ndarray, sampling: Sampling | None = None
) -> tuple[Features, Outcomes]:
    """Unit after unit. `keys` are whole numbers, one a unit. The `sampling` is by default the recipe's."""
    fleet, sampling = replace(fleet, values=z), sampling or recipe.sampling
    sampler = Sampler(fleet, keys, recipe.life, sampling, recipe.constants)
    parts = [sampler.whole(recipe.live)]
    if sampling.per_life > _FEW_ROWS:
        parts += [sampler.damaged(kind, recipe.live) for kind in range(_DAMAGES)]
    else:
        denser, kinds = replace(sampling, per_life=_DAMAGES * sampling.per_life), keys % _DAMAGES
        copies = []
        for kind in np.unique(kinds).tolist():
            units = np.flatnonzero(kinds == kind)
            sampler = Sampler(fleet.take(units), keys[units], recipe.life, denser, recipe.constants)
            part = sampler.damaged(kind, recipe.live)
            copies.append(replace(part, outcomes=replace(part.outcomes, unit=units[part.outcomes.unit])))
        parts.append(CaseAges.join(copies))
    features = records.join([recipe.features(p.fleet, p.fleet.values, p.rows, p.outcomes.age) for p in parts])
    outcomes = records.join([part.outcomes for part in parts])
    order = np.argsort(outcomes.unit, kind="stable")
    return records.take(features, order), records.take(outcomes, order)


class Sampler:
    def __init__(self, fleet: Fleet, keys: np.ndarray, life: float, sampling: Sampling, constants: Constants) -> None:
        self.fleet, self.keys, self.life, self.sampling, self.constants = fleet, keys, life, sampling, constants
        self.position = np.arange(len(fleet.age)) - fleet.starts[fleet.row_unit]

    def whole(self, live: np.ndarray) -> CaseAges:
        """Logs that are written on change have most rows before a failure, so some ages must not go by the rows."""
        parts = self.at_readings(self.fleet, self.constants.whole / 2, 0, live), self._at_ages(1, live)
        return CaseAges(self.fleet, np.concatenate([p.rows for p in parts]), records.join([p.outcomes for p in parts]))

    def damaged(self, kind: int, live: np.ndarray) -> CaseAges:
        """One of the _DAMAGES: the histories in longer or shorter pieces, with silent sensors, or with outages."""
        fleet, stream = self.fleet, kind + 2  # the first two streams of random numbers are the whole histories'
        if kind < len(self.constants.pieces):
            length, share = self.constants.pieces[kind]
            firsts = np.flatnonzero(self._breaks(length, stream))
            starts, names = np.append(firsts, len(fleet.age)), ("",) * len(firsts)
            pieces = replace(fleet, units=names, starts=starts, **fleet.per_unit(fleet.row_unit[firsts]))
            return self.at_readings(pieces, share, stream, live)
        if kind == len(self.constants.pieces):
            gappy = replace(fleet, values=np.where(self._hidden(stream), np.nan, fleet.values))
            return self.at_readings(gappy, self.constants.gaps[1], stream, live)
        return self._after_outages(stream, live)

    def at_readings(self, copy: Fleet, share: float, stream: int, live: np.ndarray) -> CaseAges:
        """The first reading in each stretch of age. Short records get shorter stretches."""
        fleet, density = self.fleet, share * self.sampling.per_life / np.clip(self.sampling.span, 1 / 8, 1)
        rows = np.flatnonzero(~np.isnan(copy.values[:, live]).all(axis=1))
        unit, phase = fleet.row_unit[rows], uniform(self.keys, stream, 0)
        cell = np.floor(self._clock(fleet.age[rows]) * density + phase[unit])
        first = np.diff(unit, prepend=-1) != 0
        rows = rows[first | (np.diff(cell, prepend=-1) != 0)]
        return self._moments(copy, rows, fleet.age[rows], self.position[rows], stream)

    def _at_ages(self, stream: int, live: np.ndarray) -> CaseAges:
        fleet, density = self.fleet, self.constants.whole / 2 * self.sampling.per_life
        phase = uniform(self.keys, stream, 0)
        first, last = (self._clock(ages) * density - phase for ages in (fleet.age[fleet.starts[:-1]], fleet.end))
        counts = (np.ceil(last) - np.ceil(first)).astype(int)
        unit = np.repeat(np.arange(len(fleet)), counts)
        number = np.arange(len(unit)) - np.repeat(np.cumsum(counts) - counts, counts)
        clock = (np.ceil(first)[unit] + number + phase[unit]) / density
        age = self.life * np.where(clock > _LINEAR_LIVES, _LINEAR_LIVES * np.exp(clock - _LINEAR_LIVES), clock)
        rows = np.maximum(fleet.rows_at(unit, age), fleet.starts[unit])
        news = ~np.isnan(fleet.values[:, live]).all(axis=1) | (self.position == 0)
        heard = np.maximum.accumulate(np.arange(len(news)) * news)[rows]
        usual = age - fleet.age[heard] <= self.sampling.silence * self.life
        return self._moments(fleet, rows[usual], age[usual], number[usual], stream)

    def _after_outages(self, stream: int, live: np.ndarray) -> CaseAges:
        fleet, piece = self.fleet, self._pieces(self.constants.outages[0], stream)
        silent = (uniform(self.keys[fleet.row_unit], stream, 3, piece) < 0.5) & (piece > 0)
        copy, lost = replace(fleet, values=np.where(silent[:, None], np.nan, fleet.values)), np.cumsum(silent)
        moments = self.at_readings(copy, self.constants.outages[1], stream, live)
        after = lost[moments.rows] > lost[fleet.starts[moments.outcomes.unit]]
        return CaseAges(copy, moments.rows[after], records.take(moments.outcomes, after))

    def _moments(self, copy: Fleet, rows: np.ndarray, age: np.ndarray, number: np.ndarray, stream: int) -> CaseAges:
        fleet, unit = self.fleet, self.fleet.row_unit[rows]
        weight = np.where(fleet.failed[unit], 1, self.sampling.thinning)
        kept = (age < fleet.end[unit]) & (uniform(self.keys[unit], stream, 1, number) * weight < 1)
        own, whole = fleet.per_unit(unit), np.full(len(unit), stream < 2)
        outcomes = Outcomes(unit, age, own["end"] - age, own["failed"], weight, whole, own["slack"])
        return CaseAges(copy, rows[kept], records.take(outcomes, kept))

    def _clock(self, age: np.ndarray) -> np.ndarray:
        lives = age / self.life
        return np.minimum(lives, _LINEAR_LIVES) + np.log(np.maximum(lives / _LINEAR_LIVES, 1))

    def _breaks(self, length: float, stream: int) -> np.ndarray:
        """Whether a piece begins at each row, as in a Poisson process with this mean `length` in lives."""
        gap = np.maximum(np.diff(self.fleet.age, prepend=0), 0) / self.life
        chance = uniform(self.keys[self.fleet.row_unit], stream, 2, self.position)
        return (chance > np.exp(-gap / length)) | (self.position == 0)

    def _pieces(self, length: float, stream: int) -> np.ndarray:
        """For each row, the position in its unit at which its piece begins."""
        return self.position[np.maximum.accumulate(np.arange(len(self.position)) * self._breaks(length, stream))]

    def _hidden(self, stream: int) -> np.ndarray:
        """(rows, columns) Stretches in which some sensors or all are silent, or few rows are kept.

        Columns are told apart by their place in the agreed order.
        """
        key, piece = self.keys[self.fleet.row_unit], self._pieces(self.constants.gaps[0], stream)
        kind, amount = uniform(key, stream, [[3], [4]], piece)
        columns = np.arange(self.fleet.values.shape[1])
        silent = uniform(key[:, None], stream, 5, piece[:, None], columns) < ((kind < 0.55) * amount)[:, None]
        lacking = uniform(key[:, None], stream, 6, columns) < 0.5 * uniform(key, stream, 7)[:, None] ** 3
        thinned = (kind > 0.7) & (uniform(key, stream, 8, self.position) > 0.05**amount)
        return silent | lacking | (thinned | ((kind >= 0.55) & (kind <= 0.7)))[:, None]
