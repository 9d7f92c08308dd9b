"""The matrix of readings, from a column a sensor or from a row a reading."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.fleet import TextColumn
from ...fleet.names import MOST_LEVELS, column_key, squeeze
from ..cells import limits
from ..cells.numerals import gap_numbers, is_text, parse, stray_word
from ..cells.quantities import in_one_unit, split_quantities
from ..cells.rows import Rows, merge
from ..cells.table import Table, distinct, labels
from ..description.doubts import Doubt
from ..description.roles import candidates, find
from ..names import given_columns, names_a_date, usual_role
from ..options import ReadOptions
from .texts import follows, read_texts

_ROW_NUMBER = re.compile(r"(index|idx|level\d|row|record|line)(id|no|nr|num|number|index)?|no|nr|")
_LOW_FILLS = -999.0, -999.25, -999.9, -9999.0, -99999.0, -32767.0, -32768.0, -2147483648.0
_HIGH_FILLS = 9999.0, 99999.0, 32767.0, 3276.7, 65535.0, 6553.5, 655.35, 2147483647.0, 4294967295.0
"""These count only if they lie far above the other readings."""
_MEASURE = "(eng|engineering)?units?(ofmeasure(ment)?)?|uom|einheit"
_LARGEST = 1e30
"""Beyond this a reading is a logger's mark for overflow, and its square would be useless."""
_OUTCOMES = ("failed", "censored", "mode", "outcome", "failure_time", "end", "last_ok")
_BLOCK = 4096
_SAME_TIME = "at the same time"
_ONE_READING = "Remove one of the duplicate rows or, if they are different machines or lives, name them apart."


def long_columns(table: Table, options: ReadOptions) -> tuple[int, int] | None:
    """The positions of the sensor and value columns, if the table has a row a reading."""
    if not candidates(table, "tag", options) or not candidates(table, "value", options):
        return None
    sensor, value = find(table, "tag", options), find(table, "value", options)
    if sensor is None or value is None:
        return None
    names = distinct(table.columns[sensor][:1000])[1]
    measured = all(re.fullmatch(r"[-+]?[\d.,]*", str(name)) for name in names) and not all(
        re.fullmatch(r"\d*(\.0)?", str(name)) for name in names
    )
    if measured and not table.is_stated(sensor):
        return None
    table.account(sensor, "tag")
    table.account(value, "value")
    return sensor, value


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
    measures = _measure_columns(table, used | set(long or ()), long is not None)
    columns, worded = _numeric_columns(rows, used | set(long or ()) | set(measures), options)
    if long is not None:
        worded = _without_sensor_facts(table, table.columns[long[0]], worded)
    for column, about in measures.items() if long is None else ():
        _apply_measure(table, columns, column, about)
    slots = int(np.count_nonzero(rows.opens_slot))
    if long is None and slots == len(table):
        names, values = [table.headers[i] for i in columns], _stack(list(columns.values()), rows.order, slots)
    else:
        merged = {}
        for i, cells in columns.items():
            readings, pair = merge(rows.sort(cells), rows.slot, slots)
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
            sensors, readings, more = _pivot(rows, *long, next(iter(measures), None), slots, options)
            worded |= more
            names, values = [*names, *sensors], np.hstack([values, readings]) if names else readings
    (names, values), texts = _drop_unusable(names, values, table), read_texts(rows, worded, options)
    for i, header in enumerate(table.headers):
        is_text = any(text.name == header for text in texts)
        table.account(i, "sensor" if i in columns else "text" if is_text else "ignore")
    return names, values, texts


def _measure_columns(table: Table, used: set[int | None], long: bool) -> dict[int, str]:
    """The columns of units of measure, each with the squeezed name of its sensor if its own name has that."""
    names, found = list(map(squeeze, table.headers)), {}
    for i, name in enumerate(names):
        match = re.fullmatch(f"(.*?)(?:{_MEASURE})", name)
        about = match[1] if match and match[1] in names else ""
        by_name = match and match[1] in ("", *names) and table.columns[i].dtype == object and not table.is_stated(i)
        if i not in used and (table.role(i) == ("measure", -1) or (by_name and (long or about or name != "unit"))):
            found[i] = about
    return found


