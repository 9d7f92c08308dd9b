"""Stage 3 at the server: from summed gradients to the next trial parameters of every member."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import FitError
from ..records import record
from .families import FAMILIES
from .heads import Head, Linear, Network
from .linalg import unpack
from .lls import FOLDS, NO_FOLD, LikelihoodSums, MomentSums, Regression

NETWORK_ROUNDS = 24
_PENALTY_PATH = (20.0, 0.15)
_SMALLEST_LOG_SCALE = -12.0


@dataclass(frozen=True)
class Plan:
    """What to fit."""

    head: Head
    offset: float | None = None
    widths: tuple[int, ...] = ()
    """For a linear head: fit one candidate on each number of leading inputs. Default: one, on all."""
    emphasis: np.ndarray | None = field(default=None, compare=False)
    """The standard deviation that each input is given. A small one is penalised more."""
    validate: bool = False
    """Whether to train a member for each fold."""


@record
class Estimate:
    """A linear fit in the data's own units. Coefficients: the intercept, the slopes and the log scale."""

    coefficients: np.ndarray
    standard_errors: np.ndarray
    log_likelihood: float
    aic: float


@record
class Candidate:
    """A finished fit. `final` predicts; the members of `folded` have each held a fold out."""

    final: Regression
    folded: Regression
    width: int
    penalty: float
    converged: bool
    losses: np.ndarray
    """Minus the log-likelihood per training row, round by round."""
    estimate: Estimate | None


