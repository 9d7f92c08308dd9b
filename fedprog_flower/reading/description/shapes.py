"""Tables that are not a row for each unit and time: the machine within a name, whole lives, and intervals."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...fleet.names import column_key, squeeze
from ..cells import limits
from ..cells.numerals import numbers
from ..cells.table import Table, blank, distinct, labels
from ..options import ReadOptions
from .doubts import Doubt
from .roles import candidates, find, named

_COUNT = (
    "(quantity|qty|count|freq|frequency|n|number|anzahl|weights?"
    "|(number|no|num)(of)?(units|items|instate|failures|failed))"
)
_FROM = "(t|time|interval|age)?(start|begin|from|entry)(time|age|date|day|hours)?|t0|time0|time1"
_UNTIL = "(t|time|interval|age)?(stop|end|until|to|exit)(time|age|date|day|hours)?|t1|time2"
_SEPARATORS = r"[./\\:|]", "_", " - ", " ", "-"
_OUTCOMES = "failed", "censored", "mode", "outcome"


def called(table: Table, role: str, pattern: str) -> list[int]:
    """The columns that are stated to have a role, else those whose names fit a pattern and that have no stated one."""
    columns = range(len(table.headers))
    stated = [i for i in columns if table.role(i) == (role, -1)]
    return stated or [i for i in columns if not table.is_stated(i) and re.fullmatch(pattern, squeeze(table.headers[i]))]


def count_columns(table: Table) -> list[int]:
    return called(table, "count", _COUNT)


def with_units(table: Table, options: ReadOptions, tag: int | None, known: Collection[str]) -> Table:
    """With a column of units, from wherever the machine is named. `known` are the names that the other tables have."""
    if options.unit_column != "none" and (options.unit_column or find(table, "unit", options) is not None):
        return _repeated(table, options) if "count" in table.roles.values() else table
    outcome = options.failed_column not in (None, "none") or any(candidates(table, role, options) for role in _OUTCOMES)
    if options.unit_column == "none" or (outcome and tag is None and len(table.headers) <= 3 and count_columns(table)):
        table.notes.append("Took each row for a whole life.")
        return _repeated(table.with_column("life number", np.arange(1, len(table) + 1), "unit"), options)
    return _from_headers(table, options, known) if tag is None else _from_tags(table, tag, options, known)


def _repeated(table: Table, options: ReadOptions) -> Table:
    """A row for each of the units that a row counts."""
    if not (found := count_columns(table)):
        return table
    counts, unit = numbers(table, found[0], options), find(table, "unit", options)
    assert unit is not None
    if (wrong := ~((counts >= 0) & (counts % 1 == 0))).any():
        raise table.error(np.argmax(wrong), found[0], "this is no number of units. Give a whole number.")
    limits.check_count(table.name, int(min(counts.sum(), 1e18)), limits.MAX_UNITS, "units")
    table.account(found[0], "count")
    table.notes.append(f"Took each row for as many units as '{table.headers[found[0]]}' says.")
    rows = np.repeat(np.arange(len(table)), counts.astype(int))
    table, (codes, names) = table.take(rows), labels(table.columns[unit])
    if len(names) < len(counts):
        raise table.error(0, unit, "rows with a count each need a name of their own. Set --unit-column none.")
    copies = np.arange(len(rows)) - np.searchsorted(rows, rows) + 1
    table.columns[unit] = np.array(
        [f"{names[code]}.{n}" for code, n in zip(codes[rows], copies, strict=True)], dtype=object
    )
    return table.without(found[0])


def _from_tags(table: Table, tag: int, options: ReadOptions, known: Collection[str]) -> Table:
    codes, names = labels(table.columns[tag])
    if not (parts := _split_names(table, names, options, known)):
        return table
    if odd := [code for code, name in enumerate(names) if name not in parts]:
        row = int(np.argmax(codes == odd[0]))
        raise table.error(row, tag, f"{table.cell(row, tag)} names no machine, as other tags do. Set --unit-pattern.")
    machines, sensors = np.array([*map(parts.get, names), (None, None)], dtype=object).T
    columns = [sensors[codes] if i == tag else cells for i, cells in enumerate(table.columns)]
    return replace(table, columns=columns).with_column("machine of the tag", machines[codes], "unit")


def _from_headers(table: Table, options: ReadOptions, known: Collection[str]) -> Table:
    """A machine has the rows in which any of its columns is filled. A column that names none counts for all."""
    free = [
        name
        for i, name in enumerate(table.headers)
        if table.role(i)[0] != "time" and i != named(table, options.time_column)
    ]
    if not (parts := _split_names(table, free, options, known)):
        return table
    owned: dict[str, dict[str, np.ndarray]] = {}
    for header, (machine, sensor) in parts.items():
        owned.setdefault(machine, {})[column_key(sensor)] = table.columns[table.headers.index(header)]
        table.roles.pop(header, None)
    filled = {name: np.flatnonzero(~np.all(list(map(blank, own.values())), axis=0)) for name, own in owned.items()}
    sensors = {column_key(sensor): sensor for _, sensor in parts.values()}
    long = table.without(*map(table.headers.index, parts)).take(np.concatenate(list(filled.values())))
    for key, sensor in sensors.items():
        cells = [owned[name].get(key, np.full(len(table), np.nan))[rows] for name, rows in filled.items()]
        long = replace(long, headers=[*long.headers, sensor], columns=[*long.columns, np.concatenate(cells)])
    table.measures |= {sensor: table.measures[name] for name, (_, sensor) in parts.items() if name in table.measures}
    if odd := [name for name, (_, sensor) in parts.items() if table.measures.get(name) != table.measures.get(sensor)]:
        raise DataError(
            f"{table.name}: '{odd[0]}' has another unit of measure than at other machines. Give all in one."
        )
    machines = np.repeat(np.array(list(filled), dtype=object), list(map(len, filled.values())))
    return long.with_column("machine of the header", machines, "unit")


def _split_names(
    table: Table, names: Sequence[str], options: ReadOptions, known: Collection[str]
) -> dict[str, tuple[str, str]]:
    """The machine and the sensor in each name that has both."""
    if options.unit_pattern:
        matches = (match for name in names if (match := re.search(options.unit_pattern, name)) and match[1])
        if not (parts := {match.string: (match[1], _rest(match)) for match in matches}):
            raise DataError(
                f"{table.name}: '{options.unit_pattern}' finds no machine in '{names[0]}' or any other name. "
                "Correct --unit-pattern."
            )
        return parts
    for pattern in (form.format(sign) for sign in _SEPARATORS for form in ("(.+){}(.+)", "(.+?){}(.+)")):
        pairs = {name: match.groups() for name in names if (match := re.fullmatch(pattern, name))}
        sides = [{pair[side] for pair in pairs.values()} for side in (0, 1)]
        if 4 * len(pairs) < 3 * len(names) - 4 or 3 * len(pairs) < 2 * len(sides[0]) * len(sides[1]) or len(pairs) < 2:
            continue
        leaves = [{re.split(_SEPARATORS[0], part)[-1] for part in side} for side in sides]
        listed = [bool(set(known) & (side | leaf)) for side, leaf in zip(sides, leaves, strict=True)]
        # Without a log to go by: a machine has a name and a number, as P101, and a sensor has no number.
        numbered = [all(re.search(r"[^\W\d].*\d", part) for part in side) and len(side) > 1 for side in sides]
        plain = [not any(re.search(r"\d", part) for part in side) and len(side) > 1 for side in sides]
        fits = listed if any(listed) else [numbered[0] and plain[1], False]
        if sum(fits) == 1:
            side = fits.index(True)
            short = not set(known) & sides[side] and len(leaves[side]) == len(sides[side])
            parts = {
                n: (re.split(_SEPARATORS[0], p[side])[-1] if short else p[side], p[1 - side]) for n, p in pairs.items()
            }
            name, (machine, sensor) = next(iter(parts.items()))
            table.notes.append(
                f"Took '{name}' for the sensor '{sensor}' of the machine '{machine}', and the others alike."
            )
            return parts
    return {}


def _rest(match: re.Match[str]) -> str:
    """The second group, or else what is left of the name."""
    if match.re.groups > 1 and match[2]:
        return match[2]
    return (match.string[: match.start(1)] + match.string[match.end(1) :]).strip(r" ./\:|_-") or "value"


def interval_columns(table: Table, options: ReadOptions) -> tuple[int, int] | None:
    """The start and the stop of each row, if the rows are intervals."""
    starts, stops = called(table, "from", _FROM), called(table, "until", _UNTIL)
    if len(starts) != 1 or len(stops) != 1 or options.row_time:
        return None
    pair, time = (starts[0], stops[0]), named(table, options.time_column)
    others = [i for _, i in candidates(table, "time", options) if i not in pair]
    if not all(map(table.is_stated, pair)) and (
        options.start_column or time not in (None, pair[0]) or (others and time is None)
    ):
        return None
    return pair


def doubt_counts(table: Table, options: ReadOptions) -> None:
    """Where a row is a life or an event, a count may say that it stands for several."""
    for column in count_columns(table):
        values = pd.to_numeric(pd.Series(distinct(table.columns[column])[1], dtype=object), errors="coerce")
        if not table.is_stated(column) and (values % 1 == 0).all() and (values != 1).any():
            roles = {"count": "if a row stands for so many units", "sensor": "if it describes the unit"}
            raise Doubt.of_role(table, column, f"'{table.headers[column]}' could be a number of units.", roles)
