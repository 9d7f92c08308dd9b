"""Read the true remaining life of test units."""

from pathlib import Path

import numpy as np

from ..errors import DataError
from ..files import StrPath
from .fleet import Fleet


def read_truth(source: StrPath, fleet: Fleet) -> np.ndarray:
    """(units,) The true remaining life after each unit's last row, in the order of `fleet.units`."""
    truth = np.array(Path(source).read_text().split(), dtype=float)
    if len(truth) != len(fleet):
        raise DataError(f"{source}: {len(truth)} values for {len(fleet)} units. Give one for each unit.")
    return truth
