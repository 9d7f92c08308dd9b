"""Logs of failures and of replacements: their entries, and what all of them say of the machines' lives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from time import time as now

import numpy as np

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.dates import DAY
from ...fleet.names import column_key, squeeze
from ..cells.rows import Rows, sort_rows
from ..cells.table import Table, distinct
from ..description.codes import LOG_COLUMNS, RETIRED, Codes, Mark, find_codes, meaning, words_of
from ..description.doubts import Doubt
from ..description.log_columns import LIFETIMES, doubt_codes, doubt_flags, progress, time_column
from ..description.parts import part_column
from ..description.roles import find, named, require, unit_rows
from ..description.shapes import count_columns
from ..description.times import Clock, join_date_and_time, read_on_clock
from ..names import given_columns
from ..options import ReadOptions
from .endings import Endings, History, from_log


@dataclass(frozen=True)
class Log:
    """A table with a row a unit or a row an event. The arrays have an entry for each of its `rows`."""

    rows: Rows
    time: np.ndarray
    """NaN where an entry has none."""
    marks: np.ndarray
    last_ok: np.ndarray
    void: np.ndarray
    """Cancelled, or dated in the future."""
    open: np.ndarray
    later: np.ndarray
    """Not to be read, nor spoken of: after the date that is read up to, or about another part."""
    final: np.ndarray
    """Whether the machine is out of service afterwards."""
    starts: np.ndarray | None
    """(units,)"""
    codes: Codes | None
    tells: bool
    """Whether it says which units failed."""
    worded: bool
    """Whether its entries name what happened, and are no flags."""


def own_options(table: Table, options: ReadOptions) -> ReadOptions:
    """Without the names of columns that are in another table."""
    absent = {f"{role}_column": None for role, name in given_columns(options).items() if named(table, name) is None}
    absent |= {"unit_column": None} if options.unit_column == "none" else {}
    return replace(options, **absent)  # type: ignore[arg-type]


def read_log(table: Table, planned: bool, clock: Clock, options: ReadOptions) -> Log:
    """If its entries are `planned` replacements, none is a failure."""
    options, clock = own_options(table, options), replace(clock, date_order=None)
    table = join_date_and_time(table, options)
    table, listed_codes, listed = unit_rows(table, unit := require(table, "unit", options))
    if (part := part_column(table, options)) is not None and table.role(part)[0] not in ("failed", "mode"):
        table.stated[column_key(table.headers[part])] = "part"
    start, last_ok = find(table, "start", options), find(table, "last_ok", options)
    table.account(last_ok, "last_ok")
    used = {unit, start, last_ok, part, when := time_column(table, options, {unit, start, last_ok})}
    time, since, starts = (
        np.full(len(table), np.nan) if i is None else read_on_clock(table, i, clock, options)
        for i in (when, last_ok, start)
    )
    rows = sort_rows(table, listed_codes, listed, np.nan_to_num(time, nan=np.inf))
    (columns, undone, void), time = progress(rows, options), rows.sort(time)
    table.stated.update({column_key(table.headers[i]): "progress" for i in columns})
    codes = None if planned else find_codes(rows, options, log=True, insist=True)[0]
    if when is None and (planned or (start is None and codes is None)):
        wanted = "time" if planned else "failure_time or failed"
        raise DataError(
            f"{table.name}: found no {wanted} column among {listing(table.headers)}. Name them with --end-column and "
            "--failed-column."
        )
    if planned and when is not None and (undated := np.isnan(time) & ~void & ~undone).any():
        raise rows.error(np.argmax(undated), when, "has a replacement without a time. Give it, or remove the entry.")
    marks = _replacements(rows, time, used, options) if planned else _marks(rows, time, codes, used, options)
    _check_entries(rows, time, marks, when)
    unused = [
        name for i, name in enumerate(table.headers) if not (name in table.roles or table.is_stated(i) or i in used)
    ]
    for column in range(len(table.headers)):
        table.account(column, "ignore")
    if unused and part is None:
        table.notes.append(f"Took nothing from {listing(unused)}.")
    void |= ((time > max(now(), clock.latest) + DAY) & clock.calendar) | clock.open_ended(time)
    new = None if start is None else rows.per_unit(starts, start)
    tells, worded = planned or when is not None or codes is not None, planned or bool(codes and not codes.is_flag)
    later = (time > clock.as_of) | (np.isnan(time) & np.array([name in clock.later for name in listed])[rows.unit])
    final = np.zeros(len(time), dtype=bool)
    if codes is not None:
        said, words = words_of(rows, codes.column, options)
        final = np.array([bool(re.fullmatch(RETIRED, word)) for word in words])[said]
    return Log(rows, time, marks, rows.sort(since), void, undone, later, final, new, codes, tells, worded)


def _marks(
    rows: Rows, time: np.ndarray, codes: Codes | None, used: set[int | None], options: ReadOptions
) -> np.ndarray:
    marks = np.where(np.isnan(time), Mark.GAP, Mark.FAILED)
    if codes is not None:
        marks = np.where((codes.marks == Mark.GAP) & codes.is_flag, marks, codes.marks)
        marks = np.where((marks == Mark.GAP) & ~np.isnan(time), Mark.SOUND, marks)
    elif marks.any() and options.failed_column != "none":
        doubt_flags(rows, options, used, "ignore")
        doubt_codes(rows, options, used)
    if codes is None and len(rows.unit) > len(rows.units):
        rows.table.notes.append("Took every row for a failure. If a column tells them apart, set --failed-column.")
    return np.where((marks == Mark.FAILED) & options.found_at_inspection, Mark.FOUND, marks)


def _replacements(rows: Rows, time: np.ndarray, used: set[int | None], options: ReadOptions) -> np.ndarray:
    """Each entry renews the machine, unless it is called an inspection or the like."""
    table, marks = rows.table, np.where(np.isnan(time), Mark.GAP, Mark.RENEWED)
    for column, cells in enumerate(table.columns):
        if column in used or cells.dtype != object or len(distinct(cells[:2000])[1]) > 200:
            continue
        if table.role(column)[0] not in ("progress", "part"):
            codes, words = words_of(rows, column, options)
            other_work = np.array(
                [meaning(word) == Mark.SOUND and word not in ("ok", "normal", "good") for word in words]
            )
            tells = table.role(column)[0] == "outcome" or re.fullmatch(LOG_COLUMNS, squeeze(table.headers[column]))
            if other_work.any() and not tells:
                problem = f"'{table.headers[column]}' says {listing(np.compress(other_work, words))} of some entries."
                raise Doubt.of_role(
                    table, column, problem, {"outcome": "if those replaced nothing", "ignore": "if all did"}
                )
            if other_work.any():
                table.account(column, "outcome")
                table.notes.append(f"Took no replacement from {listing(np.compress(other_work, words))}.")
            marks = np.where(other_work[codes], Mark.SOUND, marks)
    return marks


def _check_entries(log: Rows, time: np.ndarray, marks: np.ndarray, when: int | None) -> None:
    table, again = log.table, (np.diff(log.unit) == 0) & (np.diff(time) > 0)
    if when is not None and squeeze(table.headers[when]) in LIFETIMES and again.any() and not table.is_stated(when):
        problem = "has several lifetimes, which could be lengths or ages. Give the time of each event as 'time'."
        raise log.error(np.argmax(again), when, problem)
    if when is not None and (undated := np.isnan(time) & (marks >= Mark.FAILED)).any():
        names = listing(log.units[unit] for unit in np.unique(log.unit[undated]))
        table.notes.append(f"A failure of {names} has no time, and was taken to be at the last reading.")
    for column in count_columns(table):
        if 0 in distinct(table.columns[column])[1] and table.columns[column].dtype.kind in "iuf":
            problem = f"'{table.headers[column]}' could count failures, and is 0 in some entries. If so, remove those."
            raise Doubt.of_role(table, column, problem, {"ignore": "if every entry counts"})


def from_logs(logs: Sequence[Log], history: History, clock: Clock) -> Endings:
    """All entries, as if they were in one log."""
    parts, silent = [], False
    for number, log in enumerate(logs):
        rows, place = log.rows, places(log.rows.table, log.rows.units, history.rows, clock)
        unit, last = place[rows.unit], history.time[history.last_heard][place[rows.unit]]
        # An order that is still open may be that of a breakdown, if the machine has not been read since.
        void = log.void | (log.open & ~((log.marks >= Mark.FAILED) & ~(log.time + DAY * clock.calendar < last)))
        if count := np.count_nonzero(void & ~log.later):
            rows.table.notes.append(f"Left out {count} entries that are open, cancelled or dated in the future.")
        void |= log.later
        late = (
            ~void & (unit >= 0) & (log.time > history.time.max() + DAY * clock.calendar) & (log.marks >= Mark.RENEWED)
        )
        if late.any():
            rows.table.notes.append(
                f"{late.sum()} entries are later than the last reading of any machine. "
                "Check that the readings are complete."
            )
        known = np.flatnonzero((unit >= 0) & ~void)
        arrays = unit, log.time, log.marks, log.last_ok, log.final
        parts.append((np.full(len(known), number), known, *(array[known] for array in arrays)))
        silent |= len(rows.unit) > len(rows.units) or log.worded or bool(void.any())
    columns = list(map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((np.nan_to_num(columns[3], nan=np.inf), columns[2]))
    source, row, unit, time, marks, last_ok, final = (column[order] for column in columns)
    first = logs[0]

    def locate(entry: int) -> str:
        rows = logs[source[entry]].rows
        return rows.table.locate(rows.origin(row[entry]))

    entries = Rows(replace(first.rows.table, locate=locate), history.rows.units, None, unit, time)
    column, worded = first.codes.column if first.codes else 0, any(log.worded for log in logs)
    found = from_log(history, entries, marks, last_ok, final, column, clock.calendar, worded)
    for log in logs:
        if log.starts is not None:
            position = {name: index for index, name in enumerate(log.rows.units)}
            found.start[:] = np.fmax(
                found.start, np.append(log.starts, np.nan)[[position.get(n, -1) for n in history.rows.units]]
            )
    if silent or len(found.earlier) or len(logs) > 1:
        found.failed[np.isnan(found.failed)] = 0  # a log is silent about machines that nothing happened to
    return found


def places(table: Table, listed: list[str], readings: Rows, clock: Clock) -> np.ndarray:
    """For each listed unit, its position among those with readings, or -1."""
    position, named_here = {name: index for index, name in enumerate(readings.units)}, set(listed)
    unlisted = [name for name in readings.units if name not in named_here]
    unknown = [name for name in listed if name not in position and name not in clock.later]
    if unlisted and unknown:
        raise DataError(
            f"{table.name}: it lists {listing(unknown, 4)}, which have no readings, but not {listing(unlisted, 4)}, "
            "which have. Spell the names alike in both tables, or list every unit."
        )
    if unknown:
        table.notes.append(f"It also lists units without readings: {listing(unknown)}.")
    return np.array([position.get(name, -1) for name in listed])
