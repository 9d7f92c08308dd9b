"""Requests that choose, calibrate and judge a model."""

from typing import Any

import numpy as np

from ...base.records import record
from ...methods.diagnostics.usual_path import PathSums
from ...methods.diagnostics.usual_range import AnomalySums
from ...methods.diagnostics.warning_limits import FEW_FAILURES
from ...methods.features.recipe import FeatureMap
from ...methods.predictor import Predictor
from ...model.lead_times import LeadTimeSums
from ...model.model import Model
from ...model.risks import default_horizon, risk_figures
from ...model.scoring import NOMINAL, CheckSums, ErrorSums, checked_horizons
from ...model.summary import HeldOut
from ...numerics.survival.calibrator import CalibratorSums
from .base import Request


@record
class Comparison(Request[ErrorSums]):
    """Which of several ranks does best on held-out units? The reply has the age alone first."""

    stage = "comparison"
    feature_map: FeatureMap
    seed: int
    candidates: tuple[Predictor, ...]

    def blank(self) -> ErrorSums:
        return ErrorSums.zeros(1 + len(self.candidates))

    def suffices(self, total: ErrorSums) -> bool:
        return total.failures >= FEW_FAILURES


@record
class Calibration(Request[CalibratorSums]):
    """How do the held-out cases score under each of these `trials` (any, size) of the calibrator's coefficients?"""

    stage, bounded = "calibration", ("information",)
    feature_map: FeatureMap
    seed: int
    predictor: Predictor
    trials: np.ndarray
    others: CalibratorSums | None = None
    """For a site that catches up: the other sites' sums."""

    def blank(self) -> CalibratorSums:
        return CalibratorSums.zeros(*self.trials.shape)

    def suffices(self, total: CalibratorSums) -> bool:
        return total.units > 0


@record
class Validation(Request[tuple[CheckSums, AnomalySums, PathSums, LeadTimeSums]]):
    """How do the age alone and the calibrated model do on held-out units, and what is usual among the units?"""

    stage, bounded = "validation", ("levels", "steps", "start", "silence", "faulty", "calm", "at_risk", "failing")
    feature_map: FeatureMap
    seed: int
    predictor: Predictor
    horizon: float
    all_units: bool
    """Whether the anomalies are of all units. In a large fleet the held-out ones are enough."""
    doubted: tuple[str, ...] = ()
    """The sites whose anomalies are not to count as usual."""

    def blank(self) -> tuple[CheckSums, AnomalySums, PathSums, LeadTimeSums]:
        assert self.feature_map.recipe is not None
        preprocessor = self.feature_map.recipe.preprocessor
        usual = AnomalySums.zeros(len(preprocessor.columns)), PathSums.zeros(len(preprocessor.sensors))
        return CheckSums.zeros(), *usual, LeadTimeSums.zeros()

    def suffices(self, total: tuple[CheckSums, AnomalySums, PathSums, LeadTimeSums]) -> bool:
        return total[0].errors.failures >= FEW_FAILURES


@record
class LastVerdict(Request[np.ndarray]):
    """How do a site's held-out errors stand among all? It is answered as a `Verdict` is."""

    stage = "verdict"
    feature_map: FeatureMap
    seed: int
    predictor: Predictor
    totals: np.ndarray
    """As `ErrorSums.log_errors`."""
    sites: int

    def blank(self) -> np.ndarray:
        return np.zeros(1)


@record
class Assessment(Request[CheckSums]):
    """How does a saved model, and its baseline, do on the site's present data?"""

    stage, apart = "assessment", True
    model: Model

    def blank(self) -> CheckSums:
        return CheckSums.zeros()

    @property
    def horizon(self) -> float:
        return default_horizon(self.model.summary.typical_life)

    def figures(self, sums: CheckSums) -> dict[str, Any]:
        """Of one reply, or of the total."""
        summary, rows = self.model.summary, sums.coverage.rows.sum()
        age_only, model = HeldOut.of(sums.errors, 0), HeldOut.of(sums.errors, 1)
        inside = float(1 - sums.coverage.misses[:, NOMINAL].sum() / rows) if rows else None
        horizons = checked_horizons(self.horizon, summary.typical_life)
        risks = risk_figures(sums, horizons, round(sums.errors.failures), summary.time_unit)
        return {"model": model and vars(model), "age_only": age_only and vars(age_only), "coverage": inside} | risks
