"""How good the risks are: what was predicted beside what happened, and a verdict in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from ..base.notices import Notice
from ..base.records import record
from ..base.text import table
from ..methods.diagnostics.warning_kinds import MISCALIBRATED
from .scoring import CheckSums, RiskSums

FEW_FAILURES_FOR_SHARES = 20
"""With fewer failures than this, a share of them is known to no better than a fifth."""

_SIGNIFICANCE = 0.001
"""A class is miscalibrated if its p-value is below this. It is so low because some fifty classes are tested."""
_LEAST_FACTOR = 1.5
_LEAST_DIFFERENCE = 0.005
"""It must also be off by this factor and by this difference, or a large fleet would be faulted for trifles."""
_ABOVE_ZERO = 1e-9
"""The parameters of the beta function must be positive."""

_HORIZONS_PER_LIFE = 5
_SHOWN_EDGES = 0.01, 0.1, 0.3, 0.6
_SHOWN_CLASSES = "below 1%", "1 to 10%", "10 to 30%", "30 to 60%", "above 60%"
"""A table merges the classes of predicted risk into these, which lie between the edges."""


def default_horizon(life: float) -> float:
    """A round number near a fifth of the typical life."""
    return float(f"{life / _HORIZONS_PER_LIFE:.1g}")


@record
class RiskCheck:
    """The probability of failing within a horizon, as predicted and as observed, in classes of landmark samples."""

    horizon: float
    shares: np.ndarray
    """Each class's share of all samples. Empty classes are left out."""
    predicted: np.ndarray
    observed: np.ndarray
    """The share that failed according to a life table, which allows for censoring."""
    units: np.ndarray | None = None
    """The number of units that have a sample in each class. A model of format 2 does not know it."""

    @staticmethod
    def of(sums: RiskSums, horizon: float) -> "RiskCheck | None":
        """The check that follows from the sums, or None if every class is empty."""
        used = sums.rows > 0
        if not used.any():
            return None
        rows = sums.rows[used]
        return RiskCheck(
            horizon=horizon,
            shares=rows / rows.sum(),
            predicted=sums.predicted[used] / rows,
            observed=sums.observed[used],
            units=sums.units[used],
        )

    @staticmethod
    def all_of(sums: CheckSums, horizons: np.ndarray) -> tuple["RiskCheck", ...]:
        """A check for each of the horizons that has any samples."""
        checks = map(RiskCheck.of, sums.risks, horizons.tolist())
        return tuple(check for check in checks if check is not None)

    @property
    def chances(self) -> np.ndarray:
        """For each class that is off enough to matter, the one-sided binomial p-value. For the others it is 1.

        A unit's samples are correlated, so each unit counts once.
        """
        if self.units is None:
            return np.ones(len(self.predicted))
        # Count the failures where there were too many of them, and else the survivors.
        too_many_failed = self.observed > self.predicted
        expected = np.where(too_many_failed, self.predicted, 1 - self.predicted)
        seen = np.where(too_many_failed, self.observed, 1 - self.observed)
        # The upper tail of a binomial distribution is an incomplete beta function.
        p_value = special.betainc(seen * self.units + _ABOVE_ZERO, (1 - seen) * self.units + 1, np.clip(expected, 0, 1))
        lower = np.minimum(self.predicted, self.observed)
        higher = np.maximum(self.predicted, self.observed)
        matters = (higher > _LEAST_FACTOR * lower) & (higher - lower > _LEAST_DIFFERENCE)
        return np.where(matters, p_value, 1)

    def to_dict(self) -> dict[str, Any]:
        classes = []
        for share, predicted, observed in zip(self.shares, self.predicted, self.observed, strict=True):
            classes.append({"share": float(share), "predicted": float(predicted), "observed": float(observed)})
        return {
            "horizon": self.horizon,
            "predicted": float(self.shares @ self.predicted),
            "observed": float(self.shares @ self.observed),
            "classes": classes,
        }


def risk_rows(risk: dict[str, Any]) -> list[tuple[str, str, str, str]]:
    """A table's rows, from `RiskCheck.to_dict`: all samples, and then five classes by their predicted risk.

    A row has a name, the share of the samples, and their predicted and observed risk.
    """
    shares = np.array([each["share"] for each in risk["classes"]])
    predicted = np.array([each["predicted"] for each in risk["classes"]])
    observed = np.array([each["observed"] for each in risk["classes"]])
    shown_class = np.searchsorted(_SHOWN_EDGES, predicted)
    selections = {"all": np.ones(len(shares), dtype=bool)}
    for position, name in enumerate(_SHOWN_CLASSES):
        selections[name] = shown_class == position
    rows = []
    for name, chosen in selections.items():
        share = shares @ chosen
        if share:
            mean_predicted = (shares * chosen) @ predicted / share
            mean_observed = (shares * chosen) @ observed / share
            rows.append((name, f"{share:.1%}", f"{mean_predicted:.1%}", f"{mean_observed:.1%}"))
    return rows


def risk_table(risk: dict[str, Any], time_unit: str, share_heading: str = "predictions") -> str:
    """The `risk_rows` laid out for a terminal. `share_heading` stands over the classes' shares of the samples."""
    title = f"Risk within {risk['horizon']:g} {time_unit}".rstrip()
    return table([(title, share_heading, "predicted", "observed"), *risk_rows(risk)])


def faults(checks: Sequence[RiskCheck], time_unit: str) -> list[Notice]:
    """A warning on the class whose risk is most surely too low, and one on that whose risk is most surely too high."""
    lowest_p_value = {"low": _SIGNIFICANCE, "high": _SIGNIFICANCE}
    worst: dict[str, Notice] = {}
    for check in checks:
        horizon = f"{check.horizon:.3g} {time_unit}".rstrip()
        for p_value, predicted, observed in zip(check.chances, check.predicted, check.observed, strict=True):
            side = "low" if observed > predicted else "high"
            if p_value < lowest_p_value[side]:
                lowest_p_value[side] = p_value
                worst[side] = MISCALIBRATED(
                    side=side, predicted=f"{predicted:.1%}", horizon=horizon, observed=f"{observed:.1%}"
                )
    return [worst[side] for side in ("low", "high") if side in worst]


def verdict(checks: Sequence[RiskCheck], skill: float | None, failures: int, time_unit: str) -> str:
    """Whether the risks can be relied on, in words."""
    if skill is None or not checks:
        return "Too few units could be judged to tell whether the risks are right."
    sentences: list[str] = list(faults(checks, time_unit))
    if not sentences:
        sentences.append("No class of risk is off by more than chance would explain.")
    if skill <= 0:
        sentences.append("The risks are no better than those by the age alone.")
    if failures < FEW_FAILURES_FOR_SHARES:
        noun = "failure" if failures == 1 else "failures"
        sentences.append(f"This rests on only {failures} {noun}, so it is rough.")
    return " ".join(sentences)


def risk_figures(sums: CheckSums, horizons: np.ndarray, failures: int, time_unit: str) -> dict[str, Any]:
    """The skill, the classes of risk at the first horizon, and the verdict on all horizons, for JSON."""
    skill = sums.brier.skill
    first = RiskCheck.of(sums.risks[0], float(horizons[0]))
    return {
        "skill": skill,
        "risk": first.to_dict() if first else None,
        "verdict": verdict(RiskCheck.all_of(sums, horizons), skill, failures, time_unit),
    }
