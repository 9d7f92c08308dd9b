"""A predictor's figures on a trial's tests."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.errors import DataError
from ..methods.features.recipe import Features
from ..model.metrics import evaluate
from ..model.model import Model
from ..model.prediction import Prediction
from .data import Test
from .tables import ERRORS


class Judge:
    """Takes a Model, or a function from a fleet to its units' RULs. With `cap`, it judges as `evaluate` does."""

    def __init__(self, tests: Mapping[str, Test], cap: float | None) -> None:
        self._tests, self._cap, self._features = tests, cap, dict[tuple[str, str], Features]()

    def __call__(self, predictor: Any) -> list[dict[str, Any]]:
        return [{"test": name} | self._figures(predictor, name) for name in self._tests]

    def _figures(self, predictor: Any, name: str) -> dict[str, Any]:
        if not (test := self._tests[name]).failed.any():
            return {"problem": "No test unit has failed."}
        age = test.fleet.age[test.fleet.last_rows]
        prediction = self._predict(predictor, name) if isinstance(predictor, Model) else predictor(test.fleet)
        if test.whole and isinstance(predictor, Model):  # conditioning on survival would give the answer away
            lifetime = predictor.recipe.lifetime
            prediction = replace(prediction, elapsed=0 * age).median() - age if lifetime else prediction.median()
        try:
            figures = evaluate(prediction, test.rul, self._cap, failed=test.failed, age=age)
        except DataError as error:
            return {"problem": str(error)}
        return {name: figures[name] for name in ERRORS if name in figures}

    def _predict(self, model: Model, name: str) -> Prediction:
        """Provisional models are many, and share their features, which are most of the work."""
        fleet, recipe = self._tests[name].fleet, model.recipe
        if model.limits or model.per_unit_of(fleet) != 1:
            return model.predict(fleet)
        age = fleet.age[fleet.last_rows]
        if (key := (name, recipe.key)) not in self._features:
            self._features[key] = recipe.features(fleet, recipe.preprocessor.clean(fleet).z, fleet.last_rows, age)
        inputs = model.feature_map.inputs(self._features[key])
        rul = model.predictor.distribution(inputs)
        return Prediction(
            **vars(replace(rul, elapsed=rul.elapsed + (age - inputs.age))),
            unit=np.array(fleet.units),
            age=age,
            warning=np.full(len(age), ""),
            by_age=model.by_age(folded=False).at(age),
            typical_life=recipe.life,
        )