class Search(ABC):
    """Damped steps from the best point so far. A trial that does not lower the objective is taken back."""

    def __init__(self, plan: Plan, family: str, moments: MomentSums, folds: np.ndarray, rounds: int) -> None:
        size = plan.head.inputs + 2
        by_fold = unpack(moments.gram, size)
        pooled = by_fold.sum(axis=0) / by_fold[:, 0, 0].sum()
        centre = pooled[0, 1:]
        variance = np.diag(pooled)[1:] - centre**2
        varies = variance > 1e-14 * np.diag(pooled)[1:]
        if not varies[-1]:
            raise FitError("All units have the same life, so its spread cannot be estimated. Check the time column.")
        scale = np.sqrt(np.where(varies, variance, np.maximum(centre**2, 1)))
        scale[:-1] /= 1 if plan.emphasis is None else plan.emphasis
        change = np.diag(np.append(1, 1 / scale))
        change[0, 1:] = -centre / scale
        training = folds[:, None] != np.arange(FOLDS)
        self.plan, self.varies, self.rounds, self.round = plan, varies[:-1], rounds, 0
        self.gram = change.T @ np.tensordot(training, by_fold, 1) @ change
        self.rows, self.units = self.gram[:, 0, 0], training @ moments.units
        blank = np.zeros((len(folds), len(plan.head.stiffness())))
        y_centre, y_scale = float(centre[-1]), float(scale[-1])
        self.trial = Regression(
            family, plan.head, plan.offset, centre[:-1], scale[:-1], y_centre, y_scale, folds, blank
        )
        self.best, self.sums = blank, LikelihoodSums.zeros(self.trial)
        self.promise, self.fresh = np.zeros(len(folds)), True
        self.losses: list[np.ndarray] = []

    @property
    @abstractmethod
    def done(self) -> bool:
        """Whether further rounds are needless."""

    @abstractmethod
    def update(self, sums: LikelihoodSums) -> None:
        """Take the sums at `trial`, and set the next `trial`."""

    @abstractmethod
    def candidates(self) -> list[Candidate]:
        """The results."""

    def rebase(self) -> None:
        """Forget the losses, which were sums over other sites, and measure the best point again."""
        if self.round:
            self._try(self.best)
        self.fresh = True

    def _try(self, parameters: np.ndarray) -> None:
        self.trial = replace(self.trial, parameters=parameters)

    def _accept(self, sums: LikelihoodSums, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep the better point of each member. Returns which moved, and the gain as a share of the promised one."""
        trial = self.trial.parameters
        gain = self.sums.loss - sums.loss + (ridge * (self.best**2 - trial**2)).sum(axis=1) / 2
        moved = (gain > -1e-12 * (abs(sums.loss) + self.rows)) | self.fresh
        share = np.where(self.fresh, 0.5, np.clip(gain, 0, self.promise) / np.maximum(self.promise, 1e-300))
        self.best = np.where(moved[:, None], trial, self.best)
        for name in ("loss", "gradient", "information", "held_out"):
            getattr(self.sums, name)[moved] = getattr(sums, name)[moved]
        self.round, self.fresh = self.round + 1, False
        self.losses.append(self.sums.loss / self.rows)
        return moved, share

    def _local_model(self, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective's gradient and curvature at the best point."""
        size = self.best.shape[1]
        curvature = unpack(self.sums.information, size) + ridge[:, :, None] * np.eye(size)
        return self.sums.gradient + ridge * self.best, curvature


def usable_folds(plan: Plan, moments: MomentSums) -> np.ndarray:
    """The folds that leave enough failures to train on."""
    return np.flatnonzero((moments.failures.sum() - moments.failures >= 2) & plan.validate)


class MaximumLikelihood(Search):
    """A linear head, by damped Newton steps from least squares, or by gradient descent from zero."""

    def __init__(self, plan: Plan, family: str, moments: MomentSums, solver: str, penalty: float, rounds: int) -> None:
        folds, failures = usable_folds(plan, moments), int(moments.failures.sum())
        widths = plan.widths or (plan.head.inputs,)
        if failures < (needed := 2 + (0 if penalty or plan.offset is not None else min(widths))):
            raise FitError(
                f"A regression on {min(widths)} inputs needs at least {needed} failures, and there are {failures}. "
                "Add failed units, lower the rank or set a penalty."
            )
        if len(widths) > 1 and not penalty and plan.offset is None:
            fewest = failures - moments.failures[folds].max(initial=0)
            widths = tuple(width for width in widths if width <= max(fewest - 3, min(widths)))
        folds = np.append(folds, NO_FOLD)
        super().__init__(plan, family, moments, np.tile(folds, len(widths)), rounds)
        self.solver, self.penalty, self.widths = solver, penalty, np.repeat(widths, len(folds))
        self.free = np.ones(self.best.shape, dtype=bool)
        self.free[:, 1:-1] = (np.arange(plan.head.inputs) < self.widths[:, None]) & self.varies
        self.ridge = penalty * plan.head.stiffness() * self.free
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
            bend = (shift * (gradient - previous)).sum(axis=1) / self.rows
            length = np.where(bend > 0, np.square(shift).sum(axis=1) / np.maximum(bend, 1e-300), 0.25)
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

    def _estimate(self, member: int) -> Estimate:
        fit = self.trial
        change = np.diag(np.concatenate([[fit.y_scale], fit.y_scale / fit.x_scale, [1]]))
        change[0, 1:-1] = -fit.y_scale * fit.x_centre / fit.x_scale
        coefficients = change @ self.best[member]
        coefficients[[0, -1]] += fit.y_centre, np.log(fit.y_scale)
        covariance = change @ self._inverse(self._local_model(self.ridge)[1])[member] @ change.T
        shown, loss = [*range(self.widths[member] + 1), -1], float(self.sums.loss[member])
        aic = 2 * (loss + int(self.free[member].sum()))
        return Estimate(coefficients[shown], np.sqrt(np.diag(covariance))[shown], -loss, aic)


class PenaltyPath(Search):
    """A network, by Levenberg-Marquardt steps while the penalty is eased. The held-out error picks the round to keep.

    The penalty counts against units, not rows, so a small fleet keeps a stiff model.
    """

    def __init__(self, plan: Plan, family: str, moments: MomentSums, penalty: float | None, rounds: int, seed: int):
        assert isinstance(plan.head, Network)
        if moments.failures.sum() < 2:
            raise FitError(f"A model needs at least 2 failures, and there are {moments.failures.sum():.0f}. Add some.")
        folds = usable_folds(plan, moments)
        self.validated = bool(moments.units[folds].sum())
        super().__init__(plan, family, moments, folds if self.validated else np.array([NO_FOLD]), rounds)
        easing = np.geomspace(*_PENALTY_PATH, max(round(0.7 * rounds), 2))
        self.path = easing if penalty is None else np.array([penalty])
        self.choosing = self.validated and penalty is None
        self.damping = np.full(len(self.best), 0.03)
        self.visited: list[tuple[float, np.ndarray, float, float]] = []
        self._try(plan.head.initial(len(self.best), np.random.default_rng(seed)))

    @property
    def done(self) -> bool:
        return self.round >= self.rounds and not self.fresh

    def rebase(self) -> None:
        super().rebase()
        self.visited.clear()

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
        self.promise = -(step * (gradient + (curvature @ step[..., None])[..., 0] / 2)).sum(axis=1)
        self.visited.append((self.sums.held_out.sum(), self.best, penalty, float(np.mean(self.promise / self.rows))))
        self._try(self.best + step)

    def candidates(self) -> list[Candidate]:
        errors = np.array([visit[0] for visit in self.visited])
        kept = int(np.argmax(errors <= 1.005 * errors.min())) if self.choosing else len(errors) - 1
        _, parameters, penalty, promise = self.visited[kept]
        fitted = replace(self.trial, parameters=parameters)
        # A network's loss creeps on for ever. It has converged once three steps gain under 5% on held-out units.
        levelled = self.validated and len(errors) > 4 and errors[-3:].min() > 0.95 * errors[:-3].min()
        converged = bool(levelled or promise < 0.01)
        folded, losses = fitted.members(fitted.folds != NO_FOLD), np.mean(self.losses, axis=1)
        return [Candidate(fitted, folded, fitted.head.inputs, penalty, converged, losses, None)]

    def _penalty(self, index: int) -> float:
        return float(self.path[np.clip(index, 0, len(self.path) - 1)])

    def _ridge(self, penalty: float) -> np.ndarray:
        return penalty * np.outer(self.rows / self.units, self.plan.head.stiffness())


def start_search(
    plan: Plan, family: str, moments: MomentSums, solver: str, penalty: float | None, rounds: int | None, seed: int
) -> Search:
    """The search that suits the plan's head."""
    if isinstance(plan.head, Linear):
        rounds = rounds or (50 if solver == "newton" else 2000)
        return MaximumLikelihood(plan, family, moments, solver, penalty or 0.0, rounds)
    return PenaltyPath(plan, family, moments, penalty, rounds or NETWORK_ROUNDS, seed)
