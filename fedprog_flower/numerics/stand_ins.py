"""Newton searches whose steps are over changing sets of sites.

A site's latest reply gives its loss as a quadratic, which stands in for it while it is absent. So every site that has
answered once counts in each step, as in the incremental Newton method of Rodomanov and Kropotov (2016). Each request
also repeats the best point so far, so that a trial is compared with it on the same sites.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .calibrator import MOST_STEPS, CalibratorSearch, CalibratorSums
from .heads import Linear
from .linalg import pack, unpack
from .lls import LikelihoodSums, Regression
from .search import Search

T = TypeVar("T")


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


class PatchedSearch:
    """A search for a linear head or a network.

    A linear head's stand-ins are quadratic in (coefficients, 1) / scale, as in Olsen (1978). There the loss is convex
    and, for uncensored normal errors, exactly quadratic but for a log term, so one reply tells all of a site.
    """

    def __init__(self, search: Search) -> None:
        self.search, self._linear = search, isinstance(search.trial.head, Linear)
        self.sites: dict[str, tuple[Quadratic, np.ndarray]] = {}
        """Each one's loss, and the sums that are taken not to change."""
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

    def note(self, site: str, at_best: LikelihoodSums, at_trial: LikelihoodSums) -> None:
        self._fresh[site] = at_best, at_trial

    def update(self, at_best: LikelihoodSums, at_trial: LikelihoodSums) -> None:
        """Take the totals of the sites that were noted."""
        best, trial = (regression.parameters for regression in self.trials)
        if absent := [self.sites[site] for site in sorted(self.sites.keys() - self._fresh.keys())]:
            loss, fixed = _added(own for own, _ in absent), sum((own for _, own in absent), np.zeros(1))
            at_best = _added([at_best, self._sums(loss, fixed, best)])
            at_trial = _added([at_trial, self._sums(loss, fixed, trial)])
        self.search.remeasure(at_best)
        self.search.update(at_trial)
        moved, self._grew = (self.search.best == trial).all(axis=1), bool(self._fresh.keys() - self.sites.keys())
        for site, (before, after) in self._fresh.items():
            for old, new in zip(vars(before).values(), vars(after).values(), strict=True):
                old[moved] = new[moved]
            fixed = np.array([before.held_out, before.rows, before.exact])
            self.sites[site] = self._loss(before, self.search.best), fixed
        self._fresh = {}

    def _loss(self, sums: LikelihoodSums, point: np.ndarray) -> Quadratic:
        curvature = unpack(sums.information, point.shape[1])
        if not self._linear:
            return Quadratic(sums.loss, sums.gradient, curvature).about(-point)
        olsen, slopes = _olsen(point)
        inverse, gradient = np.linalg.inv(slopes), sums.gradient - np.outer(sums.exact, np.eye(point.shape[1])[-1])
        curvature = inverse.mT @ (curvature - _bend(gradient)) @ inverse
        return Quadratic(sums.loss - sums.exact * point[:, -1], (gradient[:, None] @ inverse)[:, 0], curvature).about(
            -olsen
        )

    def _sums(self, loss: Quadratic, fixed: np.ndarray, point: np.ndarray) -> LikelihoodSums:
        if not self._linear:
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


class PatchedCalibration:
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
        """What the stand-ins of all other sites give for these trials."""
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
        beside the `others`' sums for the `trials`, and replies with its stand-in from where that ends."""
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
