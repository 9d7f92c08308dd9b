"""Stage 3 at the server: from summed gradients to the next trial parameters of every member."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace

import numpy as np

from ...base.constants import DEFAULT, Constants
from ...base.errors import FitError
from ...base.records import record
from ..blur import EXACT, Blur
from ..heads.parametric import Head
from ..heads.wide import Wide
from ..linalg import unpack
from .lls import FOLDS, LikelihoodSums, MomentSums, Regression

HELD_OUT_FAILURES = 400
"""So many give a risk to within 5%."""


@dataclass(frozen=True)
class HeadSpec:
    """A head to fit, and how."""

    head: Head | None
    """None for the wide head."""
    offset: float | None = None
    widths: tuple[int, ...] = ()
    """For a linear head: fit one candidate on each number of leading inputs. Default: one, on all.
    For the wide head: the numbers of inputs up to the single sensors, and in all."""
    emphasis: np.ndarray | None = field(default=None, compare=False)
    """The standard deviation that each input is given. A small one is penalised more."""
    validate: bool = False
    """Whether to train a member for each fold."""
    life: float = 1.0
    """For the wide head: the typical one."""
    constants: Constants = DEFAULT
    blur: Blur = EXACT

    @property
    def lifetime(self) -> bool:
        return self.offset is None

    @property
    def inputs(self) -> int:
        return self.head.inputs if self.head else self.widths[-1]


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

    final: Regression | Wide
    folded: Regression | Wide
    width: int
    penalty: float
    converged: bool
    losses: np.ndarray
    """Minus the log-likelihood per training row, round by round."""
    estimate: Estimate | None


class Search(ABC):
    """Damped steps from the best point so far. A trial that does not lower the objective is taken back."""

    def __init__(self, spec: HeadSpec, family: str, moments: MomentSums, folds: np.ndarray, rounds: int) -> None:
        assert spec.head is not None
        by_fold = unpack(moments.gram, spec.inputs + 2)
        centre, scale, varies = standardisation(moments, spec)
        scale[:-1] /= 1 if spec.emphasis is None else spec.emphasis
        change = np.diag(np.append(1, 1 / scale))
        change[0, 1:] = -centre / scale
        training = folds[:, None] != np.arange(FOLDS)
        self.spec, self.varies, self.rounds, self.round = spec, varies[:-1], rounds, 0
        self.gram = change.T @ np.tensordot(training, by_fold, 1) @ change
        self.rows, self.units = self.gram[:, 0, 0], training @ moments.units
        blank = np.zeros((len(folds), len(spec.head.stiffness())))
        y_centre, y_scale = float(centre[-1]), float(scale[-1])
        self.trial = Regression(
            family, spec.head, spec.offset, centre[:-1], scale[:-1], y_centre, y_scale, folds, blank
        )
        self.best, self.sums = blank, self.trial.blank()
        self.predicted_gain, self.fresh = np.zeros(len(folds)), True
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

    def remeasure(self, sums: LikelihoodSums) -> None:
        """Take new sums at the best point, which may be over other sites."""
        self.units, self.rows = self.units * sums.rows / self.rows, sums.rows
        self.sums = LikelihoodSums(*(part.copy() for part in vars(sums).values()))

    @abstractmethod
    def reopen(self) -> None:
        """Go on from the result, for further sites."""

    def _try(self, parameters: np.ndarray) -> None:
        self.trial = replace(self.trial, parameters=parameters)

    def _accept(self, sums: LikelihoodSums, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep the better point of each member. Returns which moved, and the gain as a share of the predicted one."""
        trial = self.trial.parameters
        gain = self.sums.loss - sums.loss + (ridge * (self.best**2 - trial**2)).sum(axis=1) / 2
        moved = (gain > -1e-12 * (abs(sums.loss) + self.rows)) | self.fresh
        share = np.where(
            self.fresh, 0.5, np.clip(gain, 0, self.predicted_gain) / np.maximum(self.predicted_gain, 1e-300)
        )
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


def standardisation(moments: MomentSums, spec: HeadSpec) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centre and scale of each input and of the response, blurred, and whether it varies."""
    pooled = unpack(moments.gram.sum(axis=0), (inputs := spec.inputs) + 2)
    if not pooled[0, 0]:
        raise FitError("No unit has a reading before its end. Check the time column, or use the lifetime method.")
    centre, squares = pooled[0, 1:] / pooled[0, 0], np.diag(pooled)[1:] / pooled[0, 0]
    varies = squares - centre**2 > 1e-14 * squares + np.append(np.full(inputs, 1e-12 * (len(moments.gram) == 1)), 0)
    if not varies[-1]:
        raise FitError("All units have the same life, so its spread cannot be estimated. Check the time column.")
    scale = np.sqrt(np.where(varies, squares - centre**2, np.maximum(centre**2, 1)))
    centre += varies * scale * spec.blur.noise("inputs", centre.shape)
    return centre, scale * np.append(spec.blur.factor("input scales", (inputs,)), 1), varies


def usable_folds(spec: HeadSpec, moments: MomentSums) -> np.ndarray:
    """The folds that leave enough failures to train on. A large fleet holds out only as many as it takes to judge."""
    if (failures := moments.failures.sum()) < 2:
        raise FitError(f"A model needs at least 2 failures, and there are {failures:.0f}. Add failed units.")
    usable = np.flatnonzero((moments.failures.sum() - moments.failures >= 2) & spec.validate)
    return usable[np.cumsum(moments.failures[usable]) - moments.failures[usable] < HELD_OUT_FAILURES]
