"""When each unit started, whether it failed, and when: from the readings' own columns or from a second table."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import DataError
from ..text import listing
from .dates import DAY
from .load import Source, load
from .names import clean, squeeze
from .numerals import gap_words
from .options import ReadOptions
from .roles import candidates, find, named, require, unit_rows
from .rows import Rows, sort_rows
from .table import Table, distinct
from .times import Clock, read_on_clock

_FLAGS = dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "wahr"), 1.0)
_FLAGS |= dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch"), 0.0)
_STATES = dict.fromkeys(("failed", "failure", "broken"), 1.0)
_SOUND = dict.fromkeys(("ok", "normal"), 0.0)
_STATES |= _SOUND | dict.fromkeys(("running", "censored", "suspended", "in service", "working"), 0.0)


@dataclass(frozen=True)
class Outcomes:
    """(units,) each. NaN where a unit's cell is empty, and None where there is no such column."""

    start: np.ndarray | None
    failed: np.ndarray | None
    failure_time: np.ndarray | None


def read_outcomes(
    rows: Rows, clock: Clock, options: ReadOptions, *, alone: bool = False
) -> tuple[Outcomes, set[int | None]]:
    """The outcomes in a table, and the columns that they came from. `alone` marks a table without readings."""
    table = rows.table
    start, end = named(table, options.start_column), find(table, "failure_time", options)
    if end is None and alone:
        ends = [i for i, name in enumerate(table.headers) if squeeze(name) in ("life", "lifetime", "ttf", "end")]
        end = ends[0] if ends else find(table, "time", options)
    flag, marks = _find_marks(table, options, alone)
    times = [None if i is None else rows.per_unit(read_on_clock(table, i, clock, options), i) for i in (start, end)]
    failed = None
    if flag is not None:
        failed = rows.per_unit(marks, flag) if alone else _failed(rows, rows.sort(marks), flag)
    used = {start, end, flag}
    spare = [i for role in ("failed", "censored", "failure_time") for _, i in candidates(table, role, options)]
    for i in sorted(set(spare) - used):
        table.notes.append(f"Left out '{table.headers[i]}', a second column about failure.")
    return Outcomes(times[0], failed, times[1]), used | set(spare)


def _find_marks(table: Table, options: ReadOptions, alone: bool) -> tuple[int | None, np.ndarray]:
    """The column that says whether a unit failed, as 1, 0 or NaN for each row."""
    for role in ("failed", "censored"):
        if (column := find(table, role, options)) is not None:
            flags = {word: 1 - value for word, value in _FLAGS.items()} if role == "censored" else _FLAGS
            marks = _marks(table.columns[column], flags | _STATES, options)
            if np.isinf(marks).any():
                row = np.argmax(np.isinf(marks))
                remedy = "Write 0 or 1, or leave the column out with --ignore-columns."
                raise table.error(row, column, f"{table.cell(row, column)} does not say yes or no. {remedy}")
            return column, marks
    for rank, column in candidates(table, "status", options):
        # Among readings, a status of 1 may mean that the machine is on, and nothing but OK that the readings are.
        cells = table.columns[column]
        marks = _marks(cells, _STATES | _FLAGS if alone or rank == 0 else _STATES, options)
        if not alone and not np.isinf(_marks(cells, _SOUND, options)).any():
            continue
        if not np.isinf(marks).any() and not np.isnan(marks).all():
            table.notes.append(
                f"Took '{table.headers[column]}' to say which units failed. If it does not, use --ignore-columns."
            )
            return column, marks
        if alone and np.isinf(marks).any():
            row = np.argmax(np.isinf(marks))
            raise table.error(row, column, f"{table.cell(row, column)} is unclear. Write failed or running.")
    return None, np.empty(0)


def _marks(cells: np.ndarray, meanings: dict[str, float], options: ReadOptions) -> np.ndarray:
    """What each cell means: NaN for a gap, and infinity for an unknown word."""
    known = dict.fromkeys(gap_words(options), np.nan) | meanings
    codes, found = distinct(cells)
    return np.array([*(known.get(clean(cell).casefold(), np.inf) for cell in found), np.nan])[codes]


def _failed(rows: Rows, marks: np.ndarray, column: int) -> np.ndarray:
    """(units,) A failure is marked on all of a unit's rows, or at its last time, or alone on its first row."""
    firsts, lasts = rows.starts[:-1], rows.starts[1:] - 1
    early = (marks == 1) & (rows.time < rows.time[lasts][rows.unit])
    has_zero = np.logical_or.reduceat(marks == 0, firsts)
    at_edge = (marks[firsts] == 1) | np.logical_or.reduceat((marks == 1) & ~early, firsts)
    wrong = early & (has_zero | ~at_edge)[rows.unit]
    if wrong.any():
        raise rows.error(
            np.argmax(wrong),
            column,
            "is marked as failed here, but has later rows. Mark all of its rows or only the last, and give each "
            "life of a repaired machine its own name. If the column means something else, use --ignore-columns.",
        )
    return np.asarray(np.fmax.reduceat(marks, firsts))


