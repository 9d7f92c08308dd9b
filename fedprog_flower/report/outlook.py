"""What a model says of a fleet: the numbers behind both the page and the plots."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..base.errors import DataError, SettingsError
from ..base.text import listing
from ..fleet.fleet import Fleet
from ..fleet.names import column_key
from ..fleet.time_units import duration
from ..fleet.today import Present
from ..methods.diagnostics.usual_path import SHARES
from ..model.model import Model
from ..model.parts import AnyModel, single
from ..model.prediction import Prediction
from ..model.risks import default_horizon
from ..reading.truth import read_truth
from .tracks import Track, rul_tracks, signal_tracks, trend

# The most points in one curve, and in all curves of a kind together.
_POINTS, _FEWEST_POINTS = 120, 12
_RUL_BUDGET, _SIGNAL_BUDGET = 120_000, 1_500_000


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each part is worked out when first asked for."""

    model: Model
    whole: Fleet
    """With all lives."""
    truth: np.ndarray | None
    """From each machine's last reading."""
    horizon: float
    level: float
    dated: bool = True

    @staticmethod
    def of(
        model: AnyModel, data: Any, truth: Any = None, horizon: float | str | None = None, level: float = 0.9
    ) -> "Outlook":
        """With a `truth` the timestamps count for nothing, since that is from each machine's last reading."""
        own = single(model, "A plot")
        fleet = own.accept(data)
        usual = default_horizon(own.summary.typical_life / own.per_unit_of(fleet))
        within = duration(usual if horizon is None else horizon, fleet.time_unit or own.summary.time_unit, "horizon")
        if not 0 < level < 1:
            raise SettingsError(f"The level cannot be {level}. Give a number between 0 and 1, such as 0.9.")
        return Outlook(
            own,
            fleet,
            None if truth is None else _true_ruls(truth, fleet.present()),
            within,
            float(level),
            truth is None,
        )

    def only(self, unit: str) -> "Outlook":
        """The outlook of one unit."""
        if str(unit) not in self.fleet.units:
            raise DataError(f"{self.fleet.source}: it has no unit '{unit}'. Choose from {listing(self.fleet.units)}.")
        at = [self.fleet.units.index(str(unit))]
        return replace(self, whole=self.whole.present().take(at), truth=None if self.truth is None else self.truth[at])

    @cached_property
    def present(self) -> Present:
        return Present.of(self.whole, self.dated)

    @property
    def fleet(self) -> Fleet:
        return self.present.fleet

    @property
    def time_unit(self) -> str:
        return self.fleet.time_unit or self.model.summary.time_unit

    @property
    def interval_name(self) -> str:
        return f"{100 * self.level:g}% interval"

    @cached_property
    def now(self) -> Prediction:
        return self.model.predict_present(self.present)

    @cached_property
    def risk(self) -> np.ndarray:
        return self.now.failure_probability(self.horizon)

    @property
    def retired(self) -> np.ndarray:
        """The units whose life has ended, by a failure or otherwise."""
        return self.present.stopped

    @cached_property
    def order(self) -> np.ndarray:
        """The units by falling risk in whole percent, then by median RUL. Retired units come last."""
        return np.lexsort((self.now.median(), -np.floor(100 * self.risk + 0.5), self.retired))

    @cached_property
    def drivers(self) -> np.ndarray:
        """(units, sensors) As `Model.explain`."""
        if not self.model.summary.rank:
            return np.zeros((len(self.fleet), len(self.model.summary.sensors)))
        return self.model.explain(self.fleet) * ~self.present.new[:, None]

    @property
    def history_points(self) -> int:
        return _points(_RUL_BUDGET, len(self.fleet))

    @cached_property
    def histories(self) -> list[Track]:
        """For each unit, the lower end, the median and the upper end of its RUL."""
        return rul_tracks(self.model, self.fleet, self.now, self.level, self.history_points)

    @cached_property
    def signals(self) -> list[Track]:
        """For each unit, the model's sensors."""
        preprocessor = self.model.recipe.preprocessor
        return signal_tracks(
            preprocessor, self.fleet, _points(_SIGNAL_BUDGET, len(self.fleet) * len(preprocessor.sensors))
        )

    @cached_property
    def trends(self) -> list[Track]:
        return [trend(track) for track in self.signals]

    @property
    def labels(self) -> list[str]:
        """The model's sensors, with their units of measure where the table gave them."""
        measures = {column_key(name): f" ({measure})" for name, measure in self.fleet.measures}
        return [name + measures.get(column_key(name), "") for name in self.model.summary.sensors]

    @property
    def charted(self) -> list[int]:
        """The sensors that are not a text's levels."""
        return [i for i, name in enumerate(self.model.summary.sensors) if name not in self.model.summary.levels]

    @property
    def path(self) -> np.ndarray:
        """As `PathSums.path`. A model that has none gets two standard deviations about each centre, at all ages."""
        if self.model.summary.path is not None:
            return self.model.summary.path
        preprocessor = self.model.recipe.preprocessor
        band = (preprocessor.centre[:, None] + preprocessor.scale[:, None] * [-2, np.nan, 2])[
            : len(preprocessor.sensors)
        ]
        return np.repeat(band[..., None], len(SHARES), axis=2)

    @property
    def path_name(self) -> str:
        return "usual range" if self.model.summary.path is None else "usual path to failure"

    @property
    def known(self) -> np.ndarray:
        """Whether each true RUL is more than a lower bound."""
        return getattr(self.truth, "failed", np.ones(len(self.fleet), dtype=bool))


def _points(budget: int, curves: int) -> int:
    return min(max(budget // curves, _FEWEST_POINTS), _POINTS)


def _true_ruls(truth: Any, fleet: Fleet) -> np.ndarray:
    if isinstance(truth, str | os.PathLike) or hasattr(truth, "columns"):
        return read_truth(truth, fleet)
    problem = DataError(f"{fleet.source} has {len(fleet)} units. Give as many true RULs, each a number of 0 or more.")
    try:
        values = np.asanyarray(truth, dtype=float)
    except (TypeError, ValueError) as error:
        raise problem from error
    if values.shape != (len(fleet),) or not (np.isfinite(values) & (values >= 0)).all():
        raise problem
    return values
