"""A table as any format delivers it: named columns of cells, and where each row came from."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...fleet.names import column_key, natural_key
from ..names import clean, usual_role
from . import limits


@dataclass
class Table:
    """Cells that are not yet interpreted."""

    name: str
    headers: list[str]
    columns: list[np.ndarray]
    """Numbers, booleans, times, or objects of any kind."""
    locate: Callable[[int], str]
    """The file and line of a row. It may be slow, so it is for errors only."""
    decimal: str | None = None
    """The decimal mark, where the file shows it."""
    usual_decimal: str = "."
    """The decimal mark that goes with the file's separator."""
    notes: list[str] = field(default_factory=list)
    measures: dict[str, str] = field(default_factory=dict)
    """Units of measure, by the name of the column or the sensor."""
    stated: dict[str, str] = field(default_factory=dict)
    """The roles that a description or an option gives, by the columns' keys."""
    roles: dict[str, str] = field(default_factory=dict)
    """What the reading has taken each of the file's columns for, so far. All tables made from this one share it."""
    zones: dict[str, str] = field(default_factory=dict)
    """The columns of times in UTC that came with a zone, and one of their other zones or offsets, if any."""

    def __len__(self) -> int:
        return len(self.columns[0]) if self.columns else 0

    def role(self, column: int) -> tuple[str, int]:
        """The stated one, else that which its name suggests; and a rank that is lower for a surer one."""
        stated = self.stated.get(column_key(self.headers[column]))
        return (stated, -1) if stated else usual_role(self.headers[column])

    def is_stated(self, column: int) -> bool:
        return column_key(self.headers[column]) in self.stated

    def account(self, column: int | None, role: str) -> None:
        """Note what a column was taken for. What is stated stays."""
        if column is not None and self.roles.get(self.headers[column]) == "":
            self.roles[self.headers[column]] = role

    def without(self, *columns: int) -> "Table":
        kept = [i for i in range(len(self.headers)) if i not in columns]
        return replace(self, headers=[self.headers[i] for i in kept], columns=[self.columns[i] for i in kept])

    def with_column(self, header: str, cells: np.ndarray, role: str) -> "Table":
        """One that the file does not have."""
        stated = self.stated | {column_key(header): role}
        return replace(self, headers=[*self.headers, header], columns=[*self.columns, cells], stated=stated)

    def error(self, row: int | np.integer, column: int, problem: str) -> DataError:
        """An error about one cell."""
        return DataError(f"{self.locate(int(row))}, column '{self.headers[column]}': {problem}")

    def cell(self, row: int | np.integer, column: int) -> str:
        """A cell in quotes, short enough for a message."""
        text = clean(self.columns[column][row])
        return f"'{text[:60]}...'" if len(text) > 60 else f"'{text}'"

    def take(self, rows: np.ndarray) -> "Table":
        """The table of the rows at these positions. It shares this table's notes."""
        columns = [cells[rows] for cells in self.columns]
        return replace(self, columns=columns, locate=lambda row: self.locate(int(rows[row])))


def from_frame(frame: pd.DataFrame, name: str) -> Table:
    """The columns of a frame, and its named index levels."""
    limits.check_shape(name, *frame.shape)
    headers = [
        clean(" ".join(map(str, label)) if isinstance(label, tuple) else label) for label in frame.columns.tolist()
    ]
    columns = [_array(series) for _, series in frame.items()]
    for level, label in enumerate(frame.index.names):
        if label is None and isinstance(frame.index, pd.DatetimeIndex):
            label = "timestamp"
        if label is not None and clean(label) not in headers:
            headers.append(clean(label))
            columns.append(_array(pd.Series(frame.index.get_level_values(level))))
    kinds = [*frame.dtypes, *(frame.index.get_level_values(level).dtype for level in range(frame.index.nlevels))]
    named = zip(
        [*headers[: frame.shape[1]], *(clean(label or "timestamp") for label in frame.index.names)], kinds, strict=True
    )
    zones = {header: str(kind.tz).removeprefix("UTC") for header, kind in named if isinstance(kind, pd.DatetimeTZDtype)}
    return Table(name, headers, columns, lambda row: f"{name}, row {row + 1}", zones=zones)


def _array(series: pd.Series) -> np.ndarray:
    kind = series.dtype.kind
    if isinstance(series.dtype, np.dtype) and kind in "biufMm":
        return np.asarray(series)
    if kind == "M":
        return np.asarray(pd.to_datetime(series, utc=True).dt.tz_localize(None), dtype="datetime64[us]")
    if kind == "f":
        return np.asarray(series.to_numpy(dtype=float, na_value=np.nan))
    return np.asarray(series.astype(object))


def distinct(cells: np.ndarray) -> tuple[np.ndarray, list[object]]:
    """Codes and the cells they stand for, so that each is interpreted once. An empty cell has code -1."""
    try:
        codes, found = pd.factorize(cells)
    except TypeError:  # lists or dictionaries in cells
        codes, found = pd.factorize(np.array([None if cell is None else str(cell) for cell in cells], dtype=object))
    return codes, list(found) if found.dtype.kind in "Mm" else found.tolist()


def labels(cells: np.ndarray, source: str = "") -> tuple[np.ndarray, list[str]]:
    """Codes into the cells' cleaned names, which are in natural order. An empty cell has code -1.

    If they are the units of a `source`, too many are refused.
    """
    codes, found = distinct(cells)
    if source:
        limits.check_count(source, len(found), limits.MAX_UNITS, "units")
    cleaned = [clean(cell) for cell in found]
    names = sorted(set(cleaned) - {""}, key=natural_key)
    position = {name: index for index, name in enumerate(names)}
    return np.array([*(position.get(name, -1) for name in cleaned), -1])[codes], names


def blank(cells: np.ndarray) -> np.ndarray:
    """Which cells hold nothing, or only spaces."""
    if cells.dtype != object:
        return np.asarray(pd.isna(cells))
    codes, found = distinct(cells)
    return np.array([*(isinstance(cell, str) and not cell.strip() for cell in found), True])[codes]
