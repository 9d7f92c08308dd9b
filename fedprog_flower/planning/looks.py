"""A fleet's history as the looks that a planner would have taken, each from what was known then."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.errors import SettingsError
from ..fleet.fleet import Fleet
from ..fleet.today import dates_at, seconds_of
from ..model.model import Model, batches, remaining_life
from ..numerics.survival.distribution import RemainingLife

_MOST_LOOKS = 5_000_000


@dataclass(frozen=True, eq=False)
class Looks:
    """Life after life. Times are in the fleet's unit."""

    fleet: Fleet
    entry: np.ndarray
    """(lives,) The age from which each is replayed. It is not below the end of one that is not."""
    life: np.ndarray
    age: np.ndarray

    @staticmethod
    def of(fleet: Fleet, every: float, start: float | None) -> "Looks":
        """With timestamps all machines are looked at together, counted from the moment `start`."""
        follows = np.diff(fleet.machine, prepend=-1) == 0
        entry, phase = (
            np.where(follows & (fleet.origin is not None), 0, fleet.age[fleet.starts[:-1]]),
            np.zeros(len(fleet)),
        )
        if fleet.origin is not None and start is not None:
            phase = (start - fleet.origin) / seconds_of(fleet)
            entry = np.maximum(entry, phase)
        first, stop = (np.ceil((ages - phase) / every - 1e-9) for ages in (entry, fleet.end))
        if (counts := np.maximum(stop - first, 0)).sum() > _MOST_LOOKS:
            raise SettingsError(
                f"That would be {counts.sum():,.0f} looks, and the limit is {_MOST_LOOKS:,}. Raise --every."
            )
        life = np.repeat(np.arange(len(fleet)), counts.astype(int))
        number = np.arange(len(life)) - np.searchsorted(life, life)
        return Looks(fleet, entry, life, np.maximum(phase[life] + (first[life] + number) * every, entry[life]))

    @property
    def replayed(self) -> np.ndarray:
        """(lives,)"""
        return self.entry < self.fleet.end

    @cached_property
    def remaining(self) -> np.ndarray:
        return self.fleet.end[self.life] - self.age

    @property
    def failed(self) -> np.ndarray:
        """Whether each look's life ended so."""
        return self.fleet.failed[self.life]

    def fails_within(self, horizon: float) -> np.ndarray:
        return self.failed & (self.remaining <= horizon * (1 + 1e-9))

    @property
    def moments(self) -> np.ndarray:
        return dates_at(self.fleet, self.life, self.age)

    def silent(self, model: Model) -> np.ndarray:
        """Whether the machine had not been read for unusually long."""
        rows = np.maximum(self.fleet.rows_at(self.life, self.age), self.fleet.starts[self.life])
        return self.age - self.fleet.age[rows] > model.usual_silence(self.fleet)

    def by_age(self, model: Model) -> RemainingLife:
        factor = model.per_unit_of(self.fleet)
        return model.by_age(folded=False).at(self.age * factor).scaled(1 / factor)

    def predicted(self, model: Model) -> RemainingLife:
        """As `Model.predict` as of each."""
        fleet, factor, parts, done = model.accept(self.fleet, quiet=True), model.per_unit_of(self.fleet), [], 0
        rows = fleet.rows_at(self.life, self.age + 1e-9 * (1 + self.age))
        unread, rows = rows < fleet.starts[self.life], np.maximum(rows, fleet.starts[self.life])
        for batch in batches(model, fleet.in_unit(model.summary.time_unit), True):
            own = slice(*np.searchsorted(self.life, [done, done + len(batch)]))
            if len(at := rows[own] - fleet.starts[done]):
                age = np.maximum(self.age[own] * factor, batch.age[at])
                parts.append(remaining_life(model, batch, model.recipe.preprocessor.clean(batch).z, at, age)[0])
            done += len(batch)
        return RemainingLife.join(parts).scaled(1 / factor).instead(unread, self.by_age(model))
