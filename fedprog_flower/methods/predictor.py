"""From regression inputs to distributions of remaining life."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from ..base import records
from ..base.constants import Constants, Priors
from ..numerics.heads.wide import Wide
from ..numerics.regression.lls import Regression
from ..numerics.survival.calibrator import Calibrator, CalibratorSearch, Terms
from ..numerics.survival.distribution import RemainingLife
from ..numerics.survival.families import FAMILIES
from .features.context import CONTEXT
from .features.recipe import Inputs


class Forecaster(ABC):
    """What a model of any format predicts with."""

    regression: Regression | Wide
    life: float

    @abstractmethod
    def distribution(self, inputs: Inputs, fold: np.ndarray | None = None) -> RemainingLife:
        """By the mean of the members or, given each row's fold, by the member that held it out."""

    def judged(self, inputs: Inputs) -> tuple[RemainingLife, np.ndarray]:
        """The distribution by all members, and how many times stranger than usual each row is."""
        return self.distribution(inputs), np.zeros(len(inputs.age))

    @property
    def folds(self) -> np.ndarray:
        """Those that a member has held out."""
        return self.regression.folds

    def elapsed(self, age: np.ndarray) -> np.ndarray:
        """The response's time that a running unit has survived."""
        return age if self.regression.lifetime else np.full(len(age), self.regression.offset)


@records.record
class AgeAlone(Forecaster):
    """The fleet's distribution of lives, given survival so far."""

    regression: Regression
    life: float

    def distribution(self, inputs: Inputs, fold: np.ndarray | None = None) -> RemainingLife:
        return self.at(inputs.age, fold)

    def at(self, age: np.ndarray, fold: np.ndarray | None = None) -> RemainingLife:
        outputs = self.regression.outputs_for(np.empty((len(age), 0)), None, fold)
        return RemainingLife(self.regression.family, outputs.location, outputs.scale, age)


