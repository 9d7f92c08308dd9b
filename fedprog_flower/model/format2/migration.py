"""What stands for each record of format 2 that has changed."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...methods.preprocessing.preprocessor import Signals
from .constants import CONSTANTS
from .predictor import Predictor2
from .wide import Layer2, Wide2

BUILDERS: dict[str, Callable[..., Any]] = {
    "Signals": partial(Signals, constants=CONSTANTS),
    "Predictor": Predictor2,
    "Wide": Wide2,
    "Layer": Layer2,
}
