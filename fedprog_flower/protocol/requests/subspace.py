"""Requests of stages 1 and 2: the subspace, and the scores."""

import numpy as np

from ...base.records import record
from ...methods.features.recipe import FeatureMap
from ...numerics.pca.ring import RingState
from ...numerics.pca.scores import WeightSums
from ...numerics.pca.subspace import GapSums, GramSums, Subspace
from .base import Request, triangle

SETTLED = "ring", "settled"
"""The verdict of the site that finds a sealed ring to have converged."""


@record
class RingTurn(Request[RingState]):
    stage = "ring"
    feature_map: FeatureMap
    state: RingState
    rows: float
    """In the whole federation."""
    printed: bool

    def blank(self) -> RingState:
        start = self.state.subspace
        return RingState(Subspace(0 * start.basis, 0 * start.variances, 0.0), 0.0)


@record
class RingPlan:
    """All that the result of a sealed ring follows from, beside the data."""

    feature_map: FeatureMap
    start: RingState
    rows: float
    printed: bool
    tolerance: float
    sweeps: int
    sites: int
    order: tuple[int, int]
    """The seed, and how many sites sit out each sweep."""


@record
class SealedTurn(Request[tuple[()]]):
    """A turn in a masked run. The state comes and goes in the envelope's sealed part."""

    stage, apart = "ring", True
    plan: RingPlan
    receiver: str
    ends_sweep: bool

    @property
    def kept(self) -> bool:
        return False

    def blank(self) -> tuple[()]:
        return ()


@record
class RingResult:
    subspace: Subspace
    movements: np.ndarray
    """Of which the first `sweeps` count."""
    sweeps: float
    visited: np.ndarray
    """1 for each site that had a turn."""


@record
class RingEnd(Request[RingResult]):
    """Opens the last ciphertext of a sealed ring. It is a masked sum, so it takes every site."""

    stage, bounded = "subspace", ("basis",)
    plan: RingPlan
    complete: bool = True
    """Whether the ring ran to its end."""

    @property
    def kept(self) -> bool:
        return self.complete

    def blank(self) -> RingResult:
        start = self.plan.start.subspace
        nothing = Subspace(np.zeros_like(start.basis), np.zeros_like(start.variances), 0.0)
        return RingResult(nothing, np.zeros(self.plan.sweeps), 0.0, np.zeros(self.plan.sites))


@record
class Gram(Request[GramSums]):
    stage, bounded = "covariance", ("gram",)
    feature_map: FeatureMap
    size: int

    def blank(self) -> GramSums:
        return GramSums(0.0, triangle(self.size))


@record
class Expectation(Request[GapSums]):
    stage, bounded = "expectation", ("normal", "right_side")
    feature_map: FeatureMap
    subspace: Subspace

    def blank(self) -> GapSums:
        size, rank = self.subspace.basis.shape
        return GapSums(0.0, 0.0, 0.0, triangle(rank), triangle(rank, size), np.zeros((size, rank)))


@record
class Weights(Request[WeightSums]):
    stage = "scores"
    feature_map: FeatureMap

    def blank(self) -> WeightSums:
        assert self.feature_map.subspace is not None
        rank = len(self.feature_map.subspace.variances)
        return WeightSums(0.0, np.zeros(rank), triangle(rank))

    def suffices(self, total: WeightSums) -> bool:
        return total.rows > len(total.total)
