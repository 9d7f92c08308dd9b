"""What a sum cannot be, whatever the data. The fields of all replies are known by their names."""

import json
import math
from functools import lru_cache
from typing import Any

import numpy as np

_OF_UNITS = {"units", "failures", "assumed", "timed"}
_COUNTS = _OF_UNITS | {"rows", "counts", "pairs", "cases", "at_risk", "failing", "life_table"}
_SQUARES = {"log_life_squares", "median_squares", "ranges", "robust", "squares", "squared", "relative"}
_MOST_COUNTED, _MOST_STANDARDISED = 1e13, 1e18
_STANDARDISED_STAGES = "relevance", "ring", "subspace", "covariance", "expectation", "scores", "moments"
"""The others have numbers in the data's own units, or those of a trial step, which can be of any size."""


def impossible(layout: str, vector: np.ndarray, stage: str, raw: bool, units: float) -> bool:
    """Of one site's sums, or of a total. `units` are those of all sites, or infinite if that is not known."""
    low, high = _bounds(layout, stage in _STANDARDISED_STAGES and not raw, units)
    return not ((vector >= low) & (vector <= high)).all()


@lru_cache(maxsize=16)
def _bounds(layout: str, standardised: bool, units: float) -> tuple[np.ndarray, np.ndarray]:
    most, parts = _MOST_STANDARDISED if standardised else np.finfo(float).max, [(0.0, 0.0, 0)]

    def walk(item: Any, name: str) -> None:
        if isinstance(item, list):
            for part in item:
                walk(part, name)
        elif isinstance(item, dict) and "$" in item:
            for key, part in item.items():
                walk(part, key)
        elif isinstance(item, dict):
            counted = min(units + 0.5, _MOST_COUNTED) if name in _OF_UNITS else _MOST_COUNTED
            low = -1e-6 if name in _COUNTS | _SQUARES else -most
            parts.append((low, counted if name in _COUNTS else most, math.prod(item.get("#", ()))))

    walk(json.loads(layout), "")
    low, high, sizes = zip(*parts, strict=True)
    return np.repeat(low, sizes), np.repeat(high, sizes)
