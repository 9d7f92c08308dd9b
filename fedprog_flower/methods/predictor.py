"""From regression inputs to distributions of remaining life."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import special

from ..base import records
from ..numerics.blend import Blend, Terms
from ..numerics.calibration import AGE_KNOTS
from ..numerics.distribution import RemainingLife
from ..numerics.families import FAMILIES
from ..numerics.lls import Regression
from ..numerics.wide import Wide
from .context import CONTEXT, loss
from .reach import Reach, Situation
from .recipe import Inputs

_RUL_KNOTS = np.array([-3.0, -2.2, -1.5, -0.8, 0.0, 1.0, 2.5, 5.0])
"""Of log(RUL / typical life + 0.05). Between them the corrections are linear."""
_RAMP_SIZES = np.array([0.1, 0.1, 0.1, 0.1, 0.3, 1.0, 1.0])
"""RULs of several lives occur where few units fail. There the head knows little more than their order."""


class Forecaster(ABC):
    """A regression, calibrated and bounded."""

    regression: Regression | Wide
    life: float
    ceiling: float
    """The longest life that the sensors may foretell."""
    widening: np.ndarray
    """The calibration's factor at each of AGE_KNOTS."""

    @abstractmethod
    def distribution(self, inputs: Inputs, fold: np.ndarray | None = None) -> RemainingLife:
        """By the mean of the members or, given each row's fold, by the member that held it out."""

    def judged(self, inputs: Inputs) -> tuple[RemainingLife, np.ndarray]:
        """The distribution by all members, and each row's `Reach.strangeness`."""
        return self.distribution(inputs), np.zeros(len(inputs.age))

    @property
    def folds(self) -> np.ndarray:
        """Those that a member has held out."""
        return self.regression.folds

    def age_only(self, baseline: Regression) -> "Predictor":
        """A regression without sensors, within the same bounds."""
        return Predictor(baseline, self.life, self.ceiling, np.ones_like(self.widening))

    def elapsed(self, age: np.ndarray) -> np.ndarray:
        """The response's time that a running unit has survived."""
        return age if self.regression.offset is None else np.full(len(age), self.regression.offset)

    def _highest(self, age: np.ndarray) -> np.ndarray:
        """The ceiling as a location. An old unit may still be given a quarter of a typical life."""
        offset, family = self.regression.offset, FAMILIES[self.regression.family]
        longest = self.ceiling + 0 * age if offset is None else np.maximum(self.ceiling - age, self.life / 4) + offset
        return family.response(longest)

    def _remaining(self, location: np.ndarray, scale: np.ndarray, age: np.ndarray) -> RemainingLife:
        widening = np.interp(age / self.life, AGE_KNOTS, self.widening)
        return RemainingLife(self.regression.family, location, scale, self.elapsed(age), widening)


