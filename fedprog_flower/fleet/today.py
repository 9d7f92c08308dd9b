"""A fleet with timestamps as it was known at a date, and its machines as they stand then."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from ..base.errors import DataError
from .dates import moment, written
from .fleet import Fleet
from .names import machine_and_life
from .time_units import seconds_in

_ROUNDING = 1e-3
"""Seconds by which a time may be off after it has been an age."""


def dates_at(fleet: Fleet, unit: np.ndarray | slice, age: np.ndarray) -> np.ndarray:
    """When these units had these ages."""
    assert fleet.origin is not None
    return fleet.origin[unit] + age * seconds_of(fleet)


def seconds_of(fleet: Fleet) -> float:
    """In the unit of its ages."""
    return seconds_in(fleet.time_unit) or 1.0


def period(fleet: Fleet) -> tuple[str, ...]:
    """The first month and the last day, if it has timestamps."""
    if fleet.origin is None:
        return ()
    first = dates_at(fleet, slice(None), fleet.age[fleet.starts[:-1]]).min()
    return written(first, fleet.zone, "days")[:-3], written(fleet.today, fleet.zone, "days")


def moment_in(fleet: Fleet, given: str | date) -> float:
    if fleet.origin is None:
        raise DataError(f"{fleet.source}: its times are ages, so the date {given} means nothing there. Leave it out.")
    return moment(given, fleet.zone)


def known_on(fleet: Fleet, given: str | date | None) -> Fleet:
    """Without all that came after a date, if one is given."""
    return fleet if given is None else known_at(fleet, moment_in(fleet, given))


def known_at(fleet: Fleet, now: float) -> Fleet:
    assert fleet.origin is not None and fleet.renewed is not None
    seen = dates_at(fleet, fleet.row_unit, fleet.age) <= now + _ROUNDING
    if not (begun := seen[fleet.starts[:-1]]).any():
        first = written(dates_at(fleet, fleet.row_unit, fleet.age).min(), fleet.zone)
        raise DataError(f"{fleet.source}: its first reading is of {first}. Give a later date.")
    slack = np.zeros(len(fleet)) if fleet.slack is None else fleet.slack
    ended = dates_at(fleet, slice(None), fleet.end + slack) <= now + _ROUNDING
    replaced = np.append((np.diff(fleet.machine) == 0) & ~begun[1:], False)  # by a life that has no reading yet
    renewed = np.where(replaced & ~fleet.failed, dates_at(fleet, slice(None), fleet.end), fleet.renewed)
    last_seen = np.maximum.reduceat(np.where(seen, fleet.age, 0), fleet.starts[:-1])
    names = (machine_and_life(name)[0] if last else name for name, last in zip(fleet.units, replaced, strict=True))
    cut = replace(
        fleet,
        units=tuple(names),
        end=np.where(ended, fleet.end, last_seen),
        failed=fleet.failed & ended,
        slack=None if fleet.slack is None else slack * ended,
        over=ended & (replaced if fleet.over is None else replaced | fleet.over),
        renewed=np.where(ended & (renewed <= now + _ROUNDING), renewed, np.nan),
        today=now,
        parts=(),
    ).take(np.flatnonzero(begun))
    parts = tuple((name, known_at(part, now)) for name, part in fleet.parts)
    return replace(cut.keep(seen[begun[fleet.row_unit]]), parts=parts)


def until_today(fleet: Fleet) -> Fleet:
    """With timestamps, a life that nothing has ended runs on after its last reading."""
    if fleet.origin is None:
        return fleet
    running = (np.diff(fleet.machine, append=-1) != 0) & ~fleet.failed & (True if fleet.over is None else ~fleet.over)
    today = (fleet.today - fleet.origin) / seconds_of(fleet)
    return replace(fleet, end=np.where(running, np.maximum(fleet.end, today), fleet.end))


@dataclass(frozen=True, eq=False)
class Present:
    """Each machine's present life. The arrays have an entry for each."""

    fleet: Fleet
    """With timestamps, a running one has reached the age that it has today."""
    stopped: np.ndarray
    """Whether the life has ended, and nothing says that another has begun."""
    new: np.ndarray
    """Whether it began after the machine's last reading. It then has one empty row."""
    last_reading: np.ndarray
    """NaN without timestamps."""

    @staticmethod
    def of(fleet: Fleet, dated: bool = True) -> "Present":
        """Unless it is `dated`, the timestamps count for nothing."""
        fleet = fleet.present()
        # Where nothing says which units failed, all were taken to have.
        told = fleet.outcomes == "stated" or (not fleet.outcomes and not fleet.failed.all())
        stopped = fleet.failed & told if fleet.over is None else (fleet.failed & told) | fleet.over
        if fleet.origin is None or fleet.renewed is None or not dated:
            return Present(fleet, stopped, np.zeros(len(fleet), dtype=bool), np.full(len(fleet), np.nan))
        last_reading, new = dates_at(fleet, slice(None), fleet.age[_last_heard(fleet)]), ~np.isnan(fleet.renewed)
        stopped, origin = stopped & ~new, np.where(new, fleet.renewed, fleet.origin)
        if new.any():
            fleet = fleet.keep(~new[fleet.row_unit] | (np.diff(fleet.row_unit, prepend=-1) != 0))
            empty = new[fleet.row_unit]
            fleet = replace(fleet, age=fleet.age * ~empty, values=np.where(empty[:, None], np.nan, fleet.values))
        age, last_row = (fleet.today - origin) / seconds_of(fleet), fleet.age[fleet.last_rows]
        age = np.where(age - last_row > _ROUNDING / seconds_of(fleet), age, last_row)
        end, failed, none = np.where(stopped, fleet.end, age), fleet.failed & stopped, np.full(len(fleet), np.nan)
        now = replace(fleet, origin=origin, end=end, failed=failed, over=stopped, renewed=none, slack=None)
        return Present(now, stopped, new, last_reading)

    @property
    def age(self) -> np.ndarray:
        """That of the prediction. A running unit may be known to have lived on after its last reading."""
        fleet = self.fleet
        ended = fleet.failed if fleet.over is None else fleet.failed | fleet.over
        return np.where(ended, fleet.age[fleet.last_rows], fleet.end)


def _last_heard(fleet: Fleet) -> np.ndarray:
    """(units,) The last row with a reading. A column that never changes within a unit, such as a rating, gives none."""
    firsts, seen = fleet.starts[:-1], ~np.isnan(fleet.values)
    varies = (np.fmax.reduceat(fleet.values, firsts) > np.fmin.reduceat(fleet.values, firsts)).any(axis=0)
    heard = seen[:, varies | ~varies.any()].any(axis=1)
    return np.maximum(np.maximum.reduceat(np.arange(len(heard)) * heard, firsts), firsts)
