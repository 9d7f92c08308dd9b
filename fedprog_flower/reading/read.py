"""Read a table of sensor histories into a fleet."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import DataError, FedprogWarning, NoOutcomesError
from ..base.fields import from_mapping
from ..base.text import listing, printable
from ..fleet.fleet import Fleet
from ..fleet.time_units import seconds_in
from .cells.load import Source
from .cells.rows import Rows, merge, sort_rows
from .cells.table import Table, labels
from .description.codes import Mark, find_codes
from .description.folders import load_readings
from .description.roles import candidates, require, unit_rows
from .description.times import Clock, check_row_order, join_date_and_time, number_rows, read_time
from .lives.crossings import fail_at_limit
from .lives.cutting import Lives, cut_lives, life_names, restarted_clocks, unmarked_restart
from .lives.endings import History
from .lives.leaks import find_leaks, without
from .lives.outcomes import OwnColumns, check_named, combine, load_log, read_log, with_installations
from .lives.padding import without_zero_padding
from .lives.sensors import lift_outcomes, long_columns, read_sensors
from .names import lookalikes
from .options import ReadOptions


def read(source: Source, **options: Any) -> Fleet:
    """Read sensor histories from a file, a folder with a file a unit, or a pandas DataFrame.

    The keyword arguments are the fields of `ReadOptions`; `failures` may be a DataFrame too. What was left out or
    assumed is in the fleet's `notes`. A column that gives the failure time away is left out with a
    `FedprogWarning`, and anything that could be misread raises a `DataError`.

    >>> read(pd.DataFrame({"unit": ["a", "a", "b"], "time": [1, 2, 1], "temperature": [20.5, 21.0, 19.8]}))
    <Fleet of 2 units, 3 rows and 1 columns>
    """
    return read_for(source, options)


def read_for(source: Source, options: dict[str, Any], time_unit: str = "", needed: tuple[str, ...] = ()) -> Fleet:
    """`read` for a model: timestamps become its `time_unit`, and the columns that it has `needed` stay."""
    options = dict(options)
    failures = options.pop("failures") if isinstance(options.get("failures"), pd.DataFrame) else None
    chosen = from_mapping(ReadOptions, options)
    fleet, clock = _read(source, chosen.failures if failures is None else failures, chosen)
    if clock.calendar and not chosen.time_unit and seconds_in(time_unit):
        fleet = fleet.in_unit(time_unit)
    if chosen.fails_when:
        fleet = fail_at_limit(fleet, chosen.fails_when)
    leaks = find_leaks(fleet, needed)
    notes = [f"Left out '{name}', which gives the answer away: it {reason}." for name, reason in leaks.items()]
    for note in notes:
        warnings.warn(printable(f"{fleet.source}: {note}"), FedprogWarning, stacklevel=3)
    fleet = replace(without(fleet, list(leaks)), notes=(*fleet.notes, *notes)) if leaks else fleet
    if not fleet.columns:
        remedy = "Add a column of numbers for each sensor."
        raise DataError(" ".join([f"{fleet.source}: there are no sensor readings.", *fleet.notes, remedy]))
    return fleet


def _read(source: Source, failures: Source | None, options: ReadOptions) -> tuple[Fleet, Clock]:
    table = join_date_and_time(load_readings(source, options), options)
    log = None if failures is None else load_log(failures, options)
    options = options if log is None else with_installations(log, options)
    unit = require(table, "unit", options)
    time = None if options.row_time else require(table, "time", options)
    if unit == time:
        raise DataError(
            f"{table.name}: '{table.headers[unit]}' cannot be both the unit and the time. Name two columns."
        )
    try:
        return _assemble(table, log, unit, time, options)
    except DataError as error:
        if time is None or options.time_column or table.headers[time].casefold() == "time":
            raise
        raise DataError(
            f"{error} ('{table.headers[time]}' was taken as the time; --time-column names another.)"
        ) from None


def _assemble(
    table: Table, log: Table | None, unit: int, time: int | None, options: ReadOptions
) -> tuple[Fleet, Clock]:
    """The fleet with every column that has no other use."""
    any_other = (unit + 1) % len(table.headers)  # without a time, it shows repeated headers as well
    table, codes, units = unit_rows(table, unit, any_other if time is None else time)
    long = long_columns(table, options)
    if time is None:
        for _, column in candidates(table, "time", options)[:1]:
            check_row_order(table, codes, column, options)
        sensors, names = labels(table.columns[long[0]]) if long else (np.zeros(len(table), dtype=int), [])
        table = number_rows(table, codes * (len(names) + 1) + sensors)
        time = len(table.headers) - 1
    else:
        _note_choices(table, {"unit": unit, "time": time}, options)
    if long is not None:
        if options.unit_column is None:
            _refuse_units_of_measure(table, unit, codes, long[0])
        table = lift_outcomes(table, *long, options)
    check_named(table, log, options)
    times, clock = read_time(table, time, options)
    rows = sort_rows(table, codes, units, times)
    if long is None and rows.order is not None and not clock.calendar:
        unsorted, rows = rows, _apart_if_restarted(rows, codes, times, options)
        if rows is unsorted and (row := unmarked_restart(codes, times)) is not None:
            table.notes.append(
                f"The time of unit '{units[codes[row]]}' starts again ({table.locate(row)}), and its rows were sorted "
                "into one life. If it was renewed there, mark the row before as 'replaced' in a column 'status'."
            )

    own = OwnColumns.of(rows, clock, options, alone=log is None and not options.fails_when)
    names, values, texts = read_sensors(rows, own.used | {unit, time}, long, options)
    values = without_zero_padding(rows, values)
    history = History.of(rows, values)
    _note_oddities(history, time, names)
    outcomes, stated = own.outcomes(history, options), own.stated
    if log is not None:
        logged, told = read_log(log, history, clock, options)
        outcomes, stated = combine(outcomes, logged, history, log.name), stated or told
    if options.failed_values and not stated:
        raise NoOutcomesError(f"{table.name}: no column holds {listing(options.failed_values)}. Set --failed-column.")
    lives = cut_lives(history, outcomes, stated, time, clock, options)
    machines = Fleet(
        (), tuple(names), history.starts, history.time, values, lives.end, lives.failed, clock.unit, table.name
    )
    machines = replace(machines, notes=tuple(table.notes), texts=texts, outcomes="stated" if stated else "assumed")
    machines = replace(
        machines, measures=tuple((name, table.measures[name]) for name in names if table.measures.get(name))
    )
    return _in_lives(machines, lives, rows.units, clock), clock


def _in_lives(machines: Fleet, lives: Lives, names: list[str], clock: Clock) -> Fleet:
    """A failure within an interval stands at its middle, and the life has no later readings."""
    slack = np.nan_to_num(lives.end - lives.last_ok) / 2
    end, life = lives.end - slack, lives.row_life
    first = np.append(True, life[1:] != life[:-1]) & (life >= 0)
    too_late = (life >= 0) & (machines.age > end[life])
    kept = ((life >= 0) & ~too_late) | first
    if too_late[first].any():  # only seen when it had failed: an empty row says that it was there before
        values = np.where((too_late & first)[:, None], np.nan, machines.values)
        machines = replace(machines, values=values, age=np.where(too_late, lives.last_ok[life], machines.age))
    if not kept.all():
        machines, life = replace(machines, **machines.per_row(kept)), life[kept]
    return replace(
        machines,
        units=life_names([names[i] for i in lives.machine]) if len(end) > len(names) else tuple(names),
        starts=np.searchsorted(life, np.arange(len(end) + 1)),
        age=clock.ages(machines.age, lives.origin[life]),
        end=clock.ages(end, lives.origin),
        over=lives.over if lives.over.any() else None,
        slack=slack / clock.per_age if slack.any() else None,
    )


def _apart_if_restarted(rows: Rows, codes: np.ndarray, times: np.ndarray, options: ReadOptions) -> Rows:
    """Where the time column holds the age of the present life, only the order of the rows tells the lives apart."""
    assert rows.order is not None
    found = find_codes(replace(rows, table=replace(rows.table, notes=[])), options, log=False, insist=False)[0]
    if found is None:
        return rows
    ends = np.empty(len(codes), dtype=bool)
    ends[rows.order] = found.marks >= Mark.RENEWED
    if (life := restarted_clocks(codes, times, ends)) is None:
        return rows
    machine = codes[np.unique(life, return_index=True)[1]]
    rows.table.notes.append(
        f"The time starts again after a failure, so the histories were cut into {len(machine)} lives."
    )
    return sort_rows(rows.table, life, list(life_names([rows.units[i] for i in machine])), times)


def _note_choices(table: Table, chosen: dict[str, int], options: ReadOptions) -> None:
    for role, given in (("unit", options.unit_column), ("time", options.time_column)):
        others = [f"'{table.headers[i]}'" for _, i in candidates(table, role, options) if i != chosen[role]]
        if others and given is None:
            table.notes.append(
                f"Took '{table.headers[chosen[role]]}' as the {role}, not {listing(others)}. "
                f"Set --{role}-column to change that."
            )


def _refuse_units_of_measure(table: Table, unit: int, codes: np.ndarray, sensor: int) -> None:
    """A historian's column 'unit' often holds bar or rpm. It then follows the sensor, not the machine."""
    if table.headers[unit].casefold() in ("unit", "units") and codes.max() > 0:
        sensors, names = labels(table.columns[sensor])
        if merge(codes.astype(float), sensors + 1, len(names) + 1)[1] is None:
            raise DataError(
                f"{table.name}, column '{table.headers[unit]}': each sensor has one value here, such as "
                f"{table.cell(0, unit)}, so it looks like a unit of measure. Name the column of machines with "
                "--unit-column, or leave this one out with --ignore-columns."
            )


def _note_oddities(history: History, time: int, sensors: list[str]) -> None:
    """Point out what is legal but more often a slip: names that are almost the same, and a lone far-off time."""
    rows, age, starts, table = history.rows, history.time, history.starts, history.rows.table
    for kind, names in (("units", rows.units), ("sensors", sensors)):
        if pair := lookalikes(names):
            table.notes.append(f"'{pair[0]}' and '{pair[1]}' were read as different {kind}. Check their spelling.")
    steps = np.append(np.diff(age), 0.0)
    steps[starts[1:] - 1] = 0.0
    usual = np.max(np.add.reduceat(steps, starts[:-1]) - np.maximum.reduceat(steps, starts[:-1]))
    if len(age) >= 10 and 0 < 10 * usual < steps.max():
        before, after = np.flatnonzero(rows.opens_slot)[np.argmax(steps) + np.arange(2)]
        table.notes.append(
            f"The time of unit '{rows.units[rows.unit[before]]}' jumps from {table.cell(rows.origin(before), time)} "
            f"to {table.cell(rows.origin(after), time)}, which is far longer than any other history. Check both."
        )
