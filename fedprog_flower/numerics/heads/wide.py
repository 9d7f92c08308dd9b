"""The wide head: sums of many random tanh units, of which only the output weights are fitted.

It is linear in those, so each layer is an LLS regression like any other, fitted from one Gram matrix a member. The same
matrix gives the size of the misses, and the chance of failing within each horizon. The head is the mean of its layers.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from ...base.constants import Constants
from ...base.records import record
from ..hashing import uniform
from ..linalg import pack, soften
from ..regression.lls import Design, HeadOutputs, member_rows
from ..survival.censoring import RowLosses, row_losses
from ..survival.families import FAMILIES, Law

LOCATION, SCATTER, RISKS = 0, 1, slice(2, None)
"""A layer's outputs."""
TRIAL_SCALES = np.geomspace(1, 5, 5)
"""Held-out rows miss by more than the training rows, so they are scored at each of these multiples of the scale."""
_CHUNK = 256  # rows at a time
_LEAST_CURVATURE = 0.02
"""A censored row that is far from binding still holds the next layer near the present location."""
_WORST_MISS = 5.0
"""In scales. A row's miss is how far it lies from the location or, if it is censored, can be expected to."""


@record
class Layer:
    """Random units, for each member. Their weights follow from the seed, and are neither sent nor stored."""

    seed: int
    relevance: np.ndarray
    """(members, inputs) Each input's share of those that are drawn."""
    dense: tuple[int, int]
    """So many units come first, and take all of so many leading inputs."""
    takes: tuple[float, float]
    """How many inputs the first and the last of the other units draw."""
    spread: tuple[float, float]
    """The range of the standard deviation of what enters a unit."""
    gains: np.ndarray
    """(members, units) The factor on each unit's weights."""
    coefficients: np.ndarray
    """(members, 1 + units, outputs) The intercepts and the output weights."""

    @property
    def count(self) -> int:
        """Of units."""
        return self.gains.shape[1]

    @cached_property
    def spreads(self) -> np.ndarray:
        place = uniform(self.seed, 1, np.arange(self.count))
        return self.spread[0] ** (1 - place) * self.spread[1] ** place

    @cached_property
    def biases(self) -> np.ndarray:
        return np.sqrt(3) * (2 * uniform(self.seed, 2, np.arange(self.count)) - 1) * self.spreads

    @cached_property
    def weights(self) -> np.ndarray:
        """(members, inputs, units)"""
        directions = _directions(self.seed, self.relevance.tobytes(), self.gains.shape, self.dense, self.takes)
        return directions * self.gains[:, None]

    def units(self, member: int, x: np.ndarray) -> np.ndarray:
        """(rows, units)"""
        return squash(x @ self.weights[member] + self.biases)

    def outputs(self, member: int, x: np.ndarray) -> np.ndarray:
        """(rows, outputs)"""
        return self.coefficients[member, 0] + self.units(member, x) @ self.coefficients[member, 1:]


def squash(x: np.ndarray) -> np.ndarray:
    """tanh to within 0.024, in place and several times as fast: x (27 + x^2) / (27 + 9 x^2), which levels off at 3.

    Stored models depend on this function.
    """
    np.clip(x, -3, 3, out=x)
    factor = np.square(x)
    factor += 3
    np.divide(8 / 3, factor, out=factor)
    factor += 1 / 9
    x *= factor
    return x