def add_failures(own: Outcomes, source: Source, readings: Rows, clock: Clock, options: ReadOptions) -> Outcomes:
    """Complete the readings' own outcomes from a table with a row a unit."""
    options = replace(options, sheet=None, time_column=None)
    table = load(source, options, _suits_failures, "failures")
    if named(table, options.unit_column) is None:
        options = replace(options, unit_column=None)
    table, codes, listed = unit_rows(table, require(table, "unit", options))
    rows = sort_rows(table, codes, listed, np.zeros(len(table)))
    theirs, _ = read_outcomes(rows, replace(clock, date_order=None), options, alone=True)
    if theirs.start is None and theirs.failed is None and theirs.failure_time is None:
        raise DataError(
            f"{table.name}: found no failure_time or failed column among {listing(table.headers)}. Rename the column."
        )
    units, notes = readings.units, readings.table.notes
    position = {name: index for index, name in enumerate(listed)}
    where = np.array([position.get(name, -1) for name in units])
    unlisted = [name for name in units if name not in position]
    known = set(units)
    unknown = [name for name in listed if name not in known]
    if unlisted and unknown:
        raise DataError(
            f"{table.name}: it lists {listing(unknown, 4)}, which have no readings, but not {listing(unlisted, 4)}, "
            "which have. Spell the names alike in both tables, or list every unit."
        )
    notes += [f"{table.name}: {note}" for note in table.notes]
    if unknown:
        notes.append(f"{table.name} also lists units without readings: {listing(unknown)}.")

    def combine(ours: np.ndarray | None, other: np.ndarray | None, what: str) -> np.ndarray | None:
        if other is None:
            return ours
        other = np.append(other, np.nan)[where]
        if ours is None:
            return other
        if (differs := np.abs(ours - other) > 0).any():
            raise DataError(
                f"{table.name}: it disagrees with {readings.table.name} on the {what} of unit "
                f"'{units[np.argmax(differs)]}'. Correct one of them."
            )
        return np.asarray(np.fmax(ours, other))

    return Outcomes(
        combine(own.start, theirs.start, "start"),
        combine(own.failed, theirs.failed, "failure"),
        combine(own.failure_time, theirs.failure_time, "failure time"),
    )


def _suits_failures(roles: frozenset[str]) -> bool:
    return "unit" in roles and "time" not in roles and bool(roles & {"failed", "censored", "status", "failure_time"})


def origins(outcomes: Outcomes, rows: Rows, time: int, clock: Clock, options: ReadOptions) -> np.ndarray:
    """(units,) The time at which each unit's age is zero."""
    table, first = rows.table, rows.time[rows.starts[:-1]]
    if options.start_column is None:
        start = first if clock.calendar else np.zeros(len(first))
        problem = "has a negative age. Give the time since the unit was new, or name its start with --start-column."
    elif outcomes.start is None:
        raise DataError(
            f"{table.name}: there is no column '{options.start_column}' among {listing(table.headers, 12)}. "
            "Correct --start-column."
        )
    else:
        start = outcomes.start
        problem = f"has a reading before its start in '{options.start_column}'. Correct the start, or remove the row."
    if np.isnan(start).any():
        lacking = listing(rows.units[i] for i in np.flatnonzero(np.isnan(start)))
        raise DataError(f"{table.name}: '{options.start_column}' is empty for {lacking}. Give every unit a start.")
    if (first < start).any():
        raise rows.error(rows.starts[np.argmax(first < start)], time, problem)
    return start


def ends(outcomes: Outcomes, rows: Rows, time: int, clock: Clock) -> tuple[np.ndarray, np.ndarray]:
    """(units,) each: the time of failure or of censoring, and whether it is a failure."""
    table, lasts = rows.table, rows.starts[1:] - 1
    last = rows.time[lasts]
    if outcomes.failed is None and outcomes.failure_time is None:
        return last, np.ones(len(last), dtype=bool)
    nothing = np.full(len(last), np.nan)
    marks, end = (nothing if given is None else given for given in (outcomes.failed, outcomes.failure_time))
    silent = [rows.units[i] for i in np.flatnonzero(np.isnan(marks) & np.isnan(end))]
    if silent and (marks == 0).any():
        raise DataError(f"{table.name}: nothing says whether {listing(silent)} failed. Give 'failed' as 0 or 1.")
    if silent:
        table.notes.append(f"No failure is given for {listing(silent)}: taken to be still running.")
    if clock.calendar and (same_day := (end % DAY == 0) & (end < last) & (last < end + DAY)).any():
        table.notes.append("A failure date without a time of day was taken to mean that day's last reading.")
        end = np.where(same_day, last, end)
    if (end < last).any():
        unit = np.argmax(end < last)
        raise rows.error(
            rows.starts[unit] + np.argmax(rows.time[rows.unit == unit] > end[unit]),
            time,
            "has a reading after its failure time. Correct that time, or remove the later rows; give each life of "
            "a repaired machine its own name.",
        )
    return np.where(np.isnan(end), last, end), np.where(np.isnan(marks), ~np.isnan(end), marks == 1)