@records.record
class Predictor(Forecaster):
    regression: Regression | Wide
    life: float
    ceiling: float
    widening: np.ndarray
    baseline: Regression | None = None
    """Life by age alone, which the blend may mix in. None if `regression` is that itself."""
    blend: Blend | None = None
    reach: Reach | None = None
    tilt: float = 0.0
    """The share by which the second expert's weight in the blend grows, at most until it counts alone."""

    @property
    def folds(self) -> np.ndarray:
        own = self.regression.folds
        return own if self.baseline is None else np.intersect1d(own, self.baseline.folds)

    @cached_property
    def key(self) -> str:
        """Names the terms of a predictor without a tilt, which depend on neither blend nor widening."""
        return records.key((self.regression, self.ceiling, self.baseline))

    def distribution(self, inputs: Inputs, fold: np.ndarray | None = None) -> RemainingLife:
        if self.baseline is None:
            opinions = self.regression.opinions(inputs.x, None, fold)
            return self._remaining(opinions.locations[0], opinions.scale, inputs.age)
        return self.guarded(self.terms(inputs, fold), inputs, fold)[0]

    def judged(self, inputs: Inputs) -> tuple[RemainingLife, np.ndarray]:
        return super().judged(inputs) if self.baseline is None else self.guarded(self.terms(inputs, None), inputs, None)

    def guarded(self, terms: Terms, inputs: Inputs, fold: np.ndarray | None) -> tuple[RemainingLife, np.ndarray]:
        """As `judged`, from terms that are at hand."""
        rul = self.blended(terms, inputs.age, fold)
        if self.reach is None:
            return rul, np.zeros(len(rul))
        situation = self._situation(rul, inputs, terms)
        return self.reach.guarded(rul, situation), self.reach.strangeness(rul, situation)

    def blended(self, terms: Terms, age: np.ndarray, fold: np.ndarray | None) -> RemainingLife:
        location, log_scale = terms.location, terms.log_scale
        if self.blend is not None:
            own = self.blend.member_for(fold, len(age)), np.arange(len(age))
            location, log_scale = (table[own] for table in terms.corrected(self.blend.parameters))
        return self._remaining(np.minimum(location, self._highest(age)), np.exp(log_scale), age)

    def terms(self, inputs: Inputs, fold: np.ndarray | None) -> Terms:
        """What the blend may go by. Each factor is the size that the correction is expected to have."""
        fit, age, seen = self.regression, inputs.age, inputs.context
        opinions = fit.opinions(inputs.x, inputs.score_covariance, fold)
        experts = np.clip(opinions.locations, fit.y_centre - 8 * fit.y_scale, self._highest(age))
        location, contrast = experts.mean(axis=0), (experts[-1] - experts[0])[:, None]
        rul, far_off = self._nearness(location, age)
        ramps = np.clip((rul - _RUL_KNOTS[:-1]) / np.diff(_RUL_KNOTS), 0, 1) - (_RUL_KNOTS[1:] <= -0.8)
        ones, ages = np.ones_like(rul), np.clip(age[:, None] / self.life / [0.3, 1.2], 0, 1) - 0.5
        to_age = 2 * np.tanh((self._by_age(inputs, fold)[0] - location)[:, None] / (2 * fit.y_scale))
        on_location = []
        if isinstance(fit, Wide):
            leanings = np.hstack([1.5 * ones, 0.4 * far_off, 0.5 * seen, 0.7 * opinions.scatter[:, None]])
            on_location.append(leanings * 2 * np.tanh(contrast / (4 * fit.y_scale)))
            location = location + self._tilted(leanings, seen) * contrast[:, 0]
        on_location += [0.1 * ones, _RAMP_SIZES * ramps, 0.03 * ages, 0.1 * seen, 0.1 * seen * far_off]
        on_location += [0.03 * to_age, 0.2 * to_age * far_off, 0.1 * to_age * seen]
        if fit.offset is None:  # it was fitted to whole lives, and what a part of one is worth depends on the age
            hats = np.column_stack([np.interp(age / self.life, AGE_KNOTS, hat) for hat in np.eye(len(AGE_KNOTS))])
            on_location += [0.5 * to_age, 0.5 * to_age * hats, 0.2 * hats]
        uncertainties = [
            np.log(opinions.disagreement / fit.y_scale + 0.03) + 2,
            np.log(np.maximum(inputs.novelty, 0.5)),
        ]
        on_scale = [
            ones,
            0.5 * ramps,
            0.2 * ages,
            0.3 * seen,
            0.3 * seen * far_off,
            0.3 * np.column_stack(uncertainties),
        ]
        if isinstance(fit, Wide):
            on_scale.append(0.5 * opinions.scatter[:, None])
        scale = np.clip(opinions.scale, 1e-3 * fit.y_scale, 5 * fit.y_scale)
        return Terms(
            location, np.log(scale), opinions.disagreement, fit.y_scale * np.hstack(on_location), np.hstack(on_scale)
        )

    def _tilted(self, leanings: np.ndarray, seen: np.ndarray) -> np.ndarray | float:
        """What the second expert's weight gains. The blend's first terms are the `leanings` towards it."""
        if not self.tilt or self.blend is None:
            return 0.0
        weight = np.clip((1 + leanings @ self.blend.parameters[-1, : leanings.shape[1]]) / 2, 0, 1)
        return np.minimum(self.tilt * weight, 1 - weight) * np.exp(-3 * loss(seen))  # it knows damaged histories less

    def blend_size(self) -> int:
        """The number of terms."""
        none = np.empty(0)
        terms = self.terms(
            Inputs(none, np.empty((0, self.regression.inputs)), None, np.empty((0, len(CONTEXT))), none), None
        )
        return terms.on_location.shape[1] + terms.on_scale.shape[1]

    @property
    def by_age(self) -> "Predictor":
        assert self.baseline is not None
        return self.age_only(self.baseline)

    def _by_age(self, inputs: Inputs, fold: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """The location and the scale that the age alone suggests."""
        offset, rul = self.regression.offset, self.by_age.distribution(inputs, fold)
        location, scale, family = rul.location, rul.scale, FAMILIES[rul.family]
        if offset is not None:
            low, location, high = family.response(rul.quantile(special.ndtr([-1, 0, 1])).T + offset)
            scale = (high - low) / (2 * family.law.deviation)
        return np.minimum(location, self._highest(inputs.age)), scale

    def _nearness(self, location: np.ndarray, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rows, 1) The RUL on the scale of _RUL_KNOTS, and a ramp from 0 just before failure to 1 a life before it."""
        remaining = FAMILIES[self.regression.family].time(location) - self.elapsed(age)
        rul = np.log(np.maximum(remaining, 0) / self.life + 0.05)[:, None]
        return rul, np.clip(1 - rul / _RUL_KNOTS[1], 0, 1)

    def _situation(self, rul: RemainingLife, inputs: Inputs, terms: Terms) -> Situation:
        far_off, whole_lives = self._nearness(rul.location, inputs.age)[1][:, 0], self.regression.offset is None
        return Situation(inputs, self.life, far_off, terms.disagreement, *self._by_age(inputs, None), whole_lives)
