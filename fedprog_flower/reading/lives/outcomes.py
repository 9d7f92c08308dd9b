"""What became of each unit: from the readings' own columns, and from a second table."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from ...base import records
from ...base.errors import DataError, NoOutcomesError
from ...base.fields import key
from ...base.text import listing
from ...fleet.names import squeeze
from ..cells.dates import DAY
from ..cells.load import Source, load
from ..cells.rows import Rows, merge, sort_rows
from ..cells.table import Table
from ..description.codes import Codes, Mark, find_codes, not_done
from ..description.roles import candidates, find, named, require, unit_rows
from ..description.times import Clock, join_date_and_time, read_on_clock
from ..names import given_columns
from ..options import ReadOptions
from .endings import Endings, Events, History, from_log, from_marks

_LIFETIMES = "life", "lifetime", "ttf"
_INSTALLED = "(install(ation|ed)?|commission(ing|ed)?|inservice)(date|on|at|since)|dateof(installation|commissioning)"


@dataclass(frozen=True)
class OwnColumns:
    """The columns about outcomes among the readings."""

    codes: Codes | None
    times: dict[str, np.ndarray]
    """(units,) each, by role: start, end and last_ok."""
    ends_in_failure: bool
    """Whether the end is named as a failure time, so that a unit without one is running."""
    used: set[int | None]

    @property
    def stated(self) -> bool:
        """Whether they say which units failed."""
        return self.codes is not None or self.ends_in_failure

    @staticmethod
    def of(rows: Rows, clock: Clock, options: ReadOptions, *, alone: bool) -> "OwnColumns":
        """Unless they are `alone`, something else tells of failures too."""
        table = rows.table
        failure_time = None if options.end_column else find(table, "failure_time", options)
        columns = {role: find(table, role, options) for role in ("start", "last_ok")}
        columns["end"] = _end_column(rows, clock, options) if failure_time is None else failure_time
        codes, about = find_codes(rows, options, log=False, insist=alone)
        times = {
            role: rows.per_unit(read_on_clock(table, i, clock, options), i)
            for role, i in columns.items()
            if i is not None
        }
        spare = about | {i for _, i in candidates(table, "failure_time", options)}
        for i in sorted(spare - {codes and codes.column, columns["end"]}):
            table.notes.append(f"Left out '{table.headers[i]}', a second column about failure.")
        return OwnColumns(codes, times, failure_time is not None, {*columns.values(), *spare})

    def outcomes(self, history: History, options: ReadOptions) -> Endings:
        found = Endings.none(len(history.last_heard))
        if self.codes is not None:
            found = from_marks(history, self.codes, options.found_at_inspection and "end" not in self.times)
        given = {role: np.where(np.isnan(times), getattr(found, role), times) for role, times in self.times.items()}
        found = replace(found, **given)  # type: ignore[arg-type]
        if options.found_at_inspection and "end" in self.times:
            units = np.arange(len(found.end))
            before = history.latest(units, np.nan_to_num(found.end), before=True)
            seen = np.where(before >= history.starts[:-1], history.time[before], np.nan)
            found = replace(found, last_ok=np.where(np.isnan(found.last_ok), seen, found.last_ok))
        return found


def _end_column(rows: Rows, clock: Clock, options: ReadOptions) -> int | None:
    """A name such as `end` counts if each unit has one value there, and its rows stop by then."""
    table = rows.table
    if options.end_column is not None:
        return named(table, options.end_column)
    for _, column in candidates(table, "end", options):
        try:
            ends, conflict = merge(rows.sort(read_on_clock(table, column, clock, options)), rows.unit, len(rows.units))
        except DataError:
            continue
        if conflict is None and np.mean(ends >= rows.time[rows.starts[:-1]]) > 0.5:
            table.notes.append(f"Took '{table.headers[column]}' as each unit's failure or end of follow-up.")
            return column
    return None


def check_named(table: Table, log: Table | None, options: ReadOptions) -> None:
    """A column that an option names must be in one of the two tables."""
    headers = table.headers + (log.headers if log else [])
    for role, name in given_columns(options).items():
        if named(table, name) is None and (log is None or named(log, name) is None):
            raise (NoOutcomesError if role == "failed" else DataError)(
                f"{table.name}: there is no column '{name}' among {listing(headers, 12)}. Correct --{key(role)}-column."
            )


def load_log(source: Source, options: ReadOptions) -> Table:
    """The second table."""
    return load(source, replace(options, sheet=None), _suits_failures, "failures")


def _suits_failures(roles: frozenset[str]) -> bool:
    return "unit" in roles and "time" not in roles and bool(roles & {"failed", "censored", "status", "failure_time"})


def read_log(table: Table, history: History, clock: Clock, options: ReadOptions) -> tuple[Endings, bool]:
    """A table with a row a unit or a row an event; and whether it says which units failed."""
    absent = {f"{role}_column": None for role, name in given_columns(options).items() if named(table, name) is None}
    options, clock = replace(options, **absent), replace(clock, date_order=None)  # type: ignore[arg-type]
    table = join_date_and_time(table, options)
    table, listed_codes, listed = unit_rows(table, require(table, "unit", options))
    start, last_ok, when = find(table, "start", options), find(table, "last_ok", options), _when(table, options)
    time, since, starts = (
        np.full(len(table), np.nan) if i is None else read_on_clock(table, i, clock, options)
        for i in (when, last_ok, start)
    )
    rows = sort_rows(table, listed_codes, listed, np.nan_to_num(time, nan=np.inf))
    codes = find_codes(rows, options, log=True, insist=True)[0]
    if start is None and when is None and codes is None:
        raise DataError(
            f"{table.name}: found no failure_time or failed column among {listing(table.headers)}. Name them with "
            "--end-column and --failed-column."
        )
    time, place = rows.sort(time), _places(table, listed, history.rows)
    marks = np.where(np.isnan(time), Mark.GAP, Mark.FAILED)
    if codes is not None:
        marks = np.where((codes.marks == Mark.GAP) & codes.is_flag, marks, codes.marks)
        marks = np.where((marks == Mark.GAP) & ~np.isnan(time), Mark.SOUND, marks)
    elif len(table) > len(listed):
        table.notes.append("Took every row for a failure. If a column tells them apart, set --failed-column.")
    marks = np.where((marks == Mark.FAILED) & options.found_at_inspection, Mark.FOUND, marks)
    planned = (time > max(datetime.now(UTC).timestamp(), history.time.max()) + DAY) & clock.calendar
    planned |= not_done(rows, options) & (marks < Mark.FAILED)
    if planned.any():
        table.notes.append(f"Left out {planned.sum()} entries that are open, cancelled or dated in the future.")
    _note_doubts(rows, time, marks, when, {start, last_ok, when})
    known = np.flatnonzero((place[rows.unit] >= 0) & ~planned)
    order = np.arange(len(table)) if rows.order is None else rows.order
    log = Rows(table, history.rows.units, order[known], place[rows.unit[known]], time[known])
    found = from_log(
        history,
        log,
        marks[known],
        rows.sort(since)[known],
        codes.column if codes else 0,
        clock.calendar,
        bool(codes and not codes.is_flag),
    )
    if start is not None:
        found.start[place[place >= 0]] = rows.per_unit(starts, start)[place >= 0]
    if len(table) > len(listed) or len(found.earlier) or (codes and not codes.is_flag) or planned.any():
        found.failed[np.isnan(found.failed)] = 0  # a log is silent about machines that nothing happened to
    history.rows.table.notes.extend(f"{table.name}: {note}" for note in table.notes)
    return found, when is not None or codes is not None


def _note_doubts(log: Rows, time: np.ndarray, marks: np.ndarray, when: int | None, used: set[int | None]) -> None:
    table = log.table
    again = (np.diff(log.unit) == 0) & (np.diff(time) > 0)
    if when is not None and squeeze(table.headers[when]) in _LIFETIMES and again.any():
        problem = "has several lifetimes, which could be lengths or ages. Give the time of each event as 'time'."
        raise log.error(np.argmax(again), when, problem)
    if when is not None and (undated := np.isnan(time) & (marks >= Mark.FAILED)).any():
        names = listing(log.units[unit] for unit in np.unique(log.unit[undated]))
        table.notes.append(f"A failure of {names} has no time, and was taken to be at the last reading.")
    if unused := [name for i, name in enumerate(table.headers) if i not in used and "date" in name.casefold()]:
        table.notes.append(f"Took no time from {listing(unused)}. An event counts only as a row of its own.")


def with_installations(log: Table, options: ReadOptions) -> ReadOptions:
    """The options with the log's column of installation dates as the start, if they name none."""
    found = next((name for name in log.headers if re.fullmatch(_INSTALLED, squeeze(name))), None)
    if options.start_column is not None or found is None:
        return options
    log.notes.append(f"Took '{found}' as when each unit was new. If it is not, use --ignore-columns.")
    return replace(options, start_column=found)


