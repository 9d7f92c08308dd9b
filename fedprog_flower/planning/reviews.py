"""A fleet's history as the reviews (decision epochs) that a planner would have held, each with what was known then."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..base.errors import SettingsError
from ..fleet.clocks import ALL_UNITS, Pace, ages_at, dates_at, end_dates, seconds_of
from ..fleet.findings import was_replaced, with_findings
from ..fleet.fleet import WORN, Fleet
from ..model.model import Model, batches, remaining_life
from ..model.prediction import Dates
from ..numerics.survival.distribution import RemainingLife
from .terms import rul_by_age

_MOST_REVIEWS = 5_000_000
_ROUNDING = 1e-9
"""Times that differ by less than this share count as the same."""


@dataclass(frozen=True, eq=False)
class Reviews:
    """The reviews of one life after another. Ages are in the fleet's unit, and times are on the calendar."""

    fleet: Fleet
    """Its lives are extended by how their parts were found, so one that was found worn ends in a failure."""
    seen_until: np.ndarray
    """(lives,) The age at which each life ended in the records. No review comes later."""
    entry: np.ndarray
    """(lives,) The age from which each life is replayed. For one that is not replayed, it is at or after the end."""
    life: np.ndarray
    """(reviews,) The number of the life that is reviewed."""
    age: np.ndarray
    """(reviews,) Its age then."""
    rate: np.ndarray
    """(reviews,) The age that it was then expected to gain in a unit of time."""
    moment: np.ndarray | None
    """(reviews,) When the review took place, if there are timestamps."""
    until: float | None
    """The moment at which the records end, if that is known."""
    removed: np.ndarray
    """(lives,) Whether the plant ended the life before it failed."""

    @staticmethod
    def of(fleet: Fleet, every: float, start: float | None, until: float | None = None) -> "Reviews":
        """Schedule the reviews. With timestamps, all machines are reviewed together, from the moment `start` on."""
        entry = fleet.age[fleet.first_rows]
        if fleet.origin is None:
            rate = Pace.of(fleet).rate
            life, time = _review_times(entry / rate, fleet.end / rate, np.zeros(len(fleet)), every)
            age = time * rate[life]
            rate = rate[life]
            moment = None
        else:
            # A life that follows another of the same machine is known from its beginning.
            follows_another = np.diff(fleet.machine, prepend=-1) == 0
            entry = np.where(follows_another, 0, entry)
            life, moment = _review_moments(fleet, entry, every, start)
            if start is not None:
                entry = np.where(end_dates(fleet) > start, np.maximum(entry, ages_at(fleet, ALL_UNITS, start)), np.inf)
                entry = np.minimum(entry, fleet.end)
            age = np.minimum(ages_at(fleet, life, moment), fleet.end[life])
            rate = Pace.in_the_past(fleet, life, moment).rate
        return Reviews(
            fleet=with_findings(fleet),
            seen_until=fleet.end,
            entry=entry,
            life=life,
            age=np.maximum(age, entry[life]),
            rate=rate,
            moment=moment,
            until=until,
            removed=was_replaced(fleet) | fleet.was_found(WORN),
        )

    def __len__(self) -> int:
        return len(self.age)

    @property
    def replayed(self) -> np.ndarray:
        """(lives,) Whether any of each life is replayed."""
        return self.entry < self.seen_until

    @property
    def failure_count(self) -> int:
        """The number of replayed lives that ended in a failure."""
        return int((self.replayed & self.fleet.failed).sum())

    @cached_property
    def remaining(self) -> np.ndarray:
        """(reviews,) The age that the life still gained."""
        return self.fleet.end[self.life] - self.age

    @cached_property
    def time_left(self) -> np.ndarray:
        """(reviews,) The time until the life ended."""
        if self.moment is None or self.fleet.ended_at is None:
            return self.remaining / self.rate
        until_seen = (self.fleet.ended_at[self.life] - self.moment) / seconds_of(self.fleet)
        return np.asarray(until_seen + (self.fleet.end - self.seen_until)[self.life] / self.rate)

    def ageing_within(self, horizon: float) -> np.ndarray:
        """(reviews,) The age that was expected to be gained within the horizon, or until the records end."""
        if self.moment is None or self.until is None:
            return horizon * self.rate
        time_recorded = np.maximum(self.until - self.moment, 0) / seconds_of(self.fleet)
        return np.asarray(np.minimum(horizon, time_recorded) * self.rate)

    @property
    def failed(self) -> np.ndarray:
        """(reviews,) Whether the life ended in a failure."""
        return self.fleet.failed[self.life]

    def fails_within(self, horizon: float) -> np.ndarray:
        """(reviews,) Whether a failure followed within the horizon."""
        return self.failed & (self.time_left <= horizon * (1 + _ROUNDING))

    def fails_before_ageing(self, ageing: np.ndarray) -> np.ndarray:
        """(reviews,) Whether the life failed before it had gained so much age."""
        return self.failed & (self.remaining <= ageing * (1 + _ROUNDING))

    @cached_property
    def timestamps(self) -> pd.DatetimeIndex:
        """(reviews,) When each took place, in the fleet's time zone. The fleet must have timestamps."""
        assert self.moment is not None
        calendar = Dates(self.moment, self.moment, self.moment, seconds_of(self.fleet), self.fleet.zone)
        return calendar.stamps(self.moment)

    def silent(self, model: Model) -> np.ndarray:
        """(reviews,) Whether the machine had not been read for unusually long."""
        latest_rows = np.maximum(self.fleet.rows_at(self.life, self.age), self.fleet.starts[self.life])
        return self.age - self.fleet.age[latest_rows] > model.usual_silence(self.fleet)

    def predicted(self, model: Model) -> RemainingLife:
        """What `Model.predict` would have said at each review. Before a life's first reading, it goes by the age."""
        fleet = model.accept(self.fleet, quiet=True)
        to_model_unit = model.time_factor(self.fleet)
        first_rows = fleet.starts[self.life]
        latest_rows = fleet.rows_at(self.life, self.age + _ROUNDING * (1 + self.age))
        not_yet_read = latest_rows < first_rows
        latest_rows = np.maximum(latest_rows, first_rows)

        predictions = []
        lives_done = 0
        reviews_of_life = np.bincount(self.life, minlength=len(fleet))
        for batch in batches(model, fleet.in_unit(model.summary.time_unit), reviews_of_life):
            begin, end = np.searchsorted(self.life, [lives_done, lives_done + len(batch)])
            rows = latest_rows[begin:end] - fleet.starts[lives_done]
            if len(rows):
                age = np.maximum(self.age[begin:end] * to_model_unit, batch.age[rows])
                signals = model.recipe.preprocessor.clean(batch).z
                predictions.append(remaining_life(model, batch, signals, rows, age)[0])
            lives_done += len(batch)
        by_readings = RemainingLife.join(predictions).scaled(1 / to_model_unit)
        return by_readings.instead(not_yet_read, rul_by_age(model, self.fleet, self.age))