def _apply_measure(table: Table, columns: dict[int, np.ndarray], column: int, about: str) -> None:
    targets = [i for i in columns if not about or squeeze(table.headers[i]) == about]
    if len(targets) == 1:
        name = table.headers[target := targets[0]]
        columns[target], table.measures[name] = in_one_unit(table, column, name, columns[target], table.columns[column])
        table.account(column, "measure")
    elif len(labels(table.columns[column])[1]) > 1:
        problem = (
            f"'{table.headers[column]}' has several units of measure. To say whose, call it as in 'pressure unit'."
        )
        raise Doubt.of_role(table, column, problem, {"ignore": "if they do not matter"})


def _without_sensor_facts(table: Table, sensors: np.ndarray, worded: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A text that goes with the sensor says nothing of the machine."""
    facts = [name for name, cells in worded.items() if follows(cells, sensors)]
    table.notes += [f"Left out '{name}', which goes with the sensor and not with the machine." for name in facts]
    return {name: cells for name, cells in worded.items() if name not in facts}


def _quantities(rows: Rows, column: int, options: ReadOptions) -> np.ndarray | None:
    """The numbers in cells such as '950 W'. A few of them that never change within a unit are a rating, and a text."""
    table, name = rows.table, rows.table.headers[column]
    if table.role(column)[0] not in ("", "sensor") or (split := split_quantities(table, column, options)) is None:
        return None
    few, units = len(distinct(table.columns[column])[1]) <= MOST_LEVELS, distinct(split[1])[1]
    if not table.is_stated(column) and (
        (few and merge(rows.sort(split[0]), rows.unit, len(rows.units))[1] is None)
        or (few and not any(" " in str(cell).strip() for cell in table.columns[column][:20]))
        or np.mean(pd.isna(split[1]) & ~np.isnan(split[0])) > 0.5
        or len(units) > 8
    ):
        return None
    values, table.measures[name] = in_one_unit(table, column, name, *split)
    return values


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
        role = table.role(i)[0] if table.is_stated(i) else ""
        if role == "text":
            worded[header] = table.columns[i].astype(object)
            continue
        if role not in ("", "sensor"):
            raise DataError(f"{table.name}: '{header}' has the role {role}, which is of no use here. Correct it.")
        if (quantities := _quantities(rows, i, options)) is not None:
            columns[i] = _without_gap_numbers(quantities, options)
            continue
        if not role and is_text(table.columns[i], options):
            worded[header] = table.columns[i]
            continue
        values, words = parse(table, i, options)
        numeric = np.count_nonzero(~np.isnan(values)) if len(words) else len(values)
        if len(words) > numeric and not role:
            worded[header] = table.columns[i]
        elif not role and (_is_label(header, values, rows) or (len(words) and usual_role(header)[0] == "unit")):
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
    rows: Rows, sensor: int, value: int, measure: int | None, slots: int, options: ReadOptions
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
    (readings, words), units = parse(table, value, options), None if measure is None else table.columns[measure]
    if 2 * len(words) > len(readings) and (split := split_quantities(table, value, options)):
        (readings, units), words = split, words[:0]
    readings = _without_gap_numbers(readings, options)
    if units is not None:
        table.account(measure, "measure")
        readings, order = readings.copy(), np.argsort(codes, kind="stable")
        groups = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))[1:]
        for name, own in zip(names, groups, strict=True):
            part = replace(table, locate=lambda row, own=own: table.locate(int(own[row])))  # type: ignore[misc]
            readings[own], table.measures[name] = in_one_unit(part, measure or value, name, readings[own], units[own])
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
    fills = {names[i]: low[i] for i in np.flatnonzero(np.isin(low, _LOW_FILLS))}
    for i in np.flatnonzero(np.isin(high, _HIGH_FILLS)).tolist():
        if not (values[:, i][values[:, i] < high[i]] > high[i] / 2).any():
            fills[names[i]] = high[i]
    if fills:
        codes = ",".join(f"{value:.10g}" for value in dict.fromkeys(fills.values()))
        who = listing(f"'{name}'" for name in fills) + (" holds" if len(fills) == 1 else " hold")
        table.notes.append(f"{who} {codes}. If that means no reading, set --gap-values={codes}.")
    empty = np.isnan(low)
    if not empty.any():
        return names, values
    table.notes.append(f"Left out, as empty: {listing((names[i] for i in np.flatnonzero(empty)), 30)}.")
    return [names[i] for i in np.flatnonzero(~empty)], np.compress(~empty, values, axis=1)
