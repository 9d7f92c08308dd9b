"""The matrix of readings, from a column a sensor or from a row a reading."""

import re
from dataclasses import replace

import numpy as np

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.fleet import TextColumn
from ...fleet.names import column_key, squeeze
from ..cells import limits
from ..cells.numerals import gap_numbers, is_text, parse, stray_word
from ..cells.rows import Rows, merge
from ..cells.table import Table, distinct, labels
from ..description.roles import candidates, find
from ..names import clean, given_columns, names_a_date, usual_role
from ..options import ReadOptions
from .texts import follows, read_texts

_ROW_NUMBER = re.compile(r"(index|idx|level\d|row|record|line)(id|no|nr|num|number|index)?|no|nr|")
_FILL_VALUES = (-999.0, -999.25, -9999.0, -99999.0, -32768.0)
_LARGEST = 1e30
"""Beyond this a reading is a logger's mark for overflow, and its square would be useless."""
_OUTCOMES = ("failed", "censored", "mode", "status", "failure_time", "end", "last_ok")
_BLOCK = 4096
_SAME_TIME = "at the same time"
_ONE_READING = "Remove one of the duplicate rows or, if they are different machines or lives, name them apart."


def long_columns(table: Table, options: ReadOptions) -> tuple[int, int] | None:
    """The positions of the sensor and value columns, if the table has a row a reading."""
    if not candidates(table, "sensor", options) or not candidates(table, "value", options):
        return None
    sensor, value = find(table, "sensor", options), find(table, "value", options)
    if sensor is None or value is None:
        return None
    names = distinct(table.columns[sensor][:1000])[1]
    measured = all(re.fullmatch(r"[-+]?[\d.,]*", str(name)) for name in names) and not all(
        re.fullmatch(r"\d*(\.0)?", str(name)) for name in names
    )
    return None if measured else (sensor, value)


def lift_outcomes(table: Table, sensor: int, value: int, options: ReadOptions) -> Table:
    """Give `failed` and the like their own columns where they are listed among the sensors."""
    codes, names = labels(table.columns[sensor])
    given = {column_key(name) for name in given_columns(options).values()}
    for code, name in enumerate(names[: limits.MAX_COLUMNS]):
        if usual_role(name)[0] in _OUTCOMES or column_key(name) in given:
            own, cells = codes == code, table.columns[value]
            columns = [*table.columns, np.where(own, cells, np.nan)]
            columns[value] = np.where(own, np.nan, cells)
            columns[sensor] = np.where(own, None, table.columns[sensor].astype(object))  # type: ignore[call-overload]
            table = replace(table, headers=[*table.headers, name], columns=columns)
    return table


def read_sensors(
    rows: Rows, used: set[int | None], long: tuple[int, int] | None, options: ReadOptions
) -> tuple[list[str], np.ndarray, tuple[TextColumn, ...]]:
    """The sensors' names, their readings (slots, sensors) and the texts, from the columns that have no other use."""
    table = rows.table
    columns, worded = _numeric_columns(rows, used | set(long or ()), options)
    if long is not None:
        worded = _without_sensor_facts(table, table.columns[long[0]], worded)
    slots = int(np.count_nonzero(rows.opens_slot))
    if long is None and slots == len(table):
        names, values = [table.headers[i] for i in columns], _stack(list(columns.values()), rows.order, slots)
    else:
        merged = {}
        for i, column in columns.items():
            readings, pair = merge(rows.sort(column), rows.slot, slots)
            if pair is None:
                merged[table.headers[i]] = readings
            elif long is None:
                raise rows.conflict(pair, i, _SAME_TIME, _ONE_READING)
            else:
                table.notes.append(f"Left out '{table.headers[i]}', which differs between readings of one time.")
        names, values = list(merged), _stack(list(merged.values()), None, slots)
        if long is None:
            table.notes.append(f"Merged {len(table) - slots} duplicate rows, which agree with their twins.")
        else:
            sensors, readings, more = _pivot(rows, *long, slots, options)
            worded |= more
            names, values = [*names, *sensors], np.hstack([values, readings]) if names else readings
    return *_drop_unusable(names, values, table), read_texts(rows, worded, options)


