"""The table of readings: its rows in order, its sensors, and what its own columns say of the lives."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.fleet import TextColumn
from ..cells.rows import Conflict, Rows, merge, sort_rows
from ..cells.table import Table, labels
from ..description.codes import Mark, find_codes
from ..description.doubts import Doubt
from ..description.log_columns import doubt_flags
from ..description.parts import part_column, refuse_rows_of_parts
from ..description.qualities import without_bad_readings
from ..description.roles import candidates, named, require, unit_rows
from ..description.shapes import doubt_counts, interval_columns, with_units
from ..description.times import Clock, check_row_order, join_date_and_time, number_rows, read_time
from ..description.zones import with_repeated_hour
from ..names import given_columns, lookalikes
from ..options import ReadOptions
from .cutting import life_names, lives_by_clock, restarted_clocks, unmarked_restart
from .endings import Endings, History
from .intervals import read_intervals
from .outcomes import OwnColumns
from .padding import without_zero_padding
from .sensors import lift_outcomes, long_columns, read_sensors


@dataclass(frozen=True)
class Readings:
    history: History
    time: int
    """Its column."""
    clock: Clock
    names: list[str]
    values: np.ndarray
    texts: tuple[TextColumn, ...]
    endings: Endings
    stated: bool
    """Whether the table says which units failed."""


@dataclass(frozen=True)
class Context:
    """What the site's other tables, and a model, mean for the readings."""

    known: Collection[str]
    """The machines that they name."""
    alone: bool
    """Whether nothing else tells of failures."""
    needed: Collection[str] | None
    """The columns of the model that the table is read for, if it is."""


def read_readings(table: Table, options: ReadOptions, context: Context) -> Readings:
    table = join_date_and_time(table, options)
    long = long_columns(table, options)
    table = with_units(table, options, long and long[0], context.known)
    options = replace(options, unit_column=None) if options.unit_column == "none" else options
    unit, pair = require(table, "unit", options), interval_columns(table, options)
    if pair:
        table.account(pair[0], "from")
    time = pair[0] if pair else None if options.row_time else require(table, "time", options)
    if unit == time:
        raise DataError(
            f"{table.name}: '{table.headers[unit]}' cannot be both the unit and the time. Name two columns."
        )
    try:
        return _read(table, unit, time, pair and pair[1], options, context)
    except DataError as error:
        guessed = time is not None and not (options.time_column or table.is_stated(time) or pair)
        if isinstance(error, Doubt) or not guessed or table.headers[time or 0].casefold() == "time":
            raise
        raise DataError(
            f"{error} ('{table.headers[time or 0]}' was taken as the time; --time-column names another.)"
        ) from None


def _read(
    table: Table, unit: int, time: int | None, stop: int | None, options: ReadOptions, context: Context
) -> Readings:
    any_other = (unit + 1) % len(table.headers)  # without a time, it shows repeated headers as well
    table, codes, units = unit_rows(table, unit, any_other if time is None else time)
    later, order = frozenset[str](), None
    if options.as_of and time is not None and len(table) > len(units):  # whole lives are cut afterwards
        table, later, order = _until(table, time, np.array(units, dtype=object)[codes], options)
        codes, units = labels(table.columns[unit])
    long = long_columns(table, options)
    tags, names = labels(table.columns[long[0]]) if long else (np.zeros(len(table), dtype=int), [])
    series = codes * (len(names) + 1) + tags if long else codes
    if time is None:
        for _, column in candidates(table, "time", options)[:1]:
            check_row_order(table, codes, column, options)
        table = number_rows(table, series)
        time = len(table.headers) - 1
    elif stop is None:
        _note_choices(table, {"unit": unit, "time": time}, options)
    if long is not None and options.unit_column is None and not table.is_stated(unit):
        _refuse_units_of_measure(table, unit, codes, long[0])
    spared = {unit, time, stop, long and long[0], *(named(table, name) for name in given_columns(options).values())}
    table, flags = without_bad_readings(table, options, long and long[1], spared)
    if long is not None:
        table = lift_outcomes(table, *long, options)
    times, clock = read_time(table, time, replace(options, date_order=options.date_order or order))
    clock = replace(clock, later=later)
    refuse_rows_of_parts(table, series + 1j * times, options)
    if len(units) == len(table) > 1 and not later:
        doubt_counts(table, options)

    def at(times: np.ndarray) -> Readings:
        rows = sort_rows(table, codes, units, times)
        if rows.order is not None and not clock.calendar and options.time_restarts != "sort":
            rows = _apart_if_restarted(rows, codes, series, times, options)
        if stop is not None:
            return _of_intervals(rows, {unit, time, stop, *flags}, time, stop, clock, options)
        return _of_rows(rows, {unit, time, *flags}, time, long, clock, options, context)

    notes = len(table.notes)
    try:
        return at(times)
    except Conflict:
        if clock.zone != "none" or (apart := with_repeated_hour(times, series)) is None:
            raise
    table.notes[notes:] = ["An hour comes twice, as when summer time ends. Both passes were fitted into it."]
    return at(apart)


