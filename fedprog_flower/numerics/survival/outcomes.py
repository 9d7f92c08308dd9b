"""What became of units that were looked at, and how likely a prediction held that to be."""

import numpy as np

from ...base.records import record
from .distribution import RemainingLife

_MOMENT = 1e-3
"""As a share of the life: an exact failure is scored by the chance of so brief a time on either side of it."""


@record
class Outcomes:
    """Units seen at several ages, and what became of them. These rows never leave the site."""

    unit: np.ndarray
    age: np.ndarray
    remaining: np.ndarray
    failed: np.ndarray
    weight: np.ndarray
    whole: np.ndarray
    """Whether the row has the unit's own history, not a damaged copy."""
    slack: np.ndarray | None = None
    """How far a failure may lie from `remaining`. None if all are exact."""

    @property
    def bounds(self) -> np.ndarray | None:
        """(rows, 2) The RULs between which a failure lies, with NaN where it is exact."""
        if self.slack is None or not self.slack.any():
            return None
        ends = np.maximum(self.remaining[:, None] + np.outer(self.slack, [-1, 1]), 0)
        return np.where(self.slack[:, None] > 0, ends, np.nan)

    @property
    def span(self) -> np.ndarray:
        """(rows, 2) The RULs between which a row failed, or twice that which it survived."""
        slack = np.maximum(_MOMENT * (self.age + self.remaining), 0 if self.slack is None else self.slack) * self.failed
        return np.maximum(self.remaining[:, None] + np.outer(slack, [-1, 1]), 0)

    def log_score(self, rul: RemainingLife) -> np.ndarray:
        """The log probability of failing within the `span`, or of a censored unit's survival."""
        early, late = np.maximum(rul.log_survival(self.span.T), -600)
        return early + self.failed * np.log(np.maximum(-np.expm1(late - early), 1e-200))

    def per_unit(self, values: np.ndarray) -> np.ndarray:
        """The weighted sum of each unit's rows, along the last axis."""
        return np.add.reduceat(values * self.weight, np.flatnonzero(np.diff(self.unit, prepend=-1)), axis=-1)
