"""Read a table of sensor histories into a fleet."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, FedprogWarning
from ..options import from_mapping
from ..text import listing, printable
from .fleet import Fleet
from .leaks import find_leaks
from .load import Source, load_readings
from .names import lookalikes
from .options import ReadOptions
from .outcomes import add_failures, ends, origins, read_outcomes
from .roles import candidates, require, unit_rows
from .rows import Rows, merge, sort_rows
from .sensors import lift_outcomes, long_columns, read_sensors
from .table import Table, labels
from .times import join_date_and_time, read_time


def read(source: Source, **options: Any) -> Fleet:
    """Read sensor histories from a file, a folder with a file a unit, or a pandas DataFrame.

    The keyword arguments are the fields of `ReadOptions`; `failures` may be a DataFrame too. What was left out or
    assumed is in the fleet's `notes`. A column that gives the failure time away is left out with a
    `FedprogWarning`, and anything that could be misread raises a `DataError`.

    >>> read(pd.DataFrame({"unit": ["a", "a", "b"], "time": [1, 2, 1], "temperature": [20.5, 21.0, 19.8]}))
    <Fleet of 2 units, 3 rows and 1 columns>
    """
    failures = options.pop("failures") if isinstance(options.get("failures"), pd.DataFrame) else None
    chosen = from_mapping(ReadOptions, options)
    fleet, failures_stated = _assemble(source, chosen.failures if failures is None else failures, chosen)
    leaks = find_leaks(fleet, failures_stated=failures_stated)
    if leaks:
        notes = [f"Left out '{name}', which gives the answer away: it {reason}." for name, reason in leaks.items()]
        for note in notes:
            warnings.warn(printable(f"{fleet.source}: {note}"), FedprogWarning, stacklevel=2)
        keep = [name not in leaks for name in fleet.columns]
        fleet = replace(
            fleet,
            columns=tuple(name for name in fleet.columns if name not in leaks),
            values=np.compress(keep, fleet.values, axis=1),
            notes=(*fleet.notes, *notes),
            leaks=tuple(leaks),
        )
    if not fleet.columns:
        remedy = "Add a column of numbers for each sensor."
        raise DataError(" ".join([f"{fleet.source}: there are no sensor readings.", *fleet.notes, remedy]))
    return fleet


def _assemble(source: Source, failures: Source | None, options: ReadOptions) -> tuple[Fleet, bool]:
    """The fleet with every numeric column, and whether the tables say which units failed."""
    table = join_date_and_time(load_readings(source, options), options)
    unit, time = require(table, "unit", options), require(table, "time", options)
    if unit == time:
        raise DataError(
            f"{table.name}: '{table.headers[unit]}' cannot be both the unit and the time. Name two columns."
        )
    table, codes, units = unit_rows(table, unit, time)
    _note_choices(table, {"unit": unit, "time": time}, options)
    long = long_columns(table, options)
    if long is not None:
        if options.unit_column is None:
            _refuse_units_of_measure(table, unit, codes, long[0])
        table = lift_outcomes(table, *long, options)
    times, clock = read_time(table, time, options)
    rows = sort_rows(table, codes, units, times)

    outcomes, used = read_outcomes(rows, clock, options)
    if failures is not None:
        outcomes = add_failures(outcomes, failures, rows, clock, options)
    origin = origins(outcomes, rows, time, clock, options)
    end, failed = ends(outcomes, rows, time, clock)
    names, values = read_sensors(rows, used | {unit, time}, long, options)

    row_unit = rows.unit[rows.opens_slot]
    age = clock.ages(rows.time[rows.opens_slot], origin[row_unit])
    starts = np.searchsorted(row_unit, np.arange(len(units) + 1))
    _note_oddities(rows, time, names, age, starts)
    fleet = Fleet(
        units=tuple(units),
        columns=tuple(names),
        starts=starts,
        age=age,
        values=values,
        end=clock.ages(end, origin),
        failed=failed,
        time_unit="days" if clock.in_days else "",
        source=table.name,
        notes=tuple(table.notes),
    )
    return fleet, outcomes.failed is not None or outcomes.failure_time is not None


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


def _note_oddities(rows: Rows, time: int, sensors: list[str], age: np.ndarray, starts: np.ndarray) -> None:
    """Point out what is legal but more often a slip: names that are almost the same, and a lone far-off time."""
    table = rows.table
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
