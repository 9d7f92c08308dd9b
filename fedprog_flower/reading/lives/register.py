"""A register: a row a machine, whose columns hold for all of its rows."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.text import listing
from ...fleet.fleet import Fleet, TextColumn
from ..cells.rows import Rows, sort_rows
from ..cells.table import Table
from ..description.codes import Mark, meaning, words_of
from ..description.doubts import Doubt
from ..description.roles import find, require, unit_rows
from ..description.times import Clock, holds_dates, read_on_clock
from ..options import ReadOptions
from .logs import own_options, places
from .sensors import read_sensors

_ABOUT_LIVES = "failed", "censored", "mode", "failure_time", "end", "last_ok"


@dataclass(frozen=True)
class Register:
    """The arrays have an entry for each of its machines."""

    rows: Rows
    starts: np.ndarray
    names: list[str]
    values: np.ndarray
    texts: tuple[TextColumn, ...]

    def rows_of(self, readings: Rows) -> np.ndarray:
        """Its row for each machine that has readings, or -1."""
        position = {name: index for index, name in enumerate(self.rows.units)}
        return np.array([position.get(name, -1) for name in readings.units])

    def added_to(self, fleet: Fleet, readings: Rows, machine: np.ndarray, clock: Clock) -> Fleet:
        """`machine` is that of each life, among those of the `readings`."""
        places(self.rows.table, self.rows.units, readings, clock)
        if (lacking := np.flatnonzero((own := self.rows_of(readings)) < 0)).size:
            self.rows.table.notes.append(f"It lacks {listing(readings.units[i] for i in lacking)}, which have gaps.")
        rows, values = own[machine][fleet.row_unit], np.vstack([self.values, np.full(len(self.names), np.nan)])
        texts = tuple(replace(text, codes=np.append(text.codes, -1)[rows]) for text in self.texts)
        measures = tuple((name, unit) for name, unit in self.rows.table.measures.items() if unit and name in self.names)
        return replace(fleet.with_columns(self.names, values[rows], texts), measures=fleet.measures + measures)


def read_register(table: Table, clock: Clock, options: ReadOptions) -> Register:
    options = own_options(table, options)
    table, codes, units = unit_rows(table, unit := require(table, "unit", options))
    rows, start = sort_rows(table, codes, units, np.zeros(len(table))), find(table, "start", options)
    for column, name in enumerate(table.headers):
        if column in (unit, start) or table.is_stated(column):
            continue
        role = table.role(column)[0]
        says = role == "outcome" and any(meaning(word) >= Mark.RENEWED for word in words_of(rows, column, options)[1])
        if role in _ABOUT_LIVES or says:
            problem = (
                f"'{name}' could say what became of the machines. If it does, name this table with --failures too."
            )
            raise Doubt.of_role(table, column, problem, {"ignore": "in any case, so that it is no input"})
        if start is None and holds_dates(table, column, options):
            roles = {"start": "if it is", "ignore": "if it is not"}
            raise Doubt.of_role(table, column, f"'{name}' could be when each machine was new.", roles)
        if role == "time":
            table.notes.append(
                f"'{name}' is an input, and does not move the ages. A column with the role 'start' would."
            )
    starts = np.full(len(units), np.nan)
    if start is not None:
        starts = rows.per_unit(read_on_clock(table, start, replace(clock, date_order=None), options), start)
    return Register(rows, starts, *read_sensors(rows, {unit, start}, None, options))
