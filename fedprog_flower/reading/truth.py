"""Read the true remaining life of test units."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import DataError
from ..base.fields import from_mapping
from ..base.text import listing
from ..fleet.fleet import Fleet
from ..fleet.names import natural_key
from ..fleet.time_units import stated_unit
from .cells.load import Source, load
from .cells.numerals import parse
from .cells.rows import Rows, sort_rows
from .cells.table import Table, blank
from .description.codes import Mark, find_codes
from .description.roles import find, named, unit_rows
from .description.times import in_unit
from .options import TABLES, ReadOptions


class Censored(np.ndarray):
    """True RULs of which some are only lower bounds. Indexing and arithmetic keep `failed` with them."""

    failed: np.ndarray

    @staticmethod
    def of(rul: np.ndarray, failed: np.ndarray) -> "Censored":
        censored = rul.view(Censored)
        censored.failed = failed
        return censored

    def __array_finalize__(self, source: np.ndarray | None) -> None:
        failed = getattr(source, "failed", None)
        self.failed = failed if failed is not None and failed.shape == self.shape else np.ones(self.shape, dtype=bool)

    def __getitem__(self, index: Any) -> Any:
        part = np.asarray(self)[index]
        return Censored.of(part, self.failed[index]) if isinstance(part, np.ndarray) else part

    def __reduce__(self) -> tuple[Any, ...]:
        return Censored.of, (np.asarray(self), self.failed)


def read_truth(source: Source, fleet: Fleet, **options: Any) -> np.ndarray:
    """Read the true remaining life of each machine, from its present age.

    Args:
        source: A table with the columns `unit` and `rul` or, like NASA's, one number a line for the units in natural
            order of their names.
        fleet: The machines, which the table must cover exactly.
        **options: Those that the fleet was read with.

    Returns:
        (machines,) The RULs in the fleet's order. If the table marks some as not failed, the array has `failed`.

    Raises:
        FedprogError: The table is unreadable, or has other machines.
    """
    fleet = fleet.present()
    options = {name: value for name, value in options.items() if name not in (*TABLES, "roles")}
    chosen = replace(from_mapping(ReadOptions, options), sheet=None, ignore_columns=())
    table = load(source, chosen, lambda roles: "rul" in roles, "truth")
    if named(table, chosen.unit_column) is None:
        chosen = replace(chosen, unit_column=None)
    if chosen.failed_column != "none" and named(table, chosen.failed_column) is None:
        chosen = replace(chosen, failed_column=None, failed_values=() if chosen.failed_column else chosen.failed_values)
    unit, rul = find(table, "unit", chosen), find(table, "rul", chosen)
    if rul is None or (unit is None and len(table.columns) > 1):
        raise DataError(
            f"{table.name}: found no {'rul' if rul is None else 'unit'} column among {listing(table.headers)}. "
            "Give the columns unit and rul, or only one number a line."
        )
    if unit is None:
        values = _lives(table.take(np.flatnonzero(~blank(table.columns[rul]))), rul, chosen)
        if len(values) != len(fleet):
            raise DataError(
                f"{table.name}: {len(values)} remaining lives, but {fleet.source} has {len(fleet)} units. "
                "Give one for each unit, and check that the two files belong together."
            )
        units, failed = sorted(fleet.units, key=natural_key), np.ones(len(fleet), dtype=bool)
    else:
        table, codes, units = unit_rows(table, unit)
        rows = sort_rows(table, codes, units, np.zeros(len(table)))
        values, failed = rows.per_unit(_lives(table, rul, chosen), rul), _failed(rows, chosen)
        _check_units(table, units, fleet)
    values = values * in_unit(table, rul, stated_unit(table.headers[rul]), fleet.time_unit)
    position = {name: index for index, name in enumerate(units)}
    return (values if failed.all() else Censored.of(values, failed))[[position[name] for name in fleet.units]]


def _failed(rows: Rows, options: ReadOptions) -> np.ndarray:
    codes = find_codes(rows, options, log=True, insist=True)[0]
    if codes is None:
        return np.ones(len(rows.units), dtype=bool)
    if codes.is_flag and (codes.marks == Mark.GAP).any() and np.isin(codes.marks, [Mark.RENEWED, Mark.SOUND]).any():
        raise rows.error(np.argmax(codes.marks == Mark.GAP), codes.column, "has no entry. Say whether it failed.")
    return np.maximum.reduceat(codes.marks, rows.starts[:-1]) >= Mark.FAILED


def _lives(table: Table, column: int, options: ReadOptions) -> np.ndarray:
    values = parse(table, column, options)[0]
    wrong = ~(np.isfinite(values) & (values >= 0))
    if wrong.any():
        row = np.argmax(wrong)
        cell = "a gap" if blank(table.columns[column])[row] else table.cell(row, column)
        raise table.error(row, column, f"{cell} is not a remaining life. Give a number that is 0 or more.")
    return values


def _check_units(table: Table, units: list[str], fleet: Fleet) -> None:
    missing, extra = (sorted({*a} - {*b}, key=natural_key) for a, b in ((fleet.units, units), (units, fleet.units)))
    problems = [f"{verb} {listing(names)}" for verb, names in (("lacks", missing), ("adds", extra)) if names]
    if problems:
        raise DataError(
            f"{table.name}: compared with the units of {fleet.source}, it {' and '.join(problems)}. "
            "Give one row for each unit, with the names spelled alike."
        )
