"""The wide head: sums of many random tanh units, of which only the output weights are fitted.

It is linear in those, so each layer is an LLS regression like any other, fitted from one Gram matrix a member. The next
layer is drawn along the inputs that this one found to matter, as in the recursive feature machines of Radhakrishnan et
al. An expert is the mean of its layers.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..base.records import record
from .censoring import RowLosses, row_losses
from .families import FAMILIES, Law
from .hashing import uniform
from .linalg import pack
from .lls import Design, Opinions, member_rows

_DAMAGED = 0.25
"""How much a row of a damaged history counts for the second expert, which spends its units on whole histories."""
_LIFE_BOUNDS, _LIFE_POWER = (0.4, 3.0), 0.7
"""The second expert divides a row's weight by this power of its predicted life, in typical ones and within bounds."""
_SCATTER_BOUNDS = 0.2, 3.0
"""Of `Layer.scatter`. A row counts by its inverse square, so a kind of unit that can be predicted sharply does not
drown in the others."""
_SPARSEST = 0.08
"""The last unit of a sparse layer takes this share of the inputs of the first. Units of few inputs carry over to a new
batch, and those of many fit more sharply."""
_RELEVANCE_STEP = 3
"""The relevance is summed over one in so many rows."""
_CHUNK = 256  # rows at a time
_LEAST_CURVATURE = 0.02
"""A censored row that is far from binding still holds the next layer near the present location."""
_WORST_MISS = 5.0
"""In scales. A row's miss is how far it lies from the location or, if it is censored, can be expected to."""
_LONGEST_STEP = 3.0
"""In scales: how far a row asks the location to move, however wrong that is."""
_STANDARDISED: WeakKeyDictionary[Design, tuple[bytes, np.ndarray]] = WeakKeyDictionary()


