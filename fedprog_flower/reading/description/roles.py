"""Which column is which, and which rows are data."""

import re

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...base.fields import key
from ...base.text import listing
from ..cells.table import Table, blank, distinct, labels
from ..names import clean, given_columns, same_name
from ..options import ReadOptions

_SUMMARY = re.compile(r"(grand )?totals?|sum|summe|gesamt|average|mean|min|max|count", re.IGNORECASE)
_FOOTER_ROWS = 5
_SAMPLE = 100_000
_WITHOUT_UNITS = (
    " A file that holds one unit can go in a folder of such files. If the machine is part of a tag or a header, set "
    "--unit-pattern, and if each row is a whole life, --unit-column none."
)


def named(table: Table, name: str | None) -> int | None:
    """The position of the column with this name."""
    if name is None:
        return None
    return next((i for i, header in enumerate(table.headers) if same_name(header, name)), None)


def candidates(table: Table, role: str, options: ReadOptions) -> list[tuple[int, int]]:
    """Rank and position of the columns whose names suggest a role, the surest first."""
    taken = {named(table, name) for name in given_columns(options).values()}
    usual = enumerate(map(table.role, range(len(table.headers))))
    return sorted((rank, i) for i, (suggested, rank) in usual if suggested == role and i not in taken)


def find(table: Table, role: str, options: ReadOptions) -> int | None:
    """The position of the column that plays a role. Two equally likely ones are refused."""
    if given := given_columns(options).get(role):
        return named(table, given)
    found = candidates(table, role, options)
    if role == "time":
        found = [(rank, i) for rank, i in found if rank < 0 or not _never_changes(table, i, options)]
    best = [i for rank, i in found if rank == found[0][0]]
    if len(best) > 1:
        flag = f"--{key(role)}-column" if hasattr(options, f"{role}_column") else None
        remedy = f"Choose one with {flag}." if flag else "Leave one out with --ignore-columns."
        names = " or ".join(f"'{table.headers[i]}'" for i in best)
        raise DataError(f"{table.name}: the {role} column could be {names}. {remedy}")
    return best[0] if best else None


def _never_changes(table: Table, column: int, options: ReadOptions) -> bool:
    """Whether units have several rows and one value here, as with a patient's age. The first rows tell."""
    units = [named(table, options.unit_column), *(i for _, i in candidates(table, "unit", options))]
    unit = next((table.columns[i][:_SAMPLE] for i in units if i is not None), np.zeros(min(len(table), _SAMPLE)))
    if candidates(table, "value", options):  # a row a reading: the sensors share their times
        return False
    owners, cells = distinct(unit)[0], distinct(table.columns[column][:_SAMPLE])[0]
    owners, cells = owners[cells >= 0], cells[cells >= 0]
    count = len(np.unique(owners))
    return len(owners) - count >= 3 and len(np.unique(owners * _SAMPLE + cells)) == count


def require(table: Table, role: str, options: ReadOptions) -> int:
    """The position of the unit or the time column."""
    index = find(table, role, options)
    if index is not None:
        table.account(index, role)
        return index
    given = options.unit_column if role == "unit" else options.time_column
    problem = f"there is no column '{given}'" if given else f"found no {role} column"
    folder = _WITHOUT_UNITS if role == "unit" and not given else ""
    if role == "time" and not given:
        steady = "".join(
            f" '{table.headers[i]}' never changes within a unit." for _, i in candidates(table, role, options)
        )
        folder = f"{steady} If the rows are evenly spaced and in order, --row-time counts them."
    columns = listing((f"'{header[:40]}'" for header in table.headers), 12)
    raise DataError(f"{table.name}: {problem} among {columns}. Name it with --{role}-column.{folder}")


def unit_rows(table: Table, unit: int, time: int | None = None) -> tuple[Table, np.ndarray, list[str]]:
    """The rows that hold data, each row's unit as a code, and the units' names in natural order.

    Empty rows and repeated headers go. So do totals and remarks at the end, which lack the `time`.
    """
    codes, units = labels(table.columns[unit], table.name)
    drop = np.zeros(len(table), dtype=bool)
    nameless = np.flatnonzero(codes < 0)
    if len(nameless):
        drop[nameless] = np.all([blank(cells[nameless]) for cells in table.columns], axis=0)
    if time is not None and table.columns[time].dtype == object and table.headers[unit] in units:
        again = np.flatnonzero(codes == units.index(table.headers[unit]))
        drop[again] = [clean(cell) == table.headers[time] for cell in table.columns[time][again]]
    for row in np.flatnonzero(~drop)[: -_FOOTER_ROWS - 1 : -1]:
        if time is None or not _is_footer(table, row, codes, time):
            break
        drop[row] = True
        first = next(i for i, cells in enumerate(table.columns) if not blank(cells[row : row + 1])[0])
        table.notes.append(f"Skipped a row at the end that holds no readings and begins with {table.cell(row, first)}.")
    if drop.all():
        raise DataError(f"{table.name}: no row has a unit and a time. Check --unit-column and --time-column.")
    if drop.any():
        table = table.take(np.flatnonzero(~drop))
        codes, units = labels(table.columns[unit])
    if codes.min() < 0:
        raise table.error(np.argmin(codes), unit, "the unit's name is missing. Give it on every row.")
    return table, codes, units


def _is_footer(table: Table, row: int, codes: np.ndarray, time: int) -> bool:
    """A row of totals, or a lone remark in the first column."""
    cells = ["" if pd.isna(column[row : row + 1])[0] else clean(column[row]) for column in table.columns]
    filled = [cell for cell in cells if cell]
    if filled and _SUMMARY.fullmatch(filled[0].rstrip(":")):
        return bool(codes[row] < 0 or np.count_nonzero(codes == codes[row]) == 1)
    return len(filled) == 1 and bool(cells[0]) and (time != 0 or not cells[0][0].isdigit())
