"""Stage 3 at a site: the (log)-location-scale likelihood of its rows, censored and truncated, as sums."""

from dataclasses import replace

import numpy as np

from ...base.records import record
from ..heads.parametric import Head, Linear, Network
from ..linalg import pack
from ..survival.censoring import RowLosses, row_losses
from ..survival.families import FAMILIES

FOLDS = 5
NO_FOLD = -1
"""The fold of a member that holds nothing out."""

_CHUNK = 1 << 17  # numbers in a working array; small enough to stay in the processor's cache


@record
class Design:
    """A site's regression rows. They never leave it."""

    x: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    fold: np.ndarray
    unit: np.ndarray
    """Rising."""
    weight: np.ndarray
    entry: np.ndarray
    """The time at which a row came under watch, so that it could not have been seen to fail earlier; or 0."""
    bounds: np.ndarray | None = None
    """(rows, 2) The times between which a failure lies, with NaN where it is at `time`. None if all are."""

    def responses(self, family: str, centre: float = 0.0, scale: float = 1.0) -> tuple[np.ndarray, np.ndarray | None]:
        """Of `time` and `bounds`, standardised."""
        y = (FAMILIES[family].response(self.time) - centre) / scale
        return y, None if self.bounds is None else (FAMILIES[family].response(self.bounds) - centre) / scale


@record
class HeadOutputs:
    """What a fit says of some rows, in the units of the response."""

    location: np.ndarray
    scale: np.ndarray
    disagreement: np.ndarray
    """The standard deviation of the locations of a wide head's layers."""
    risks: np.ndarray | None = None
    """(rows, horizons) A wide head's direct chances of failing."""


def member_rows(folds: np.ndarray, fold: np.ndarray | None, rows: int) -> np.ndarray:
    """(members, rows) Each member's share in a row: equal ones or, given the rows' folds, all if it held that out."""
    if fold is None:
        return np.full((len(folds), rows), 1 / len(folds))
    return (folds[:, None] == fold).astype(float)


