"""The demand for a part if the plan is followed, by playing each machine's future many times."""

import numpy as np
from scipy import special

from ..base.errors import SettingsError
from ..fleet.today import Present
from ..model.prediction import PartsPrediction, Prediction
from .rule import Rule

_SCORES = np.linspace(-3.5, 3.5, 43)
_MOST_CYCLES = 200


def demand(
    rule: Rule, present: Present, now: Prediction | PartsPrediction, due_in: np.ndarray, horizons: np.ndarray
) -> np.ndarray:
    """(horizons, draws) The parts that are used: for planned work, for failures, and again for their successors.

    The model's own error moves all machines alike, by as much as its number of failures leaves open.
    """
    if horizons.max() > _MOST_CYCLES / 4 * rule.life:
        raise SettingsError(f"Spares cannot be counted over {horizons.max():g}, which is so many lives. Give less.")
    rng, shared = np.random.default_rng(0), 1 / max(rule.model.summary.failures, 2)
    shape = int(np.clip(4e6 / len(now), 200, 4000)), len(now)
    common = rng.normal(size=(2, shape[0], 1))

    def scores(kind: int) -> np.ndarray:
        return np.sqrt(shared) * common[kind] + np.sqrt(1 - shared) * rng.normal(size=shape)

    def used_at(life: np.ndarray) -> np.ndarray:
        return np.minimum(rule.service_age(life, special.ndtr(scores(1))), life)

    quantiles = now.quantile(special.ndtr(_SCORES))
    rul = np.column_stack([np.interp(own, _SCORES, row) for own, row in zip(scores(0).T, quantiles, strict=True)])
    later = np.maximum(used_at(now.age + rul) - now.age, rule.timing.lead + rule.timing.every)
    time = np.minimum(rul, np.where(np.isfinite(due_in), due_in, later))
    time = np.where(present.stopped, np.where(present.fleet.failed, 0, np.inf), time)
    counts, lives = np.zeros((len(horizons), shape[0])), np.quantile(rule.lives, special.ndtr(_SCORES))
    for _ in range(_MOST_CYCLES):
        if not (within := time <= horizons[:, None, None]).any():
            break
        counts += within.sum(axis=2)
        life = np.interp(scores(0), _SCORES, lives)
        time = time + np.maximum(used_at(life), np.minimum(life, rule.timing.every))
    return counts
