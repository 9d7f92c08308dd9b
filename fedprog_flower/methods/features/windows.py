"""Exponentially weighted sums of what a unit has shown so far, for any spacing of its time stamps."""

from collections.abc import Sequence

import numpy as np

from ...fleet.fleet import Fleet

NUDGE = 1.00137
"""A factor that moves a limit off the round numbers at which time steps lie, so that rounding does not decide on which
side a step falls. Any number just above 1 would do, but stored models depend on this one."""
_NARROW = 400
"""With fewer numbers than this in a step along the histories, a loop over the steps would be mostly overhead."""
_FEW_COLUMNS = 8
"""With fewer, NumPy is quicker going down each column than along the rows."""


def decayed_sums(
    fleet: Fleet, terms: Sequence[np.ndarray], rows: np.ndarray, constants: np.ndarray
) -> list[np.ndarray]:
    """For each of the `terms` (fleet's rows, columns), its sums up to each of the rising `rows`, within the unit.

    Each result is (len(rows), len(constants), columns). A value that is `lag` old has the weight exp(-lag / constant).
    """
    return np.split(_decayed(fleet, np.hstack(terms), rows, constants), len(terms), axis=2)  # all in one pass


def _decayed(fleet: Fleet, values: np.ndarray, rows: np.ndarray, constants: np.ndarray) -> np.ndarray:
    if not len(rows):
        return np.zeros((0, len(constants), values.shape[1]))
    unit, age = fleet.row_unit[rows], fleet.age[rows]
    target = np.repeat(np.arange(len(rows)), np.diff(rows, prepend=-1))  # the next wanted row
    used = np.flatnonzero(unit[target] == fleet.row_unit[: len(target)])
    lag, firsts = age[target[used]] - fleet.age[used], np.searchsorted(target[used], np.arange(len(rows)))
    values = np.asarray(values.take(used, axis=0), order="F" if values.shape[1] < _FEW_COLUMNS else "C")
    sums = np.stack([np.add.reduceat(np.exp(-lag / tau)[:, None] * values, firsts) for tau in constants], axis=1)
    starts = np.flatnonzero(np.diff(unit, prepend=-1))
    lengths = np.diff(starts, append=len(rows))
    decay = np.exp(-np.maximum(np.diff(age, prepend=0), 0)[:, None] / constants)[:, :, None]
    if sums.size < _NARROW * lengths.max():
        decay[starts], stride = 0, 1
        while stride < lengths.max():  # each pass doubles how far back the sums go
            sums[stride:] += decay[stride:] * sums[:-stride]
            decay[stride:] *= decay[:-stride]
            stride *= 2
        return sums
    for step in range(1, lengths.max()):
        at = starts[lengths > step] + step
        sums[at] += decay[at] * sums[at - 1]
    return sums


def latest_rows(fleet: Fleet, seen: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(len(rows), columns) The last row up to each of `rows` that has a reading, or else the unit's first row."""
    marks = np.where(seen, np.arange(len(seen))[:, None], 0)
    return np.maximum(np.maximum.accumulate(marks)[rows], fleet.starts[fleet.row_unit[rows], None])