@record
class Regression:
    """Several fits of one head, its members, each holding one fold out. They work on standardised numbers."""

    family: str
    head: Head
    offset: float | None
    """None if the response is a unit's life; else it is the remaining life plus this."""
    x_centre: np.ndarray
    x_scale: np.ndarray
    y_centre: float
    y_scale: float
    folds: np.ndarray
    parameters: np.ndarray

    @property
    def inputs(self) -> int:
        return self.head.inputs

    @property
    def lifetime(self) -> bool:
        return self.offset is None

    def members(self, chosen: np.ndarray) -> "Regression":
        """Only these members."""
        return replace(self, folds=self.folds[chosen], parameters=self.parameters[chosen])

    def standardise(self, x: np.ndarray) -> np.ndarray:
        return (x[:, : self.head.inputs] - self.x_centre) / self.x_scale

    def predict(self, x: np.ndarray, x_covariance: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Location and scale of the response, (members, rows). The covariance of x widens a linear head."""
        location, log_scale = self.head.forward(self.parameters, self.standardise(x))
        scale, inputs = np.exp(np.clip(log_scale, -30, 30)), self.head.inputs
        if x_covariance is not None and inputs and isinstance(self.head, Linear):
            slopes = self.parameters[:, 1:-1] / self.x_scale
            squares = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
            extra = squares @ x_covariance[:, :inputs, :inputs].reshape(len(x), -1).T
            scale = np.sqrt(scale**2 + extra / FAMILIES[self.family].law.deviation ** 2)
        return self.y_centre + self.y_scale * location, self.y_scale * scale

    def outputs_for(self, x: np.ndarray, x_covariance: np.ndarray | None, fold: np.ndarray | None) -> HeadOutputs:
        """By the mean of the members or, given each row's fold, by the member that held it out."""
        (locations, scales), share = self.predict(x, x_covariance), member_rows(self.folds, fold, len(x))
        scale = np.exp((share * np.log(scales)).sum(axis=0))
        return HeadOutputs((share * locations).sum(axis=0), scale, np.zeros(len(x)))

    def blank(self) -> "LikelihoodSums":
        return LikelihoodSums.zeros(*self.parameters.shape)

    def sums(self, design: Design) -> "LikelihoodSums":
        """A site's reply to these trial parameters."""
        return LikelihoodSums.of(design, self)


@record
class MomentSums:
    """For each fold: its units, its failures, and the Gram matrix of [1, x, y]. They give scales and a first guess."""

    units: np.ndarray
    failures: np.ndarray
    gram: np.ndarray
    """A wide head's is large, and it gets one for all folds together."""
    censored: float
    """The weight of the censored rows."""

    @staticmethod
    def zeros(inputs: int, by_fold: bool) -> "MomentSums":
        triangles = np.zeros((FOLDS if by_fold else 1, (inputs + 2) * (inputs + 3) // 2))
        return MomentSums(np.zeros(FOLDS), np.zeros(FOLDS), triangles, 0.0)

    @staticmethod
    def of(design: Design, family: str, by_fold: bool) -> "MomentSums":
        columns = np.column_stack([np.ones(len(design.x)), design.x, FAMILIES[family].response(design.time)])
        columns *= np.sqrt(design.weight)[:, None]
        within = design.fold == np.arange(FOLDS)[:, None]
        first = (np.diff(design.unit, prepend=-1) != 0).astype(float)
        gram = np.array(
            [pack(part.T @ part) for part in ([columns[rows] for rows in within] if by_fold else [columns])]
        )
        return MomentSums(within @ first, within @ (first * design.failed), gram, float(design.weight @ ~design.failed))


@record
class LikelihoodSums:
    """For each member: minus the log-likelihood, its gradient and its information, and the error on held-out rows."""

    loss: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    held_out: np.ndarray
    rows: np.ndarray
    """The weight of its training rows, and (`exact`) of those that are failures at a known time."""
    exact: np.ndarray

    @property
    def determinate(self) -> bool:
        """Whether each member has something to train on."""
        return bool(self.rows.all())

    @staticmethod
    def zeros(members: int, size: int) -> "LikelihoodSums":
        triangles = np.zeros((members, size * (size + 1) // 2))
        return LikelihoodSums(np.zeros(members), np.zeros((members, size)), triangles, *np.zeros((3, members)))

    @staticmethod
    def of(design: Design, regression: Regression) -> "LikelihoodSums":
        sums, family = regression.blank(), FAMILIES[regression.family]
        step = max(_CHUNK // regression.parameters.size, 16)
        y, bounds = design.responses(regression.family, regression.y_centre, regression.y_scale)
        for start in range(0, len(design.time), step):
            rows = slice(start, start + step)
            x, failed, weight = regression.standardise(design.x[rows]), design.failed[rows], design.weight[rows]
            training = (design.fold[rows] != regression.folds[:, None]) * weight
            location, log_scale = regression.head.forward(regression.parameters, x)
            log_scale = np.clip(log_scale, -30, 30)
            scale = np.exp(log_scale)
            parts = row_losses(family.law, y[rows], failed, None if bounds is None else bounds[rows], location, scale)
            # This makes it the likelihood of time itself.
            jacobian = np.log(regression.y_scale) + (regression.y_centre + regression.y_scale * y[rows]) * family.log
            sums.loss[:] += (training * (parts.loss + parts.exact * (log_scale + jacobian))).sum(axis=1)
            sums.rows[:] += training.sum(axis=1)
            sums.exact[:] += (training * parts.exact).sum(axis=1)
            miss = (parts.z - family.law.median) * scale
            sums.held_out[:] += (np.where(failed, abs(miss), np.maximum(miss, 0)) * (weight - training)).sum(axis=1)
            if isinstance(regression.head, Network):
                _add_network(sums, regression.head, regression, x, scale, parts, failed, training)
                continue
            _add_linear(sums, x, scale, parts, training)
            if (late := np.flatnonzero(design.entry[rows] > 0)).size:  # divide by the survival at entry
                entry = (family.response(design.entry[rows][late]) - regression.y_centre) / regression.y_scale
                parts = row_losses(family.law, entry, late < 0, None, location[:, late], scale[:, late])
                sums.loss[:] -= (training[:, late] * parts.loss).sum(axis=1)
                _add_linear(sums, x[late], scale[:, late], parts, -training[:, late])
        return sums


def _add_linear(sums: LikelihoodSums, x: np.ndarray, scale: np.ndarray, parts: RowLosses, weight: np.ndarray) -> None:
    """The gradient and the exact Hessian, whose inverse gives the standard errors."""
    columns = np.ones((x.shape[1] + 2, len(x)))
    columns[1:-1] = x.T
    sums.gradient[:, :-1] -= (weight * parts.slope / scale) @ columns[:-1].T
    sums.gradient[:, -1] += (weight * parts.on_scale).sum(axis=1)
    information = ((weight * parts.curvature / scale**2)[:, None, :] * columns) @ columns.T
    information[:, :, -1] = (weight * parts.mixed / scale) @ columns.T
    information[:, -1, -1] = (weight * parts.scale_curvature).sum(axis=1)
    sums.information[:] += pack(information)


def _add_network(
    sums: LikelihoodSums,
    head: Network,
    regression: Regression,
    x: np.ndarray,
    scale: np.ndarray,
    parts: RowLosses,
    failed: np.ndarray,
    training: np.ndarray,
) -> None:
    """The gradient, and an information matrix that is never indefinite: Fisher's for a failure, else Gauss-Newton."""
    a, b, c = FAMILIES[regression.family].law.fisher
    first, second = np.sqrt(np.where(failed, a, np.maximum(parts.curvature, 1e-40))), np.sqrt(c - b * b / a)
    root = np.sqrt(training)
    # The two columns of the Cholesky factor of a row's 2 x 2 information, and the row's gradient in their terms.
    for on_location, on_scale, share in (
        (first / scale, first * np.where(failed, b / a, parts.z), -parts.slope / first),
        (0 * parts.z, failed * second, (parts.on_scale + parts.slope * b / a) / second),
    ):
        factor = head.sensitivity(regression.parameters, x, root * on_location, root * on_scale)
        sums.gradient[:] += (factor @ (root * share)[..., None])[..., 0]
        sums.information[:] += pack(factor @ factor.transpose(0, 2, 1))
