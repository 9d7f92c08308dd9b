"""Running one trial: a row for each test unit, and one for what the federated fit cost."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fedprog_flower import Fleet, Model, Settings
from fedprog_flower.base.errors import FitError
from fedprog_flower.base.fields import from_mapping
from fedprog_flower.engines.processes import cores
from fedprog_flower.fitting import simulate

from .baselines import Pooled, age_alone
from .config import Trial
from .draws import Draw, Test, draw

GROUPS = {"alone, 2-4 units": (2, 4), "alone, 5-14 units": (5, 14), "alone, 15-20 units": (15, 20)}
SITES_PER_GROUP = 6
Rows = list[dict[str, Any]]


def run_trial(trial: Trial) -> dict[str, Rows]:
    data = draw(trial)
    with threadpool_limits(1):
        frames, costs = (_baselines(trial, data), []) if trial.method == "baselines" else _models(trial, data)
    return {"errors": pd.concat(frames).to_dict("records"), "costs": costs}


def _models(trial: Trial, data: Draw) -> tuple[list[pd.DataFrame], Rows]:
    settings = from_mapping(Settings, {"seed": trial.seed} | trial.settings)
    outcome = simulate(data.sites, settings, trial.engine)
    frames = [_judge(trial, "federated", outcome.model, test) for test in data.tests]
    for label, fleet in _alone(trial, data):
        try:
            model = simulate({"site": fleet}, settings).model
        except FitError:  # too few units for any model; the table counts the predictions that were made
            continue
        frames += [_judge(trial, label, model, test) for test in data.tests]
    cost = outcome.cost
    working = cost.site_seconds / (min(cores(), len(data.sites)) if trial.engine == "flower" else 1)
    return frames, [
        vars(cost)
        | {"method": trial.method, "sites_kept": len(outcome.model.sites)}
        | {
            "server_seconds": cost.seconds - cost.waiting_seconds,
            "communication_seconds": cost.waiting_seconds - working,
        }
    ]


def _alone(trial: Trial, data: Draw) -> list[tuple[str, Fleet]]:
    if trial.alone == "each":
        return [(f"alone, {len(fleet)} units", fleet) for fleet in data.sites.values()]
    return [
        (label, fleet)
        for label, (least, most) in (GROUPS if trial.alone == "groups" else {}).items()
        for fleet in [fleet for fleet in data.sites.values() if least <= len(fleet) <= most][:SITES_PER_GROUP]
    ]


def _judge(trial: Trial, label: str, model: Model, test: Test) -> pd.DataFrame:
    prediction = model.predict(test.fleet)
    age = prediction.age
    if not test.running and model.recipe.lifetime:
        prediction, age = replace(prediction, elapsed=0 * age), 0 * age
    (lower, upper), rul = prediction.interval(), test.life - age
    frame = _errors(trial.method, label, test, age + prediction.median())
    if test.running:
        miss = prediction.capped(trial.cap).mean() - np.minimum(rul, trial.cap or np.inf)
        frame = frame.assign(rul_error=miss, inside=((lower <= rul) & (rul <= upper)) * 1, width=upper - lower)
    return frame


def _baselines(trial: Trial, data: Draw) -> list[pd.DataFrame]:
    pooled, frames = None if isinstance(trial.data, dict) else Pooled(data.pooled, trial.seed), []
    for test in data.tests:
        age = test.fleet.age[test.fleet.last_rows] * test.running
        frames.append(_errors("baseline", "age alone", test, age_alone(data.pooled, age)))
        if pooled:
            frames.append(_errors("baseline", "non-federated", test, pooled.life(test.fleet, age)))
    return frames


def _errors(method: str, label: str, test: Test, life: np.ndarray) -> pd.DataFrame:
    known = {"test": test.name, "method": method, "model": label, "unit": test.fleet.units}
    return pd.DataFrame(known | {"error": abs(life - test.life) / test.life})
