"""What one would do with pooled data and scikit-learn, and with the age alone."""

from typing import Any

import numpy as np
import pandas as pd

from fedprog_flower import FedprogError, Fleet

from ..baselines import age_alone
from .fleets import Cases, along_lives, at_ages

_HALF_LIVES = 0.005, 0.03, 0.12
_NEW = 0.03
_OFFSET = 0.05
"""All in typical lives."""


def _learners(classify: bool) -> dict[str, Any]:
    try:
        from sklearn import ensemble
    except ImportError:
        raise FedprogError("The pooled peers need scikit-learn. Install the extra: pip install '.[peers]'.") from None
    forest = ensemble.ExtraTreesClassifier if classify else ensemble.ExtraTreesRegressor
    boosting = ensemble.HistGradientBoostingClassifier if classify else ensemble.HistGradientBoostingRegressor
    return {
        "pooled trees": forest(100, min_samples_leaf=20 if classify else 2, max_features=0.33, random_state=0),
        "pooled boosting": boosting(
            learning_rate=0.05 if classify else 0.1, max_leaf_nodes=8 if classify else 31, random_state=0
        ),
    }


def lives(train: Fleet, test: Fleet, cases: Cases, life: float) -> dict[str, np.ndarray]:
    """Each peer's RULs. The learners regress the failed units' log RUL on moving means."""
    seen = along_lives(train, life / 40)
    x, wanted = _filled(_moving_means(train, life)[seen.rows], _moving_means(test, life)[cases.rows])
    y = np.log(seen.remaining / life + _OFFSET)
    found = {name: life * (np.exp(fit.fit(x, y).predict(wanted)) - _OFFSET) for name, fit in _learners(False).items()}
    return {name: np.maximum(rul, 0) for name, rul in found.items()} | {
        "age alone": age_alone(train, cases.age) - cases.age
    }


def risks(train: Fleet, test: Fleet, cases: Cases, ages: np.ndarray, horizon: float) -> dict[str, np.ndarray]:
    """Each peer's chances of failing within the horizon. The learners classify the units as they were at `ages`."""
    seen = at_ages(train, ages, horizon)
    x, wanted = _filled(_latest(train, seen, horizon), _latest(test, cases, horizon))
    y = seen.remaining <= horizon
    found = {name: fit.fit(x, y).predict_proba(wanted)[:, 1] for name, fit in _learners(True).items()}
    ends = np.sort(train.end[train.failed])
    at_risk = np.searchsorted(np.sort(train.entry), ends) - np.searchsorted(np.sort(train.end), ends)
    hazard = np.append(0, np.cumsum(1 / np.maximum(at_risk, 1)))  # Nelson and Aalen's, with late entry
    before, after = (hazard[np.searchsorted(ends, age, "right")] for age in (cases.age, cases.age + horizon))
    return found | {"age alone": -np.expm1(before - after)}


def _moving_means(fleet: Fleet, life: float) -> np.ndarray:
    """(rows, features) The age, the present and the first level, and differences of moving means."""
    blocks = []
    for age, values in zip(
        *(np.split(part, fleet.starts[1:-1]) for part in (fleet.age / life, fleet.values)), strict=True
    ):
        frame, clock = pd.DataFrame(values), pd.to_datetime(age, unit="D")
        short, middle, long = (
            frame.ewm(halflife=pd.Timedelta(days=h), times=clock).mean().to_numpy() for h in _HALF_LIVES
        )
        first = frame[age <= age[0] + _NEW].expanding().mean().reindex(frame.index).ffill().to_numpy()
        blocks.append(np.column_stack([age, short, first, short - first, short - middle, middle - long]))
    return np.concatenate(blocks)


def _latest(fleet: Fleet, cases: Cases, lag: float) -> np.ndarray:
    """(cases, features) The age, the latest readings, and their change over the `lag`."""
    held, unit = pd.DataFrame(fleet.values).groupby(fleet.row_unit).ffill().to_numpy(), fleet.row_unit[cases.rows]
    earlier = fleet.rows_at(unit, cases.age - lag)
    change = np.where((earlier >= fleet.starts[unit])[:, None], held[cases.rows] - held[earlier], np.nan)
    return np.column_stack([cases.age, held[cases.rows], change])


def _filled(train: np.ndarray, test: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gaps get the training median."""
    median = pd.DataFrame(train).median().fillna(0).to_numpy()
    return np.where(np.isnan(train), median, train), np.where(np.isnan(test), median, test)
