"""Sums of a user's own. A request names one, and a site answers only with what has been registered in its process."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..base.records import record
from ..methods.features.recipe import FeatureMap
from .requests import Request

Function = TypeVar("Function", bound=Callable[..., Any])
REGISTERED: dict[str, Callable[..., Any]] = {}


def register_sum(function: Function) -> Function:
    """Let the sites of this process answer with a sum of your own, under the function's name.

    Args:
        function: Is called as `function(rows, **arguments)`, and gives an array or a dict of arrays that add up over
            the rows. For no rows it gives zeros, from which the coordinator learns the shapes.

    Returns:
        The function, so that this serves as a decorator.
    """
    REGISTERED[function.__name__] = function
    return function


@dataclass(frozen=True)
class Rows:
    """What a registered sum is given of a site. Before there are scores, a fleet has only `x`."""

    x: np.ndarray
    """The signal matrix, with NaN for gaps; or, once there are scores, the regression's inputs."""
    time: np.ndarray | None = None
    failed: np.ndarray | None = None
    entry: np.ndarray | None = None
    weight: np.ndarray | None = None


@record
class OwnSum(Request[tuple[np.ndarray, ...]]):
    stage = "own"
    feature_map: FeatureMap
    name: str
    arguments: tuple[tuple[str, Any], ...]
    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    """Of each array of the reply, by name. A lone array has none."""
    seed: int
    without: int
    """A fold to leave out."""

    def blank(self) -> tuple[np.ndarray, ...]:
        return tuple(np.zeros(shape) for _, shape in self.shapes)


def summed(name: str, rows: Rows, arguments: tuple[tuple[str, Any], ...]) -> dict[str, np.ndarray]:
    """The function gets copies, as the sites keep their rows and a simulation's share the arguments."""

    def copies(values: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value.copy() if isinstance(value, np.ndarray) else value for key, value in values.items()}

    value = REGISTERED[name](Rows(**copies(vars(rows))), **copies(dict(arguments)))
    parts = value if isinstance(value, Mapping) else {"": value}
    return {str(key): np.asarray(part, dtype=float) for key, part in parts.items()}
