"""The readings in a file, a frame or a folder, as one table."""

import os
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.text import listing
from ...fleet.names import column_key
from ..cells import limits
from ..cells.load import Source, load
from ..cells.table import Table
from ..names import usual_role
from ..options import ReadOptions
from ..sources import file_unit, folder_files
from .doubts import Doubt
from .roles import find, require
from .times import join_date_and_time, read_time

_BEFORE_PERIOD = "([^/]*?)[-_ .]*(?<![0-9])(?:19|20)[0-9][0-9](?![0-9])[-_Q0-9]*$"
_PERIOD = re.compile(r"[-_ .]*(?<!\d)((?:19|20)\d\d)(?:[-_]?(?:[01]\d|Q[1-4]))?(?:[-_]?[0-3]\d)?(?!\d)")


def load_readings(source: Source, options: ReadOptions, others: Collection[Path] = ()) -> Table:
    """A folder may hold the site's `others` too."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return _read_folder(Path(source), options, others)
    return load(source, options, lambda roles: "time" in roles or options.row_time, "data")


def _read_folder(folder: Path, options: ReadOptions, spared: Collection[Path]) -> Table:
    files, others = folder_files(folder, spared)
    if not files:
        raise DataError(f"{folder}: there are no CSV, TSV, text, xlsx or Parquet files in it. Check the path.")
    tables: dict[Path, Table] = {}
    rows = 0
    for path in files:
        tables[path] = table = load_readings(path, options)
        if not options.row_time:
            if find(table, "time", options) is None and find(table, "failure_time", options) is not None:
                raise DataError(f"{path}: this holds failure times, not readings. Name it with --failures.")
            require(table, "time", options)
        if options.unit_column is not None:
            require(table, "unit", options)
        rows += len(table)
        limits.check_shape(str(folder), rows, len(table.columns))
    nameless = {path: table for path, table in tables.items() if find(table, "unit", options) is None}
    names = _names_in_paths(folder, nameless, options)
    if not names and not options.unit_pattern:  # which is then for the tags or the headers
        names = _unit_names(folder, nameless, options)
    for path, unit in names.items():
        tables[path].headers.insert(0, "unit")
        tables[path].columns.insert(0, np.full(len(tables[path]), unit, dtype=object))
    for role in ("unit",) * (len(names) == len(nameless)) + ("time",) * (not options.row_time):
        first, *rest = (table.headers[require(table, role, options)] for table in tables.values())
        for path, name in zip(files[1:], rest, strict=True):
            if column_key(name) != column_key(first):
                remedy = "Use one name" + " and one unit of time" * (role == "time")
                raise DataError(f"{path}: the {role} column is '{name}', but '{first}' in {files[0]}. {remedy}.")
    joined = _join(list(tables.values()), str(folder))
    if others:
        joined.notes.append(f"Did not read {listing(str(path.relative_to(folder)) for path in others)}.")
    return joined


def _names_in_paths(folder: Path, tables: dict[Path, Table], options: ReadOptions) -> dict[Path, str]:
    """By the options' pattern, or by a folder such as unit=P101. Empty unless some path has one."""
    places = {path: (path.parent / file_unit(path)).relative_to(folder).as_posix() for path in tables}
    if options.unit_pattern:
        found = {path: match[1] for path, place in places.items() if (match := re.search(options.unit_pattern, place))}
    else:
        parts = ((path, part.partition("=")) for path, place in places.items() for part in place.split("/"))
        found = {path: unquote(value) for path, (name, sign, value) in parts if sign and usual_role(name)[0] == "unit"}
    if found and (nameless := [path for path in tables if not found.get(path)]):
        raise DataError(f"{nameless[0]}: its path names no machine, as the others' do. Move it, or set --unit-pattern.")
    return found


def _refuse_periods(tables: dict[Path, Table], options: ReadOptions) -> None:
    """A file a year could hold a part of one machine's history, or the life of that year's machine."""
    groups: dict[tuple[Path, str], list[Table]] = {}
    for path, table in tables.items():
        if _PERIOD.search(name := file_unit(path)):
            groups.setdefault((path.parent, _PERIOD.sub("", name)), []).append(table)
    for (_, name), group in groups.items():
        if name and len(group) > 1 and not options.row_time and _follow_on(group, options):
            problem = (
                f"this and {Path(group[1].name).name} could be parts of one machine, a file a period. If each is "
                "a machine of its own, set --unit-from file."
            )
            raise Doubt.of_option(group[0], [], problem, "unit-pattern", {_BEFORE_PERIOD: "if they are parts"})


