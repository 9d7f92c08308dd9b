"""Stage 3 at a site: the (log)-location-scale likelihood of its rows, with right censoring, as sums."""

from dataclasses import replace

import numpy as np

from ..records import record
from .families import FAMILIES, Law
from .heads import Head, Linear, Network
from .linalg import pack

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

    def members(self, chosen: np.ndarray) -> "Regression":
        """Only these members."""
        return replace(self, folds=self.folds[chosen], parameters=self.parameters[chosen])

    def standardise(self, x: np.ndarray) -> np.ndarray:
        return (x[:, : self.head.inputs] - self.x_centre) / self.x_scale

    def predict(self, x: np.ndarray, doubt: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Location and scale of the response, (members, rows). `doubt`, the covariance of x, widens a linear head."""
        location, log_scale = self.head.forward(self.parameters, self.standardise(x))
        scale, inputs = np.exp(np.clip(log_scale, -30, 30)), self.head.inputs
        if doubt is not None and inputs and isinstance(self.head, Linear):
            slopes = self.parameters[:, 1:-1] / self.x_scale
            squares = (slopes[:, :, None] * slopes[:, None, :]).reshape(len(slopes), -1)
            extra = squares @ doubt[:, :inputs, :inputs].reshape(len(x), -1).T
            scale = np.sqrt(scale**2 + extra / FAMILIES[self.family].law.deviation ** 2)
        return self.y_centre + self.y_scale * location, self.y_scale * scale


@record
class MomentSums:
    """For each fold: its units, its failures, and the Gram matrix of [1, x, y]. They give scales and a first guess."""

    units: np.ndarray
    failures: np.ndarray
    gram: np.ndarray

    @staticmethod
    def of(design: Design, family: str) -> "MomentSums":
        columns = np.column_stack([np.ones(len(design.x)), design.x, FAMILIES[family].response(design.time)])
        within = (design.fold == np.arange(FOLDS)[:, None]).astype(float)
        first = np.diff(design.unit, prepend=-1) != 0
        gram = pack((within[:, None, :] * columns.T) @ columns)
        return MomentSums(within @ first, within @ (first & design.failed), gram)


@record
class LikelihoodSums:
    """For each member: minus the log-likelihood, its gradient and its information, and the error on held-out rows."""

    loss: np.ndarray
    gradient: np.ndarray
    information: np.ndarray
    held_out: np.ndarray

    @staticmethod
    def zeros(regression: Regression) -> "LikelihoodSums":
        members, size = regression.parameters.shape
        triangles = np.zeros((members, size * (size + 1) // 2))
        return LikelihoodSums(np.zeros(members), np.zeros((members, size)), triangles, np.zeros(members))

    @staticmethod
    def of(design: Design, regression: Regression) -> "LikelihoodSums":
        sums, family = LikelihoodSums.zeros(regression), FAMILIES[regression.family]
        step = max(_CHUNK // regression.parameters.size, 16)
        for start in range(0, len(design.time), step):
            rows = slice(start, start + step)
            x, failed = regression.standardise(design.x[rows]), design.failed[rows]
            response, training = family.response(design.time[rows]), design.fold[rows] != regression.folds[:, None]
            location, log_scale = regression.head.forward(regression.parameters, x)
            log_scale = np.clip(log_scale, -30, 30)
            scale = np.exp(log_scale)
            z = ((response - regression.y_centre) / regression.y_scale - location) / scale
            loss, slope, bend = _losses(family.law, z, failed) * training
            events = training & failed
            jacobian = np.log(regression.y_scale) + response * family.log  # makes it the likelihood of time itself
            sums.loss[:] += (loss + events * (log_scale + jacobian)).sum(axis=1)
            miss = (z - family.law.median) * scale
            sums.held_out[:] += (np.where(failed, abs(miss), np.maximum(miss, 0)) * ~training).sum(axis=1)
            if isinstance(regression.head, Network):
                _add_network(sums, regression.head, regression, x, z, scale, slope, bend, events)
            else:
                _add_linear(sums, x, z, scale, slope, bend, events)
        return sums


def _losses(law: Law, z: np.ndarray, failed: np.ndarray) -> np.ndarray:
    parts, censored = np.array(law.failure_loss(z)), np.flatnonzero(~failed)
    if len(censored):
        parts[:, :, censored] = law.survival_loss(z[:, censored])
    return parts


def _add_linear(
    sums: LikelihoodSums,
    x: np.ndarray,
    z: np.ndarray,
    scale: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
    events: np.ndarray,
) -> None:
    """The gradient and the exact Hessian, whose inverse gives the standard errors."""
    columns = np.ones((x.shape[1] + 2, len(x)))
    columns[1:-1] = x.T
    sums.gradient[:, :-1] -= (slope / scale) @ columns[:-1].T
    sums.gradient[:, -1] += (events - slope * z).sum(axis=1)
    mixed = bend * z + slope
    information = ((bend / scale**2)[:, None, :] * columns) @ columns.T
    information[:, :, -1] = (mixed / scale) @ columns.T
    information[:, -1, -1] = (mixed * z).sum(axis=1)
    sums.information[:] += pack(information)


def _add_network(
    sums: LikelihoodSums,
    head: Network,
    regression: Regression,
    x: np.ndarray,
    z: np.ndarray,
    scale: np.ndarray,
    slope: np.ndarray,
    bend: np.ndarray,
    events: np.ndarray,
) -> None:
    """The gradient, and an information matrix that is never indefinite: Fisher's for a failure, else Gauss-Newton."""
    a, b, c = FAMILIES[regression.family].law.fisher
    first, second = np.sqrt(np.where(events, a, np.maximum(bend, 1e-40))), np.sqrt(c - b * b / a)
    # The two columns of the Cholesky factor of a row's 2 x 2 information, and the row's gradient in their terms.
    for on_location, on_scale, share in (
        (first / scale, first * np.where(events, b / a, z), -slope / first),
        (0 * z, events * second, (1 - slope * (z - b / a)) / second),
    ):
        factor = head.sensitivity(regression.parameters, x, on_location, on_scale)
        sums.gradient[:] += (factor @ share[..., None])[..., 0]
        sums.information[:] += pack(factor @ factor.transpose(0, 2, 1))
