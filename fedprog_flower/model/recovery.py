"""The sign that a unit has grown young again. Wear does not mend itself, so the readings are then in doubt."""

import numpy as np

from ..fleet.fleet import Fleet
from ..numerics.survival.distribution import RemainingLife

SURE = 0.9
"""The median must lie beyond this quantile of an earlier prediction. Under 1% of sound cases do."""
_LOOKS_BACK = np.array([0.04, 0.09, 0.17, 0.31]) * (1 + 1e-4 * np.pi)
"""In typical lives: the earlier moments that a prediction is compared with. The factor keeps them off round ages."""
_WORN, _CLEARANCE = 0.6, 0.03
"""In typical lives: the RUL that a unit must have looked sure not to reach, since early in life predictions swing
widely of themselves; and by how much it must now lie above what it looked."""


def earlier_rows(fleet: Fleet, rows: np.ndarray, age: np.ndarray, life: float) -> np.ndarray:
    """(moments, len(rows)) The rows whose predictions those at each `age` are compared with."""
    unit = fleet.row_unit[rows]
    return np.maximum(fleet.rows_at(unit, age - _LOOKS_BACK[:, None] * life), fleet.starts[unit])


def recovered(before: RemainingLife, now: RemainingLife, life: float, sure: float = SURE) -> np.ndarray:
    """Whether a prediction lies clear above one `before` it: those at the `earlier_rows`, given survival since."""
    likely, at_most = before.quantile([0.95, sure]).T.reshape(2, len(_LOOKS_BACK), len(now))
    low, median = now.quantile([0.1, 0.5]).T - _CLEARANCE * life
    # The median counts too, as the cause may also have widened the interval.
    return ((likely < _WORN * life) & ((likely < low) | (at_most < median))).any(axis=0)
