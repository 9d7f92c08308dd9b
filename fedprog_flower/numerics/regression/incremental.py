"""Newton searches whose steps are over changing sets of sites.

A site's latest reply gives a quadratic surrogate for its loss while it is absent. So every site that has
answered once counts in each step, as in the incremental Newton method of Rodomanov and Kropotov (2016). Each request
also repeats the best point so far, so that a trial is compared with it on the same sites.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ...base.records import record
from ..linalg import pack, unpack
from ..survival.calibrator import MOST_STEPS, CalibratorSearch, CalibratorSums
from .lls import Design, LikelihoodSums, Regression
from .maximum_likelihood import MaximumLikelihood
from .search import Search

T = TypeVar("T")
_MOST_STEPS_ALONE = 200
"""Far from its maximum, a Weibull likelihood gains about a factor of e in a step."""


@dataclass(frozen=True)
class Quadratic:
    """Some functions, each by its value, gradient and curvature at zero."""

    value: np.ndarray
    gradient: np.ndarray
    curvature: np.ndarray

    def about(self, point: np.ndarray) -> "Quadratic":
        """The same, with `point` as the new zero."""
        turn = (self.curvature @ point[..., None])[..., 0]
        value = self.value + ((self.gradient + turn / 2) * point).sum(axis=-1)
        return Quadratic(value, self.gradient + turn, self.curvature)


class IncrementalSearch:
    """A search for a linear head or a network.

    A linear head's surrogates are quadratic in (coefficients, 1) / scale, as in Olsen (1978). There the loss is convex
    and, for uncensored normal errors, exactly quadratic but for a log term, so one reply tells all of a site.
    """

    def __init__(self, search: Search) -> None:
        self.search, self._linear = search, isinstance(search, MaximumLikelihood)
        self.sites: dict[str, tuple[Quadratic, np.ndarray]] = {}
        self._fresh: dict[str, tuple[LikelihoodSums, LikelihoodSums]] = {}
        self._grew = False

    @property
    def done(self) -> bool:
        """While steps bring new sites, more may come."""
        return self.search.done and not (self._grew and self.search.round < self.search.rounds)

    @property
    def trials(self) -> tuple[Regression, Regression]:
        search = self.search
        return replace(search.trial, parameters=search.best) if search.round else search.trial, search.trial

    def last_trials(self, late: Iterable[str]) -> tuple["Regression | Finish", ...]:
        """For sites that are asked only once, after the search has been reopened."""
        search = self.search
        if not isinstance(search, MaximumLikelihood) or not self.sites.keys() - late:
            return (search.trial,)
        others, penalty = self._without(late, search.best), search.ridge[..., None] * np.eye(search.best.shape[1])
        others.gradient[:] += search.ridge * search.best
        others.information[:] += pack(penalty)
        return (Finish(search.trial, others, search.free),)

    def note(self, site: str, at_best: LikelihoodSums, at_trial: LikelihoodSums) -> None:
        self._fresh[site] = at_best, at_trial

    def update(self, at_best: LikelihoodSums, at_trial: LikelihoodSums) -> None:
        """Take the totals of the sites that were noted."""
        best, trial = (regression.parameters for regression in self.trials)
        if self.sites.keys() - self._fresh.keys():
            at_best = _added([at_best, self._without(self._fresh, best)])
            at_trial = _added([at_trial, self._without(self._fresh, trial)])
        self.search.remeasure(at_best)
        self.search.update(at_trial)
        moved, self._grew = (self.search.best == trial).all(axis=1), bool(self._fresh.keys() - self.sites.keys())
        for site, (before, after) in self._fresh.items():
            for old, new in zip(vars(before).values(), vars(after).values(), strict=True):
                old[moved] = new[moved]
            self.sites[site] = _surrogate(before, self.search.best, self._linear)
        self._fresh = {}

    def _without(self, sites: Iterable[str], point: np.ndarray) -> LikelihoodSums:
        others = [self.sites[site] for site in sorted(self.sites.keys() - sites)]
        return _sums(
            _added(own for own, _ in others), sum((own for _, own in others), np.zeros(1)), point, self._linear
        )


@record
class Finish:
    """A trial for a site that is asked only once. Its loss may be far from quadratic at the linear `fit`. So it
    finishes the search by itself, beside the `others`' sums there, and sends its surrogate from where that ends."""

    fit: Regression
    others: LikelihoodSums
    free: np.ndarray
    """(members, size) The parameters that may move."""

    @property
    def inputs(self) -> int:
        return self.fit.inputs

    @property
    def offset(self) -> float | None:
        return self.fit.offset

    def blank(self) -> LikelihoodSums:
        return self.fit.blank()

    def sums(self, design: Design) -> LikelihoodSums:
        start = best = self.fit.parameters
        others, stride = _surrogate(self.others, start, True), np.ones((len(start), 1))

        def measured(point: np.ndarray) -> LikelihoodSums:
            return _added([replace(self.fit, parameters=point).sums(design), _sums(*others, point, True)])

        total = measured(best)
        for _ in range(_MOST_STEPS_ALONE):
            olsen, step, gain = self._newton(total, best)
            if (gain * stride[:, 0] < 1e-10 * total.rows).all():
                break
            olsen += step * stride / np.maximum(2 * abs(step[:, -1:] / olsen[:, -1:]), 1)
            trial = np.hstack([olsen[:, :-1] / olsen[:, -1:], -np.log(olsen[:, -1:])])
            moved = (there := measured(trial)).loss < total.loss
            best, stride = np.where(moved[:, None], trial, best), np.where(moved[:, None], 1, stride / 4)
            for old, new in zip(vars(total).values(), vars(there).values(), strict=True):
                old[moved] = new[moved]
        return _sums(*_surrogate(replace(self.fit, parameters=best).sums(design), best, True), start, True)

    def _newton(self, sums: LikelihoodSums, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point and the step in Olsen's parameters, and twice the gain that it promises."""
        olsen = _olsen(point)[0]
        here = _surrogate(sums, point, True)[0].about(olsen)
        here.gradient[:, -1] -= sums.exact / olsen[:, -1]
        here.curvature[:, -1, -1] += sums.exact / olsen[:, -1] ** 2
        values, axes = np.linalg.eigh(here.curvature * (self.free[:, None] & self.free[..., None]))
        values = np.maximum(abs(values), 1e-13 * abs(values).max(axis=1, keepdims=True))
        step = -(axes @ ((axes.mT @ (here.gradient * self.free)[..., None]) / values[..., None]))[..., 0] * self.free
        return olsen, step, -(step * here.gradient).sum(axis=1)


def _surrogate(sums: LikelihoodSums, point: np.ndarray, linear: bool) -> tuple[Quadratic, np.ndarray]:
    """The loss, and the sums that are taken not to change."""
    curvature, fixed = unpack(sums.information, point.shape[1]), np.array([sums.held_out, sums.rows, sums.exact])
    if not linear:
        return Quadratic(sums.loss, sums.gradient, curvature).about(-point), fixed
    olsen, slopes = _olsen(point)
    inverse, gradient = np.linalg.inv(slopes), sums.gradient - np.outer(sums.exact, np.eye(point.shape[1])[-1])
    curvature = inverse.mT @ (curvature - _bend(gradient)) @ inverse
    loss = Quadratic(sums.loss - sums.exact * point[:, -1], (gradient[:, None] @ inverse)[:, 0], curvature)
    return loss.about(-olsen), fixed


def _sums(loss: Quadratic, fixed: np.ndarray, point: np.ndarray, linear: bool) -> LikelihoodSums:
    """What a surrogate gives at a point."""
    if not linear:
        here = loss.about(point)
        return LikelihoodSums(here.value, here.gradient, pack(here.curvature), *fixed)
    (olsen, slopes), exact = _olsen(point), fixed[-1]
    here = loss.about(olsen)
    gradient = (here.gradient[:, None] @ slopes)[:, 0]
    curvature = slopes.mT @ here.curvature @ slopes + _bend(gradient)
    gradient[:, -1] += exact
    return LikelihoodSums(here.value + exact * point[:, -1], gradient, pack(curvature), *fixed)


def _olsen(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Olsen's parameters (members, size) for the coefficients and the log scale, and their Jacobian."""
    precision = np.exp(-np.clip(point[:, -1:], -30, 30))
    olsen = np.hstack([point[:, :-1] * precision, precision])
    slopes = precision[..., None] * np.eye(point.shape[1])
    slopes[..., -1] = -olsen
    return olsen, slopes


def _bend(gradient: np.ndarray) -> np.ndarray:
    """What the change to Olsen's parameters adds to the curvature."""
    bend = np.zeros(gradient.shape + gradient.shape[-1:])
    bend[:, -1] = bend[..., -1] = -gradient
    return bend


class IncrementalCalibration:
    """The search for a calibrator."""

    def __init__(self, search: CalibratorSearch) -> None:
        self.search, search.repeats_best, self._grew = search, True, False
        self._sites: dict[str, tuple[Quadratic, np.ndarray]] = {}
        self._fresh: dict[str, CalibratorSums] = {}

    @property
    def done(self) -> bool:
        return self.search.done and not (self._grew and self.search.round < MOST_STEPS)

    def note(self, site: str, sums: CalibratorSums) -> None:
        self._fresh[site] = sums

    def update(self, sums: CalibratorSums) -> None:
        """Take the total of the sites that were noted."""
        trials, self._grew = self.search.trial, bool(self._fresh.keys() - self._sites.keys())
        if self._sites.keys() - self._fresh.keys():
            sums = _added([sums, self.without(self._fresh, trials)])
        best = self.search.update(sums, fresh=True)
        for site, own in self._fresh.items():
            self._keep(site, own, trials, best)
        self._fresh = {}

    def without(self, sites: Iterable[str], trials: np.ndarray) -> CalibratorSums:
        """What the surrogates of all other sites give for these trials."""
        if not (others := [self._sites[site] for site in sorted(self._sites.keys() - sites)]):
            return CalibratorSums.zeros(*trials.shape)
        here = _added(own for own, _ in others).about(trials[:, None])
        units, rows = map(float, sum((own for _, own in others), np.zeros(2)))
        information = np.repeat(pack(here.curvature)[None], len(trials), axis=0)
        return CalibratorSums(units, rows, here.value.sum(axis=1), here.gradient, information)

    def alone(
        self, others: CalibratorSums, trials: np.ndarray, own: Callable[[np.ndarray], CalibratorSums]
    ) -> CalibratorSums:
        """At a site that is asked only once. Its loss is far from quadratic, so it finishes the search by itself,
        beside the `others`' sums for the `trials`, and replies with its surrogate from where that ends."""
        self._keep("others", others, trials, 0)
        self.search.start_at(trials[0])
        while not self.search.done:
            self.note("own", sums := own(self.search.trial))
            self.update(sums)
        return self.without(["others"], trials)

    def _keep(self, site: str, sums: CalibratorSums, trials: np.ndarray, best: int) -> None:
        loss = Quadratic(np.zeros(1), sums.gradient[best], unpack(sums.information[best], trials.shape[1]))
        self._sites[site] = loss.about(-trials[best]), np.array([sums.units, sums.rows])


def _added(terms: Iterable[T]) -> T:
    """Field by field."""
    listed = list(terms)
    return type(listed[0])(*map(sum, zip(*(vars(term).values() for term in listed), strict=True)))
