"""A site's records as they bear on one part. Another part's entries are nothing to it, or renew the whole machine."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from ...base import records
from ...base.errors import DataError
from ...base.text import listing
from ...fleet.names import column_key, natural_key
from ..description.codes import Mark
from ..description.doubts import Doubt
from ..description.parts import WHOLE, column_holding, named_parts, names_modes, part_column, parts_of
from ..options import ReadOptions
from .endings import Endings, History
from .logs import Log

OTHER = "other"
"""The part of a failure that names none."""
_MOST_PARTS = 50


@dataclass(frozen=True)
class Parts:
    names: tuple[str, ...]
    of_logs: list[np.ndarray]
    """For each log and each of its rows, as `parts_of`."""
    of_events: np.ndarray
    """The same for the earlier ends of lives that the readings mark; and `of_ends` for each machine's last."""
    of_ends: np.ndarray
    renew_all: bool

    @staticmethod
    def of(history: History, own: Endings, logs: Sequence[Log], options: ReadOptions) -> "Parts | None":
        """None if no table has a column of parts."""
        every = [history.rows, *(log.rows for log in logs)]
        columns = [part_column(rows.table, options) for rows in every]
        if not (headers := [rows.table.headers[i] for rows, i in zip(every, columns, strict=True) if i is not None]):
            if options.component_column:
                known = listing(dict.fromkeys(name for rows in every for name in rows.table.roles), 12)
                raise DataError(
                    f"{every[-1].table.name}: there is no column '{options.component_column[0]}' among {known}. "
                    "Correct --component-column."
                )
            return None
        tables = [(rows.table, i) for rows, i in zip(every, columns, strict=True) if i is not None]
        known_parts = {name for table, i in tables for name in named_parts(table, i, options)}
        of_logs = [_of_log(log, i, known_parts, options) for log, i in zip(logs, columns[1:], strict=True)]
        of_events, of_ends = _of_marks(history, own, columns[0], options)
        ending = [
            names[~log.void & ~log.later & (log.marks >= Mark.RENEWED)]
            for log, names in zip(logs, of_logs, strict=True)
        ]
        found = sorted({name for cells in (*ending, of_events, of_ends) for names in cells for name in names})
        names = sorted({column_key(name): name for name in reversed(found) if name != WHOLE}.values(), key=natural_key)
        if len(names) > _MOST_PARTS:
            raise DataError(
                f"{every[-1].table.name}: '{headers[0]}' names {len(names)} parts, and the limit is {_MOST_PARTS}. "
                "Give --component-column a column that groups them."
            )
        renew_all = options.renews == "machine" or (not options.renews and all(map(names_modes, headers)))
        return Parts(tuple(names), of_logs, of_events, of_ends, renew_all)

    @property
    def note(self) -> str:
        what, other = ("the whole machine", "part") if self.renew_all else ("that part alone", "machine")
        return f"Took a part's failure or replacement to renew {what}. If it does not, set --renews {other}."

    def records_of(self, part: str, own: Endings, logs: Sequence[Log]) -> tuple[Endings, list[Log]]:
        failing, counting = self._bearing(part, self.of_events)
        earlier = records.take(replace(own.earlier, failed=own.earlier.failed & failing), counting)
        failed = np.where(_fails(own) & ~self._bearing(part, self.of_ends)[0], 0, own.failed)
        ours = replace(deepcopy(own), failed=failed, earlier=earlier)
        return ours, [self._log_of(part, log, names) for log, names in zip(logs, self.of_logs, strict=True)]

    def _bearing(self, part: str, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Whether each entry names the part, and whether it ends the part's life."""
        named = np.array([column_key(part) in map(column_key, names) for names in cells], dtype=bool)
        whole = np.array([not names or WHOLE in names for names in cells], dtype=bool)
        return named, named | whole | self.renew_all

    def _log_of(self, part: str, log: Log, cells: np.ndarray) -> Log:
        named, counting = self._bearing(part, cells)
        counting = np.where(log.marks == Mark.DOWN, counting & np.roll(counting, 1), counting)
        marks = np.where((log.marks >= Mark.FAILED) & ~named, Mark.RENEWED, log.marks)
        stops = log.final | (marks != log.marks)  # another part's failure is not yet its repair
        return replace(log, marks=marks, final=stops, later=log.later | ~counting, worded=True)


def _fails(own: Endings) -> np.ndarray:
    """Whether each machine's last life does."""
    return (own.failed == 1) | (np.isnan(own.failed) & np.isfinite(own.end))


def _with_other(cells: np.ndarray, failed: np.ndarray) -> np.ndarray:
    cells = cells.copy()
    for row in np.flatnonzero(failed):
        cells[row] = cells[row] if set(cells[row]) - {WHOLE} else (*cells[row], OTHER)
    return cells


def _unnamed(count: int) -> np.ndarray:
    cells = np.empty(count, dtype=object)
    cells.fill(())
    return cells


def _of_log(log: Log, column: int | None, known: set[str], options: ReadOptions) -> np.ndarray:
    table = log.rows.table
    if column is None and (column := column_holding(table, known, options)) is not None:
        table.notes.append(f"Took '{table.headers[column]}' to name the part.")
    if column is None:
        unused = (i for i, name in enumerate(table.headers) if table.roles.get(name) == "ignore")
        if (worded := next((i for i in unused if table.columns[i].dtype == object), None)) is not None:
            roles = {"part": "if it does", "ignore": "if its entries are about the whole machine"}
            raise Doubt.of_role(table, worded, f"'{table.headers[worded]}' could name the part.", roles)
        table.notes.append(f"It names no part, so its renewals are of the whole machine, and its failures '{OTHER}'.")
        return _with_other(_unnamed(len(log.marks)), log.marks >= Mark.FAILED)
    if log.codes is None or log.codes.column != column:
        table.roles[table.headers[column]] = "part"
    return _with_other(log.rows.sort(parts_of(table, column, options)), log.marks >= Mark.FAILED)


def _of_marks(
    history: History, own: Endings, column: int | None, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The part of an end is the last that the readings name up to it, and after the end before."""
    rows, earlier, units = history.rows, own.earlier, np.arange(len(own.end))
    cells = _unnamed(len(rows.unit)) if column is None else rows.sort(parts_of(rows.table, column, options))
    named = np.flatnonzero([bool(names) for names in cells]) if column is not None else np.empty(0, dtype=int)
    ends = np.append(earlier.unit + 1j * earlier.time, units + 1j * np.finfo(float).max)
    order, found = np.argsort(ends), _unnamed(len(ends))
    found[order[np.searchsorted(ends[order], rows.unit[named] + 1j * rows.time[named])]] = cells[named]
    failed = np.append(earlier.failed, _fails(own))
    if column is not None:
        rows.table.account(column, "part")
    found = _with_other(found, failed)
    return found[: len(earlier)], found[len(earlier) :]
