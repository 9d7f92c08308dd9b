"""What a method must say, and the chain from a fleet to regression inputs."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .. import records
from ..data.fleet import Fleet
from ..numerics.scores import Scores
from ..numerics.subspace import Subspace
from .signals import Signals


class Recipe(ABC):
    """How units become the rows of a signal matrix. The three stages know nothing else of a method."""

    signals: Signals
    life: float
    """The geometric mean of the units' last ages. Every time scale is a share of it."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of columns."""

    @property
    @abstractmethod
    def complete(self) -> bool:
        """Whether the matrix is free of gaps."""

    @property
    @abstractmethod
    def rows_per_unit(self) -> int:
        """About how many training rows a unit gives."""

    @abstractmethod
    def training_rows(self, fleet: Fleet) -> np.ndarray:
        """The rows of the fleet at which its units are looked at in training."""

    @abstractmethod
    def matrix(self, fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(len(rows), size) Each unit as known at these rising rows, from the cleaned signals z."""

    @property
    def offset(self) -> float | None:
        """None if the regression is on a unit's life; else it is on the remaining life plus this."""
        return None

    def age_inputs(self, age: np.ndarray) -> np.ndarray:
        """Regression inputs that go before the scores."""
        return np.empty((len(age), 0))

    @cached_property
    def key(self) -> str:
        """Names what a site has prepared by this recipe."""
        return records.digest(*records.encode(self))


@records.record
class View:
    """What the stages have agreed so far. Without a recipe, the sites hold ready-made tables."""

    recipe: Recipe | None = None
    subspace: Subspace | None = None
    scores: Scores | None = None

    @cached_property
    def key(self) -> str:
        """Names what a site has prepared under this view."""
        return records.digest(*records.encode(self))

    def inputs(self, matrix: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The regression inputs of some matrix rows, and their covariances if gaps leave them in doubt."""
        if self.subspace is None or self.scores is None:
            return matrix, None
        scores, doubt = self.scores.of(matrix, self.subspace)
        return (np.column_stack([self.recipe.age_inputs(age), scores]) if self.recipe else scores), doubt

    def distance(self, x: np.ndarray) -> np.ndarray:
        """The length of the standardised scores among the inputs x."""
        assert self.scores is not None
        scores = x[:, x.shape[1] - len(self.scores.variances) :]
        return np.sqrt((scores**2 / self.scores.variances).sum(axis=1))


def spaced_rows(fleet: Fleet, life: float, per_life: int) -> np.ndarray:
    """A bounded choice of rows: the first in each stretch of life / per_life, and in ever longer ones after 4 lives.

    The stretches begin at another phase in each unit, so that together they cover all ages.
    """
    phase = (np.diff(fleet.starts) * 0.6180339887 + 0.1234) % 1
    lives = fleet.age / life
    lives[lives > 4] = 4 + np.log(lives[lives > 4] / 4)
    first = np.diff(np.floor(lives * per_life + phase[fleet.row_unit]), prepend=-1) != 0
    first[fleet.starts[:-1]] = True
    return np.flatnonzero(first)
