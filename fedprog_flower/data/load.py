"""Any source as one table. A file's format is told from its content, not from its name."""

import os
from bisect import bisect_right
from collections.abc import Callable
from itertools import accumulate
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..errors import DataError
from ..files import StrPath
from ..text import listing
from . import limits
from .decode import read_bytes
from .delimited import read_delimited
from .fleet import column_key
from .options import ReadOptions
from .roles import find, require, select_columns
from .sources import file_unit, folder_files
from .table import Table, from_frame
from .workbook import read_workbook

Source: TypeAlias = StrPath | pd.DataFrame


def load(source: Source, options: ReadOptions, suits: Callable[[frozenset[str]], bool], label: str) -> Table:
    """One file or frame. `suits` picks a workbook's sheet by its columns' roles, and `label` names a frame."""
    if isinstance(source, pd.DataFrame):
        table = from_frame(source, label)
    elif not isinstance(source, str | os.PathLike):
        raise DataError(f"Cannot read {label} from a {type(source).__name__}. Give a path or a pandas DataFrame.")
    else:
        data, name = read_bytes(Path(source)), os.fspath(source)
        if data.startswith(b"PAR1"):
            table = _read_parquet(data, name)
        elif data.startswith(b"PK\x03\x04"):
            table = read_workbook(data, name, options, suits)
        else:
            table = read_delimited(data, name, options)
    if not len(table):
        raise DataError(f"{table.name}: there are no rows. Export the table again.")
    return select_columns(table, options)


def load_readings(source: Source, options: ReadOptions) -> Table:
    """A file, a frame or a folder of sensor readings."""
    if isinstance(source, str | os.PathLike) and os.path.isdir(source):
        return _read_folder(Path(source), options)
    return load(source, options, lambda roles: "time" in roles, "data")


def _read_parquet(data: bytes, name: str) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(f"{name}: Parquet files need pyarrow. Run: pip install pyarrow") from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        limits.check_shape(name, file.metadata.num_rows, file.metadata.num_columns)
        return from_frame(file.read().to_pandas(), name)
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise DataError(f"{name}: the Parquet file is damaged or cut short ({error}). Copy it again.") from error


def _read_folder(folder: Path, options: ReadOptions) -> Table:
    files, others = folder_files(folder, options)
    if not files:
        raise DataError(f"{folder}: there are no CSV, TSV, text, xlsx or Parquet files in it. Check the path.")
    tables: list[Table] = []
    rows = 0
    for path in files:
        table = load_readings(path, options)
        if find(table, "time", options) is None and find(table, "failure_time", options) is not None:
            raise DataError(f"{path}: this holds failure times, not readings. Name it with --failures.")
        require(table, "time", options)
        if options.unit_column is not None:
            require(table, "unit", options)
        elif find(table, "unit", options) is None:
            table.headers.insert(0, "unit")
            table.columns.insert(0, np.full(len(table), file_unit(path), dtype=object))
        for role in ("unit", "time") if tables else ():
            ours, theirs = (each.headers[require(each, role, options)] for each in (table, tables[0]))
            if column_key(ours) != column_key(theirs):
                raise DataError(f"{path}: the {role} column is '{ours}', but '{theirs}' in {files[0]}. Use one name.")
        tables.append(table)
        rows += len(table)
        limits.check_shape(str(folder), rows, len(table.columns))
    joined = _join(tables, str(folder))
    if others:
        joined.notes.append(f"Did not read {listing(path.name for path in others)}.")
    return joined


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
    return Table(name, list(headers.values()), columns, locate, decimal, usual.pop() if len(usual) == 1 else "", notes)
