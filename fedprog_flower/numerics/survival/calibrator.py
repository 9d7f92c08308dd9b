"""The calibrator: a small regression on a head's held-out outputs, which makes one distribution of them.

Some terms move the location and some the log scale. Up to each near horizon, the hazard is a multiple of the resulting
one plus a multiple of the head's direct one. The coefficients maximise the log score of that very distribution,
censored cases included, under normal priors.
"""

from dataclasses import replace

import numpy as np

from ...base.records import record, take
from ..linalg import pack, ratio, unpack
from ..regression.lls import FOLDS, NO_FOLD
from .distribution import NearHazards, RemainingLife
from .families import FAMILIES

MOST_STEPS = 10
_LENGTHS = np.array([0.4, 1.0, 1.8])[:, None]
"""Each round tries the Newton step at these lengths."""
_LONGEST_STEP = 1.5
"""In any coefficient."""
_SETTLED = 0.5, 0.003
"""The gain in log score, in all and for each independent case, below which a further step is taken on trust."""
_CHUNK = 600
"""Rows at a time, so that the working arrays stay in the processor's cache."""
_ROUNDING = 1e-12
"""A hazard is a difference of larger ones, so below this it is noise, which nothing may be divided by."""


@record
class Terms:
    """A head's outputs for some rows, and the terms (rows, any) by which they may be corrected."""

    location: np.ndarray
    log_scale: np.ndarray
    on_location: np.ndarray
    on_scale: np.ndarray
    edges: np.ndarray
    """(rows, 1 + horizons) The time that a row has survived, and that at each horizon."""
    hazards: np.ndarray
    """(rows, horizons) The head's direct hazard from each edge to the next. It is above 0."""
    disagreement: np.ndarray
    """Among the head's layers, in its own scales."""

    def distribution(self, family: str, coefficients: np.ndarray) -> RemainingLife:
        """The `coefficients` are (size,) or (rows, size): those of the location and of the scale, the log factor on the
        regression's hazard and on the direct one for each horizon, and the log of the latter's power. Without
        horizons, there are only the first two kinds."""
        sizes = np.cumsum([part.shape[1] for part in (self.on_location, self.on_scale, self.hazards, self.hazards)])
        on_location, on_scale, kept, added, power = np.split(coefficients, sizes, axis=-1)
        location = self.location + (self.on_location * on_location).sum(axis=1)
        scale = np.exp(self.log_scale + (self.on_scale * on_scale).sum(axis=1))
        rates = np.exp(added) * self.hazards ** np.exp(power) / np.diff(self.edges)
        near = NearHazards(self.edges, np.exp(kept) + 0 * rates, rates) if rates.shape[1] else None
        return RemainingLife(family, location, scale, self.edges[:, 0], near=near)


@record
class Calibrator:
    """Coefficients that each leave a fold out, and last those from all."""

    folds: np.ndarray
    coefficients: np.ndarray

    def of(self, fold: np.ndarray | None) -> np.ndarray:
        """For rows of these folds, or of none."""
        if fold is None:
            return self.coefficients[-1]
        return self.coefficients[np.argmax((self.folds[:, None] == fold) | (self.folds[:, None] == NO_FOLD), axis=0)]


@record
class CaseEnds:
    """What became of some held-out rows."""

    span: np.ndarray
    """(rows, 2) The RULs between which a row failed, or twice that which it survived."""
    failed: np.ndarray
    weight: np.ndarray
    fold: np.ndarray
    by_age: np.ndarray
    """Its log score by the age alone."""


