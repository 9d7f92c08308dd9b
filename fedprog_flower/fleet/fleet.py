"""A fleet: the sensor histories of some units."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.errors import DataError
from ..base.records import record, register
from .measures import Measures, converter
from .names import column_key, machine_and_life
from .time_units import conversion

if TYPE_CHECKING:
    import pandas as pd


@record
class TextColumn:
    """A column with a few words. A model sees a column of 0 and 1 for each, called NAME=LEVEL."""

    name: str
    levels: tuple[str, ...]
    codes: np.ndarray
    """(rows,) Positions in `levels`; -1 is a gap."""

    @property
    def indicators(self) -> tuple[str, ...]:
        return tuple(f"{self.name}={level}" for level in self.levels)

    def owns(self, column: str) -> bool:
        """Whether a name is that of a level of this column, here or at another site."""
        return column_key(column).startswith(f"{column_key(self.name)}=")

    def among(self, indicators: Iterable[str]) -> np.ndarray:
        """(rows,) The position of each row's level among these; -1 if it is not there."""
        position = {column_key(name): index for index, name in enumerate(indicators)}
        return np.array([*(position.get(column_key(name), -1) for name in self.indicators), -1])[self.codes]


@register
@dataclass(frozen=True, eq=False, repr=False)
class Fleet:
    """Units with their readings, stored unit after unit and by rising age. Make one with `read`.

    Each life of a repaired machine is a unit.
    """

    units: tuple[str, ...]
    columns: tuple[str, ...]
    """Sensors and operating conditions that are numbers."""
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
    """Empty if nothing stated it."""
    source: str = "data"
    """The file, for messages."""
    notes: tuple[str, ...] = ()
    """What the reader left out or assumed."""
    leaks: tuple[str, ...] = ()
    """Columns left out because they give the failure time away."""
    withheld: np.ndarray | None = None
    """(rows, leaks) Their readings, for a model that was trained on one of them."""
    texts: tuple[TextColumn, ...] = ()
    slack: np.ndarray | None = None
    """(units,) A failure that was found at an inspection lies within this distance of `end`. None if all are exact."""
    outcomes: str = ""
    """'stated' if the table says which units failed, and 'assumed' if all were taken to have."""
    measures: Measures = ()
    """Columns with their units of measure, where the table gives those apart from the names."""
    over: np.ndarray | None = None
    """(units,) Whether a maintenance log ends the life, and the machine has no readings since. None if none does."""
    origin: np.ndarray | None = None
    """(units,) With timestamps: the moment of age 0, as in `dates`."""
    renewed: np.ndarray | None = None
    """(units,) With timestamps: when a life that is `over` was followed by a new one; else NaN."""
    today: float = 0.0
    """The moment up to which the tables tell."""
    zone: str = ""
    parts: tuple[tuple[str, "Fleet"], ...] = ()
    """Each part's own lives. Those under '' are of any part that the tables never name."""
    modes: bool = False
    """Whether the `parts` are modes of failure, of which each ends the whole machine's life."""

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

    @property
    def bounds(self) -> np.ndarray | None:
        """(units, 2) The ages between which a failure lies, with NaN where it is exact. None if all are."""
        if self.slack is None:
            return None
        ends = np.maximum(self.end[:, None] + np.outer(self.slack, [-1, 1]), self.entry[:, None])
        return np.where(self.slack[:, None] > 0, ends, np.nan)

    @cached_property
    def machine(self) -> np.ndarray:
        """(units,) A number for each machine, from 0, which its lives share."""
        numbers: dict[str, int] = {}
        return np.array([numbers.setdefault(machine_and_life(name)[0], len(numbers)) for name in self.units])

    @property
    def machines(self) -> int:
        """Their number. Only names that `earlier_life` gave make it less than that of the units."""
        return int(self.machine.max()) + 1

    def present(self) -> "Fleet":
        """Each machine's latest life, under the machine's name."""
        parts = [machine_and_life(name) for name in self.units]
        if all(life == np.inf for _, life in parts):
            return self
        latest = {parts[i][0]: i for i in sorted(range(len(self)), key=lambda i: parts[i][1])}
        chosen = sorted(latest.values())
        return replace(self.take(chosen), units=tuple(parts[i][0] for i in chosen))

    def part(self, name: str) -> "Fleet":
        """Choose one part of the machines.

        Args:
            name: The part's name.

        Returns:
            The fleet of that part's lives.

        Raises:
            FedprogError: The tables name no parts.
        """
        if not self.parts:
            raise DataError(f"{self.source}: it names no parts, and the model has some. Set --component-column.")
        parts = {column_key(own): fleet for own, fleet in self.parts}
        return parts.get(column_key(name), parts[""])

    @property
    def part_names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.parts if name)

    def in_unit(self, unit: str) -> "Fleet":
        """With its times in another unit, which the present one must convert to."""
        factor = conversion(self.time_unit, unit)
        assert factor is not None
        if factor == 1:
            return self
        slack = None if self.slack is None else self.slack * factor
        return replace(self, age=self.age * factor, end=self.end * factor, slack=slack, time_unit=unit)

    def in_measures(self, wanted: Measures) -> "Fleet":
        """With its readings in these units, where it states others. Raises DataError if one does not convert."""
        targets = {column_key(name): unit for name, unit in wanted}
        pairs = [(name, unit, targets.get(column_key(name), unit)) for name, unit in self.measures]
        if all(unit == target for _, unit, target in pairs):
            return self
        values = self.values.copy()
        for name, unit, target in pairs:
            if (convert := converter(unit, target)) is None:
                raise DataError(f"{self.source}: '{name}' is in {unit}, which cannot become {target}. Give it in that.")
            if name in self.columns:
                values[:, self.columns.index(name)] = convert(self.values[:, self.columns.index(name)])
        return replace(self, values=values, measures=tuple((name, target) for name, _, target in pairs))

    def with_columns(self, names: Sequence[str], values: np.ndarray, texts: tuple[TextColumn, ...] = ()) -> "Fleet":
        if twice := [name for name in (*names, *(text.name for text in texts)) if self.has(name)]:
            raise DataError(
                f"{self.source}: two tables have a column '{twice[0]}'. Leave one out with the role 'ignore'."
            )
        columns, values = (*self.columns, *names), np.hstack([self.values, values])
        return replace(self, columns=columns, values=values, texts=self.texts + texts)

    def with_rows(self, unit: np.ndarray, age: np.ndarray) -> "Fleet":
        """With empty rows at these ages, which rise and come after their units' last."""
        places, end = self.starts[unit + 1], self.end.copy()
        np.maximum.at(end, unit, age)
        return replace(
            self,
            starts=self.starts + np.searchsorted(unit, np.arange(len(self) + 1)),
            age=np.insert(self.age, places, age),
            values=np.insert(self.values, places, np.nan, axis=0),
            texts=tuple(replace(text, codes=np.insert(text.codes, places, -1)) for text in self.texts),
            end=end,
        )

    @property
    def step(self) -> float:
        """The usual one between two rows: the geometric mean over the units that have several. 0 if none has."""
        gaps = np.diff(self.starts) - 1
        spans = (self.age[self.last_rows] - self.age[self.starts[:-1]])[gaps > 0] / gaps[gaps > 0]
        return float(np.exp(np.log(spans).mean())) if len(spans) else 0.0

    @cached_property
    def fingerprint(self) -> str:
        """A hash that changes whenever the data do."""
        levels = [text.indicators for text in self.texts]
        digest = hashlib.sha256(repr((self.units, self.columns, self.time_unit, levels, *self.measures)).encode())
        optional = [text.codes for text in self.texts] + ([] if self.slack is None else [self.slack])
        digest.update("".join(name + part.fingerprint for name, part in self.parts).encode())
        for array in (self.starts, self.age, self.values, self.end, self.failed, *optional):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:32]

    def rows_at(self, unit: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The latest row of each unit at an age; the one before its first if it has none yet."""
        return np.searchsorted(self.row_unit + 1j * self.age, unit + 1j * age, "right") - 1  # real parts sort first

    def has(self, column: str) -> bool:
        """Whether the fleet has a column of this name, in any spelling."""
        names = (*self.columns, *(text.name for text in self.texts))
        return column_key(column) in map(column_key, names) or any(text.owns(column) for text in self.texts)

    def select(self, columns: Sequence[str]) -> np.ndarray:
        """(rows, len(columns)) The named columns; one that the fleet lacks is all gaps.

        A text whose level is none of those named is a gap too.
        """
        position = {column_key(name): index for index, name in enumerate(self.columns)}
        chosen = np.full((len(self.age), len(columns)), np.nan)
        for target, name in enumerate(columns):
            if column_key(name) in position:
                chosen[:, target] = self.values[:, position[column_key(name)]]
        for text in self.texts:
            own = [i for i, name in enumerate(columns) if text.owns(name) and column_key(name) not in position]
            level = text.among(columns[i] for i in own)[:, None]
            chosen[:, own] = np.where(level < 0, np.nan, level == np.arange(len(own)))
        return chosen

    def restored(self, columns: Iterable[str]) -> "Fleet":
        """With those of the `leaks` that are among these columns."""
        wanted = set(map(column_key, columns))
        chosen = [i for i, name in enumerate(self.leaks) if column_key(name) in wanted and not self.has(name)]
        if self.withheld is None or not chosen:
            return self
        names = (*self.columns, *(self.leaks[i] for i in chosen))
        return replace(self, columns=names, values=np.hstack([self.values, self.withheld[:, chosen]]))

    def take(self, indices: Iterable[int]) -> "Fleet":
        """Choose some units.

        Args:
            indices: Their positions.

        Returns:
            The fleet of these alone.
        """
        chosen = np.fromiter(indices, dtype=int)
        sizes = np.diff(self.starts)[chosen]
        starts = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.arange(starts[-1]) + np.repeat(self.starts[chosen] - starts[:-1], sizes)
        units = tuple(self.units[i] for i in chosen)
        machines = {machine_and_life(name)[0] for name in units} if self.parts else set()
        parts = tuple(
            (name, part.take(i for i, unit in enumerate(part.units) if machine_and_life(unit)[0] in machines))
            for name, part in self.parts
        )
        return replace(self, units=units, starts=starts, parts=parts, **self.per_unit(chosen), **self.per_row(rows))

    def per_unit(self, chosen: np.ndarray) -> dict[str, Any]:
        """The arrays that have an entry a unit, for the units at these positions."""
        arrays = {name: getattr(self, name) for name in ("end", "failed", "slack", "over", "origin", "renewed")}
        return {name: None if array is None else array[chosen] for name, array in arrays.items()}

    def per_row(self, rows: np.ndarray) -> dict[str, Any]:
        """What has an entry a row, for these rows."""
        texts = tuple(replace(text, codes=text.codes[rows]) for text in self.texts)
        withheld = None if self.withheld is None else self.withheld[rows]
        return {"age": self.age[rows], "values": self.values[rows], "texts": texts, "withheld": withheld}

    def until(self, ages: np.ndarray) -> "Fleet":
        """The fleet as known when each unit had the given age, and was still running. A first row always stays."""
        keep = self.age <= np.asarray(ages)[self.row_unit]
        keep[self.starts[:-1]] = True
        known = self.keep(keep)
        end, failed = known.age[known.last_rows], np.zeros(len(self), dtype=bool)
        return replace(known, end=end, failed=failed, slack=None, over=None, origin=None, renewed=None, parts=())

    def keep(self, rows: np.ndarray) -> "Fleet":
        """The fleet with only the flagged rows, of which each unit must have one."""
        starts = np.concatenate([[0], np.cumsum(np.bincount(self.row_unit[rows], minlength=len(self)))])
        return replace(self, starts=starts, **self.per_row(rows))

    def to_frame(self) -> "pd.DataFrame":
        """A table that `read` turns into this fleet again."""
        import pandas as pd

        frame = pd.DataFrame(self.values, columns=list(self.columns))
        frame.insert(0, "unit", np.array(self.units, dtype=object)[self.row_unit])
        frame.insert(1, f"time ({self.time_unit})" if self.time_unit else "time", self.age)
        for name, unit in self.measures:
            if name in self.columns:
                frame[f"{name} unit"] = unit
        for text in self.texts:
            frame[text.name] = np.array([*text.levels, None], dtype=object)[text.codes]
        if not self.failed.all() or self.outcomes == "stated":
            frame["failed"] = self.failed[self.row_unit].astype(int)
        slack = np.zeros(len(self)) if self.slack is None else self.slack
        empty_end = np.isnan(self.values[self.last_rows]).all(axis=1)  # would be taken for padding
        if (self.end + slack != self.age[self.last_rows]).any() or empty_end.any():
            frame["failure_time"] = (self.end + slack)[self.row_unit]
        if slack.any():
            frame["last_ok"] = np.where(slack > 0, np.maximum(self.end - slack, 0), np.nan)[self.row_unit]
        return frame