def _without_sensor_facts(table: Table, sensors: np.ndarray, worded: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A text that goes with the sensor says nothing of the machine. The units of measure are noted."""
    facts = [name for name, cells in worded.items() if follows(cells, sensors)]
    for name in facts:
        if re.fullmatch("(eng|engineering)?units?(ofmeasure(ment)?)?|uom|einheit", squeeze(name)):
            codes, names = labels(sensors)
            cells = worded[name][np.unique(codes, return_index=True)[1]][-len(names) :]
            table.measures |= {
                own: clean(cell) for own, cell in zip(names, cells, strict=True) if isinstance(cell, str)
            }
        else:
            table.notes.append(f"Left out '{name}', which goes with the sensor and not with the machine.")
    return {name: cells for name, cells in worded.items() if name not in facts}


def _numeric_columns(
    rows: Rows, used: set[int | None], options: ReadOptions
) -> tuple[dict[int, np.ndarray], dict[str, np.ndarray]]:
    """The columns of numbers, and the cells of those of words."""
    table = rows.table
    columns, worded = {}, {}
    counters = []
    for i, header in enumerate(table.headers):
        if i in used:
            continue
        if is_text(table.columns[i], options):
            worded[header] = table.columns[i]
            continue
        values, words = parse(table, i, options)
        numeric = np.count_nonzero(~np.isnan(values)) if len(words) else len(values)
        if len(words) > numeric:
            worded[header] = table.columns[i]
        elif _is_label(header, values, rows) or (len(words) and usual_role(header)[0] == "unit"):
            counters.append(header)
        elif len(words):
            raise stray_word(table, words, i)
        else:
            columns[i] = _without_gap_numbers(values, options)
    if counters:
        table.notes.append(f"Left out, as row numbers, identifiers or dates: {listing(counters, 30)}.")
    return columns, worded


def _is_label(header: str, values: np.ndarray, rows: Rows) -> bool:
    """Whether numbers name or count things, and measure nothing."""
    if usual_role(header)[0] == "unit":
        return merge(rows.sort(values), rows.unit, len(rows.units))[1] is None or squeeze(header) == "id"
    if names_a_date(header):
        return bool(np.fmin.reduce(values) > 30_000)
    if _ROW_NUMBER.fullmatch(squeeze(header)) and np.all(np.diff(values[:1000]) % 1 == 0):
        in_order = rows.sort(values)
        return bool(np.all((in_order[1:] != in_order[:-1]) | (rows.unit[1:] != rows.unit[:-1])))
    count = len(values)
    if len(rows.units) < 2 or count < 20:  # one unit's hour counter looks just like a row number
        return False
    for first, last, order in ((0, -1, None), (rows.origin(0), rows.origin(count - 1), rows.order)):
        if values[first] in (0, 1, 2) and values[last] - values[first] == count - 1:
            return bool(np.all(np.diff(values if order is None else values[order]) == 1))
    return False


def _without_gap_numbers(values: np.ndarray, options: ReadOptions) -> np.ndarray:
    gaps = gap_numbers(options)
    return np.where(np.isin(values, gaps), np.nan, values) if gaps else values


def _stack(columns: list[np.ndarray], order: np.ndarray | None, count: int) -> np.ndarray:
    """Columns side by side, copied in blocks that stay in the processor's cache."""
    values = np.empty((count, len(columns)))
    place = None
    if order is not None:
        place = np.empty(count, dtype=int)
        place[order] = np.arange(count)
    for start in range(0, count if columns else 0, _BLOCK):
        block = slice(start, start + _BLOCK)
        values[block if place is None else place[block]] = np.array([column[block] for column in columns]).T
    return values


def _pivot(
    rows: Rows, sensor: int, value: int, slots: int, options: ReadOptions
) -> tuple[list[str], np.ndarray, dict[str, np.ndarray]]:
    """The sensors, their readings, and the cells of those that hold words."""
    table = rows.table
    codes, spellings = labels(table.columns[sensor])
    limits.check_count(table.name, len(spellings), limits.MAX_COLUMNS, "sensors")
    first: dict[str, str] = {}
    spellings = [first.setdefault(column_key(name), name) for name in spellings]
    names = list(first.values())
    codes = np.array([*map(names.index, spellings), -1])[codes]
    limits.check_count(table.name, slots * len(names), limits.MAX_CELLS, "cells (distinct times x sensors)")
    readings, words = parse(table, value, options)
    readings = _without_gap_numbers(readings, options)
    if (nameless := (codes < 0) & ~np.isnan(readings)).any():
        raise table.error(np.argmax(nameless), sensor, "the sensor's name is missing. Give it on every row.")
    word_counts, number_counts = (
        np.bincount(codes[chosen] + 1, minlength=len(names) + 1) for chosen in (words, ~np.isnan(readings))
    )
    textual = word_counts > number_counts
    if len(strays := words[~textual[codes[words] + 1]]):
        raise stray_word(table, strays, value)
    cells = table.columns[value]
    worded = {names[code]: np.where(codes == code, cells, np.nan) for code in np.flatnonzero(textual[1:]).tolist()}
    if worded:
        names = [name for name in names if name not in worded]
        readings = np.where(textual[codes + 1], np.nan, readings)
        codes = (np.cumsum(~textual[1:]) - 1)[codes]
    values, pair = merge(rows.sort(readings), rows.slot * len(names) + rows.sort(codes), slots * len(names))
    if pair is not None:
        when = f"for {table.cell(rows.origin(pair[0]), sensor)} {_SAME_TIME}"
        raise rows.conflict(pair, value, when, _ONE_READING)
    return names, values.reshape(slots, len(names)), worded


def _drop_unusable(names: list[str], values: np.ndarray, table: Table) -> tuple[list[str], np.ndarray]:
    """Turn infinities into gaps, and drop columns that hold nothing else."""
    taken: set[str] = set()
    for i, name in enumerate(names):
        if column_key(name) in ("unit", "time"):  # Fleet.to_frame uses these
            names[i] = f"{name} column"
            table.notes.append(f"The sensor '{name}' is called '{names[i]}' here.")
        if column_key(names[i]) in taken:
            raise DataError(f"{table.name}: two sensors are called '{names[i]}'. Rename one.")
        taken.add(column_key(names[i]))
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    for i in np.flatnonzero(np.fmax(-low, high) >= _LARGEST).tolist():
        overflow = np.abs(values[:, i]) >= _LARGEST
        values[overflow, i] = np.nan
        low[i] = np.fmin.reduce(values[:, i])
        table.notes.append(f"'{names[i]}' has {np.count_nonzero(overflow)} infinite or overflowed values, now gaps.")
    for name, lowest in zip(names, low.tolist(), strict=True):
        if lowest in _FILL_VALUES:
            table.notes.append(f"'{name}' holds {lowest:g}. If that means no reading, set --gap-values={lowest:g}.")
    empty = np.isnan(low)
    if not empty.any():
        return names, values
    table.notes.append(f"Left out, as empty: {listing((names[i] for i in np.flatnonzero(empty)), 30)}.")
    return [names[i] for i in np.flatnonzero(~empty)], np.compress(~empty, values, axis=1)
