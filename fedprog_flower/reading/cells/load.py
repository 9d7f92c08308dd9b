"""Any source as one table. A file's format is told from its content, not from its name."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import pandas as pd

from ...base.errors import DataError
from ...base.files import StrPath
from ..description.roles import select_columns
from ..options import ReadOptions
from . import limits
from .decode import read_bytes
from .delimited import read_delimited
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
