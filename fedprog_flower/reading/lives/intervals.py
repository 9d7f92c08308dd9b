"""Rows that are intervals, as in a counting process: the readings hold from the start, the event is at the stop."""

from dataclasses import replace

import numpy as np

from ...base import records
from ..cells.rows import Rows
from ..description.codes import Mark, find_codes
from ..description.log_columns import doubt_flags
from ..description.roles import candidates
from ..description.times import Clock, read_on_clock
from ..options import ReadOptions
from .endings import Endings, Events, settle


def read_intervals(
    rows: Rows, start: int, stop: int, clock: Clock, options: ReadOptions
) -> tuple[Rows, Endings, set[int]]:
    """The rows, each within its own life; what became of the units; and the columns that said so."""
    table, unit, time = rows.table, rows.unit, rows.time
    table.account(stop, "until")
    table.notes.append(f"Took each row for an interval, from '{table.headers[start]}' to '{table.headers[stop]}'.")
    ends = rows.sort(read_on_clock(table, stop, clock, options))
    last = np.diff(unit, append=-1) != 0
    ends = np.where(last & (clock.open_ended(ends) | np.isnan(ends)), np.nan, ends)
    for wrong, problem in (
        (~(ends > time) & ~(last & np.isnan(ends)), "has an interval that does not end after it begins. Correct it."),
        (~last & (ends > np.roll(time, -1)), "has an interval that reaches into the next. Correct one of them."),
    ):
        if wrong.any():
            raise rows.error(np.argmax(wrong), stop, problem)
    outcomes = [i for _, i in candidates(table, "outcome", options)]
    sure = any(candidates(table, role, options) for role in ("failed", "censored", "mode"))
    if outcomes and not sure and options.failed_column is None:
        options = replace(options, failed_column=table.headers[outcomes[0]])
    codes, about = find_codes(rows, options, log=False, insist=True)
    if codes is None:
        doubt_flags(rows, options, {start, stop}, "ignore")
    cut = np.isin(rows.units, list(clock.later))[unit]
    marks = np.where(last & ~cut, Mark.FAILED, Mark.SOUND) if codes is None else codes.marks
    ending, known = (marks >= Mark.RENEWED) & ~(ends > clock.as_of), np.fmax(np.minimum(ends, clock.as_of), time)
    resumed = np.where(last, known, np.roll(time, -1))
    events = Events(unit, known, marks >= Mark.FAILED, np.full(len(unit), np.nan), resumed)
    endings = replace(Endings.none(len(rows.units)), failed=np.zeros(len(rows.units)), end=known[last])
    renewed = np.roll(ending & ~last, 1)  # such a row is the next life's first
    rows = replace(rows, time=np.where(renewed, np.nextafter(time, np.inf), time))
    return rows, settle(endings, records.take(events, ending), last[ending]), about
