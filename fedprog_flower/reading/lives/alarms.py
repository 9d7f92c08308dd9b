"""Alarms and error codes. Each code becomes a sensor: how often it has come lately."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.dates import DAY
from ...fleet.fleet import Fleet
from ...fleet.names import column_key, natural_key
from ..cells import limits
from ..cells.numerals import numbers
from ..cells.rows import Rows
from ..cells.table import Table, labels
from ..description.codes import Mark
from ..description.doubts import Doubt
from ..description.log_columns import time_column
from ..description.roles import require, unit_rows
from ..description.shapes import called, count_columns
from ..description.times import Clock, join_date_and_time, read_on_clock, read_time
from ..options import ReadOptions
from .cutting import Lives
from .logs import Log, own_options, places

SUFFIX = " count"
_CODE = "(error|alarm|fault|event|status|message)?(code|id|no|number)|error|alarm|fault|event(type)?"
_MOST_CODES = 500
_ROWS = 200
"""A site without readings gets a row a day or, without timestamps, about so many a machine."""


@dataclass(frozen=True)
class Alarms:
    """The arrays have an entry for each of the table's rows."""

    table: Table
    units: list[str]
    unit: np.ndarray
    time: np.ndarray
    names: list[str]
    code: np.ndarray
    count: np.ndarray


def read_alarms(table: Table, clock: Clock | None, options: ReadOptions) -> tuple[Alarms, Clock]:
    """Without the readings' `clock`, this table sets it."""
    table = join_date_and_time(table, options := own_options(table, options))
    table, unit, units = unit_rows(table, owner := require(table, "unit", options))
    if (when := time_column(table, options, {owner})) is None:
        when = require(table, "time", options)
    if clock is None:
        time, clock = read_time(table, when, options)
    elif np.isnan(time := read_on_clock(table, when, replace(clock, date_order=None), options)).any():
        raise table.error(np.argmax(np.isnan(time)), when, "the time is missing. Give it on every row.")
    counted = [i for i in count_columns(table) if table.columns[i].dtype.kind in "iuf"][:1]
    rest = [i for i in range(len(table.headers)) if i not in (owner, when, *counted)]
    choices = [i for i in called(table, "code", _CODE) if i in rest] or [i for i in rest if not table.is_stated(i)]
    if len(choices) > 1:
        problem = f"the code of an event could be {' or '.join(repr(table.headers[i]) for i in choices)}."
        fewest = min(choices, key=lambda i: len(labels(table.columns[i])[1]) or np.inf)
        raise Doubt.of_role(table, fewest, problem, {"code": "with the one that is"})
    code, names = labels(table.columns[choices[0]]) if choices else (np.zeros(len(table), dtype=int), ["event"])
    if len(names) > _MOST_CODES:
        raise DataError(
            f"{table.name}, column '{table.headers[choices[0]]}': {len(names)} codes are more than the limit of "
            f"{_MOST_CODES}. Give a column that groups them the role 'code'."
        )
    if (code < 0).any():
        raise table.error(np.argmax(code < 0), choices[0], "the code is missing. Give it on every row.")
    count = np.nan_to_num(numbers(table, counted[0], options), nan=1) if counted else np.ones(len(table))
    for column in rest + counted:
        table.account(column, "code" if column in choices else "count" if column in counted else "ignore")
    if unused := [table.headers[i] for i in rest if i not in choices]:
        table.notes.append(f"Left out {listing(unused)}.")
    known = time <= clock.as_of
    return Alarms(table, units, unit[known], time[known], names, code[known], count[known]), clock