@record
class Layer:
    """For each member, random units on the leading inputs. Their weights follow from the seed, and are not stored."""

    seed: int
    relevance: np.ndarray
    """(members, inputs, inputs) A matrix that mixes the random weights; or (members, inputs), the expected number of
    times that a unit takes each input, which makes the weights sparse."""
    gains: np.ndarray
    """(members, units) The factor on each unit's weights."""
    biases: np.ndarray
    coefficients: np.ndarray
    """(members, 1 + units) The intercept and the output weights."""
    scatter: np.ndarray | None = None
    """The same for a row's scale, as a share of the usual one. None if all rows are taken to be alike."""

    @cached_property
    def weights(self) -> np.ndarray:
        """(members, inputs, units)"""
        return directions(self.seed, self.relevance, self.gains.shape[1]) * self.gains[:, None]

    def units(self, member: int, x: np.ndarray) -> np.ndarray:
        """(rows, units)"""
        return squash(self._entering(member, x))

    def slopes(self, member: int, x: np.ndarray) -> np.ndarray:
        """(rows, units) The derivative of `squash` in each unit."""
        return np.square(4 / (3 + np.minimum(np.square(self._entering(member, x)), 9)) - 1 / 3)

    def outputs(self, member: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's location, and its scale as a share of the usual one."""
        units = self.units(member, x)
        location = self.coefficients[member, 0] + units @ self.coefficients[member, 1:]
        if self.scatter is None:
            return location, np.ones(len(x))
        return location, np.clip(self.scatter[member, 0] + units @ self.scatter[member, 1:], *_SCATTER_BOUNDS)

    def _entering(self, member: int, x: np.ndarray) -> np.ndarray:
        weights = self.weights[member]
        sums = x[:, : len(weights)] @ weights
        sums += self.biases[member]
        return sums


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


def directions(seed: int, relevance: np.ndarray, units: int) -> np.ndarray:
    """(members, inputs, units) A layer's weights before their gains. Stored models depend on this function."""
    members, inputs = relevance.shape[:2]
    draws = 2 * uniform(seed, np.arange(members * inputs * units)).reshape(members, inputs, units) - 1
    if relevance.ndim == 3:
        return relevance @ draws
    if not inputs:
        return draws
    expected = relevance[..., None] * np.geomspace(1, _SPARSEST, units)
    chance = np.minimum(expected, 1)
    taken, first = abs(draws) < chance, np.argmin(abs(draws) / chance, axis=1, keepdims=True)
    instead = np.sign(draws) * (np.arange(inputs)[:, None] == first)  # a unit that drew no input gets one
    return np.where(taken, draws / chance * np.sqrt(np.maximum(expected, 1)), instead)


@record
class Wide:
    """The counterpart of `Regression`: members that each hold a fold out, on standardised numbers."""

    family: str
    offset: float
    life: float
    """The typical one. The first input is the age as a share of it."""
    x_centre: np.ndarray
    x_scale: np.ndarray
    y_centre: float
    y_scale: float
    folds: np.ndarray
    experts: tuple[tuple[Layer, ...], ...]
    log_scale: np.ndarray
    """(experts, members)"""

    @property
    def inputs(self) -> int:
        return len(self.x_centre)

    def standardise(self, x: np.ndarray) -> np.ndarray:
        """Linear in the usual range, and logarithmic beyond."""
        return 2 * np.arcsinh((x - self.x_centre) / (2 * self.x_scale))

    def opinions(self, x: np.ndarray, x_covariance: np.ndarray | None, fold: np.ndarray | None) -> Opinions:
        """As `Regression.opinions`."""
        x, share = self.standardise(x), member_rows(self.folds, fold, len(x))
        locations, (disagreement, scatter) = np.zeros((len(self.experts), len(x))), np.zeros((2, len(x)))
        for member, shares in enumerate(share):
            for rows in _chunks(shares > 0):
                part = x[rows]
                each = np.array([[layer.outputs(member, part) for layer in layers] for layers in self.experts])
                locations[:, rows] += shares[rows] * each[:, :, 0].mean(axis=1)
                disagreement[rows] += shares[rows] * each[:, :, 0].std(axis=(0, 1))
                scatter[rows] += shares[rows] * np.log(each[-1, :, 1].mean(axis=0))
        scale = np.exp(self.log_scale.mean(axis=0) @ share)
        return Opinions(
            self.y_centre + self.y_scale * locations, self.y_scale * scale, self.y_scale * disagreement, scatter
        )

    def emphasis(self, x: np.ndarray, location: np.ndarray) -> np.ndarray:
        """The second expert's weight of each row, without which a short-lived kind of unit would drown in the others.

        That biases nothing, as it goes by the inputs and not by the outcome.
        """
        rul = FAMILIES[self.family].time(self.y_centre + self.y_scale * location) - self.offset
        return np.clip(x[:, 0] + rul / self.life, *_LIFE_BOUNDS) ** -_LIFE_POWER

    def losses(self, design: Design) -> Callable[[np.ndarray, np.ndarray, np.ndarray], RowLosses]:
        """A function of some rows, their location and their scale."""
        law, (y, bounds) = FAMILIES[self.family].law, design.responses(self.family, self.y_centre, self.y_scale)
        return lambda rows, location, scale: row_losses(
            law, y[rows], design.failed[rows], None if bounds is None else bounds[rows], location, scale
        )


@record
class NormalSums:
    """For each member, the normal equations of a Newton step onto new units, with a step of the log scale."""

    gram: np.ndarray
    """Of [1, the units, what stands for the log scale, the working response, the miss], weighted by the curvature."""
    scale_gradient: np.ndarray
    """What the failures add for the log scale alone, as is `scale_information`."""
    scale_information: np.ndarray
    misses: np.ndarray
    """(members, 2) The rows' weight and their summed misses, without regard to their scatter."""


@record
class WideTrial:
    """What a site is asked about the `current` fit, which has one layer an expert."""

    current: Wide

    @property
    def inputs(self) -> int:
        return self.current.inputs

    @property
    def offset(self) -> float:
        return self.current.offset


@record
class WideStep(WideTrial):
    """From the locations of the current fit, step onto the `drawn` layers."""

    drawn: tuple[Layer, ...]

    def blank(self) -> tuple[NormalSums, ...]:
        shapes = (layer.gains.shape for layer in self.drawn)
        return tuple(
            NormalSums(np.zeros((m, (n + 4) * (n + 5) // 2)), np.zeros(m), np.zeros(m), np.zeros((m, 2)))
            for m, n in shapes
        )

    def sums(self, design: Design) -> tuple[NormalSums, ...]:
        fit, totals = self.current, self.blank()
        x, losses, law = _standardised(fit, design), fit.losses(design), FAMILIES[fit.family].law
        parts = zip(totals, fit.experts, self.drawn, np.exp(fit.log_scale), _weights(design), strict=True)
        for sharp, (sums, (old,), new, scales, weights) in enumerate(parts):
            for member, (fold, scale) in enumerate(zip(fit.folds, scales, strict=True)):
                gram = np.zeros((new.gains.shape[1] + 4,) * 2)
                for rows in _chunks((design.fold != fold) & (weights > 0)):
                    part, weight = x[rows], weights[rows]
                    location, scatter = old.outputs(member, part)
                    weight = weight * fit.emphasis(design.x[rows], location) if sharp and old.gains.size else weight
                    own_scale = scale * scatter
                    own = losses(rows, location, own_scale)
                    curvature, mixed, step, gradient, information = _newton(law, own, design.failed[rows])
                    miss = scatter * np.sqrt(np.clip(1 - own.on_scale, 0, _WORST_MISS**2))
                    columns = np.empty((len(rows), len(gram)))
                    columns[:, 0], columns[:, 1:-3], columns[:, -1] = 1, new.units(member, part), miss
                    columns[:, -3], columns[:, -2] = own_scale * mixed, location + own_scale * step
                    columns *= (np.sqrt(weight * curvature) / scatter)[:, None]
                    sums.misses[member] += weight @ curvature, weight @ (curvature * miss)
                    gram += columns.T @ columns
                    sums.scale_gradient[member] += weight @ gradient
                    sums.scale_information[member] += weight @ information
                sums.gram[member] = pack(gram)
        return totals


def _newton(law: Law, rows: RowLosses, failed: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each row's loss as a quadratic in the steps m of location / scale and s of the log scale:

    curvature (m + mixed s - step)^2 / 2 + gradient s + information s^2 / 2
    """
    (a, b, c), slope = law.fisher, rows.slope
    curvature = np.where(rows.exact, a, np.maximum(rows.curvature, _LEAST_CURVATURE))
    curvature = np.maximum(curvature, abs(slope) / _LONGEST_STEP)
    mixed = np.where(rows.exact, b / a, rows.z * rows.curvature / curvature)
    # Midway between the expected and the observed information, a step is short of the mark from either side.
    information = failed * ((c - b * b / a) / 2 + np.maximum(1 - rows.on_scale, 0))
    return curvature, mixed, slope / curvature, rows.on_scale + slope * mixed, information


@record
class CheckSums:
    """For each member."""

    held_out: np.ndarray
    """(members, options) Minus the log-likelihood of its fold."""
    rows: np.ndarray
    """The weight of its fold."""
    relevance: np.ndarray
    """Over its training rows, the squared gradient of the location in each input, or its packed outer product."""


@record
class WideCheck(WideTrial):
    """How do the `options` for the current fit's coefficients do, and which inputs does it rest on?"""

    options: tuple[np.ndarray, ...]
    """For each expert, (members, options, 1 + units)."""

    def blank(self) -> tuple[CheckSums, ...]:
        relevances = (layer.relevance for (layer,) in self.current.experts)
        return tuple(
            CheckSums(np.zeros(options.shape[:2]), np.zeros(len(options)), 0 * (pack(r) if r.ndim == 3 else r))
            for options, r in zip(self.options, relevances, strict=True)
        )

    def sums(self, design: Design) -> tuple[CheckSums, ...]:
        fit, totals = self.current, self.blank()
        x, losses = _standardised(fit, design), fit.losses(design)
        sampled = _every(_RELEVANCE_STEP, design)
        parts = zip(totals, fit.experts, self.options, fit.log_scale, _weights(design), strict=True)
        for sums, (layer,), options, log_scales, weights in parts:
            for member, (fold, log_scale) in enumerate(zip(fit.folds, log_scales, strict=True)):
                for rows in _chunks((design.fold == fold) & (weights > 0)):
                    locations = options[member, :, :1] + options[member, :, 1:] @ layer.units(member, x[rows]).T
                    held = losses(rows, locations, np.exp(log_scale))
                    sums.held_out[member] += (held.loss + held.exact * log_scale) @ weights[rows]
                    sums.rows[member] += weights[rows].sum()
                through = (layer.weights[member] * layer.coefficients[member, 1:]).T
                for rows in _chunks((design.fold != fold) & (weights > 0) & sampled):
                    gradient = layer.slopes(member, x[rows]) @ through
                    gradient *= np.sqrt(weights[rows, None])
                    full = layer.relevance.ndim == 3
                    sums.relevance[member] += pack(gradient.T @ gradient) if full else np.square(gradient).sum(axis=0)
        return totals


def _standardised(fit: Wide, design: Design) -> np.ndarray:
    """Kept with the design: all rounds of a fit ask for the same, and arcsinh is slow without AVX-512."""
    key, kept = fit.x_centre.tobytes() + fit.x_scale.tobytes(), _STANDARDISED.get(design)
    if kept is None or kept[0] != key:
        kept = _STANDARDISED[design] = key, fit.standardise(design.x)
    return kept[1]


def _weights(design: Design) -> list[np.ndarray]:
    """Each expert's weight of each row. The second skips every other damaged row, which saves time."""
    if design.whole is None:
        return [design.weight] * 2
    return [design.weight, design.weight * np.where(design.whole, 1, 2 * _DAMAGED * _every(2, design))]


def _every(step: int, design: Design) -> np.ndarray:
    """One in so many of each unit's rows."""
    return (np.arange(len(design.unit)) - np.searchsorted(design.unit, design.unit)) % step == 0


def _chunks(wanted: np.ndarray) -> Iterator[np.ndarray]:
    rows = np.flatnonzero(wanted)
    return (rows[start : start + _CHUNK] for start in range(0, len(rows), _CHUNK))