@record
class CalibratorSums:
    """For each trial: minus the log score; and for each fold too, its gradient and its information."""

    units: float
    rows: float
    loss: np.ndarray
    gradient: np.ndarray
    information: np.ndarray

    @staticmethod
    def zeros(trials: int, size: int) -> "CalibratorSums":
        gradient, triangles = (np.zeros((trials, FOLDS, length)) for length in (size, size * (size + 1) // 2))
        return CalibratorSums(0.0, 0.0, np.zeros(trials), gradient, triangles)

    @staticmethod
    def of(family: str, terms: Terms, ends: CaseEnds, trials: np.ndarray, hedge: float, units: int) -> "CalibratorSums":
        sums = replace(CalibratorSums.zeros(*trials.shape), units=float(units), rows=float(ends.weight.sum()))
        order, step = np.argsort(ends.fold, kind="stable"), max(_CHUNK // len(trials), 1)
        for start in range(0, len(order), step):  # all trials in one pass, which is what a small site's time goes by
            trial, rows = (
                part.ravel() for part in np.meshgrid(np.arange(len(trials)), order[start : start + step], indexing="ij")
            )
            loss, gradient, factor = _scored(family, take(terms, rows), take(ends, rows), trials[trial], hedge)
            firsts = np.flatnonzero(np.diff(trial * FOLDS + ends.fold[rows], prepend=-1))
            for first, stop in zip(firsts, [*firsts[1:], len(rows)], strict=True):
                place, part = (trial[first], ends.fold[rows[first]]), factor[..., first:stop].reshape(len(factor), -1)
                sums.loss[trial[first]] += loss[first:stop].sum()
                sums.gradient[place] += gradient[:, first:stop].sum(axis=1)
                sums.information[place] += pack(part @ part.T)
        return sums


def _scored(
    family: str, terms: Terms, ends: CaseEnds, coefficients: np.ndarray, hedge: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Under `coefficients` (rows, size): each row's loss, its gradient (size, rows), and a factor (size, any, rows) of
    its information."""
    rul = terms.distribution(family, coefficients)
    (before, slopes), (cells, cell_slopes) = (_hazards(rul, terms, coefficients[:, -1], time) for time in ends.span.T)
    before, slopes = before.sum(axis=0), slopes.sum(axis=1)
    during = np.maximum(cells.sum(axis=0) - before, 1e-200)
    score = ends.failed * np.log(-np.expm1(-during)) - before + np.log1p(-hedge)
    hedged = np.logaddexp(score, ends.by_age + np.log(hedge))
    weight = ends.weight * np.exp(score - hedged)
    at_failure = (cell_slopes.sum(axis=1) - slopes) * (ends.failed / np.expm1(np.clip(during, _ROUNDING, 500)))
    # A counting process has two estimates of its information: from the time at risk, and from the failures. Far from
    # the maximum either may be much too small, but seldom both.
    telling = weight * (during < 50)  # a failure that was certain within its span tells nothing
    cell_slopes *= np.sqrt(telling / (cells + _ROUNDING) / 2)
    factor = np.concatenate([cell_slopes, (at_failure * np.sqrt(weight / 2))[:, None]], axis=1)
    return -ends.weight * hedged, (slopes - at_failure) * weight, factor


def _hazards(
    rul: RemainingLife, terms: Terms, power: np.ndarray, remaining: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The hazard (cells, rows) up to a `remaining` life, in each horizon's cell and beyond the last; and its slope
    (size, cells, rows) in each coefficient."""
    family, horizons, end = FAMILIES[rul.family], terms.hazards.shape[1], rul.elapsed + remaining
    times = np.vstack([np.minimum(terms.edges.T, end), end])
    z = np.clip((family.response(times) - rul.location) / rul.scale, -1e6, 200)  # where the laws level off
    hazard, rate, _ = family.law.survival_loss(z)
    own, direct = np.diff([hazard, -rate / rul.scale, -rate * z], axis=1), np.zeros((horizons + 1, len(end)))
    on_power = np.zeros_like(direct)
    if rul.near is not None:
        own[:, :-1] *= rul.near.factors.T
        direct[:-1] = rul.near.rates.T * np.diff(times[:-1], axis=0)
        on_power[:-1] = direct[:-1] * np.log(terms.hazards.T) * np.exp(power)
    each = np.eye(horizons, horizons + 1)[..., None]
    slopes = terms.on_location.T[:, None] * own[1], terms.on_scale.T[:, None] * own[2], each * own[0], each * direct
    return np.maximum(own[0], 0) + direct, np.concatenate([*slopes, on_power[None][:horizons]])


class CalibratorSearch:
    """Newton steps from the priors' means. A coefficient whose prior has no `deviation` stays there."""

    def __init__(self, means: np.ndarray, deviations: np.ndarray, independent: float) -> None:
        self.means, self.deviations, self.independent = means, deviations, independent
        self.trials, self.lowest, self.round, self.converged = np.zeros((1, len(means))), np.inf, 0, False
        self.best, self.steps, self.stride = self.trials[0], np.zeros((FOLDS + 1, len(means))), 1.0
        """In prior deviations, as are the trials: the best point, and its steps without each fold and with all."""
        self.repeats_best = False
        """Whether the best point so far is the first trial of each round."""

    @property
    def done(self) -> bool:
        return self.converged or self.round >= MOST_STEPS

    @property
    def trial(self) -> np.ndarray:
        """(trials, size) The coefficients to ask about."""
        return self.means + self.deviations * self.trials

    @property
    def result(self) -> Calibrator:
        """A fold is left out by one Newton step, so that held-out figures do not flatter the calibrator."""
        points = self.best + self.steps - (not self.converged) * self.steps[-1]
        return Calibrator(np.append(np.arange(FOLDS), NO_FOLD), self.means + self.deviations * points)

    def update(self, sums: CalibratorSums, fresh: bool) -> int:
        """Returns the best of the trials. If `fresh`, the sums cannot be compared with earlier ones."""
        cases, size = self.independent * sums.units, len(self.means)
        worth = min(cases / max(sums.rows, 1), 1)
        objective = worth * sums.loss + np.square(self.trials).sum(axis=1) / 2
        self.round, best = self.round + 1, int(np.argmin(objective))
        if objective[best] < self.lowest or fresh:
            stayed = self.repeats_best and not best and len(self.trials) > 1
            self.best, self.lowest, self.stride = self.trials[best], objective[best], self.stride / 8 if stayed else 1.0
            kept = worth * (1 - np.eye(FOLDS + 1, FOLDS))
            gradient = kept @ sums.gradient[best] * self.deviations + self.best
            information = unpack(kept @ sums.information[best], size) * np.outer(self.deviations, self.deviations)
            self.steps = -np.linalg.solve(information + np.eye(size), gradient[..., None])[..., 0]
            self.converged = bool(-self.steps[-1] @ gradient[-1] / 2 < _SETTLED[0] + _SETTLED[1] * cases)
            self.steps /= np.maximum(abs(self.steps * self.deviations).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        else:
            self.stride /= 8
        lengths = np.vstack([[0.0], _LENGTHS]) if self.repeats_best else _LENGTHS
        self.trials = self.best + self.stride * lengths * self.steps[-1]
        return best

    def start_at(self, coefficients: np.ndarray) -> None:
        self.trials = ratio(coefficients - self.means, self.deviations)[None]

    def reopen(self) -> None:
        """Go on, for further sites."""
        self.round, self.converged, self.stride = 0, False, 1.0