@lru_cache(maxsize=8)  # the sites of a simulation all ask for the same
def _directions(
    seed: int, shares: bytes, shape: tuple[int, int], dense: tuple[int, int], ends: tuple[float, float]
) -> np.ndarray:
    """A layer's weights before their gains. Stored models depend on this function."""
    (members, units), (first, leading) = shape, dense
    relevance = np.frombuffer(shares).reshape(members, -1, 1)
    takes = np.append(np.full(first, 1e6), np.geomspace(*ends, units - first))
    inputs = np.arange(relevance.shape[1])[:, None]
    draws = 2 * uniform(seed, np.arange(relevance.size * len(takes))).reshape(members, len(inputs), len(takes)) - 1
    expected = relevance * takes * ((inputs < leading) | (np.arange(units) >= first))
    draws /= np.clip(expected, 1e-100, 1)
    instead = np.sign(draws) * (inputs == np.argmin(abs(draws), axis=1, keepdims=True))  # for a unit that drew none
    return np.where(abs(draws) < 1, draws * np.sqrt(np.maximum(expected, 1)), instead)


@record
class Wide:
    """The counterpart of `Regression`: members that each hold a fold out, on standardised numbers."""

    family: str
    offset: float
    horizons: np.ndarray
    constants: Constants
    x_centre: np.ndarray
    x_scale: np.ndarray
    y_centre: float
    y_scale: float
    folds: np.ndarray
    layers: tuple[Layer, ...]
    log_scale: np.ndarray
    """(members,)"""

    lifetime = False

    @property
    def inputs(self) -> int:
        return len(self.x_centre)

    def standardise(self, x: np.ndarray) -> np.ndarray:
        return soften((x - self.x_centre) / self.x_scale, self.constants.compression[-1])

    def outputs_for(self, x: np.ndarray, x_covariance: np.ndarray | None, fold: np.ndarray | None) -> HeadOutputs:
        """As `Regression.outputs_for`."""
        x, share = self.standardise(x), member_rows(self.folds, fold, len(x))
        means, disagreement = np.zeros((len(x), 2 + len(self.horizons))), np.zeros(len(x))
        for member, shares in enumerate(share):
            for rows in _chunks(shares > 0):
                each = np.array([layer.outputs(member, x[rows]) for layer in self.layers])
                means[rows] += shares[rows, None] * each.mean(axis=0)
                disagreement[rows] += shares[rows] * each[..., LOCATION].std(axis=0)
        scale = np.exp(self.log_scale @ share) * np.clip(means[:, SCATTER], *self.constants.scatter[1:])
        location = self.y_centre + self.y_scale * means[:, LOCATION]
        return HeadOutputs(location, self.y_scale * scale, self.y_scale * disagreement, risks=means[:, RISKS])


@record
class LayerSums:
    """For each member: the normal equations of a Newton step onto new units, and how the last layer did."""

    gram: np.ndarray
    """(1 or 2, members, triangle) Of [1, the units, what stands for the log scale, each output's response].

    The first is weighted by the curvature. That depends on the outcome if some units are censored, and would bias the
    risks, so there is then a second without it.
    """
    on_scale: np.ndarray
    """(members, 2) What the failures add to the gradient and the information of the log scale alone."""
    held_out: np.ndarray
    """(members, TRIAL_SCALES, options) Minus the log-likelihood of its fold."""
    rows: np.ndarray
    """The weight of its fold."""

    @property
    def determinate(self) -> bool:
        """Whether each member has failures to train on."""
        return bool(self.on_scale[:, 1].all())


