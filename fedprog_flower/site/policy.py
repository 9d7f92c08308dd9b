"""The rules by which a site limits what its replies rest on. No request can change them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import SettingsError
from ..numerics.histogram import groups
from ..numerics.lls import FOLDS
from ..options import option
from .labels import hashed


class Refused(Exception):
    """The site declines a request. The text is sent to the coordinator, so it must hold nothing private."""


@dataclass(frozen=True)
class Policy:
    """The defaults are those of a deployed site."""

    min_units: int = option(3, "the fewest units behind any sum in a reply")
    allow_printed: bool = option(False, "take part in Algorithm 1 as printed, which reveals a unit's readings")

    def __post_init__(self) -> None:
        if self.min_units < 1:
            raise SettingsError(f"'min-units' cannot be {self.min_units}. Give a number of 1 or more.")

    def folds(self, labels: Sequence[str], seed: int) -> np.ndarray:
        """Each unit's fold, from its label alone, so that it does not depend on which site holds the unit.

        Differences between the folds' replies give sums over one fold. So under a minimum, small folds are merged, and
        the seed only renumbers the folds: with new groups in each run, two runs could differ by one unit.
        """
        salt = seed if self.min_units == 1 else 0
        hashes = hashed(labels, salt)
        folds = hashes % FOLDS
        while True:
            sizes = np.bincount(folds, minlength=FOLDS)
            used = sorted(np.flatnonzero(sizes), key=lambda fold: (sizes[fold], (fold + hashes.min()) % FOLDS))
            if len(used) == 1 or sizes[used[0]] >= self.min_units:
                return (folds + (seed - salt) % FOLDS) % FOLDS
            folds[folds == used[0]] = used[1]

    def shared(self, has: np.ndarray, order: np.ndarray) -> np.ndarray:
        """Of `has` (units, columns), what is left when groups of units, taken in `order`, keep only what all have.

        Then neither a column's sum nor the difference between two columns' sums rests on too few units.
        """
        group = groups(len(order), self.min_units)
        kept = np.empty_like(has)
        kept[order] = np.logical_and.reduceat(has[order], np.flatnonzero(np.diff(group, prepend=-1)))[group]
        return kept


OPEN = Policy(min_units=1, allow_printed=True)
"""For simulations, where one person holds all the files."""