@records.record
class Predictor(Forecaster):
    """A head, and the calibrator that makes a distribution of its outputs."""

    regression: Regression | Wide
    baseline: Regression
    """Life by age alone."""
    life: float
    constants: Constants
    ceiling: float
    """The longest life that the head may foretell."""
    oldest: float
    outliving: float
    """The share of units that live beyond the oldest age in training."""
    unwatched: np.ndarray
    """(3, any) Some ages; from 0 to 1, how few training units had come under watch by each; and the mean of that up
    to each, which counts for a unit whose history covers its youth."""
    calibrator: Calibrator | None = None
    """None while it is being fitted."""
    widening: float = 1.0
    """The factor on the scale for a unit that the subspace has not seen."""
    usual: tuple[float, float] = (0.0, 0.0)
    """The novelty, and the layers' disagreement in scales, that most training units stayed below; 0 if unknown."""

    @property
    def folds(self) -> np.ndarray:
        return np.intersect1d(self.regression.folds, self.baseline.folds)

    @property
    def horizons(self) -> np.ndarray:
        return self.regression.horizons if isinstance(self.regression, Wide) else np.empty(0)

    @cached_property
    def key(self) -> str:
        """Names the terms, which do not depend on the calibrator."""
        return records.key((self.regression, self.baseline, self.constants, self.oldest, self.unwatched))

    @property
    def priors(self) -> Priors:
        """In the order of the calibrator's coefficients."""
        *each, power = self.constants.risk_terms
        groups = ("location", self.constants.location_terms), ("scale", self.constants.scale_terms)
        named = [(f"{group}: {name}", mean, sd) for group, terms in groups for name, mean, sd in terms]
        named += [(f"{name} up to {horizon:.3g}", mean, sd) for name, mean, sd in each for horizon in self.horizons]
        return (*named, power) if len(self.horizons) else tuple(named)

    def search(self) -> CalibratorSearch:
        """For its calibrator."""
        _, means, deviations = map(np.array, zip(*self.priors, strict=True))
        return CalibratorSearch(means, deviations, self.constants.independent_cases)

    def distribution(self, inputs: Inputs, fold: np.ndarray | None = None) -> RemainingLife:
        return self.calibrated(self.terms(inputs, fold), inputs, fold)

    def calibrated(self, terms: Terms, inputs: Inputs, fold: np.ndarray | None) -> RemainingLife:
        """The distribution, from terms that are at hand."""
        means = np.array([mean for _, mean, _ in self.priors])
        rul = terms.distribution(self.regression.family, self.calibrator.of(fold) if self.calibrator else means)
        rul = replace(rul, location=np.minimum(rul.location, self._highest(inputs.age)))
        return self._at_unwatched_ages(rul, inputs, fold)

    def judged(self, inputs: Inputs) -> tuple[RemainingLife, np.ndarray]:
        """Only a unit that looks healthy is called strange, since wear itself makes it so."""
        rul = self.calibrated(terms := self.terms(inputs, None), inputs, None)
        anomalies = zip((inputs.novelty, terms.disagreement), self.usual, strict=True)
        healthy = self._remaining(rul.location, inputs.age) > self.constants.near
        return rul, healthy * np.prod([measure / usual for measure, usual in anomalies if usual], axis=0)

    def terms(self, inputs: Inputs, fold: np.ndarray | None) -> Terms:
        """What the calibrator goes by. Each term has its prior, under the same name, in the table of constants."""
        fit, age, constants = self.regression, inputs.age, self.constants
        outputs, spread = fit.outputs_for(inputs.x, inputs.score_covariance, fold), fit.y_scale
        elapsed, highest = self.elapsed(age), self._highest(age)
        location = np.clip(outputs.location, fit.y_centre - constants.farthest * spread, highest)
        to_age, remaining = np.minimum(self._by_age(age, fold)[0], highest) - location, self._remaining(location, age)
        (slight, usual), familiar, strangest = (
            constants.disagreement,
            constants.novel[fit.lifetime],
            constants.novel[-1],
        )
        to_failure = np.log(special.expit(np.log(remaining + constants.offset))) + 1
        on_location = {"bias": np.full(len(age), spread), "time to failure": spread * to_failure, "age alone": to_age}
        on_scale = {
            "width": np.ones(len(age)),
            "the head's own scale": np.clip(np.log(outputs.scale / spread), -constants.farthest, constants.farthest),
            "time to failure": to_failure,
            "disagreement": np.log((outputs.disagreement / spread + slight) / usual) * isinstance(fit, Wide),
            "novelty": np.log(np.clip(inputs.novelty, familiar, strangest) / familiar) * self.far(location, age),
        }
        risks = np.empty((len(age), 0)) if outputs.risks is None else outputs.risks
        hazards = np.diff(-np.log1p(-np.maximum.accumulate(np.clip(risks, 0, constants.surest), axis=1)), prepend=0)
        return Terms(
            location,
            np.full(len(age), np.log(spread)),
            np.column_stack([on_location[name] for name, *_ in constants.location_terms]),
            np.column_stack([on_scale[name] for name, *_ in constants.scale_terms]),
            elapsed[:, None] + np.append(0, self.horizons),
            hazards + 1e-6,
            outputs.disagreement / outputs.scale,
        )

    def _at_unwatched_ages(self, rul: RemainingLife, inputs: Inputs, fold: np.ndarray | None) -> RemainingLife:
        """No held-out case can calibrate the ages at which training had no units: before they came, and after."""
        now, so_far = (np.interp(inputs.age, self.unwatched[0], shares) for shares in self.unwatched[1:])
        share = so_far + (now - so_far) * inputs.context[:, CONTEXT.index("youth unseen")]
        if (share := share * self.far(rul.location, inputs.age)).any():  # the mean and variance of a mixture
            location, scale = self._by_age(inputs.age, fold)
            apart = (location - rul.location) / FAMILIES[rul.family].law.deviation
            variance = (1 - share) * (rul.scale**2 + share * apart**2) + share * scale**2
            rul = replace(rul, location=rul.location + share * (location - rul.location), scale=np.sqrt(variance))
        if not self.regression.lifetime:
            return rul
        rul = replace(rul, scale=rul.scale * self.widening)
        beyond = np.exp(rul.log_survival(np.maximum(self.oldest - inputs.age, 0)))
        return replace(rul, tail=1 + self.constants.extrapolation * self.outliving * beyond)

    def _highest(self, age: np.ndarray) -> np.ndarray:
        """The ceiling as a location."""
        fit, left = self.regression, np.maximum(self.ceiling - age, self.constants.ceiling[1] * self.life)
        return FAMILIES[fit.family].response(self.ceiling if fit.lifetime else self.elapsed(age) + left)

    def far(self, location: np.ndarray, age: np.ndarray) -> np.ndarray:
        """From 0 at failure to 1 long before it."""
        return -np.expm1(-np.square(self._remaining(location, age) / self.constants.near))

    def _by_age(self, age: np.ndarray, fold: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale that the age alone gives the head's response."""
        lives = AgeAlone(self.baseline, self.life).at(age, fold)
        return (lives.location, lives.scale) if self.regression.lifetime else self.as_response(lives, age)

    def as_response(self, rul: RemainingLife, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale of the head's response that are most like another distribution."""
        family = FAMILIES[self.regression.family]
        low, middle, high = family.response(rul.quantile(special.ndtr([-1, 0, 1])).T + self.elapsed(age))
        return middle, (high - low) / (2 * family.law.deviation)

    def _remaining(self, location: np.ndarray, age: np.ndarray) -> np.ndarray:
        """The RUL at a location, in typical lives."""
        return np.maximum(FAMILIES[self.regression.family].time(location) - self.elapsed(age), 0) / self.life
