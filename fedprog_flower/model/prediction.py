"""A prediction: distributions of remaining life, labelled with their units and ages."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.distribution import RemainingLife

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Prediction(RemainingLife):
    """One distribution a row. A row is a unit now or, in a history, a unit at one of its time stamps."""

    unit: np.ndarray
    age: np.ndarray
    warning: np.ndarray
    """Why the row is to be taken with care; empty if there is no reason."""
    time_unit: str = ""
    by_age: RemainingLife | None = None
    """What the age alone says, against which `evaluate` measures the skill."""
    typical_life: float = 0.0

    def to_frame(self, level: float = 0.9, horizon: float | None = None) -> "pd.DataFrame":
        """The table that `fedprog predict` writes."""
        import pandas as pd

        median, (lower, upper) = self.median(), self.interval(level)
        frame = pd.DataFrame({"unit": self.unit, "age": self.age, "rul_median": median, "rul_mean": self.mean()})
        frame = frame.assign(rul_lower=lower, rul_upper=upper, ttf_median=self.age + median)
        if horizon is not None:
            frame["failure_probability"] = self.failure_probability(horizon)
        if self.time_unit:
            frame["time_unit"] = self.time_unit
        return frame.assign(warning=self.warning)

    def __repr__(self) -> str:
        return repr(self.to_frame())