def rows_without_readings(
    alarms: Sequence[Alarms], logs: Sequence[Log], starts: dict[str, float], clock: Clock
) -> Rows:
    """A row at each event, and at even steps between. `starts` has the register's machines, with NaN if unknown.

    In a calendar all machines are watched from the first event of any to the last entry of any. One whose last entry is
    a failure without a repair has not been heard of since, and its rows stop there.
    """
    moments: dict[str, list[tuple[float, int]]] = {name: [] for name in starts}
    for own in alarms:
        for unit, time in zip(own.unit.tolist(), own.time.tolist(), strict=True):
            moments.setdefault(own.units[unit], []).append((time, Mark.SOUND))
    for log in logs:
        starts = starts | ({} if log.starts is None else dict(zip(log.rows.units, log.starts.tolist(), strict=True)))
        for row in np.flatnonzero(~log.void & ~log.open & ~log.later & ~np.isnan(log.time)):
            moments.setdefault(log.rows.units[log.rows.unit[row]], []).append((log.time[row], log.marks[row]))
    if not any(len(own.time) for own in alarms):
        raise DataError(f"{alarms[0].table.name}: all its events are after the date that is given. Give a later one.")
    first = min(own.time.min(initial=np.inf) for own in alarms) if clock.calendar else 0.0
    last = clock.as_of if np.isfinite(clock.as_of) else max(time for own in moments.values() for time, _ in own)
    step = DAY if clock.calendar else (last - first) / _ROWS or 1
    units = sorted((name for name, own in moments.items() if own or clock.calendar), key=natural_key)
    limits.check_count(alarms[0].table.name, int(len(units) * (last - first) / step), limits.MAX_ROWS, "rows")
    times = []
    for name in units:
        own, marks = np.array(sorted(moments[name])).reshape(-1, 2).T
        since, until = np.fmax(first, starts.get(name, np.nan)), last
        if len(own) and (
            (marks[-1] >= Mark.FAILED and Mark.RENEWED not in marks[own == own[-1]]) or not clock.calendar
        ):
            until = own[-1]
        grid = np.arange(np.ceil(since / step), until / step) * step
        renewed = np.nextafter(own[marks >= Mark.RENEWED], np.inf)
        every = np.unique(np.concatenate([[since, until], grid, own, renewed]))
        times.append(every[((every >= since) & (every <= until)) | (every == since)])
    unit, time = np.repeat(np.arange(len(units)), list(map(len, times))), np.concatenate(times)
    table = Table(alarms[0].table.name, ["unit", "time"], [unit, time], lambda row: alarms[0].table.name)
    return Rows(table, units, None, unit, time)


def with_alarms(fleet: Fleet, alarms: Sequence[Alarms], rows: Rows, lives: Lives, clock: Clock) -> Fleet:
    """A row has the events since the one before. With timestamps it has those of the last day at least, and per day.

    An event after a life's last reading gets a row of its own, so that the latest is never missed.
    """
    spelt = {column_key(name): name for own in reversed(alarms) for name in own.names}
    names, found = sorted(spelt.values(), key=natural_key), []
    for own in alarms:
        unit = places(own.table, own.units, rows, clock)[own.unit]
        life = np.searchsorted(lives.machine + 1j * lives.origin, unit + 1j * own.time) - 1
        life = np.maximum(life, np.searchsorted(lives.machine, unit))
        age, code = (
            clock.ages(own.time, lives.origin[life]),
            np.array([names.index(spelt[column_key(n)]) for n in own.names]),
        )
        going_on = ~lives.failed & ~lives.over & (np.diff(lives.machine, append=-1) != 0)
        kept = (unit >= 0) & (age >= 0) & ((age <= fleet.end[life]) | going_on[life])
        found.append((life[kept], age[kept], code[own.code][kept], own.count[kept]))
    life, age, code, count = map(np.concatenate, zip(*found, strict=True))
    later = np.unique((life + 1j * age)[age > fleet.age[fleet.last_rows][life]])
    fleet = fleet.with_rows(later.real.astype(int), later.imag)
    limits.check_shape(fleet.source, len(fleet.age), len(fleet.columns) + len(names))
    counts = np.zeros((len(fleet.age), len(names)))
    np.add.at(counts, (np.searchsorted(fleet.row_unit + 1j * fleet.age, life + 1j * age), code), count)
    if clock.calendar:
        day, firsts = DAY / clock.per_age, fleet.starts[fleet.row_unit]
        earlier = np.clip(
            fleet.rows_at(fleet.row_unit, fleet.age - day * (1 - 1e-9)), firsts - 1, np.arange(len(firsts)) - 1
        )
        totals = np.vstack([np.zeros(len(names)), np.cumsum(counts, axis=0)])
        counts = (totals[1:] - totals[earlier + 1]) / np.maximum(np.diff(fleet.age, prepend=np.inf) / day, 1)[:, None]
    return fleet.with_columns([name + SUFFIX for name in names], counts)