def _review_moments(
    fleet: Fleet, entry: np.ndarray, every: float, start: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """(reviews,) The life and the moment of each review, from the age of `entry` (lives,) on."""
    assert fleet.origin is not None

    def time_since_origin(moment: np.ndarray | float) -> np.ndarray:
        assert fleet.origin is not None
        return np.asarray((moment - fleet.origin) / seconds_of(fleet))

    first_time = time_since_origin(dates_at(fleet, ALL_UNITS, entry))
    time_at_start = np.zeros(len(fleet)) if start is None else time_since_origin(start)
    last_time = time_since_origin(end_dates(fleet))
    life, time = _review_times(np.maximum(first_time, time_at_start), last_time, time_at_start, every)
    return life, fleet.origin[life] + time * seconds_of(fleet)


def _review_times(
    begin: np.ndarray, end: np.ndarray, offset: np.ndarray, every: float
) -> tuple[np.ndarray, np.ndarray]:
    """(reviews,) The life and the time of each review. A life's are `offset` plus multiples of `every`."""

    def next_review(time: np.ndarray) -> np.ndarray:
        """The number of each life's first review at or after this time."""
        return np.ceil((time - offset) / every - _ROUNDING)

    first = next_review(begin)
    counts = np.maximum(next_review(end) - first, 0)
    if counts.sum() > _MOST_REVIEWS:
        raise SettingsError(
            f"That would be {counts.sum():,.0f} reviews, and the limit is {_MOST_REVIEWS:,}. Raise --every."
        )
    life = np.repeat(np.arange(len(begin)), counts.astype(int))
    number_in_life = np.arange(len(life)) - np.searchsorted(life, life)
    return life, offset[life] + (first[life] + number_in_life) * every
