"""Predictions against the truth, as far as histories that stop before the failure can show."""

from dataclasses import dataclass

import numpy as np

from ..model.metrics import alpha_lambda, evaluate, prognostic_horizon
from .chart import Chart, Mark, timed
from .outlook import Outlook

ALPHA = 0.2
"""Of the true RUL, for alpha-lambda accuracy."""
LAMBDAS = np.arange(1, 10) / 10
HORIZON_ALPHA = 0.1
"""Of the life, for the prognostic horizon."""
WATCHED = 0.8
"""The share of its life that a history must cover to have a horizon. A shorter one may yet leave the band."""


@dataclass(frozen=True, eq=False)
class Accuracy:
    outlook: Outlook
    truth: np.ndarray
    scores: dict[str, float]
    """As `evaluate`."""
    hits: np.ndarray
    """(LAMBDAS,) Of the units that were `judged`, which are those whose history reaches that far."""
    judged: np.ndarray
    horizons: np.ndarray
    """(units,) NaN unless the unit was WATCHED."""

    @staticmethod
    def of(outlook: Outlook, truth: np.ndarray) -> "Accuracy":
        """Only the `scores` count units whose truth is censored."""
        scores, truth = evaluate(outlook.now, truth, level=outlook.level), np.asarray(truth)
        lives = outlook.now.age + truth
        units = [(track.age, track.values[1], life) for track, life in zip(outlook.histories, lives, strict=True)]
        verdicts = np.array([[alpha_lambda(*unit, ALPHA, lam) for lam in LAMBDAS] for unit in units], dtype=float)
        verdicts[~outlook.known] = np.nan
        horizons = np.array([prognostic_horizon(*unit, HORIZON_ALPHA) for unit in units])
        return Accuracy(
            outlook,
            truth,
            scores,
            np.nansum(verdicts, axis=0).astype(int),
            np.isfinite(verdicts).sum(axis=0),
            np.where((outlook.now.age >= WATCHED * lives) & outlook.known, horizons, np.nan),
        )

    @property
    def known_horizons(self) -> np.ndarray:
        return np.sort(self.horizons[np.isfinite(self.horizons)])

    def charts(self) -> list[Chart]:
        """Those for which something was observable."""
        return [chart for chart in (self._scatter(), self._alpha_lambda(), self._horizons()) if chart]

    def _scatter(self) -> Chart:
        now, truth, unit = self.outlook.now, self.truth, self.outlook.time_unit
        median, (lower, upper) = now.median(), now.interval(self.outlook.level)
        inside = (lower <= truth) & (truth <= upper)
        known = self.outlook.known
        groups = (inside & known, "main", "interval holds the truth"), (~inside & known, "risk", "it does not")
        ends = [0, max(truth.max(), median.max())]
        marks = [Mark("dashes", ends, ends, colour="muted")]
        marks += [Mark("dots", truth[at], median[at], lower[at], upper[at], *look) for at, *look in groups if at.any()]
        if not known.all():
            marks.append(Mark("dots", truth[~known], median[~known], colour="muted", label="ran at least so long"))
        return Chart(
            "Predicted against actual",
            timed("True RUL", unit),
            timed("Predicted RUL", unit),
            marks,
            f"Each unit's median and {self.outlook.interval_name}. Above the dashes, it failed sooner than predicted.",
            y_range=(0, None),
        )

    def _alpha_lambda(self) -> Chart | None:
        seen = self.judged > 0
        if not seen.any():
            return None
        counts = ", ".join(f"{count} at {lam:.0%}" for count, lam in zip(self.judged[::2], LAMBDAS[::2], strict=True))
        return Chart(
            "Alpha-lambda accuracy",
            "Way to failure (λ)",
            "Units on target",
            [Mark("bars", LAMBDAS[seen], self.hits[seen] / self.judged[seen])],
            f"On target: within ±{ALPHA:.0%} of the true RUL. Only units observed that far count: {counts}.",
            "share",
            "share",
            (0, 1),
        )

    def _horizons(self) -> Chart | None:
        known = self.known_horizons
        if not known.any():
            return None
        shares = 1 - np.arange(len(known) + 1) / len(known)
        return Chart(
            "Prognostic horizon",
            timed("Time before failure", self.outlook.time_unit),
            "Units on target since",
            [Mark("line", np.append(0, np.repeat(known, 2)), np.repeat(shares, 2)[:-1])],
            f"On target: within ±{HORIZON_ALPHA:.0%} of the true life up to the last reading; what came later was not "
            f"observed. Only units watched for {WATCHED:.0%} of their life count: {len(known)} of {len(self.truth)}.",
            y_scale="share",
            y_range=(0, 1),
        )