@record
class WideStep:
    """From the `current` fit, which has one layer, step onto the `drawn` one. And how do the `options` do?"""

    current: Wide
    options: np.ndarray
    """(members, penalties, 1 + units) Other coefficients for the current location."""
    drawn: Layer
    censored: bool

    @property
    def inputs(self) -> int:
        return self.current.inputs

    @property
    def offset(self) -> float:
        return self.current.offset

    @property
    def size(self) -> int:
        """Of a Gram matrix."""
        return self.drawn.count + 4 + len(self.current.horizons)

    def blank(self) -> LayerSums:
        members, options = self.options.shape[:2]
        gram = np.zeros((1 + self.censored, members, self.size * (self.size + 1) // 2))
        held_out = np.zeros((members, len(TRIAL_SCALES), options))
        return LayerSums(gram, np.zeros((members, 2)), held_out, np.zeros(members))

    def sums(self, design: Design) -> LayerSums:
        fit, sums, (layer,) = self.current, self.blank(), self.current.layers
        family, x = FAMILIES[fit.family], fit.standardise(design.x)
        y, bounds = design.responses(fit.family, fit.y_centre, fit.y_scale)
        horizons = (family.response(fit.offset + fit.horizons) - fit.y_centre) / fit.y_scale

        def losses(rows: np.ndarray, location: np.ndarray, scale: np.ndarray) -> RowLosses:
            between = None if bounds is None else bounds[rows]
            return row_losses(family.law, y[rows], design.failed[rows], between, location, scale)

        for member, (fold, scale) in enumerate(zip(fit.folds, np.exp(fit.log_scale), strict=True)):
            grams = np.zeros((len(sums.gram), self.size, self.size))
            for rows in _chunks(design.fold != fold):
                part, failed = x[rows], design.failed[rows]
                location, scatter = layer.outputs(member, part).T
                own, weight = (
                    losses(rows, location, scale),
                    design.weight[rows] / np.clip(scatter, *fit.constants.scatter[1:]),
                )
                curvature, mixed, step, on_scale = _newton(family.law, own, failed)
                miss = np.sqrt(np.clip(1 - own.on_scale, 0, _WORST_MISS**2))
                within = _failing(family.law, own.z, failed, (horizons - location[:, None]) / scale)
                responses = scale * mixed, location + scale * step, miss, within
                columns = np.column_stack([np.ones(len(rows)), self.drawn.units(member, part), *responses])
                for gram, factor in zip(grams, (weight * curvature, weight), strict=False):
                    weighted = columns * np.sqrt(factor)[:, None]
                    gram += weighted.T @ weighted
                sums.on_scale[member] += on_scale @ weight
            sums.gram[:, member] = pack(grams)
            scales = scale * TRIAL_SCALES[:, None, None]
            for rows in _chunks(design.fold == fold):
                locations = self.options[member, :, :1] + self.options[member, :, 1:] @ layer.units(member, x[rows]).T
                held = losses(rows, locations, scales)
                sums.held_out[member] += (held.loss + held.exact * np.log(scales)) @ design.weight[rows]
                sums.rows[member] += design.weight[rows].sum()
        return sums


def _newton(law: Law, rows: RowLosses, failed: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's loss as a quadratic in the steps m of location / scale and s of the log scale:

    curvature (m + mixed s - step)^2 / 2 + gradient s + information s^2 / 2

    Returns the curvature, mixed, the step, and the last two together.
    """
    a, b, c = law.fisher
    curvature = np.where(rows.exact, a, np.maximum(rows.curvature, _LEAST_CURVATURE))
    mixed = np.where(rows.exact, b / a, rows.z * rows.curvature / curvature)
    farthest = abs(rows.z) + _WORST_MISS  # an extreme-value law's slope grows exponentially
    step = np.clip(rows.slope / curvature, -farthest, farthest)
    on_scale = np.maximum(rows.on_scale, 1 - farthest**2)
    # Midway between the expected and the observed information, a step is short of the mark from either side.
    information = failed * ((c - b * b / a) / 2 + np.maximum(1 - on_scale, 0))
    return curvature, mixed, step, np.array([on_scale + step * curvature * mixed, information])


def _failing(law: Law, z: np.ndarray, failed: np.ndarray, horizons: np.ndarray) -> np.ndarray:
    """(rows, horizons) Whether each row failed within each, or for a censored one the chance. All are in scales."""
    within, running = (z[:, None] <= horizons + 1e-9).astype(float), ~failed
    within[running] = -np.expm1(np.minimum(law.hazard(z[running])[:, None] - law.hazard(horizons[running]), 0))
    return within


def _chunks(wanted: np.ndarray) -> Iterator[np.ndarray]:
    rows = np.flatnonzero(wanted)
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))
