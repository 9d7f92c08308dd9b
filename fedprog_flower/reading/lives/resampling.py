"""Readings at longer steps, and whole lives as rows."""

from dataclasses import replace

import numpy as np

from ...fleet.fleet import Fleet
from ...fleet.time_units import duration

ELAPSED = "elapsed time"
"""Stands in for a sensor where lives have no numbers to go by."""
_ROWS_A_LIFE, _MOST_ROWS = 8, 40


def resampled(fleet: Fleet, text: str) -> Fleet:
    """The mean of each step's readings, at the age of its last. So no row holds what came after it."""
    step = np.ceil(fleet.age / duration(text, fleet.time_unit, "step of 'resample'") - 1e-9)
    firsts = np.flatnonzero((np.diff(step, prepend=-1) != 0) | (np.diff(fleet.row_unit, prepend=-1) != 0))
    lasts, seen = np.append(firsts[1:], len(step)) - 1, ~np.isnan(fleet.values)
    with np.errstate(invalid="ignore"):
        means = np.add.reduceat(np.where(seen, fleet.values, 0), firsts) / np.add.reduceat(seen * 1, firsts)
    lowest, highest = (extreme.reduceat(fleet.values, firsts) for extreme in (np.fmin, np.fmax))
    latest = [np.maximum.reduceat(np.where(text.codes < 0, -1, np.arange(len(step))), firsts) for text in fleet.texts]
    texts = tuple(
        replace(own, codes=np.append(own.codes, -1)[rows]) for own, rows in zip(fleet.texts, latest, strict=True)
    )
    kept = fleet.keep(np.isin(np.arange(len(step)), lasts))
    return replace(kept, values=np.clip(means, lowest, highest), texts=texts)  # rounding must not move a constant


def is_life_table(fleet: Fleet) -> bool:
    """Whether each unit has a single row, at its end, and some are said to have failed."""
    single = len(fleet.age) == len(fleet) > 1 and (fleet.age >= fleet.end).all() and fleet.end.any()
    return bool(single and fleet.outcomes == "stated" and fleet.failed.any())


def as_histories(fleet: Fleet) -> Fleet:
    """A life table's columns hold from the start, so each unit gets rows all along its life."""
    step = max(np.median(fleet.end) / _ROWS_A_LIFE, fleet.end.max() / _MOST_ROWS)
    counts = np.ceil(fleet.end / step).astype(int) + 1
    unit, starts = np.repeat(np.arange(len(fleet)), counts), np.append(0, np.cumsum(counts))
    age = np.minimum((np.arange(len(unit)) - starts[unit]) * step, fleet.end[unit])
    note = "Each unit has one row, at its end, so its columns were taken to hold for its whole life."
    whole = replace(fleet, starts=starts, notes=(*fleet.notes, note), **fleet.per_row(unit) | {"age": age})
    return whole.keep((np.diff(age, prepend=-1) != 0) | (np.diff(unit, prepend=-1) != 0))
