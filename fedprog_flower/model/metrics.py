"""Predictions against true remaining lives."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base.errors import DataError
from ..fleet.time_units import duration
from ..numerics.linalg import ratio
from ..numerics.survival.distribution import RemainingLife
from ..numerics.survival.outcomes import Outcomes
from .follow_up import FollowUp
from .prediction import PartsPrediction, Prediction
from .risks import default_horizon, risk_figures
from .scoring import BrierSums, CheckSums, checked_horizons


def evaluate(
    prediction: Prediction | ArrayLike,
    rul: ArrayLike,
    cap: float | None = None,
    level: float = 0.9,
    *,
    failed: ArrayLike | None = None,
    horizon: float | str | None = None,
    age: ArrayLike | None = None,
) -> dict[str, float]:
    """Score a prediction against the true remaining lives.

    With a censored truth, known lives are weighted by the inverse chance of being followed that long, and the relative
    errors are those of the units that fail within the follow-up. If its longest unit is censored, `rmse`, `nasa_score`
    and `width` are capped there, at `cap`. In `coverage` a censored unit counts with the model's own chance of ending
    inside; `coverage_least` and `coverage_most` are bounds that need no model.

    Args:
        prediction: A `Prediction`, or plain predicted RULs, which get the figures that need no distribution.
        rul: The true RULs, as from `read_truth`.
        cap: Judge min(RUL, cap) in all but the relative errors.
        level: The probability that a central interval is to hold.
        failed: False where the RUL is only a lower bound.
        horizon: Adds the Brier score of failing within this time, and Harrell's concordance index, as a censored truth
            does.
        age: Each unit's age, which plain RULs need for the relative errors.

    Returns:
        `units`, `median_error` and `iqr_error` of |predicted life - life| / life, `rmse` and `nasa_score` of the mean
        RUL, `coverage` and mean `width` of the interval, and the `skill` of the risks over the age alone.

    Raises:
        FedprogError: The truth does not fit the prediction, or an argument is out of range.
    """
    horizon = None if horizon is None else duration(horizon, getattr(prediction, "time_unit", ""), "horizon")
    if isinstance(prediction, PartsPrediction):
        raise DataError("This prediction is of several parts. Score one of its `parts`, with that part's true RULs.")
    whole = _undated(prediction) if isinstance(prediction, Prediction) else None
    median = whole.median() if whole is not None else _numbers(prediction, "The predicted RULs")
    truth = np.array(rul, dtype=float)
    failed = np.asarray(getattr(rul, "failed", np.ones(truth.shape)) if failed is None else failed, dtype=bool)
    if not truth.shape == failed.shape == median.shape or not (np.isfinite(truth) & (truth >= 0)).all():
        raise DataError(f"There are {len(median)} predictions. Give as many true RULs, each 0 or more.")
    if not failed.any():
        raise DataError("None of the units is known to have failed, so there is nothing to score. Follow them longer.")
    follow_up, figures, more = FollowUp(truth, failed), dict[str, float](units=len(truth)), dict[str, float]()
    if (ages := whole.age if whole is not None else None if age is None else _numbers(age, "The ages")) is not None:
        if ages.shape != truth.shape:
            raise DataError(f"There are {len(median)} predictions. Give as many ages.")
        weighted: dict[str, Any] = (
            {} if failed.all() else {"weights": follow_up.weights(np.inf), "method": "inverted_cdf"}
        )
        low, middle, high = np.quantile(abs(median - truth) / (ages + truth), [0.25, 0.5, 0.75], **weighted)
        figures |= {"median_error": float(middle), "iqr_error": float(high - low)}
    weights = np.ones(len(truth))
    if not failed.all():
        more = censored_coverage(whole.capped(cap), truth, failed, level) if whole is not None else {}
        if (limit := follow_up.longest) < (cap or np.inf):  # nothing is known beyond it
            cap, more["cap"] = limit, limit
        weights, more["failures"] = follow_up.weights(cap or np.inf), int(failed.sum())
    cut = np.minimum(truth, cap or np.inf)
    miss = (whole.capped(cap).mean() if whole is not None else np.minimum(median, cap or np.inf)) - cut
    figures["rmse"] = float(np.sqrt(np.average(miss**2, weights=weights)))
    # Saxena et al. (2008). Its constants are in cycles, so other time units would overflow it.
    figures["nasa_score"] = float(weights @ np.expm1(np.minimum(np.where(miss < 0, -miss / 13, miss / 10), 600)))
    if horizon is not None or not failed.all():
        more["concordance"] = follow_up.concordance(median)
    if whole is None:
        return figures | more
    lower, upper = whole.capped(cap).interval(level)
    figures |= {"coverage": float(np.mean((lower <= cut) & (cut <= upper))), "width": float(np.mean(upper - lower))}
    if "concordance" in more:
        horizon = horizon or float(f"{np.median(truth[failed]):.2g}")
        more |= {"brier": follow_up.brier_score(whole.failure_probability(horizon), horizon), "horizon": horizon}
    if whole.by_age is not None:
        skill = BrierSums.of(_outcomes(whole, truth, failed), [whole.by_age, whole], whole.typical_life).skill
        more |= {} if skill is None else {"skill": skill}
    return figures | more


def by_age_alone(prediction: Prediction) -> Prediction:
    """What the age alone says of the same units."""
    assert prediction.by_age is not None
    return replace(prediction, **vars(prediction.by_age), undated=None)


def _undated(prediction: Prediction) -> Prediction:
    return prediction if prediction.undated is None else replace(prediction.undated, cap=prediction.cap)


def _numbers(values: Any, what: str) -> np.ndarray:
    """A column will do, as will a torch tensor."""
    try:
        array = np.asarray(values.detach().numpy() if hasattr(values, "detach") else values, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape[1:] not in ((), (1,)) or not np.isfinite(array).all():
        raise DataError(f"{what} cannot be used. Give one finite number for each unit.")
    return array.ravel()


def judge_risks(prediction: Prediction, rul: Any, horizon: float | str | None) -> dict[str, Any]:
    """The skill, the classes of risk and the verdict on them, for true RULs that `evaluate` has accepted."""
    prediction = _undated(prediction)
    assert prediction.by_age is not None
    failed, life = np.asarray(getattr(rul, "failed", np.ones(len(rul), dtype=bool))), prediction.typical_life
    outcomes = _outcomes(prediction, np.asarray(rul), failed)
    horizon = duration(horizon or default_horizon(life), prediction.time_unit, "horizon")
    sums = CheckSums.of(outcomes, [prediction.by_age, prediction], life, horizon, 1)
    return risk_figures(sums, checked_horizons(horizon, life), int(failed.sum()), prediction.time_unit)


def _outcomes(prediction: Prediction, truth: np.ndarray, failed: np.ndarray) -> Outcomes:
    each = np.ones(len(truth))
    return Outcomes(np.arange(len(truth)), prediction.age, truth, failed, each, each > 0)


def censored_coverage(
    prediction: RemainingLife, truth: np.ndarray, failed: np.ndarray, level: float
) -> dict[str, float]:
    """A censored unit counts with its chance of ending inside, by the model. The bounds need no model."""
    (lower, upper), cut = prediction.interval(level), np.minimum(truth, prediction.cap)
    known, inside = failed | (cut < truth) | (cut > upper), (lower <= cut) & (cut <= upper)
    figures = chance_inside(prediction, truth, np.where(failed, truth, np.inf), level), known & inside, ~known | inside
    return dict(zip(("coverage", "coverage_least", "coverage_most"), map(float, np.mean(figures, axis=1)), strict=True))


def chance_inside(prediction: RemainingLife, earliest: np.ndarray, latest: np.ndarray, level: float) -> np.ndarray:
    """That each interval holds the capped RUL, of which only these bounds are known. The model fills in the rest."""

    def between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        outlives_end = special.ndtr(-prediction.normal_score(np.nan_to_num(end, posinf=0))) * np.isfinite(end)
        return np.maximum(special.ndtr(-prediction.normal_score(start)) - outlives_end, 0)

    lower, upper = prediction.interval(level)
    upper = np.where(upper < prediction.cap, upper, np.inf)
    share = ratio(between(np.maximum(lower, earliest), np.minimum(upper, latest)), between(earliest, latest))
    return np.where((lower <= earliest) & (latest <= upper), 1.0, share)


def alpha_lambda(age: np.ndarray, predicted: np.ndarray, life: float, alpha: float, lam: float) -> bool | None:
    """Saxena et al.'s alpha-lambda accuracy of one unit's `predicted` RULs at rising ages.

    Whether the prediction is within `alpha` times the true RUL, at the share `lam` of the way from the first prediction
    to the failure. The first prediction from then on is judged. None if there is none before the failure.
    """
    due = np.flatnonzero((age >= age[0] + lam * (life - age[0]) - 1e-12 * life) & (age < life))
    if not len(due):
        return None
    rul = life - age[due[0]]
    return bool(abs(predicted[due[0]] - rul) <= alpha * rul)


def prognostic_horizon(age: np.ndarray, predicted: np.ndarray, life: float, alpha: float) -> float:
    """Saxena et al.'s prognostic horizon of one unit's `predicted` RULs at rising ages.

    How long before the failure the predictions came within `alpha` times the life of the truth, and stayed there to the
    last one. 0 if the last one is outside.
    """
    outside = np.flatnonzero(abs(age + predicted - life) > alpha * life)
    first = outside[-1] + 1 if len(outside) else 0
    return float(life - age[first]) if first < len(age) else 0.0
