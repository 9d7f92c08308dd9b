"""When lives ended: from marks among the readings, or from a maintenance log."""

from dataclasses import dataclass, replace

import numpy as np

from ...base import records
from ...fleet.dates import DAY
from ..cells.rows import Rows
from ..description.codes import Codes, Mark


@dataclass(frozen=True)
class History:
    """The machines' rows, one for each time, before they are cut into lives."""

    rows: Rows
    unit: np.ndarray
    time: np.ndarray
    heard: np.ndarray
    """Whether a row has a reading."""
    starts: np.ndarray
    last_heard: np.ndarray
    """(units,) The last row that has a reading, or else the first."""
    goes_on: np.ndarray
    """(units,) Whether it has rows after the date that is read up to, and so was running then."""

    @staticmethod
    def of(rows: Rows, values: np.ndarray, later: frozenset[str] = frozenset()) -> "History":
        """A column that never changes within a unit, such as a rating, may be filled in on rows that are empty."""
        unit, time = rows.unit[rows.opens_slot], rows.time[rows.opens_slot]
        starts, heard = np.searchsorted(unit, np.arange(len(rows.units) + 1)), np.zeros(len(unit), dtype=bool)
        for column in values.T:
            if (
                not heard.all()
                and (np.fmax.reduceat(column, starts[:-1]) > np.fmin.reduceat(column, starts[:-1])).any()
            ):
                heard |= ~np.isnan(column)
        heard = heard if heard.any() else ~np.isnan(values).all(axis=1)
        last = np.maximum(np.maximum.reduceat(np.arange(len(unit)) * heard, starts[:-1]), starts[:-1])
        return History(rows, unit, time, heard, starts, last, np.array([name in later for name in rows.units]))

    def latest(self, unit: np.ndarray, time: np.ndarray, *, before: bool = False) -> np.ndarray:
        """The last row of each unit at a time, or `before` it; the row before the unit's first if there is none."""
        return np.searchsorted(self.unit + 1j * self.time, unit + 1j * time, "left" if before else "right") - 1

    def table_row(self, row: int | np.integer) -> int:
        """Its place among `rows`, for an error."""
        return int(np.flatnonzero(self.rows.opens_slot)[row])


@dataclass(frozen=True)
class Events:
    """Ends of lives, by unit and time."""

    unit: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    last_ok: np.ndarray
    """NaN where the time is exact."""
    resumed: np.ndarray
    """When the next life can have begun. Readings up to then belong to neither."""

    @staticmethod
    def none() -> "Events":
        return Events(np.zeros(0, dtype=int), np.zeros(0), np.zeros(0, dtype=bool), np.zeros(0), np.zeros(0))

    def __len__(self) -> int:
        return len(self.unit)

    def joined(self, other: "Events") -> "Events":
        """In order. Of two at one time, a failure counts."""
        both = records.join([self, other])
        both = records.take(both, np.lexsort((~both.failed, both.time, both.unit)))
        return records.take(both, (np.diff(both.unit, prepend=-1) != 0) | (np.diff(both.time, prepend=np.nan) != 0))


@dataclass(frozen=True)
class Endings:
    """What the tables say of each unit's last life, as (units,) arrays with NaN for silence; and of earlier ones."""

    start: np.ndarray
    failed: np.ndarray
    end: np.ndarray
    last_ok: np.ndarray
    earlier: Events
    marked: np.ndarray
    """The time of a mark that ends the last life on a row without readings, which may be padding."""
    stood: np.ndarray
    """Whether the rows after the end are marked as those of a machine that stands failed."""
    over: np.ndarray
    """Whether a log ends the last life, so that the machine's present state has no readings."""
    renewed: np.ndarray
    """When the log then says that the machine was as new again."""

    @staticmethod
    def none(units: int) -> "Endings":
        start, failed, end, last_ok, marked, renewed = np.full((6, units), np.nan)
        stood, over = np.zeros((2, units), dtype=bool)
        return Endings(start, failed, end, last_ok, Events.none(), marked, stood, over, renewed)


def from_marks(history: History, codes: Codes, inspections: bool) -> Endings:
    """A mark on all of a unit's rows, or on its first alone, tells how the unit ended. Any other tells when."""
    unit, time, firsts = history.unit, history.time, history.starts[:-1]
    marks = np.maximum.reduceat(codes.marks, np.flatnonzero(history.rows.opens_slot))
    down, living = marks >= Mark.DOWN, np.arange(len(unit)) <= history.last_heard[unit]
    count, any_sound = np.add.reduceat(down * 1, firsts), np.logical_or.reduceat(marks == Mark.SOUND, firsts)
    most = 2 * np.add.reduceat((down & living) * 1, firsts) > history.last_heard - firsts + 1
    throughout = ~any_sound & (most | ((count == 1) & down[firsts]))
    highest = np.maximum.reduceat(marks, firsts)
    failed = np.where(highest == Mark.GAP, np.nan if codes.is_flag else 0, throughout & (highest >= Mark.FAILED))
    failed[history.goes_on] = 0

    down &= ~throughout[unit]
    continues = down & np.roll(down, 1) & (np.arange(len(unit)) != firsts[unit])
    begins, ends = np.flatnonzero(down & ~continues), np.flatnonzero(down & ~np.roll(continues, -1))
    kind = np.maximum.reduceat(marks * down, begins) if len(begins) else begins
    if not codes.is_state and (wrong := continues & history.heard).any():
        raise history.rows.error(
            history.table_row(np.argmax(wrong) - 1),
            codes.column,
            "is marked as failed here and on later rows. If it stood failed from here on, say so with --failed-column. "
            "If the column warns of a failure to come, mark the failure's row alone, or use --ignore-columns.",
        )
    if (kind == Mark.DOWN).any():
        raise history.rows.error(
            history.table_row(begins[np.argmax(kind == Mark.DOWN)]),
            codes.column,
            "is under repair here, without a failure before. Name the codes of failure with --failed-values, and "
            "those after which a machine is as new with --renewed-values.",
        )
    owner, at_first = unit[begins], begins == firsts[unit[begins]]
    found = ((kind == Mark.FOUND) | (inspections & (kind == Mark.FAILED))) & ~at_first
    last = ends >= history.last_heard[owner]
    when = np.where(at_first & (ends > begins) & ~last, np.nextafter(time[begins], -np.inf), time[begins])
    events = Events(owner, when, kind >= Mark.FAILED, np.where(found, time[begins - 1], np.nan), time[ends])
    outcomes = settle(replace(Endings.none(len(firsts)), failed=failed), events, last)
    if inspections:  # where all rows are marked, the last is the one that found the failure
        lasts = history.last_heard
        outcomes.last_ok[:] = np.where(throughout & (lasts > firsts), time[lasts - 1], outcomes.last_ok)
    on_empty_row = outcomes.end > time[history.last_heard]
    marked, stood = np.where(on_empty_row, outcomes.end, np.nan), outcomes.end < time[history.last_heard]
    return replace(outcomes, end=np.where(stood, outcomes.end, np.nan), marked=marked, stood=stood)


