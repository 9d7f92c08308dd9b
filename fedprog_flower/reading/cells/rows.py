"""Put a table's rows in order, unit after unit and by rising time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.errors import DataError
from .table import Table


class Conflict(DataError):
    """Two rows disagree."""


@dataclass(frozen=True)
class Rows:
    """A table's rows in order. Rows with the same unit and time share a slot, which becomes a row of the fleet."""

    table: Table
    units: list[str]
    order: np.ndarray | None
    """(rows,) Positions in the table, or None if that is in order already."""
    unit: np.ndarray
    """(rows,) Codes into `units`, in order."""
    time: np.ndarray
    """(rows,) In order."""

    @cached_property
    def starts(self) -> np.ndarray:
        """(units + 1,) Where each unit's rows begin."""
        return np.searchsorted(self.unit, np.arange(len(self.units) + 1))

    @cached_property
    def opens_slot(self) -> np.ndarray:
        """(rows,) True for the first row of each slot."""
        return np.concatenate([[True], (self.unit[1:] != self.unit[:-1]) | (self.time[1:] != self.time[:-1])])

    @cached_property
    def slot(self) -> np.ndarray:
        """(rows,) The slot of each row."""
        return np.cumsum(self.opens_slot) - 1

    def sort(self, values: np.ndarray) -> np.ndarray:
        """A column of the table, in order."""
        return values if self.order is None else values[self.order]

    def origin(self, row: int | np.integer) -> int:
        """Where a row stands in the table."""
        return int(row if self.order is None else self.order[row])

    def error(self, row: int | np.integer, column: int, problem: str) -> DataError:
        """An error about a cell of a row's unit."""
        return self.table.error(self.origin(row), column, f"unit '{self.units[self.unit[row]]}' {problem}")

    def conflict(self, pair: tuple[int, int], column: int, when: str, remedy: str) -> DataError:
        """An error about two rows that should agree."""
        first, second = map(self.origin, pair)
        table = self.table
        other = table.locate(first).removeprefix(f"{table.name}, ")
        problem = f"has {table.cell(second, column)} here, but {table.cell(first, column)} {when} ({other}). {remedy}"
        return Conflict(str(self.error(pair[1], column, problem)))

    def per_unit(self, values: np.ndarray, column: int) -> np.ndarray:
        """(units,) The one value that each unit has in a column of the table, or NaN."""
        merged, pair = merge(self.sort(values), self.unit, len(self.units))
        if pair is not None:
            raise self.conflict(pair, column, "on another row", "Give one value for each unit.")
        return merged


def sort_rows(table: Table, codes: np.ndarray, units: list[str], time: np.ndarray) -> Rows:
    """Order the rows, doing no more than the table needs."""

    def rising(unit: np.ndarray, time: np.ndarray) -> bool:
        return bool(np.all((unit[1:] > unit[:-1]) | ((unit[1:] == unit[:-1]) & (time[1:] >= time[:-1]))))

    if rising(codes, time):
        return Rows(table, units, None, codes, time)
    narrow = codes.astype(np.min_scalar_type(len(units)))  # NumPy sorts 16-bit integers in linear time
    order = np.argsort(narrow, kind="stable")
    unit = codes[order]
    if not rising(unit, time[order]):
        order = np.argsort(time)
        order = order[np.argsort(narrow[order], kind="stable")]
    return Rows(table, units, order, unit, time[order])


def merge(values: np.ndarray, group: np.ndarray, groups: int) -> tuple[np.ndarray, tuple[int, int] | None]:
    """(groups,) Each group's value, with gaps giving way; and two rows of one group that disagree, if any do."""
    given = np.flatnonzero(~np.isnan(values))
    merged = np.full(groups, np.nan)
    merged[group[given]] = values[given]
    differs = given[merged[group[given]] != values[given]]
    if not len(differs):
        return merged, None
    members = given[group[given] == group[differs[0]]]
    return merged, (int(members[0]), int(members[np.argmax(values[members] != values[members[0]])]))
