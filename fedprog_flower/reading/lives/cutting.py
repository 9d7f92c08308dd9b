"""From machines' histories and what happened to them, to lives with their own ages."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ...base import records
from ...base.errors import DataError
from ...base.text import listing
from ...fleet.dates import DAY
from ...fleet.names import earlier_life, machine_and_life
from ..description.times import Clock
from ..options import ReadOptions
from .endings import Endings, Events, History
from .padding import last_rows

_EXACT = 1e-4
"""An interval below this share of the life is taken for a point."""
_BRIEF = 0.15
"""A life below this share of the one before may be no life."""


@dataclass(frozen=True)
class Lives:
    """Times are on the table's clock. All but `row_life` have an entry for each life."""

    row_life: np.ndarray
    """For each row of the history: its life, or -1 if it belongs to none."""
    machine: np.ndarray
    origin: np.ndarray
    end: np.ndarray
    failed: np.ndarray
    last_ok: np.ndarray
    over: np.ndarray
    """Whether it is a machine's last, and a log has ended it."""
    renewed: np.ndarray
    """When another began after such a life; else NaN."""


def life_names(machines: list[str]) -> tuple[str, ...]:
    """From the machine of each life, in order. A machine's last life has its name."""
    owners = [machine_and_life(name)[0] for name in machines]
    groups = ((name, len(list(lives))) for name, lives in groupby(owners))
    return tuple(earlier_life(name, n) if n < count else name for name, count in groups for n in range(1, count + 1))


def cut_lives(
    history: History, outcomes: Endings, stated: bool, time: int, clock: Clock, options: ReadOptions
) -> Lives:
    """`stated` is whether the tables say which units failed, and `time` is the time column."""
    failed, end = _last_lives(history, outcomes, stated, time, clock, options)
    units = np.arange(len(failed))
    events = outcomes.earlier.joined(Events(units, end, failed, outcomes.last_ok, np.full(len(units), np.inf)))
    # A row belongs to the life that the next event ends, unless the repair after the one before is still going on.
    closing = np.searchsorted(events.unit + 1j * events.time, history.unit + 1j * history.time)
    opened = np.append(events.unit, -1)[closing - 1] == history.unit
    belongs = ~opened | (history.time > events.resumed[closing - 1])
    belongs &= np.append(events.unit, -1)[closing] == history.unit
    kept, first, row_life = np.unique(closing[belongs], return_index=True, return_inverse=True)
    if (lost := np.setdiff1d(units, events.unit[kept])).size:
        raise history.rows.error(history.rows.starts[lost[0]], time, "has no reading outside its repairs. Remove it.")
    first = np.flatnonzero(belongs)[first]
    origin = _first_origins(history, outcomes.start, time, clock, options)[events.unit[kept]]
    origin = _origins(history, events, kept, first, opened[first], origin)
    lives = records.take(events, kept)
    _note_repairs(history, lives, events)
    rows = np.full(len(belongs), -1)
    rows[belongs] = row_life
    last_ok = np.where(lives.failed, np.maximum(lives.last_ok, origin), np.nan)
    if (late := last_ok > lives.time).any():
        problem = "was last known sound after it was found failed. Correct one of the two times."
        raise history.rows.error(history.table_row(first[np.argmax(late)]), time, problem)
    last_ok[lives.time - last_ok <= _EXACT * (lives.time - origin)] = np.nan
    origin = np.where(np.nextafter(origin, np.inf) == history.time[first], history.time[first], origin)
    _note_brief_lives(history, lives, lives.time - origin)
    over = outcomes.over[lives.unit] & (np.diff(lives.unit, append=-1) != 0)
    return Lives(
        rows,
        lives.unit,
        origin,
        lives.time,
        lives.failed,
        last_ok,
        over,
        np.where(over, outcomes.renewed[lives.unit], np.nan),
    )