def _until(
    table: Table, time: int, units: np.ndarray, options: ReadOptions
) -> tuple[Table, frozenset[str], str | None]:
    """The rows up to the options' date, the units that have later ones, and the order of day and month in all."""
    times, clock = read_time(replace(table, notes=[]), time, options)
    if (later := times > clock.as_of).all():
        first = table.cell(np.argmin(times), time)
        raise DataError(f"{table.name}: its first reading is of {first}. Give a later date than {options.as_of}.")
    return table.take(np.flatnonzero(~later)), frozenset(units[later]), clock.date_order


def _of_rows(
    rows: Rows,
    used: set[int | None],
    time: int,
    long: tuple[int, int] | None,
    clock: Clock,
    options: ReadOptions,
    context: Context,
) -> Readings:
    own = OwnColumns.of(rows, clock, options, alone=context.alone)
    if context.alone and not own.stated and options.failed_column is None and context.needed is None:
        doubt_flags(rows, options, own.used | used | {part_column(rows.table, options), *(long or ())}, "sensor")
    part = part_column(rows.table, options)
    names, values, texts = read_sensors(rows, own.used | used | {part}, long, options)
    values = without_zero_padding(rows, values)
    history = History.of(rows, values if names else np.zeros((len(values), 1)), clock.later)
    _note_oddities(history, time, names)
    return Readings(history, time, clock, names, values, texts, own.outcomes(history, clock, options), own.stated)


def _of_intervals(
    rows: Rows, used: set[int | None], time: int, stop: int, clock: Clock, options: ReadOptions
) -> Readings:
    rows, endings, about = read_intervals(rows, time, stop, clock, options)
    names, values, texts = read_sensors(rows, used | about | {part_column(rows.table, options)}, None, options)
    history = History.of(rows, np.zeros((len(values), 1)), clock.later)
    return Readings(history, time, clock, names, values, texts, endings, bool(about))


def _apart_if_restarted(
    rows: Rows, codes: np.ndarray, series: np.ndarray, times: np.ndarray, options: ReadOptions
) -> Rows:
    """Where the time column holds the age of the present life, only the order of the rows tells the lives apart."""
    assert rows.order is not None
    table, life = rows.table, None
    if options.time_restarts == "life":
        life = _lives_of_series(codes, series, times)
    elif series is codes and (
        found := find_codes(replace(rows, table=replace(table, notes=[])), options, log=False, insist=False)[0]
    ):
        ends = np.empty(len(codes), dtype=bool)
        ends[rows.order] = found.marks >= Mark.RENEWED
        life = restarted_clocks(codes, times, ends)
    if life is None:
        if (row := unmarked_restart(series, times)) is None:
            return rows
        problem = f"the time of unit '{rows.units[codes[row]]}' starts again ({table.locate(row)})."
        cases = {"life": "if the machine was renewed there", "sort": "if the rows are only out of order"}
        raise Doubt.of_option(table, [], problem, "time-restarts", cases)
    machine = codes[np.unique(life, return_index=True)[1]]
    table.notes.append(f"The time starts again after a failure, so the histories were cut into {len(machine)} lives.")
    return sort_rows(table, life, list(life_names([rows.units[i] for i in machine])), times)


def _lives_of_series(codes: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Each sensor's second stretch is of its machine's second life."""
    stretch = lives_by_clock(series, times)
    _, firsts, back = np.unique(series, return_index=True, return_inverse=True)
    number = stretch - stretch[firsts][back]
    return np.unique(codes * (number.max() + 1) + number, return_inverse=True)[1]


def _note_choices(table: Table, chosen: dict[str, int], options: ReadOptions) -> None:
    for role, given in (("unit", options.unit_column), ("time", options.time_column)):
        others = [f"'{table.headers[i]}'" for _, i in candidates(table, role, options) if i != chosen[role]]
        if others and given is None and not table.is_stated(chosen[role]):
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
