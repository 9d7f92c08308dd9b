"""The dominant subspace from summed statistics, all sites at once."""

from typing import Any

import numpy as np
from flwr.app import ArrayRecord

from ...base.fields import check_range
from ...methods.features.recipe import FeatureMap
from ...numerics.pca.subspace import GapSums, GramSums, Subspace, movement, random_subspace
from ...protocol.requests import Expectation, Gram
from ..federation.federation import Federation
from ..federation.round import Round
from .arrays import given_subspace, to_arrays
from .stage import Stage, log

_MOST_GRAM_COLUMNS = 1000


class ParallelSubspace(Stage):
    """Find the dominant subspace from all sites at once. Complete rows take one round, for their Gram matrix.

    Adds the arrays `basis` (columns, rank), `variances`, `noise` and `movements`. A given `basis` is the start.

    Args:
        rank: The number of axes.
        sweeps: The most rounds of EM for probabilistic PCA, which rows with gaps take. By default 15.
        tolerance: It stops when a round turns the subspace by less.
        seed: Fixes the random start.
        federation: The sites of the run. Without one, each `start` makes its own from the grid.

    Raises:
        FedprogError: An argument is out of range.
    """

    def __init__(
        self,
        rank: int,
        *,
        sweeps: int | None = None,
        tolerance: float = 1e-6,
        seed: int = 0,
        federation: Federation | None = None,
    ) -> None:
        super().__init__(federation)
        check_range("rank", rank, 1)
        check_range("sweeps", sweeps, 1)
        self.rank, self.sweeps, self.tolerance, self.seed = rank, sweeps or 15, tolerance, seed

    def summary(self) -> None:
        log.info("Subspace: parallel, rank %d", self.rank)

    def _begin(self) -> None:
        recipe, size = self._feature_map.recipe, self._size()
        complete = recipe.complete if recipe else all(p.complete for p in self._federation.profiles.values())
        self._one_shot = complete and size <= _MOST_GRAM_COLUMNS
        start = random_subspace(size, min(self.rank, size), np.random.default_rng(self.seed))
        self._subspace = Subspace(start.basis, start.variances + size / len(start.variances), start.noise)
        self._subspace = given_subspace(self._start, start) or self._subspace
        self._movements: list[float] = []

    def _open(self) -> Round[Any]:
        feature_map = FeatureMap(self._feature_map.recipe)
        if self._one_shot:
            return self._federation.open(Gram(feature_map, len(self._subspace.basis)))
        return self._federation.open(Expectation(feature_map, self._subspace))

    def _update(self, total: GramSums | GapSums, changed: bool) -> dict[str, float]:
        before = self._subspace.basis
        if isinstance(total, GramSums):
            self._subspace, self._done = total.subspace(len(before), self.rank), True
            return {"noise": self._subspace.noise}
        self._subspace = total.subspace()
        self.sites = tuple(sorted(self._round.heard))  # the sweeps before only gave it its start
        self._movements.append(turned := movement(before, self._subspace.basis))
        log.debug("sweep %d of up to %d: the subspace turned by %.2g", len(self._movements), self.sweeps, turned)
        self._done = turned < self.tolerance or len(self._movements) >= self.sweeps
        return {"movement": turned, "noise": self._subspace.noise}

    def _arrays(self) -> ArrayRecord:
        return to_arrays(FeatureMap(self._feature_map.recipe, self._subspace), movements=np.array(self._movements))