def _follow_on(group: list[Table], options: ReadOptions) -> bool:
    """Whether each table's times begin after those of another."""
    copies = (join_date_and_time(replace(table, notes=[]), options) for table in group)
    times = (read_time(table, require(table, "time", options), options)[0] for table in copies)
    return all(a[1] < b[0] for a, b in pairwise(sorted((each.min(), each.max()) for each in times)))


def _unit_names(folder: Path, tables: dict[Path, Table], options: ReadOptions) -> dict[Path, str]:
    """For files without a unit column: the file's name, with its subfolder where that tells two apart."""
    places = {path: path.parent.relative_to(folder).as_posix() for path in tables}
    inner = {path: place for path, place in places.items() if place != "."}
    repeats = max(Counter(file_unit(path) for path in tables).values(), default=0) > 1
    if options.unit_from is None:
        _refuse_periods(tables, options)
        _refuse_parts(folder, {path: tables[path] for path in inner}, options)
    one_each = options.unit_from is None and repeats and len(set(inner.values())) == len(inner)
    names = {path: file_unit(path) for path in tables}
    if options.unit_from == "folder" or one_each:
        return names | inner
    if options.unit_from == "file" or not repeats:
        return names
    return names | {path: f"{place}/{names[path]}" for path, place in inner.items()}


def _refuse_parts(folder: Path, tables: dict[Path, Table], options: ReadOptions) -> None:
    """Files that continue each other, or hold different sensors, may be parts of one unit."""
    by_folder: dict[Path, list[Table]] = {}
    by_name: dict[str, list[Table]] = {}
    for path, table in tables.items():
        by_folder.setdefault(path.parent, []).append(table)
        by_name.setdefault(file_unit(path), []).append(table)

    def are_parts(group: list[Table]) -> bool:
        if len(set.intersection(*({*map(column_key, table.headers)} for table in group))) <= 1 - options.row_time:
            return True
        return not options.row_time and _follow_on(group, options)

    for groups, what in (by_folder, "a subfolder's files"), (by_name, "the files of one name"):
        several = [group for group in groups.values() if len(group) > 1]
        if several and all(map(are_parts, several)):
            raise DataError(
                f"{folder}: {what} could be parts of one unit, as {several[0][0].name} and {several[0][1].name}. "
                "Say what names a unit, with --unit-from folder or --unit-from file."
            )


def _join(tables: list[Table], name: str) -> Table:
    """One table below the other, with columns matched by name."""
    starts = [0, *accumulate(map(len, tables))]
    headers: dict[str, str] = {}
    for table in tables:
        for header in table.headers:
            headers.setdefault(column_key(header), header)
    limits.check_shape(name, starts[-1], len(headers))
    named = [dict(zip(map(column_key, table.headers), table.columns, strict=True)) for table in tables]
    notes = list(dict.fromkeys(note for table in tables for note in table.notes))
    columns = []
    for key, header in headers.items():
        if lacking := [Path(table.name).name for table, own in zip(tables, named, strict=True) if key not in own]:
            notes.append(f"The column '{header}' is missing from {listing(lacking, 3)}, and is empty there.")
        parts = [own.get(key, np.full(len(table), np.nan)) for table, own in zip(tables, named, strict=True)]
        kinds = {part.dtype.kind for part in parts}
        if len(kinds) > 1 and not kinds <= set("biuf"):
            parts = [np.asarray(pd.Series(part).astype(object)) for part in parts]
        columns.append(np.concatenate(parts))

    def locate(row: int) -> str:
        index = bisect_right(starts, row) - 1
        return tables[index].locate(row - starts[index])

    marks = {table.decimal for table in tables} - {None}
    usual = {table.usual_decimal for table in tables}
    decimal = marks.pop() if len(marks) == 1 == len(usual) else None
    mark, measures = (
        usual.pop() if len(usual) == 1 else "",
        {k: v for table in tables for k, v in table.measures.items()},
    )
    stated, roles, zones = (
        {k: v for table in tables for k, v in getattr(table, part).items()} for part in ("stated", "roles", "zones")
    )
    return Table(name, list(headers.values()), columns, locate, decimal, mark, notes, measures, stated, roles, zones)
