"""What stands for each record of format 1 whose fields have changed."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...methods.features.lifetime import LifetimeRecipe
from ...methods.features.recipe import FeatureMap, Sampling
from ...numerics.regression.lls import Regression
from ..format2.constants import CONSTANTS
from ..summary import Summary
from .predictor import Predictor1
from .preprocessor import Preprocessor1
from .rolling import RollingRecipe1
from .warning_limits import WarningLimits1

_SAMPLING = Sampling(per_life=64.0, thinning=1.0, span=1.0, silence=0.0)
"""For judging the model on a site's units. Without a usual silence, every prediction is made at a reading."""


def builders(model: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    """`model` is the class of today's models."""

    def upgraded(
        feature_map: FeatureMap, predictor: Predictor1, folded: Regression, limits: np.ndarray, **same: Any
    ) -> Any:
        rank = len(feature_map.scores.variances) if feature_map.scores else 0
        named = WarningLimits1(levels=limits[:-1], novelty=float(limits[-1] / np.sqrt(max(rank, 1))))
        return model(feature_map, predictor, replace(predictor, regression=folded), limits=named, **same)

    return {
        "Model": upgraded,
        "Summary": lambda **same: Summary(**same, units=sum(same["site_units"])),
        "Signals": lambda **same: Preprocessor1(**same, constants=CONSTANTS),
        "Predictor": Predictor1,
        "RollingRecipe": lambda per_life, **same: RollingRecipe1(sampling=_SAMPLING, **same),
        "LifetimeRecipe": lambda **same: LifetimeRecipe(sampling=_SAMPLING, **same),
    }
