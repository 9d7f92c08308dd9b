"""The server's search for a wide head. Each layer takes two rounds: one to fit it, and one to check it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .hashing import uniform
from .linalg import unpack
from .lls import NO_FOLD, MomentSums
from .search import Candidate, HeadSpec, standardisation, usable_folds
from .wide import CheckSums, Layer, NormalSums, Wide, WideCheck, WideStep, directions

UNITS = (180, 220)
"""In a layer of the expert on the scores, and of the expert on all inputs."""
INPUTS_PER_UNIT = 40
SPREADS = ((0.6, 2.0), (1.0, 3.0))
"""For each expert, the range of the standard deviation of what enters a unit: from gentle to nearly a step."""
PENALTIES = 5e-5 * 4.0 ** np.arange(8)
"""The ridge penalties that held-out units choose from, as shares of the rows' weight."""
FEW_FAILURES = 32
"""With more, the penalties are lower in proportion, down to a quarter."""
EASING = (2, 3)
"""A mean of layers varies less than one, so each expert's penalty is so many places below the best for one."""
SCATTER_PENALTY = 0.05
"""That of the regression of the rows' misses."""
BURN_IN = 2
"""The first layers know too little of relevance to be kept, and have half the units."""
FLOOR = 0.03
"""The share of the relevance that all inputs get alike, so that none is lost for good."""
POWERS = (0.7, 1.05)
"""Of the squared gradients, for each expert. The first keeps some breadth, and the second picks sharply."""


