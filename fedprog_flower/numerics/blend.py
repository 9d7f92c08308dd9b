"""The blend: a small LLS regression on a head's held-out predictions, which corrects their location and scale.

Its likelihood counts censored rows, and is conditioned on survival as the predictions are. So it is a proper score of
the very distribution that a user gets, near tail included.
"""

from dataclasses import replace

import numpy as np

from ..base.records import record
from .censoring import row_losses
from .families import FAMILIES
from .linalg import pack, unpack
from .lls import NO_FOLD, Design, LikelihoodSums

MOST_STEPS = 12
_HEDGE = 0.05
"""The weight of the baseline in the likelihood, so that a few wild misses do not set the corrections."""
_INDEPENDENT_ROWS = 2.0
"""How many independent ones a unit's rows are worth against the prior."""
_SETTLED = 0.5
"""The gain in log-likelihood, counting each unit once, below which a further step is not tried but taken on trust."""


@record
class Terms:
    """A head's predictions of some rows, and the terms by which they may be corrected."""

    location: np.ndarray
    log_scale: np.ndarray
    disagreement: np.ndarray
    on_location: np.ndarray
    """(rows, terms), as is `on_scale`. Each is scaled so that its coefficient is standard normal beforehand."""
    on_scale: np.ndarray

    def corrected(self, parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Location and log scale, (members, rows), for the parameters (members, terms)."""
        edge = self.on_location.shape[1]
        location = self.location + parameters[:, :edge] @ self.on_location.T
        return location, self.log_scale + np.clip(parameters[:, edge:] @ self.on_scale.T, -6, 6)


@record
class Blend:
    """Members that each hold a fold out, or none."""

    folds: np.ndarray
    parameters: np.ndarray

    def members(self, chosen: np.ndarray) -> "Blend":
        return Blend(self.folds[chosen], self.parameters[chosen])

    def member_for(self, fold: np.ndarray | None, rows: int) -> np.ndarray:
        """For each row, the member that held its fold out, or else the last, which holds none out."""
        if fold is None:
            return np.full(rows, len(self.folds) - 1)
        return np.argmax((self.folds[:, None] == fold) | (self.folds[:, None] == NO_FOLD), axis=0)

    def blank(self) -> LikelihoodSums:
        return LikelihoodSums.zeros(*self.parameters.shape)

    def sums(self, family: str, terms: Terms, design: Design, by_age: np.ndarray) -> LikelihoodSums:
        """`by_age` is the baseline's log score of each row. `held_out` gets the weight of a member's rows."""
        law, sums, failed = FAMILIES[family].law, self.blank(), design.failed
        location, log_scale = terms.corrected(self.parameters)
        scale, training = np.exp(log_scale), (design.fold != self.folds[:, None]) * design.weight
        (y, bounds), entry = design.responses(family), FAMILIES[family].response(design.entry)
        rows = row_losses(law, y, failed, bounds, location, scale)
        z, z_entry = rows.z, np.maximum((entry - location) / scale, -1e6)
        entry_loss, entry_slope, _ = law.survival_loss(z_entry)
        score = entry_loss - rows.loss - rows.exact * (log_scale + y * FAMILIES[family].log) + np.log1p(-_HEDGE)
        hedged = np.logaddexp(score, by_age + np.log(_HEDGE))
        sums.loss[:], sums.held_out[:] = -(training * hedged).sum(axis=1), training.sum(axis=1)
        training = training * np.exp(score - hedged)
        on_location, on_scale = (entry_slope - rows.slope) / scale, rows.on_scale + entry_slope * z_entry
        sums.gradient[:] = np.hstack(
            [(training * on_location) @ terms.on_location, (training * on_scale) @ terms.on_scale]
        )
        # Gauss-Newton, which is never indefinite, and 1 for each failure: what the rest of the log scale's curvature
        # adds up to at the maximum.
        edge = terms.on_location.shape[1]
        for member, weights in enumerate(training):
            factor = np.hstack([terms.on_location / scale[member, :, None], terms.on_scale * z[member, :, None]])
            factor *= np.sqrt(weights * np.maximum(rows.curvature[member], failed * law.fisher[0] / 2))[:, None]
            information = factor.T @ factor
            information[edge:, edge:] += (terms.on_scale.T * (weights * failed)) @ terms.on_scale
            sums.information[member] = pack(information)
        return sums


class BlendSearch:
    """Newton steps from no correction. A step that does not lower the objective is taken back, and shortened."""

    def __init__(self, folds: np.ndarray, size: int, units: float) -> None:
        self.trial = Blend(np.append(folds, NO_FOLD), np.zeros((len(folds) + 1, size)))
        self.units, self.round, self.converged = units, 0, False
        self.best, self.sums = self.trial.parameters, self.trial.blank()
        self.stride = np.ones(len(self.best))

    @property
    def done(self) -> bool:
        return self.converged or self.round >= MOST_STEPS

    @property
    def result(self) -> Blend:
        return self.trial if self.converged else replace(self.trial, parameters=self.best)

    def update(self, sums: LikelihoodSums, fresh: bool) -> None:
        """If `fresh`, the sums cannot be compared with earlier ones."""
        rows_per_unit = max(sums.held_out[-1], 1) / self.units
        ridge, trial = max(rows_per_unit / _INDEPENDENT_ROWS, 1), self.trial.parameters
        gain = self.sums.loss - sums.loss + ridge * (self.best**2 - trial**2).sum(axis=1) / 2
        moved = (gain > -1e-9 * sums.held_out) | fresh | (self.round == 0)
        self.best = np.where(moved[:, None], trial, self.best)
        for name in "loss", "gradient", "information":
            getattr(self.sums, name)[moved] = getattr(sums, name)[moved]
        gradient, size = self.sums.gradient + ridge * self.best, trial.shape[1]
        step = -np.linalg.solve(unpack(self.sums.information, size) + ridge * np.eye(size), gradient[..., None])[..., 0]
        self.stride = np.where(moved, np.minimum(2 * self.stride, 1), self.stride / 4)
        self.converged = bool((-(step * gradient).sum(axis=1) / 2 < _SETTLED * rows_per_unit).all())
        self.trial, self.round = replace(self.trial, parameters=self.best + self.stride[:, None] * step), self.round + 1
