"""What a sum cannot be, whatever the data."""

import json
import math
from functools import lru_cache
from typing import Any

import numpy as np

_COUNTS = {
    "units",
    "rows",
    "failures",
    "assumed",
    "timed",
    "counts",
    "pairs",
    "cases",
    "at_risk",
    "failing",
    "life_table",
}
_SQUARES = {"log_life_squares", "median_squares", "ranges", "robust", "squares", "squared", "relative"}
_MOST_COUNTED, _MOST_STANDARDISED = 1e13, 1e18
_WILD_STAGES = (
    "census",
    "recount",
    "survey",
    "regression",
    "calibration",
    "comparison",
    "validation",
    "assessment",
    "own",
)
"""They have numbers in the data's own units, or those of a trial step, which can be of any size."""


def impossible(layout: str, vector: np.ndarray, stage: str, raw: bool) -> bool:
    """Of one site's sums, or of a total."""
    low, high = _bounds(layout, raw or stage in _WILD_STAGES)
    return not ((vector >= low) & (vector <= high)).all()


@lru_cache(maxsize=16)
def _bounds(layout: str, wild: bool) -> tuple[np.ndarray, np.ndarray]:
    most, parts = np.finfo(float).max if wild else _MOST_STANDARDISED, [(0.0, 0.0, 0)]

    def walk(item: Any, name: str) -> None:
        if isinstance(item, dict) and "$" not in item:
            low = -1e-6 if name in _COUNTS | _SQUARES else -most
            parts.append((low, _MOST_COUNTED if name in _COUNTS else most, math.prod(item.get("#", ()))))
        for key, part in item.items() if isinstance(item, dict) and "$" in item else ():
            walk(part, key)
        for part in item if isinstance(item, list) else ():
            walk(part, name)

    walk(json.loads(layout), "")
    low, high, sizes = zip(*parts, strict=True)
    return np.repeat(low, sizes), np.repeat(high, sizes)