def _when(table: Table, options: ReadOptions) -> int | None:
    """The column with the time of each entry."""
    if options.end_column is not None:
        return named(table, options.end_column)
    lives = [i for i, name in enumerate(table.headers) if squeeze(name) in _LIFETIMES]
    times = [named(table, options.time_column), *(i for _, i in candidates(table, "time", options))]
    choices = find(table, "failure_time", options), find(table, "end", options), *lives, *times
    return next((i for i in choices if i is not None), None)


def _places(table: Table, listed: list[str], readings: Rows) -> np.ndarray:
    """For each listed unit, its position among those with readings, or -1."""
    position, named_here = {name: index for index, name in enumerate(readings.units)}, set(listed)
    unlisted = [name for name in readings.units if name not in named_here]
    unknown = [name for name in listed if name not in position]
    if unlisted and unknown:
        raise DataError(
            f"{table.name}: it lists {listing(unknown, 4)}, which have no readings, but not {listing(unlisted, 4)}, "
            "which have. Spell the names alike in both tables, or list every unit."
        )
    if unknown:
        table.notes.append(f"It also lists units without readings: {listing(unknown)}.")
    return np.array([position.get(name, -1) for name in listed])


def combine(own: Endings, logged: Endings, history: History, name: str) -> Endings:
    """What both tables say. `name` is that of the log."""
    merged = {}
    for part, what in (
        ("start", "start"),
        ("failed", "failure"),
        ("end", "failure time"),
        ("last_ok", "last inspection"),
    ):
        ours, theirs = getattr(own, part), getattr(logged, part)
        if part == "failed":  # a log that has only earlier events does not speak of the last life
            theirs = np.where(np.isin(np.arange(len(ours)), logged.earlier.unit) & np.isnan(logged.end), np.nan, theirs)
        if (differs := np.abs(ours - theirs) > 0).any():
            raise DataError(
                f"{name}: it disagrees with {history.rows.table.name} on the {what} of unit "
                f"'{history.rows.units[np.argmax(differs)]}'. Correct one of them."
            )
        merged[part] = np.where(np.isnan(ours), getattr(logged, part), ours)
    return replace(
        own, **merged, over=logged.over, earlier=logged.earlier.joined(_unlogged(own.earlier, logged.earlier, history))
    )


def _unlogged(marked: Events, logged: Events, history: History) -> Events:
    """The marks for which the log has no entry between the rows on either side."""
    rows, entries = history.latest(marked.unit, marked.time), history.latest(logged.unit, logged.time)
    return records.take(marked, ~(np.isin(rows, entries) | np.isin(rows - 1, entries)))
