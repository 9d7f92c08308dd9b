"""Ready-made rows, for using a strategy without a fleet."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..base.errors import DataError


@dataclass(init=False, eq=False)
class Table:
    """Ready-made rows, one a unit, for using a strategy without sensor histories.

    Args:
        x: (units, columns) Signals or covariates, with NaN for gaps.
        time: Each unit's life, or the age at which it was censored. A regression needs it.
        failed: False for a censored unit. By default all have failed.
        entry: The age at which a unit came under watch, where those that failed earlier are absent; 0 means from birth.
        last_ok: A failure that was found at `time` happened after this; NaN means that the time is exact.

    Raises:
        FedprogError: The shapes differ, or a time is impossible.
    """

    x: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    entry: np.ndarray
    last_ok: np.ndarray

    def __init__(
        self,
        x: ArrayLike,
        time: ArrayLike | None = None,
        failed: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        last_ok: ArrayLike | None = None,
    ) -> None:
        self.x = np.asarray(x, dtype=float)
        if self.x.ndim != 2 or not len(self.x) or np.isinf(self.x).any():
            raise DataError(f"x has the shape {self.x.shape}. Give a matrix with a row a unit, and no infinities.")
        self.time = np.full(len(self.x), np.nan) if time is None else np.asarray(time, dtype=float)
        self.failed = np.ones(len(self.x), dtype=bool) if failed is None else np.asarray(failed, dtype=bool)
        if not self.time.shape == self.failed.shape == (len(self.x),):
            raise DataError(f"x has {len(self.x)} rows. Give as many times, and as many failure flags.")
        self.entry = np.zeros(len(self.x)) if entry is None else np.asarray(entry, dtype=float)
        if self.entry.shape != (len(self.x),):
            raise DataError(f"x has {len(self.x)} rows. Give as many entry ages.")
        if (wrong := ~(self.entry >= 0) | ((self.entry > 0) & ~(self.entry < self.time))).any():
            row = int(np.argmax(wrong))
            raise DataError(
                f"Row {row} has the entry {self.entry[row]:g} and the time {self.time[row]:g}. Give an entry of 0 or "
                "more, before the time."
            )
        self.last_ok = np.full(len(self.x), np.nan) if last_ok is None else np.asarray(last_ok, dtype=float)
        if self.last_ok.shape != (len(self.x),):
            raise DataError(f"x has {len(self.x)} rows. Give as many values of last_ok.")
        if (wrong := (self.last_ok > self.time) | ((self.entry > 0) & (self.last_ok < self.entry))).any():
            raise DataError(f"Row {int(np.argmax(wrong))}: give a last_ok between its entry and its time, or NaN.")

    @property
    def bounds(self) -> np.ndarray | None:
        """As `Fleet.bounds`."""
        between = self.failed & (self.last_ok < self.time)
        return np.where(between[:, None], np.column_stack([self.last_ok, self.time]), np.nan) if between.any() else None

    def __len__(self) -> int:
        return len(self.x)
