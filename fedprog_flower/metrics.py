"""Predictions against true remaining lives."""

import numpy as np
from numpy.typing import ArrayLike

from .errors import DataError
from .prediction import Prediction


def relative_errors(prediction: Prediction, rul: np.ndarray) -> np.ndarray:
    """The paper's error: |predicted life - life| / life, with the median as the prediction."""
    return abs(prediction.median() - rul) / (prediction.age + rul)


def evaluate(prediction: Prediction, rul: ArrayLike, cap: float | None = None, level: float = 0.9) -> dict[str, float]:
    """Score a prediction. RMSE and NASA's score judge the mean. With `cap`, all but the relative error judge
    min(RUL, cap)."""
    truth = np.asarray(rul, dtype=float)
    if truth.shape != (len(prediction),) or not (np.isfinite(truth) & (truth >= 0)).all():
        raise DataError(f"There are {len(prediction)} predictions. Give as many true RULs, each 0 or more.")
    low, median, high = np.quantile(relative_errors(prediction, truth), [0.25, 0.5, 0.75])
    capped, truth = prediction.capped(cap), np.minimum(truth, cap or np.inf)
    miss, (lower, upper) = capped.mean() - truth, capped.interval(level)
    return {
        "units": len(truth),
        "median_error": float(median),
        "iqr_error": float(high - low),
        "rmse": float(np.sqrt(np.mean(miss**2))),
        # Saxena et al. (2008). Its constants are in cycles, so other time units would overflow it.
        "nasa_score": float(np.expm1(np.minimum(np.where(miss < 0, -miss / 13, miss / 10), 600)).sum()),
        "coverage": float(np.mean((lower <= truth) & (truth <= upper))),
        "width": float(np.mean(upper - lower)),
    }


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
