"""The server's search for a wide head. Each round fits a layer, and scores the one before on held-out units.

The next layer is drawn along the inputs that this one found to matter, as in the recursive feature machines of
Radhakrishnan et al.
"""

from dataclasses import replace

import numpy as np
from scipy import special

from ..hashing import uniform
from ..linalg import unpack
from ..regression.lls import NO_FOLD, MomentSums
from ..regression.search import Candidate, HeadSpec, standardisation, usable_folds
from .wide import LOCATION, RISKS, SCATTER, Layer, LayerSums, Wide, WideStep

_PENALTIES = 1e-5 * 4.0 ** np.arange(10)
"""Those that held-out units choose from, as shares of the rows' weight in a layer of _UNITS."""
_UNITS = 300
_LEVEL = 0.25
"""A held-out loss that moves less than this has levelled."""


class WideSearch:
    """Has the interface of `Search`. `spec.widths` are the numbers of inputs up to the single sensors, and in all."""

    def __init__(self, spec: HeadSpec, family: str, moments: MomentSums, penalty: float | None, rounds: int, seed: int):
        assert spec.offset is not None
        folds = usable_folds(spec, moments)
        self.validated = bool(moments.units[folds].sum())
        folds = folds if self.validated else np.array([NO_FOLD])
        centre, scale, varies = standardisation(moments, spec)
        gram = unpack(moments.gram[0], len(centre) + 1)
        mean = gram[0, 1:] / gram[0, 0]
        self.correlation = ((gram[1:, 1:] / gram[0, 0] - np.outer(mean, mean)) / np.outer(scale, scale))[:-1, :-1]
        self.varies, self.units, self.censored = varies[:-1], moments.units.sum(), bool(moments.censored)
        self.penalties = _PENALTIES if penalty is None else np.array([penalty / self.units + 1e-9])
        self.widths, self.seed, self.rounds, self.constants = spec.widths, seed, rounds, spec.constants
        self.trials = min(self.constants.layers[1], rounds // 2)
        # The first location is a constant that leaves the censored rows' share beyond their typical time.
        location = max(special.ndtri(min(moments.censored / gram[0, 0], 0.999)), 0)
        members = len(folds)
        outputs = np.tile([location, 1.0], (members, 1, 1))
        flat = Layer(
            0, np.ones((members, len(self.varies))), (0, 0), (1.0, 1.0), (1.0, 1.0), np.zeros((members, 0)), outputs
        )
        standards = centre[:-1], scale[:-1], float(centre[-1]), float(scale[-1])
        horizons = spec.life * np.array(self.constants.horizons, dtype=float)
        self.start = Wide(family, spec.offset, horizons, self.constants, *standards, folds, (flat,), np.zeros(members))
        self.rebase()

    def rebase(self) -> None:
        """Begin again, since the layers so far were fitted on other sites."""
        self.round, self.fresh, self.chosen = 0, True, len(self.penalties) // 3
        self.layers: list[Layer] = []
        self.losses: list[np.ndarray] = []
        self.steps: list[tuple[WideStep, int]] = []
        """For each layer: what it was fitted from, and with which penalty."""
        self.comparable = True
        """Whether the losses are all over the same sites."""
        (flat,) = self.start.layers
        self.trial = WideStep(self.start, flat.coefficients[..., :1], self._draw(flat.relevance), self.censored)

    @property
    def done(self) -> bool:
        return self.round >= self.rounds

    @property
    def kept(self) -> range:
        """The layers that make the head."""
        return range(min(self.trials, len(self.layers) - 1), len(self.layers))

    def update(self, sums: LayerSums) -> None:
        if self.validated and sums.rows.any():
            losses = sums.held_out.sum(axis=0).min(axis=0) / sums.rows.sum()
            self.losses.append(losses.min(keepdims=True))
            self.chosen = max(int(np.argmin(losses)) - self.constants.easing, 0) if self.layers else self.chosen
        self.steps.append((self.trial, self.chosen))
        layer, fit, options = self._fitted(len(self.layers), sums)
        self.layers.append(layer)
        self.round, self.fresh = self.round + 1, False
        plain = unpack(sums.gram[-1], self.trial.size)
        following = self._draw(_squared_gradients(layer, plain, self.constants.horizon_share))
        self.trial = WideStep(fit, options, following, self.censored)

    def refit(self, index: int, sums: LayerSums) -> None:
        """Fit a layer again, once further sites have added to its sums. Its units follow from its seed, so they can."""
        self.layers[index], fit, _ = self._fitted(index, sums)
        if index == len(self.layers) - 1:
            self.trial = replace(self.trial, current=fit)

    def _fitted(self, index: int, sums: LayerSums) -> tuple[Layer, Wide, np.ndarray]:
        """A layer, the fit that the next step starts from, and the location's coefficients under each penalty."""
        step, chosen = self.steps[index]
        fit, count, grams = step.current, step.drawn.count, unpack(sums.gram, step.size)
        by_curvature, plain, responses = grams[0], grams[-1], slice(count + 2, None)
        options = _newton_steps(by_curvature, count, sums.on_scale * np.exp(2 * fit.log_scale)[:, None], self.penalties)
        coefficients = _ridge(plain, count, self.penalties[chosen])
        coefficients[..., LOCATION] = options[:, chosen, :-1]
        if index:
            misses = _ridge(by_curvature, count, self.constants.scatter[0])[..., SCATTER]
            coefficients[..., SCATTER] = (
                misses * (by_curvature[:, 0, 0] / by_curvature[:, 0, responses][:, SCATTER])[:, None]
            )
        else:  # the misses of a constant say nothing
            coefficients[..., SCATTER] = np.arange(1 + count) == 0
        brief = replace(step.drawn, coefficients=coefficients[..., : RISKS.start])
        fit = replace(fit, layers=(brief,), log_scale=fit.log_scale + np.clip(options[:, chosen, -1], -1, 1))
        return replace(step.drawn, coefficients=coefficients), fit, options[..., :-1]

    def candidates(self) -> list[Candidate]:
        fitted = replace(self.trial.current, layers=tuple(self.layers[self.kept.start :]))
        folded = fitted if self.validated else replace(fitted, folds=fitted.folds[:0])
        losses, penalty = np.ravel(self.losses), float(self.penalties[self.chosen] * self.units)
        # The first loss is the constant's. Without losses to compare, only the number of layers can be judged.
        judged = self.validated and self.comparable
        converged = has_levelled(losses[1:]) if judged else self.round > self.constants.layers[1]
        return [Candidate(fitted, folded, self.widths[0], penalty, converged, losses, None)]

    def _draw(self, squared_gradients: np.ndarray) -> Layer:
        constants, seed = self.constants, int(uniform(self.seed, self.round)[0] * 2**40)
        count = constants.units // (2 if self.round < self.trials else 1)
        (power, evenly), dense = constants.relevance, round(constants.on_scores * count)
        # An input that never varies has a gradient like any other, and must not take the others' place.
        shares = (squared_gradients + 1e-100) ** power * self.varies + 1e-300
        relevance = (1 - evenly) * shares / shares.sum(axis=1, keepdims=True)
        relevance += evenly * self.varies / len(self.varies)
        shape = (dense, self.widths[0]), constants.inputs_per_unit, constants.spread
        layer = Layer(seed, relevance, *shape, np.ones((len(relevance), count)), np.zeros(0))
        variance = (layer.weights * (self.correlation @ layer.weights)).sum(axis=1)
        variance = np.maximum(variance, 0.02 * np.square(layer.weights).sum(axis=1))  # inputs may cancel
        return replace(layer, gains=layer.spreads / np.sqrt(variance))


def has_levelled(losses: np.ndarray) -> bool:
    """Whether the last two held-out losses lie neither well below nor well above the best before them."""
    return len(losses) > 2 and bool(abs(losses[-2:].mean() - losses[:-2].min()) < _LEVEL)


def _ridge(gram: np.ndarray, count: int, penalty: float) -> np.ndarray:
    """(members, 1 + count, outputs) The regression of each response on the `count` units."""
    units = slice(count + 1)
    ridge = np.diag([0, *[penalty * count / _UNITS] * count]) * gram[:, :1, :1]
    return np.linalg.solve(gram[:, units, units] + ridge, gram[:, units, count + 2 :])


def _newton_steps(gram: np.ndarray, count: int, on_scale: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(members, penalties, 2 + count) The location's intercept and output weights, and the log scale's step."""
    free, units = [0, count + 1], slice(1, count + 1)
    rows = gram[:, free, : count + 3]
    rows[:, 1, -2:] += np.column_stack([on_scale[:, 1] + 1e-9, -on_scale[:, 0]])
    on_free = np.linalg.solve(rows[..., free], rows)  # what is left is a plain ridge regression
    rest = gram[:, units, : count + 3] - gram[:, units, free] @ on_free
    values, axes = np.linalg.eigh(rest[..., units])
    ridge = penalties * count / _UNITS * gram[:, :1, :1]
    weights = axes @ (axes.transpose(0, 2, 1) @ rest[..., -1:] / (values[..., None] + ridge))
    others = on_free[..., -1:] - on_free[..., units] @ weights
    return np.concatenate([others[:, :1], weights, others[:, 1:]], axis=1).transpose(0, 2, 1)


def _squared_gradients(layer: Layer, gram: np.ndarray, horizon_share: float) -> np.ndarray:
    """(members, inputs) About the mean squared gradient of the location and the risks, each over its variance.

    A unit's slope is 1 - tanh^2, so the Gram matrix has the slopes' means and, to first order, their covariances.
    """
    count, gram = layer.count, gram / gram[:, :1, :1]
    means, units = gram[:, 0], slice(1, count + 1)
    squares, covariance = np.diagonal(gram, axis1=1, axis2=2), gram - means[:, :, None] * means[:, None]
    slopes, bends = 1 - squares[:, units], 2 * means[:, units]
    products = slopes[:, :, None] * slopes[:, None] + bends[:, :, None] * bends[:, None] * covariance[:, units, units]
    horizons = layer.coefficients.shape[-1] - RISKS.start
    say = np.array([1 - horizon_share, 0, *[horizon_share / max(horizons, 1)] * horizons])
    weights = layer.coefficients[:, 1:] * np.sqrt(say / ((squares - means**2)[:, None, count + 2 :] + 1e-4))
    products *= weights @ weights.transpose(0, 2, 1)
    return np.maximum(((layer.weights @ products) * layer.weights).sum(axis=2), 0)
