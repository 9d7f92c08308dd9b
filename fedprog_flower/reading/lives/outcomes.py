"""What became of each unit: from the readings' own columns, and together with the logs."""

from dataclasses import dataclass, replace

import numpy as np

from ...base import records
from ...base.errors import DataError
from ..cells.rows import Rows, merge
from ..description.codes import Codes, find_codes
from ..description.roles import candidates, find, named
from ..description.times import Clock, read_on_clock
from ..options import ReadOptions
from .endings import Endings, Events, History, from_marks


@dataclass(frozen=True)
class OwnColumns:
    """The columns about outcomes among the readings."""

    codes: Codes | None
    times: dict[str, np.ndarray]
    """(units,) each, by role: start, end and last_ok."""
    ends_in_failure: bool
    """Whether the end is named as a failure time, so that a unit without one is running."""
    used: set[int | None]

    @property
    def stated(self) -> bool:
        """Whether they say which units failed."""
        return self.codes is not None or self.ends_in_failure

    @staticmethod
    def of(rows: Rows, clock: Clock, options: ReadOptions, *, alone: bool) -> "OwnColumns":
        """Unless they are `alone`, something else tells of failures too."""
        table = rows.table
        failure_time = None if options.end_column else find(table, "failure_time", options)
        columns = {role: find(table, role, options) for role in ("start", "last_ok")}
        columns["end"] = _end_column(rows, clock, options) if failure_time is None else failure_time
        codes, about = find_codes(rows, options, log=False, insist=alone)
        times = {
            role: rows.per_unit(read_on_clock(table, i, clock, options), i)
            for role, i in columns.items()
            if i is not None
        }
        for role, i in columns.items():
            table.account(i, "failure_time" if role == "end" and failure_time is not None else role)
        for role in times.keys() - {"start"}:
            if (unreal := clock.open_ended(times[role])).any():
                times[role] = np.where(unreal, np.nan, times[role])
                table.notes.append(
                    f"'{table.headers[columns[role] or 0]}' has no real time for {unreal.sum()} units, "
                    "which was taken to mean not yet."
                )
        spare = about | {i for _, i in candidates(table, "failure_time", options)}
        for i in sorted(spare - {codes and codes.column, columns["end"]}):
            table.notes.append(f"Left out '{table.headers[i]}', a second column about failure.")
            table.account(i, "ignore")
        return OwnColumns(codes, times, failure_time is not None, {*columns.values(), *spare})

    def outcomes(self, history: History, clock: Clock, options: ReadOptions) -> Endings:
        found = Endings.none(len(history.last_heard))
        if self.codes is not None:
            found = from_marks(history, self.codes, options.found_at_inspection and "end" not in self.times)
        given = {role: np.where(np.isnan(times), getattr(found, role), times) for role, times in self.times.items()}
        found = replace(found, **given)  # type: ignore[arg-type]
        if options.found_at_inspection and "end" in self.times:
            units = np.arange(len(found.end))
            before = history.latest(units, np.nan_to_num(found.end), before=True)
            seen = np.where(before >= history.starts[:-1], history.time[before], np.nan)
            found = replace(found, last_ok=np.where(np.isnan(found.last_ok), seen, found.last_ok))
        to_come = found.end > clock.as_of
        found.failed[to_come], found.end[to_come], found.last_ok[to_come] = 0, np.nan, np.nan
        return found


def _end_column(rows: Rows, clock: Clock, options: ReadOptions) -> int | None:
    """A name such as `end` counts if each unit has one value there, and its rows stop by then."""
    table = rows.table
    if options.end_column is not None:
        return named(table, options.end_column)
    for rank, column in candidates(table, "end", options):
        if rank < 0:
            return column
        try:
            ends, conflict = merge(rows.sort(read_on_clock(table, column, clock, options)), rows.unit, len(rows.units))
        except DataError:
            continue
        if conflict is None and np.mean(ends >= rows.time[rows.starts[:-1]]) > 0.5:
            table.notes.append(f"Took '{table.headers[column]}' as each unit's failure or end of follow-up.")
            return column
    return None


def combine(own: Endings, logged: Endings, history: History, name: str) -> Endings:
    """What both tables say. `name` is that of the log."""
    merged = {}
    for part, what in (
        ("start", "start"),
        ("failed", "failure"),
        ("end", "failure time"),
        ("last_ok", "last inspection"),
    ):
        ours, theirs = getattr(own, part), getattr(logged, part)
        if part == "failed":  # a log that has only earlier events does not speak of the last life
            theirs = np.where(np.isin(np.arange(len(ours)), logged.earlier.unit) & np.isnan(logged.end), np.nan, theirs)
        if (differs := np.abs(ours - theirs) > 0).any():
            raise DataError(
                f"{name}: it disagrees with {history.rows.table.name} on the {what} of unit "
                f"'{history.rows.units[np.argmax(differs)]}'. Correct one of them."
            )
        merged[part] = np.where(np.isnan(ours), getattr(logged, part), ours)
    earlier = logged.earlier.joined(_unlogged(own.earlier, logged.earlier, history))
    return replace(own, **merged, over=logged.over, renewed=logged.renewed, earlier=earlier)


def _unlogged(marked: Events, logged: Events, history: History) -> Events:
    """The marks for which the log has no entry between the rows on either side."""
    rows, entries = history.latest(marked.unit, marked.time), history.latest(logged.unit, logged.time)
    return records.take(marked, ~(np.isin(rows, entries) | np.isin(rows - 1, entries)))