def _last_lives(
    history: History, outcomes: Endings, stated: bool, time: int, clock: Clock, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """(units,) each: whether the last life ended in a failure, and when it ended."""
    rows, marks, end = history.rows, outcomes.failed, outcomes.end
    silent = [rows.units[i] for i in np.flatnonzero(np.isnan(marks) & np.isnan(end) & stated)]
    if silent and (marks == 0).any() and not len(outcomes.earlier):
        raise DataError(f"{rows.table.name}: nothing says whether {listing(silent)} failed. Give 'failed' as 0 or 1.")
    if silent:
        rows.table.notes.append(f"No failure is given for {listing(silent)}: taken to be still running.")
    failed = np.where(np.isnan(marks), ~np.isnan(end) | (~history.goes_on & (not stated)), marks == 1)
    lasts, padded = last_rows(history, failed, stated, clock.calendar)
    reading, final = history.time[history.last_heard], history.time[history.starts[1:] - 1]
    if clock.calendar and (same_day := (end % DAY == 0) & (end < reading) & (reading < end + DAY)).any():
        rows.table.notes.append("A failure date without a time of day was taken to mean that day's last reading.")
        end = np.where(same_day, reading, end)
    if (early := (end < reading) & ~outcomes.stood).any():
        unit = int(np.argmax(early))
        raise rows.error(
            history.table_row(history.latest(np.array([unit]), end[[unit]])[0] + 1),
            time,
            "has a reading after its failure time. Correct that time, or remove the later rows. If the machine was "
            "repaired, list its failures in a log, and name that with --failures.",
        )
    marked = np.where(padded & (outcomes.marked == final), np.nan, outcomes.marked)
    padding = np.isnan(end) & np.isnan(marked) & (history.time[lasts] < final)
    if padding.any():
        names = listing((rows.units[i] for i in np.flatnonzero(padding)), 4)
        rows.table.notes.append(
            f"Took the empty rows at the end of {names} for padding. If they lived on, give the end with --end-column."
        )
    return failed, np.where(np.isnan(end), np.where(np.isnan(marked), history.time[lasts], marked), end)


def _first_origins(history: History, start: np.ndarray, time: int, clock: Clock, options: ReadOptions) -> np.ndarray:
    """(units,) The time at which each machine was new."""
    rows, first = history.rows, history.time[history.starts[:-1]]
    problem = f"has a reading before its start in '{options.start_column}'. Correct the start, or remove the row."
    if options.start_column is None:
        start = first if clock.calendar else np.zeros(len(first))
        problem = "has a negative age. Give the time since the unit was new, or name its start with --start-column."
    if np.isnan(start).any():
        lacking = listing(rows.units[i] for i in np.flatnonzero(np.isnan(start)))
        raise DataError(f"{rows.table.name}: '{options.start_column}' is empty for {lacking}. Give every unit a start.")
    if (first < start).any():
        raise rows.error(rows.starts[np.argmax(first < start)], time, problem)
    return start


def _origins(
    history: History, events: Events, kept: np.ndarray, first: np.ndarray, opened: np.ndarray, origin: np.ndarray
) -> np.ndarray:
    """A life that an event `opened` begins then, or at its `first` row if the readings paused for the repair.

    A pause is more than the usual step, and less than a quarter of the life before. A longer one is an outage.
    """
    if not opened.any():
        return origin
    steps = np.diff(history.time)[np.diff(history.unit) == 0]
    reading, resumed = history.time[first], events.resumed[kept - 1]
    origin = np.where(opened, resumed, origin)
    watched = opened & (np.roll(kept, 1) == kept - 1)
    before = np.roll(events.time[kept] - origin, 1)
    paused = watched & (reading - resumed > 1.5 * np.median(steps)) & (reading - resumed < before / 4)
    return np.where(paused, reading, origin)


def _note_repairs(history: History, lives: Events, events: Events) -> None:
    notes, again = history.rows.table.notes, np.append(np.diff(lives.unit) == 0, False)
    if again.any():
        notes.append(
            f"Cut the histories of {len(np.unique(lives.unit[again]))} repaired machines at "
            f"{np.count_nonzero(again & lives.failed)} failures and {np.count_nonzero(again & ~lives.failed)} "
            "replacements. Each life is a unit, and counts its age anew."
        )
    if unwatched := np.count_nonzero(events.failed) - np.count_nonzero(lives.failed):
        notes.append(f"Left out {unwatched} failures that ended a life without readings.")


def _note_brief_lives(history: History, lives: Events, lengths: np.ndarray) -> None:
    follows = np.roll(lives.failed, 1) & (np.diff(lives.unit, prepend=-1) == 0)
    if (brief := lives.failed & follows & (lengths < _BRIEF * np.roll(lengths, 1))).any():
        history.rows.table.notes.append(
            f"{listing(history.rows.units[unit] for unit in np.unique(lives.unit[brief]))} failed again very soon. "
            "If that entry is the repair, call it 'repaired', or name the failures with --failed-values."
        )


def restarted_clocks(codes: np.ndarray, times: np.ndarray, failed: np.ndarray) -> np.ndarray | None:
    """For each row in the table's order, its life, if the time starts again after every failure that has later rows."""
    order = np.argsort(codes, kind="stable")
    same, falls = np.diff(codes[order]) == 0, np.diff(times[order]) <= 0
    marked, following = failed[order][:-1] & same, failed[order][1:]
    lasts = np.flatnonzero(np.append(~same, True))
    oldest = np.maximum.reduceat(times[order], np.append(0, lasts[:-1] + 1))
    fails_younger = failed[order][lasts] & ~failed[order][lasts - 1] & (times[order][lasts] < oldest)
    if not ((marked & falls & ~following).any() or fails_younger.any()):
        return None
    if (marked & ~falls).any() or 4 * (falls & same).sum() > len(codes):
        return None
    life = np.empty(len(codes), dtype=int)
    life[order] = np.append(0, np.cumsum(falls | ~same))
    return life


def lives_by_clock(codes: np.ndarray, times: np.ndarray) -> np.ndarray:
    """For each row in the table's order, its life, if one begins wherever the time falls."""
    order, life = np.argsort(codes, kind="stable"), np.empty(len(codes), dtype=int)
    life[order] = np.append(0, np.cumsum((np.diff(times[order]) < 0) | (np.diff(codes[order]) != 0)))
    return life


def unmarked_restart(codes: np.ndarray, times: np.ndarray) -> int | None:
    """A row at which a unit's time, which mostly rises, falls far back among its earlier times without meeting them."""
    order = np.argsort(codes, kind="stable")
    unit, time = codes[order], times[order]
    falls = np.flatnonzero((np.diff(unit) == 0) & (np.diff(time) < 0)) + 1
    if 4 * len(falls) > len(codes):
        return None
    for fall in falls[time[falls] < time[falls - 1] / 2][:100]:
        first, stop = np.searchsorted(unit, [unit[fall], unit[fall] + 1])
        if stop - fall > 1 and time[stop - 1] > time[first] and not np.isin(time[fall:stop], time[first:fall]).all():
            return int(order[fall])
    return None
