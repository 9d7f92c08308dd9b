"""The server's search for a network head."""

from dataclasses import replace

import numpy as np

from ..heads.parametric import Network
from .lls import NO_FOLD, LikelihoodSums, MomentSums
from .search import Candidate, HeadSpec, Search, usable_folds

_PENALTY_PATH = (20.0, 0.15)
_AS_GOOD = 1.005
"""The earliest, stiffest step is kept whose held-out error is within this factor of the lowest."""
_FURTHER_STEPS = 4


class PenaltyPath(Search):
    """A network, by Levenberg-Marquardt steps while the penalty is eased. The held-out error picks the round to keep.

    The penalty counts against units, not rows, so a small fleet keeps a stiff model.
    """

    def __init__(self, spec: HeadSpec, family: str, moments: MomentSums, penalty: float | None, rounds: int, seed: int):
        assert isinstance(spec.head, Network)
        folds = usable_folds(spec, moments)
        self.validated = bool(moments.units[folds].sum())
        super().__init__(spec, family, moments, folds if self.validated else np.array([NO_FOLD]), rounds)
        easing = np.geomspace(*_PENALTY_PATH, max(round(0.7 * rounds), 2))
        self.path = easing if penalty is None else np.array([penalty])
        self.choosing = self.validated and penalty is None
        self.damping = np.full(len(self.best), 0.03)
        self.visited: list[tuple[float, np.ndarray, float, float]] = []
        self._try(spec.head.initial(len(self.best), np.random.default_rng(seed)))

    @property
    def done(self) -> bool:
        return self.round >= self.rounds and not self.fresh

    def rebase(self) -> None:
        super().rebase()
        self.visited.clear()

    def remeasure(self, sums: LikelihoodSums) -> None:
        """Earlier errors stay in proportion to that of the best point."""
        if (before := self.sums.held_out.sum()) > 0:
            self.visited = [(error * sums.held_out.sum() / before, *rest) for error, *rest in self.visited]  # type: ignore[misc]
        super().remeasure(sums)

    def reopen(self) -> None:
        _, self.best, penalty, _ = self.visited[self._kept()]
        self.path, self.choosing, self.rounds = np.array([penalty]), False, self.round + _FURTHER_STEPS
        self._try(self.best)

    def update(self, sums: LikelihoodSums) -> None:
        penalty = self._penalty(self.round - 1)
        moved, share = self._accept(sums, self._ridge(penalty))
        self.damping *= np.where(moved, np.maximum(1 / 3, 1 - (2 * share - 1) ** 3), 4)
        self.damping = np.maximum(self.damping, 1e-4)
        gradient, curvature = self._local_model(self._ridge(self._penalty(self.round - 1)))
        # Halfway between Levenberg's equal damping and Marquardt's, which goes by each parameter's curvature.
        sizes = np.sqrt(np.diagonal(curvature, axis1=1, axis2=2) * self.rows[:, None] + 1e-6)
        damped = curvature + (self.damping[:, None] * sizes)[:, :, None] * np.eye(self.best.shape[1])
        step = -np.linalg.solve(damped, gradient[..., None])[..., 0]
        self.predicted_gain = -(step * (gradient + (curvature @ step[..., None])[..., 0] / 2)).sum(axis=1)
        self.visited.append(
            (self.sums.held_out.sum(), self.best, penalty, float(np.mean(self.predicted_gain / self.rows)))
        )
        self._try(self.best + step)

    def candidates(self) -> list[Candidate]:
        errors = np.array([visit[0] for visit in self.visited])
        _, parameters, penalty, predicted_gain = self.visited[self._kept()]
        fitted = replace(self.trial, parameters=parameters)
        # A network's loss creeps on for ever. It has converged once three steps gain under 5% on held-out units.
        levelled = self.validated and len(errors) > 4 and errors[-3:].min() > 0.95 * errors[:-3].min()
        converged = bool(levelled or predicted_gain < 0.01)
        folded, losses = fitted.members(fitted.folds != NO_FOLD), np.mean(self.losses, axis=1)
        return [Candidate(fitted, folded, fitted.head.inputs, penalty, converged, losses, None)]

    def _kept(self) -> int:
        errors = np.array([visit[0] for visit in self.visited])
        return int(np.argmax(errors <= _AS_GOOD * errors.min())) if self.choosing else len(errors) - 1

    def _penalty(self, index: int) -> float:
        return float(self.path[np.clip(index, 0, len(self.path) - 1)])

    def _ridge(self, penalty: float) -> np.ndarray:
        return penalty * np.outer(self.rows / self.units, self.trial.head.stiffness())
