"""A fleet: the sensor histories of some units."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..records import register

if TYPE_CHECKING:
    import pandas as pd


def column_key(name: str) -> str:
    """What two spellings of one column name have in common."""
    return " ".join(name.split()).casefold()


@register
@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Units with their readings, stored unit after unit and by rising age. Make one with `read`."""

    units: tuple[str, ...]
    columns: tuple[str, ...]
    """Sensors and operating conditions."""
    starts: np.ndarray
    """(units + 1,) Unit i owns the rows starts[i]:starts[i + 1], at least one."""
    age: np.ndarray
    """(rows,) Not negative, and strictly rising within a unit."""
    values: np.ndarray
    """(rows, columns) NaN is a gap."""
    end: np.ndarray
    """(units,) The age at failure or, if the unit has not failed, the last age it is known to have reached."""
    failed: np.ndarray
    """(units,) False for a censored unit."""
    time_unit: str = ""
    """'days' where time came as timestamps, else empty: the table's own unit."""
    source: str = "data"
    """The file, for messages."""
    notes: tuple[str, ...] = ()
    """What the reader left out or assumed."""
    leaks: tuple[str, ...] = ()
    """Columns left out because they give the failure time away."""

    def __len__(self) -> int:
        return len(self.units)

    def __repr__(self) -> str:
        return f"<Fleet of {len(self)} units, {len(self.age)} rows and {len(self.columns)} columns>"

    @cached_property
    def row_unit(self) -> np.ndarray:
        """(rows,) The index of each row's unit."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    @property
    def last_rows(self) -> np.ndarray:
        """(units,) The index of each unit's latest row."""
        return self.starts[1:] - 1

    @property
    def entry(self) -> np.ndarray:
        """(units,) The age at a unit's first row; 0 if that is its end, which says nothing of when the watch began."""
        first = self.age[self.starts[:-1]]
        return np.where(first < self.end, first, 0)

    @cached_property
    def fingerprint(self) -> str:
        """A hash that changes whenever the data do."""
        digest = hashlib.sha256(repr((self.units, self.columns, self.time_unit)).encode())
        for array in (self.starts, self.age, self.values, self.end, self.failed):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:32]

    def rows_at(self, unit: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The latest row of each unit at an age; the one before its first if it has none yet."""
        return np.searchsorted(self.row_unit + 1j * self.age, unit + 1j * age, "right") - 1  # real parts sort first

    def has(self, column: str) -> bool:
        """Whether the fleet has a column of this name, in any spelling."""
        return column_key(column) in map(column_key, self.columns)

    def select(self, columns: Sequence[str]) -> np.ndarray:
        """(rows, len(columns)) The named columns; one that the fleet lacks is all gaps."""
        position = {column_key(name): index for index, name in enumerate(self.columns)}
        chosen = np.full((len(self.age), len(columns)), np.nan)
        for target, name in enumerate(columns):
            if column_key(name) in position:
                chosen[:, target] = self.values[:, position[column_key(name)]]
        return chosen

    def take(self, indices: Iterable[int]) -> "Fleet":
        """The fleet of the units at these positions."""
        chosen = np.fromiter(indices, dtype=int)
        sizes = np.diff(self.starts)[chosen]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.arange(starts[-1]) + np.repeat(self.starts[chosen] - starts[:-1], sizes)
        units, arrays = tuple(self.units[i] for i in chosen), self.per_unit(chosen)
        return replace(self, units=units, starts=starts, age=self.age[rows], values=self.values[rows], **arrays)

    def per_unit(self, chosen: np.ndarray) -> dict[str, Any]:
        """The arrays that have an entry a unit, for the units at these positions."""
        return {"end": self.end[chosen], "failed": self.failed[chosen]}

    def until(self, ages: np.ndarray) -> "Fleet":
        """The fleet as known when each unit had the given age, and was still running. A first row always stays."""
        keep = self.age <= np.asarray(ages)[self.row_unit]
        keep[self.starts[:-1]] = True
        known = self.keep(keep)
        return replace(known, end=known.age[known.last_rows], failed=np.zeros(len(self), dtype=bool))

    def keep(self, rows: np.ndarray) -> "Fleet":
        """The fleet with only the flagged rows, of which each unit must have one."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.row_unit[rows], minlength=len(self)))])
        return replace(self, starts=starts, age=self.age[rows], values=self.values[rows])

    def to_frame(self) -> "pd.DataFrame":
        """A table that `read` turns into this fleet again."""
        import pandas as pd

        frame = pd.DataFrame(self.values, columns=list(self.columns))
        frame.insert(0, "unit", np.array(self.units, dtype=object)[self.row_unit])
        frame.insert(1, f"time ({self.time_unit})" if self.time_unit else "time", self.age)
        if not self.failed.all():
            frame["failed"] = self.failed[self.row_unit].astype(int)
        if (self.end != self.age[self.last_rows]).any():
            frame["failure_time"] = self.end[self.row_unit]
        return frame
