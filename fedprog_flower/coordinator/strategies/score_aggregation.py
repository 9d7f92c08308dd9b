"""Algorithm 2: MFPC scores in one round."""

from dataclasses import replace

from ...base.errors import SettingsError
from ...base.fields import check_range
from ...numerics.pca.scores import WeightSums
from ...protocol.requests import Weights
from ..federation.federation import Federation
from ..federation.round import Round
from .stage import Stage, log


class ScoreAggregation(Stage):
    """Centre and rotate a `basis`. Sites send the count, sum and Gram matrix of their weights, not the weights.

    Adds the arrays `score_mean`, `score_rotation` and `score_variances`. A row x has the scores (x @ basis -
    score_mean) @ score_rotation.

    Args:
        variance_share: Keep only the fewest components that explain this share of the variance.
        federation: The sites of the run. Without one, each `start` makes its own from the grid.

    Raises:
        FedprogError: The share is out of range.
    """

    def __init__(self, *, variance_share: float | None = None, federation: Federation | None = None) -> None:
        super().__init__(federation)
        check_range("variance-share", variance_share, 0.01, 1)
        self.variance_share = variance_share

    def summary(self) -> None:
        log.info("Scores: one round")

    def _begin(self) -> None:
        if self._feature_map.subspace is None or len(self._feature_map.subspace.basis) != self._size():
            raise SettingsError(
                f"ScoreAggregation needs a 'basis' of {self._size()} rows. Start it with a subspace strategy's arrays."
            )

    def _open(self) -> Round[WeightSums]:
        return self._federation.open(Weights(self._feature_map))

    def _update(self, total: WeightSums, changed: bool) -> dict[str, float]:
        scores = total.scores()
        if self.variance_share:
            scores = scores.leading(scores.rank_for(self.variance_share))
        self._feature_map, self._done = replace(self._feature_map, scores=scores), True
        return {"rows": total.rows, "rank": len(scores.variances)}
