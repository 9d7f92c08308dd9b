"""Predictors tried on a site's own units. With a seed, each unit is judged by the member that held its fold out."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..methods.predictor import Predictor
from ..methods.recipe import View
from ..model import Model
from ..numerics.calibration import CoverageSums, ErrorSums, Outcomes
from ..numerics.distribution import RemainingLife
from ..numerics.lls import Regression
from ..summary import HeldOut
from .prepared import Prepared


def error_sums(site: Prepared, view: View, predictors: Sequence[Predictor], seed: int | None, least: int) -> ErrorSums:
    """`least` is the fewest units that may stand behind the sums."""
    outcomes, distributions = _predict(site, view, predictors, seed)
    if len(np.unique(outcomes.unit)) < least:
        return ErrorSums.zeros(len(predictors))
    return ErrorSums.of(
        outcomes, RemainingLife.join(distributions).median().reshape(len(predictors), -1), predictors[0].life, least
    )


def coverage_sums(
    site: Prepared, view: View, predictor: Predictor, seed: int | None, factors: np.ndarray
) -> CoverageSums:
    outcomes, distributions = _predict(site, view, [predictor], seed)
    if not distributions:
        return CoverageSums.zeros(len(factors))
    return CoverageSums.of(outcomes, distributions[0], predictor.life, factors, site.policy.min_units)


def new_data_predictors(model: Model) -> tuple[Predictor, Predictor]:
    """The baseline and the model."""
    return _plain(model, model.baseline), model.predictor


def own_errors(site: Prepared, model: Model, name: str) -> dict[str, Any]:
    """The model's error on units that it has not seen, for the site's eyes only."""
    if name in model.sites:
        predictors = _plain(model, model.folded_baseline), replace(model.predictor, regression=model.folded)
        sums = error_sums(site, model.view, predictors, json.loads(model.summary.settings).get("seed", 0), 1)
    else:
        sums = error_sums(site, model.view, new_data_predictors(model), None, 1)
    age_only, held_out = HeldOut.of(sums, 0), HeldOut.of(sums, 1)
    return {
        "site": name,
        "trained_on_this_site": name in model.sites,
        "held_out": held_out and vars(held_out),
        "age_only": age_only and vars(age_only),
    }


def _plain(model: Model, regression: Regression) -> Predictor:
    return replace(model.predictor, regression=regression, widening=np.ones_like(model.predictor.widening))


def _predict(
    site: Prepared, view: View, predictors: Sequence[Predictor], seed: int | None
) -> tuple[Outcomes, list[RemainingLife]]:
    x, doubt, outcomes = site.cuts(view)
    fold = None
    if seed is not None:
        fold = site.folds(view, seed)[outcomes.unit]
        known = np.all([(fold[:, None] == p.regression.folds).any(axis=1) for p in predictors], axis=0)
        if not known.all():
            x, doubt, fold = x[known], None if doubt is None else doubt[known], fold[known]
            outcomes = Outcomes(*(column[known] for column in vars(outcomes).values()))
    return outcomes, [p.distribution(x, doubt, outcomes.age, fold) for p in predictors] if len(x) else []
