"""The server's search for a linear head."""

from dataclasses import replace

import numpy as np

from ...base.errors import FitError, SettingsError
from ..survival.families import FAMILIES
from .lls import NO_FOLD, LikelihoodSums, MomentSums
from .search import Candidate, Estimate, HeadSpec, Search, usable_folds

_SMALLEST_LOG_SCALE = -12.0
_FARTHEST_START = 10.0
"""In scales: the root mean square residual that a given start may have. Beyond it, the start's scale is widened."""


class MaximumLikelihood(Search):
    """A linear head, by damped Newton steps from least squares, or by gradient descent from zero."""

    def __init__(
        self, spec: HeadSpec, family: str, moments: MomentSums, solver: str, penalty: float, rounds: int
    ) -> None:
        folds, failures = usable_folds(spec, moments), int(moments.failures.sum())
        widths = spec.widths or (spec.inputs,)
        if failures < (needed := 2 + (0 if penalty or not spec.lifetime else min(widths))):
            raise FitError(
                f"A regression on {min(widths)} inputs needs at least {needed} failures, and there are {failures}. "
                "Add failed units, lower the rank or set a penalty."
            )
        if len(widths) > 1 and not penalty and spec.lifetime:
            fewest = failures - moments.failures[folds].max(initial=0)
            widths = tuple(width for width in widths if width <= max(fewest - 3, min(widths)))
        folds = np.append(folds, NO_FOLD)
        super().__init__(spec, family, moments, np.tile(folds, len(widths)), rounds)
        self.solver, self.penalty, self.widths = solver, penalty, np.repeat(widths, len(folds))
        self.free = np.ones(self.best.shape, dtype=bool)
        self.free[:, 1:-1] = (np.arange(spec.inputs) < self.widths[:, None]) & self.varies
        self.ridge = penalty * self.trial.head.stiffness() * self.free
        self.stride = np.full(len(self.best), 1.0)
        self.converged = np.zeros(len(self.best), dtype=bool)
        if solver == "newton":
            self._try(np.array([self._least_squares(member) for member in range(len(self.best))]))

    @property
    def done(self) -> bool:
        settled = (self.converged | self._collapsed).all() and not self.fresh
        return bool(settled) or (self.round >= self.rounds and not self.fresh)

    @property
    def _collapsed(self) -> np.ndarray:
        return self.best[:, -1] < _SMALLEST_LOG_SCALE

    def reopen(self) -> None:
        self.rounds, self.converged = self.round + self.rounds, np.zeros_like(self.converged)
        self._try(self.best)

    def start_from(self, coefficients: np.ndarray) -> None:
        """Begin a single fit at these, which are as in `Estimate`."""
        (gram,), (free,) = self.gram, self.free
        if coefficients.shape != free.shape or not np.isfinite(coefficients).all():
            raise SettingsError(
                f"The given 'coefficients' have the shape {coefficients.shape}. Give {len(free)} finite numbers: the "
                "intercept, the slopes and the log scale."
            )
        change, shift = self._to_data_units()
        start = np.linalg.solve(change, coefficients - shift) * free
        residual = np.append(-start[:-1], 1)
        spread = np.sqrt(max(residual @ gram @ residual / gram[0, 0], 1e-8))
        start[-1] = np.clip(start[-1], np.log(spread / _FARTHEST_START), np.log(max(spread, 1) * _FARTHEST_START))
        self._try(start[None])

    def so_far(self) -> tuple[Estimate, bool]:
        """Of a single fit, and whether it has converged. Before a point is measured, only coefficients are known."""
        if not self.fresh:
            return self._estimate(0), bool(self.converged[0])
        change, shift = self._to_data_units()
        return Estimate(change @ self.trial.parameters[0] + shift, np.full(len(shift), np.nan), np.nan, np.nan), False

    def update(self, sums: LikelihoodSums) -> None:
        before, previous = self.best, self.sums.gradient + self.ridge * self.best
        moved, _ = self._accept(sums, self.ridge)
        gradient, curvature = self._local_model(self.ridge)
        gradient = gradient * self.free
        newton = -(self._inverse(curvature) @ gradient[..., None])[..., 0] * self.free
        self.converged = (-(newton * gradient).sum(axis=1) < 1e-15 * self.rows) & ~self._collapsed
        if self.solver == "newton":
            self.stride = np.where(moved, np.minimum(self.stride * 2, 1), self.stride / 4)
            step = newton / np.maximum(abs(newton[:, -1:]), 1)  # the scale changes by a factor of e at the most
        else:  # step lengths after Barzilai and Borwein
            shift = self.best - before
            curvature = (shift * (gradient - previous)).sum(axis=1) / self.rows
            length = np.where(curvature > 0, np.square(shift).sum(axis=1) / np.maximum(curvature, 1e-300), 0.25)
            self.stride = np.where(moved, np.minimum(length, 100), self.stride / 4)
            step = -gradient / self.rows[:, None]
        self._try(self.best + step * (self.stride * ~self.converged * ~self._collapsed)[:, None])

    def candidates(self) -> list[Candidate]:
        fitted, found = replace(self.trial, parameters=self.best), []
        for member in np.flatnonzero((fitted.folds == NO_FOLD) & ~self._collapsed).tolist():
            width = int(self.widths[member])
            folded = fitted.members((self.widths == width) & (fitted.folds != NO_FOLD) & ~self._collapsed)
            losses, estimate = np.array(self.losses)[:, member], self._estimate(member)
            final, converged = fitted.members(np.array([member])), bool(self.converged[member])
            found.append(Candidate(final, folded, width, self.penalty, converged, losses, estimate))
        if not found:
            raise FitError(
                "The likelihood has no maximum: the regression passes through every failure, and its scale shrinks to "
                "zero. Add failed units, lower the rank or set a penalty."
            )
        return found

    def _least_squares(self, member: int) -> np.ndarray:
        law, gram, used = FAMILIES[self.trial.family].law, self.gram[member], np.flatnonzero(self.free[member, :-1])
        normal = gram[np.ix_(used, used)] + np.diag(self.ridge[member, used])
        start = np.zeros(len(gram))
        start[used] = np.linalg.lstsq(normal, gram[used, -1], rcond=1e-12)[0]
        scale = np.sqrt(max((gram[-1, -1] - start[used] @ gram[used, -1]) / gram[0, 0], 1e-8)) / law.deviation
        start[0], start[-1] = start[0] - law.mean * scale, np.log(scale)
        return start

    def _inverse(self, curvature: np.ndarray) -> np.ndarray:
        """Of the free parameters' curvature. It may be indefinite far from the maximum, so signs are dropped."""
        both = self.free[:, :, None] & self.free[:, None, :]
        curvature = np.where(both, curvature, np.eye(self.best.shape[1]))
        size = np.sqrt(np.maximum(abs(np.diagonal(curvature, axis1=1, axis2=2)), 1e-100))
        sizes = size[:, :, None] * size[:, None, :]
        values, vectors = np.linalg.eigh(curvature / sizes)
        return (vectors / np.maximum(abs(values), 1e-12)[:, None, :]) @ vectors.transpose(0, 2, 1) / sizes * both

    def _to_data_units(self) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and the shift that turn parameters into coefficients."""
        fit = self.trial
        change = np.diag(np.concatenate([[fit.y_scale], fit.y_scale / fit.x_scale, [1]]))
        change[0, 1:-1] = -fit.y_scale * fit.x_centre / fit.x_scale
        return change, np.concatenate([[fit.y_centre], np.zeros(fit.inputs), [np.log(fit.y_scale)]])

    def _estimate(self, member: int) -> Estimate:
        change, shift = self._to_data_units()
        coefficients = change @ self.best[member] + shift
        covariance = change @ self._inverse(self._local_model(self.ridge)[1])[member] @ change.T
        shown, loss = [*range(self.widths[member] + 1), -1], float(self.sums.loss[member])
        aic = 2 * (loss + int(self.free[member].sum()))
        return Estimate(coefficients[shown], np.sqrt(np.diag(covariance))[shown], -loss, aic)
