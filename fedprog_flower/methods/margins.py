"""What a model's own held-out units cannot tell it, and is therefore chosen over many fleets."""

from dataclasses import replace

from ..base.records import record


@record
class Margins:
    """A model keeps those that it was made with. `python -m simulations validation` searches them."""

    averaged: float
    """The factor on the interval of a mean of members, as it is the single members that were calibrated."""
    diverse: float
    """The more a head's layers disagree, the more a mean gains: the log of that factor falls by this times the square
    of their usual disagreement, in scales."""
    refitted: float
    """The factor for a fit on all units."""
    near: float
    """The scale falls by this share near failure, where an interval that is right on average holds too often."""
    tilt: float
    """The share by which the weight of the wide head's second expert grows. The blend weighs single members, whose
    noise holds that weight down, and that expert gains most from their mean."""
    few_entered: float
    """At an age by which only so many units had come under watch, the sensors and the age alone count alike."""
    age_alone: float
    """The factor on the scale by age alone where that is mixed in, as it is an extrapolation there too."""
    damage: float
    """Real histories are damaged in other ways than the copies in training, so their scale grows up to this share."""
    novelty: float
    """How far single rows of a familiar unit exceed its mean novelty."""
    discord: float
    """The same for the disagreement among the head's layers."""
    unfamiliar: float
    """The largest factor on the scale of a unit unlike those in training."""


WIDE = Margins(
    averaged=1.1,
    diverse=0.2,
    refitted=1.0,
    near=0.1,
    tilt=1.0,
    few_entered=10.0,
    age_alone=1.25,
    damage=0.05,
    novelty=3.0,
    discord=1.5,
    unfamiliar=2.5,
)
_ONE_EXPERT = replace(WIDE, near=0.15, tilt=0.0, few_entered=1.0, age_alone=1.0, damage=0.1, discord=1.0)
NETWORK = replace(_ONE_EXPERT, averaged=1.05, diverse=0.0, novelty=0.9, unfamiliar=2.0)
"""Also for a user's module."""
LINEAR = replace(_ONE_EXPERT, averaged=1.0, refitted=1.1, damage=0.2, unfamiliar=1.5)
LIFETIME = replace(_ONE_EXPERT, averaged=1.0, refitted=1.1, near=0.1, few_entered=100.0, novelty=1.1, unfamiliar=4.0)
"""It needs more units at an age, as it is fitted to whole lives."""