def from_log(
    history: History,
    log: Rows,
    marks: np.ndarray,
    last_ok: np.ndarray,
    final: np.ndarray,
    column: int,
    calendar: bool,
    worded: bool,
) -> Endings:
    """`log` has its units' codes in the history and, for its time, NaN where an entry has none.

    `marks`, `last_ok` and `final`, which flags a retirement, go with its rows. `column` is that of the marks, which are
    `worded` unless they are flags.
    """
    unit, time, units = log.unit, log.time.copy(), len(history.last_heard)
    last_reading = history.time[history.last_heard][unit]
    follows_end = (np.roll(unit, 1) == unit) & (np.roll(marks, 1) >= Mark.RENEWED) & (np.arange(len(unit)) > 0)
    if (unclear := (marks == Mark.DOWN) & ~follows_end).any():
        remedy = "If that is a failure, name it with --failed-values, and if a renewal, with --renewed-values."
        raise log.error(np.argmax(unclear), column, f"has a repair here, without a failure before. {remedy}")
    resumed = np.where(np.roll(marks == Mark.DOWN, -1), np.roll(time, -1), time)
    if calendar:  # a date without a time of day cannot tell on which side of the event that day's readings are
        within = history.latest(unit, time + DAY, before=True) > history.latest(unit, time)
        vague = (time % DAY == 0) & within & (last_reading >= time + DAY)
        resumed = np.where(vague, np.maximum(resumed, np.nextafter(time + DAY, 0)), resumed)
        last_day = (time % DAY == 0) & within & ~vague
        if last_day.any():
            log.table.notes.append("A failure date without a time of day was taken to mean that day's last reading.")
        time = np.where(last_day, last_reading, time)
    first_reading = history.time[history.starts[:-1]][unit]
    fitted = (marks == Mark.RENEWED) & (time == first_reading) & (time < last_reading)  # its first row is the new one's
    time = np.where(fitted, np.nextafter(time, -np.inf), time)
    resumed = np.where(fitted, time, resumed)

    before = history.latest(unit, np.nan_to_num(time), before=True)
    seen = np.where(before >= history.starts[unit], history.time[before], np.nan)
    inspected = (np.roll(unit, 1) == unit) & (np.roll(marks, 1) == Mark.SOUND) & (np.arange(len(unit)) > 0)
    last_ok = np.where((marks == Mark.FOUND) & np.isnan(last_ok), np.where(inspected, np.roll(time, 1), seen), last_ok)

    outcomes, ending = Endings.none(units), marks >= Mark.RENEWED
    outcomes.failed[unit[marks > Mark.GAP]] = 0
    alive = ~ending & (time >= last_reading)
    np.fmax.at(outcomes.end, unit[alive], time[alive])
    events = records.take(Events(unit, time, marks >= Mark.FAILED, last_ok, np.fmax(resumed, time)), ending)
    events = events.joined(Events.none())
    last = ~(events.time < history.time[history.last_heard][events.unit])
    several = len(unit) > len(np.unique(unit))  # else 'not failed' may be no more than the end of follow-up
    outcomes.over[events.unit[last & (events.failed | several | worded)]] = True
    renewing, stopped = np.isin(marks, [Mark.RENEWED, Mark.DOWN]) & ~final, np.full(units, -np.inf)
    np.fmax.at(outcomes.renewed, unit[renewing], time[renewing])
    np.fmax.at(stopped, unit[ending & ~renewing], np.nan_to_num(time, nan=np.inf)[ending & ~renewing])
    outcomes.renewed[~outcomes.over | (outcomes.renewed < stopped)] = np.nan
    if later := np.count_nonzero((last & np.roll(last, 1) & (np.diff(events.unit, prepend=-1) == 0)) & events.failed):
        log.table.notes.append(f"Left out {later} failures that ended a life without readings.")
    return settle(outcomes, events, last)


def settle(outcomes: Endings, events: Events, last: np.ndarray) -> Endings:
    """Of the events that are `last`, after which a unit has no readings, the first ends its last life."""
    final = records.take(events, np.flatnonzero(last)[np.unique(events.unit[last], return_index=True)[1]])
    outcomes.failed[final.unit], outcomes.end[final.unit] = final.failed, final.time
    outcomes.last_ok[final.unit] = final.last_ok
    return replace(outcomes, earlier=records.take(events, ~last))
