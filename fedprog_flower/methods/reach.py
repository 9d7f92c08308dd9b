"""Wider distributions where the training units did not reach. Held-out units cannot show how wrong a model is there."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..base.records import record
from ..numerics.calibration import AGE_KNOTS
from ..numerics.distribution import RemainingLife
from ..numerics.families import FAMILIES
from .context import loss
from .recipe import Inputs

_DAMAGE_MARGIN = 0.12
"""Real histories are damaged in other ways than the copies in training, so their scale grows by up to this share."""
_SLIGHT_LOSS = 0.08
"""What scattered gaps amount to in the context."""
_SCATTER = np.array([[1.1], [1.1]])
"""How far single rows of a familiar unit exceed its mean novelty, and its mean discord."""
_MOST_UNFAMILIAR = 2.5
"""The largest factor on the scale of a unit unlike those in training."""
_AGE_MARGIN = 1.25
"""At ages that few units were watched at, the age alone is an extrapolation too."""
_WIDEST = 2.0
"""The largest scale, over that by age alone. Given survival, a wider distribution is also a longer life."""
_TAIL = 2.5
"""The most that is added to the stretch of the upper half where the lifetime method extrapolates."""


@dataclass(frozen=True)
class Situation:
    """Of some rows."""

    inputs: Inputs
    life: float
    far_off: np.ndarray
    """From 0 just before the predicted failure to 1 a typical life before it."""
    disagreement: np.ndarray
    age_location: np.ndarray
    """What the age alone suggests, as is `age_scale`."""
    age_scale: np.ndarray
    whole_lives: bool
    """Whether the regression is the lifetime method's."""


@record
class Reach:
    scarcity: np.ndarray
    """At each of AGE_KNOTS, from 0 to 1: how few units had come under watch."""
    oldest: float
    outliving: float
    """The share of units that live beyond the oldest age."""
    novelty: float
    """What most training units stayed below, as is `discord`."""
    discord: float
    """The disagreement among a head's layers, in scales."""

    def guarded(self, rul: RemainingLife, at: Situation) -> RemainingLife:
        """A unit that looks worn is left nearly as it is, so that no doubt makes it look healthy."""
        rul = replace(rul, scale=np.minimum(rul.scale * self._widening(rul, at), _WIDEST * at.age_scale))
        if (
            share := np.interp(at.inputs.age / at.life, AGE_KNOTS, self.scarcity) * np.minimum(3 * at.far_off, 1)
        ).any():
            apart, deviation = at.age_location - rul.location, FAMILIES[rul.family].law.deviation
            own, by_age = rul.scale**2 + share * (apart / deviation) ** 2, (_AGE_MARGIN * at.age_scale) ** 2
            variance = (1 - share) * own + share * by_age
            rul = replace(rul, location=rul.location + share * apart, scale=np.sqrt(variance))
        if not at.whole_lives:
            return rul
        # A linear fit to censored lives cannot tell how far beyond the oldest age they go.
        beyond = special.ndtr(-rul.normal_score(np.maximum(self.oldest - at.inputs.age, 0)))
        return replace(rul, tail=1 + _TAIL * np.clip(2.5 * (self.outliving - 0.05), 0, 1) * beyond)

    def _widening(self, rul: RemainingLife, at: Situation) -> np.ndarray:
        lost = loss(at.inputs.context)
        novel, discordant = at.inputs.novelty / self.novelty, at.disagreement / rul.scale / self.discord
        unfamiliar = np.minimum(
            np.maximum(np.array([novel, discordant]) / _SCATTER, 1).prod(axis=0) ** 2, _MOST_UNFAMILIAR
        )
        healthy = np.clip(2.5 * at.far_off - 0.75, 0, 1)  # wear itself makes a unit look unusual
        widening = (1 + np.clip(lost - _SLIGHT_LOSS, 0, _DAMAGE_MARGIN)) * unfamiliar**healthy
        # Where failures are rare, a wider scale would only raise every risk.
        return widening ** np.clip(1.25 - 1.5 * self.outliving, 0, 1)
