"""Requests of stage 3."""

from typing import Any

from ...base.records import record
from ...methods.diagnostics.warning_limits import FEW_FAILURES
from ...methods.features.recipe import FeatureMap
from ...numerics.heads.wide import WideStep
from ...numerics.regression.incremental import Finish
from ...numerics.regression.lls import MomentSums, Regression
from .base import Request


@record
class Moments(Request[tuple[MomentSums, ...]]):
    stage = "moments"
    feature_map: FeatureMap
    seed: int
    family: str
    designs: tuple[tuple[int, float | None, bool], ...]
    """For each regression: its number of inputs, its offset, and whether it needs a Gram matrix for each fold."""

    def blank(self) -> tuple[MomentSums, ...]:
        return tuple(MomentSums.zeros(inputs, by_fold) for inputs, _, by_fold in self.designs)

    def suffices(self, total: tuple[MomentSums, ...]) -> bool:
        """Some failures must be left when the largest fold is held out, unless there are no folds."""
        held_out = total[0].failures.max() if self.feature_map.recipe else 0
        return bool(total[0].failures.sum() - held_out >= FEW_FAILURES)


@record
class Likelihood(Request[tuple[Any, ...]]):
    stage, bounded = "regression", ("gram", "information")
    feature_map: FeatureMap
    seed: int
    trials: tuple[Regression | WideStep | Finish, ...]

    def blank(self) -> tuple[Any, ...]:
        return tuple(trial.blank() for trial in self.trials)

    def suffices(self, total: tuple[Any, ...]) -> bool:
        return all(sums.determinate for sums in total)

    @property
    def raw(self) -> bool:
        return False  # the trials standardise a table too
