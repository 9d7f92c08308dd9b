"""Maintenance rounds. Where machines are visited at a fixed period, failures are mostly logged at a visit."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...fleet.dates import DAY
from ...fleet.fleet import Fleet
from ..cells.rows import Rows
from .cutting import Lives
from .logs import Log

ROUND_DUE = "round due"
_FEWEST_GAPS, _SHORTEST = 20, 5


@dataclass(frozen=True)
class Rounds:
    period: int
    """In days."""
    visits: np.ndarray
    """Each entry's machine plus 1j times its time, in order."""

    @staticmethod
    def of(logs: Sequence[Log], readings: Rows) -> "Rounds | None":
        """None unless two in three of the times between a machine's entries are multiples of the commonest."""
        position, found = {name: place for place, name in enumerate(readings.units)}, [np.empty(0, dtype=complex)]
        for log in logs:
            unit = np.array([position.get(name, -1) for name in log.rows.units])[log.rows.unit]
            found.append((unit + 1j * log.time)[~(log.void | log.open | log.later | np.isnan(log.time)) & (unit >= 0)])
        visits = np.unique(np.concatenate(found))
        gaps = (np.diff(visits.imag)[np.diff(visits.real) == 0] / DAY).round().astype(int)
        if len(gaps := gaps[gaps > 0]) < _FEWEST_GAPS:
            return None
        period = int(np.bincount(gaps).argmax())
        return Rounds(period, visits) if period >= _SHORTEST and np.mean(gaps % period == 0) > 2 / 3 else None

    @property
    def note(self) -> str:
        return f"The logs show a round every {self.period} days, so the input '{ROUND_DUE}' is 1 on the day before one."

    def added_to(self, fleet: Fleet, lives: Lives, per_age: float) -> Fleet:
        """The rounds count from a machine's latest entry, and are a gap before its first."""
        machine, time = lives.machine[fleet.row_unit], lives.origin[fleet.row_unit] + fleet.age * per_age + 1e-3
        latest = self.visits[np.maximum(np.searchsorted(self.visits, machine + 1j * time) - 1, 0)]
        due = (time - latest.imag) / DAY % self.period >= self.period - 1
        return fleet.with_columns(
            [ROUND_DUE], np.where((latest.real == machine) & (latest.imag < time), due, np.nan)[:, None]
        )
