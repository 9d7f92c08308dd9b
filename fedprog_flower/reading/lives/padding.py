"""Empty rows after a unit's last reading: padding, or a life that went on while its sensors were silent."""

import numpy as np

from ..cells.rows import Rows
from .endings import History

_UNLIKELY = 1e-3


def last_rows(history: History, failed: np.ndarray, stated: bool, calendar: bool) -> tuple[np.ndarray, bool]:
    """(units,) Each unit's last row that is not padding; and whether the whole table is padded to one length.

    A running unit's empty rows are life unless the whole table is, since a silent machine must not seem younger.
    """
    lasts, firsts = history.starts[1:] - 1, history.starts[:-1]
    empty = lasts - history.last_heard
    if not empty.any():
        return lasts, False
    gaps = 1 - history.heard.sum() / (history.last_heard - firsts + 1).sum()
    unlikely = (empty >= 2) & (max(gaps, 0) ** empty < _UNLIKELY)
    step = np.median(history.time[lasts[empty > 0]] - history.time[lasts[empty > 0] - 1])
    flush = (history.time[lasts] > history.time.max() - 1.5 * step) | (lasts - firsts == (lasts - firsts).max())
    padded = bool(np.mean((empty > 0) & flush) >= 0.5 and unlikely.any() and len(np.unique(empty[empty > 0])) > 1)
    if padded:  # in a calendar, a running unit's rows reach up to today
        return np.where(~failed & calendar, lasts, history.last_heard), True
    return np.where(failed & stated & unlikely, history.last_heard, lasts), False


def without_zero_padding(rows: Rows, values: np.ndarray) -> np.ndarray:
    """Zeros that fill most units up to one length become gaps, and so padding like any other."""
    unit = rows.unit[rows.opens_slot]
    lengths = np.bincount(unit)
    if len(lengths) < 3 or np.ptp(lengths):
        return values
    zero = (values == 0).all(axis=1).reshape(len(lengths), -1)
    trailing = np.logical_and.accumulate(zero[:, ::-1], axis=1)[:, ::-1]
    padded = trailing.sum(axis=1)
    if np.mean(padded > 1) < 0.5 or len(np.unique(padded)) < 3 or (zero & ~trailing).any():
        return values
    return np.where(trailing.reshape(-1, 1), np.nan, values)