class WideSearch:
    """Has the interface of `Search`. `spec.widths` are the two experts' numbers of leading inputs."""

    def __init__(self, spec: HeadSpec, family: str, moments: MomentSums, penalty: float | None, rounds: int, seed: int):
        assert spec.offset is not None
        folds = usable_folds(spec, moments)
        self.validated = bool(moments.units[folds].sum())
        folds = folds if self.validated else np.array([NO_FOLD])
        centre, scale, _ = standardisation(moments, spec.widths[-1])
        gram = unpack(moments.gram[0], len(centre) + 1)
        self.correlation = ((gram[1:, 1:] / gram[0, 0] - np.outer(centre, centre)) / np.outer(scale, scale))[:-1, :-1]
        self.rows, self.units = gram[0, 0], moments.units.sum()
        lower = np.clip(FEW_FAILURES / moments.failures.sum(), 0.25, 1)
        self.penalties = lower * PENALTIES if penalty is None else np.array([penalty / self.units + 1e-9])
        # The first location is a constant that leaves the censored rows' share beyond their typical time.
        location = max(special.ndtri(min(moments.censored / self.rows, 0.999)), 0)
        none = np.zeros((len(folds), 0))
        flat = Layer(0, none, none, none, np.full((len(folds), 1), location))
        standards = centre[:-1], scale[:-1], float(centre[-1]), float(scale[-1])
        self.start = Wide(family, spec.offset, spec.life, *standards, folds, ((flat,),) * 2, np.zeros((2, len(folds))))
        self.widths, self.seed, self.rounds = spec.widths, seed, 2 * max(rounds // 2, 1)
        self.rebase()

    def rebase(self) -> None:
        """Begin again, since the layers so far were fitted on other sites."""
        members, (few, many) = len(self.start.folds), self.widths
        self.round, self.fresh = 0, True
        self.layers: list[tuple[Layer, ...]] = []
        self.losses: list[np.ndarray] = []
        self.chosen = [len(self.penalties) // 3] * 2
        self._draw(self.start, [np.tile(np.eye(few), (members, 1, 1)), np.ones((members, many))])

    @property
    def done(self) -> bool:
        return self.round >= self.rounds

    def update(self, sums: Any) -> None:
        self.round += 1
        if isinstance(self.trial, WideStep):
            self._fit(self.trial, sums)
        else:
            self._choose(self.trial, sums)

    def candidates(self) -> list[Candidate]:
        kept = self.layers[min(BURN_IN, len(self.layers) - 1) :]
        fitted = replace(self.trial.current, experts=tuple(zip(*kept, strict=True)))
        folded = fitted if self.validated else replace(fitted, folds=fitted.folds[:0])
        losses = np.mean(self.losses, axis=1)
        converged = len(losses) > 2 and bool(losses[-2:].mean() > losses[:-2].min() - 0.25)
        penalty = float(self.penalties[self.chosen[-1]] * self.units)
        return [Candidate(fitted, folded, self.widths[0], penalty, converged, losses, None)]

    def _draw(self, current: Wide, squared_gradients: list[np.ndarray]) -> None:
        drawn = []
        for expert, (gradients, count) in enumerate(zip(squared_gradients, UNITS, strict=True)):
            seed, relevance = int(uniform(self.seed, self.round, expert)[0] * 2**40), _relevance(gradients)
            count = count if len(self.layers) >= min(BURN_IN, self.rounds // 2 - 1) else count // 2
            weights, inputs = directions(seed, relevance, count), relevance.shape[1]
            variance = (weights * (self.correlation[:inputs, :inputs] @ weights)).sum(axis=1)
            variance = np.maximum(variance, 0.02 * np.square(weights).sum(axis=1)) + 1e-12
            place, side = uniform(seed, [[1], [2]], np.arange(variance.size)).reshape(2, *variance.shape)
            spread = SPREADS[expert][0] ** (1 - place) * SPREADS[expert][1] ** place
            biases = np.sqrt(3) * (2 * side - 1) * np.maximum(spread, 1)
            drawn.append(Layer(seed, relevance, spread / np.sqrt(variance), biases, np.zeros((len(weights), 0))))
        self.trial: WideStep | WideCheck = WideStep(current, tuple(drawn))

    def _fit(self, step: WideStep, totals: tuple[NormalSums, ...]) -> None:
        options, layers, log_scale = [], [], step.current.log_scale.copy()
        self.scatters: list[np.ndarray | None] = []  # the check needs none, so they stay here
        for expert, (sums, layer) in enumerate(zip(totals, step.drawn, strict=True)):
            solutions = _solve(sums, layer.gains.shape[1], np.exp(2 * log_scale[expert]), self.penalties)
            options.append(solutions[..., :-1])
            self.scatters.append(_scatter(sums, layer.gains.shape[1]) if self.layers else None)
            layers.append((replace(layer, coefficients=solutions[:, self.chosen[expert], :-1]),))
            log_scale[expert] += np.clip(solutions[:, self.chosen[expert], -1], -1, 1)
        self.trial = WideCheck(replace(step.current, experts=tuple(layers), log_scale=log_scale), tuple(options))

    def _choose(self, check: WideCheck, totals: tuple[CheckSums, ...]) -> None:
        layers, losses, gradients = [], [], []
        for expert, (sums, (layer,)) in enumerate(zip(totals, check.current.experts, strict=True)):
            loss = sums.held_out.sum(axis=0) / max(sums.rows.sum(), 1)
            if self.validated:
                self.chosen[expert] = max(int(np.argmin(loss)) - EASING[expert], 0)
            coefficients = check.options[expert][:, self.chosen[expert]]
            layers.append(replace(layer, coefficients=coefficients, scatter=self.scatters[expert]))
            losses.append(loss[self.chosen[expert]])
            full = layer.relevance.ndim == 3
            gradients.append(unpack(sums.relevance, layer.relevance.shape[1]) if full else sums.relevance)
        self.layers.append(tuple(layers))
        self.losses.append(np.array(losses))
        self.fresh = False
        self._draw(replace(check.current, experts=tuple((layer,) for layer in layers)), gradients)


def _relevance(squared_gradients: np.ndarray) -> np.ndarray:
    """`Layer.relevance`, from each member's squared gradients or their outer products."""

    def shares(values: np.ndarray, power: float) -> np.ndarray:
        values = (values / (values.max() + 1e-100)) ** power + 1e-100
        return (1 - FLOOR) * values / values.sum(axis=1, keepdims=True) + FLOOR / values.shape[1]

    if squared_gradients.ndim == 2:
        return INPUTS_PER_UNIT * shares(squared_gradients, POWERS[1])
    values, axes = np.linalg.eigh(squared_gradients)
    values = np.maximum(values, 1e-6 * values[:, -1:])  # what is smaller is rounding
    return (axes * np.sqrt(shares(values, POWERS[0]))[:, None]) @ axes.transpose(0, 2, 1)


def _solve(sums: NormalSums, units: int, variance: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """(members, penalties, 2 + units) The intercept, the output weights and the step of the log scale."""
    gram = unpack(sums.gram, units + 4)
    normal, target = gram[:, :-2, :-2], gram[:, :-2, -2]
    normal[:, -1, -1] += variance * (sums.scale_information + 1e-9)
    target[:, -1] -= variance * sums.scale_gradient
    ridge = np.diag([0, *[units / 300] * units, 0]) * gram[:, :1, :1]
    return np.stack([np.linalg.solve(normal + share * ridge, target[..., None])[..., 0] for share in penalties], 1)


def _scatter(sums: NormalSums, units: int) -> np.ndarray:
    """`Layer.scatter`: the regression of the last layer's misses on the new units, over the mean miss."""
    gram = unpack(sums.gram, units + 4)
    ridge = SCATTER_PENALTY * np.diag([0, *[units / 300] * units]) * gram[:, :1, :1]
    misses = np.linalg.solve(gram[:, :-3, :-3] + ridge, gram[:, :-3, -1:])[..., 0]
    return misses * sums.misses[:, :1] / (sums.misses[:, 1:] + 1e-9 * sums.misses[:, :1])
