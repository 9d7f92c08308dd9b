"""Whether a model's risks held in a replay: the failures that came, against those that it foretold."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..base.text import listing
from .replayed import ReplayedPart

OK = "ok"
TOO_LOW = "too low"
TOO_HIGH = "too high"
UNCLEAR = "unclear"

_FALSE_ALARMS = 0.05
"""At most this share of the sound fleets may be called off. All the tests of one fleet share it."""
_LEAST_FACTOR = 1.25
"""The risks must be off by this factor too, or a large fleet would be faulted for trifles."""
_LOW_RISK = 0.1
"""A failure after a review with a lower risk than this came without warning."""
_UNWARNED_SHARE = 0.05
"""So many more of the failures than were foretold may come without warning, as a model learns its tails poorly."""
_LATEST_SHARE = 1 / 3
"""This share of the period is also tested alone, so that a long and sound past does not hide a recent change."""
_FEWEST_FOR_OK = 10
_WIDEST_FACTOR_FOR_OK = 2
_LEVEL_FOR_OK = 0.95
"""The risks are right if there were so many failures, and it is so sure that they are not off by that factor."""
_COUNTLESS = 10**9
"""A model that was trained on so many failures has no error of estimation."""
_TINY = 1e-9

_NEXT_STEPS = {
    TOO_LOW: (
        "Do not rely on the dates: inspect the machines, and go by a fixed interval meanwhile. Find out what the "
        "failures had in common, such as a new way of failing or a changed sensor, and train again with them."
    ),
    TOO_HIGH: (
        "The plan may ask for work too early. Check that the tables hold all failures. If they do, train again with "
        "these records."
    ),
    OK: "Go on, and check again as failures come in.",
    UNCLEAR: "There are too few failures, here or in training, to tell. Check again, or train again, with more.",
}


@dataclass(frozen=True)
class Calibration:
    """The outcome of the check."""

    status: str
    """`OK`, `TOO_LOW`, `TOO_HIGH` or `UNCLEAR`."""
    finding: str
    """What was seen, in words."""
    parts: dict[str, str]
    """Each part's own status."""

    @property
    def is_off(self) -> bool:
        return self.status in (TOO_LOW, TOO_HIGH)

    @property
    def verdict(self) -> str:
        """The finding and the next step."""
        return f"{self.finding} {_NEXT_STEPS[self.status]}"

    def is_off_for(self, part: str) -> bool:
        """Whether this part's model is off, or else all are, as far as they could only be judged together."""
        parts_off = [name for name, status in self.parts.items() if status in (TOO_LOW, TOO_HIGH)]
        return self.is_off and (part in parts_off or not parts_off)


@dataclass(frozen=True, eq=False)
class Cases:
    """The reviews that are judged. The arrays are (reviews,)."""

    risk: np.ndarray
    """What the model said."""
    foretold: np.ndarray
    """The same, with allowance for how long the life was followed."""
    failed: np.ndarray
    latest: np.ndarray
    """Whether the review is in the latest stretch of the period. Without timestamps none is."""
    reviews_per_failure: float
    """So many reviews of a machine have the same failure within their horizon, and together they count once."""
    training_failures: int

    @staticmethod
    def of(part: ReplayedPart, horizon: float, every: float) -> "Cases":
        """A silent machine may be gone without the tables saying so. Its reviews are left out."""
        reviews = part.reviews
        foretold, failed = part.foretold_and_failed(horizon)
        latest = np.zeros(len(reviews), dtype=bool)
        if reviews.moment is not None:
            latest = reviews.moment >= reviews.moment.max() - _LATEST_SHARE * np.ptp(reviews.moment)
        cases = Cases(
            part.risk(horizon), foretold, failed, latest, max(horizon / every, 1), part.model.summary.failures
        )
        return cases.only(~reviews.silent(part.model))

    @staticmethod
    def joined(parts: list["Cases"]) -> "Cases":
        return Cases(
            risk=np.concatenate([part.risk for part in parts]),
            foretold=np.concatenate([part.foretold for part in parts]),
            failed=np.concatenate([part.failed for part in parts]),
            latest=np.concatenate([part.latest for part in parts]),
            reviews_per_failure=parts[0].reviews_per_failure,
            # The least sure of the models may be the one that foretells most of the failures.
            training_failures=min(part.training_failures for part in parts),
        )

    def only(self, chosen: np.ndarray) -> "Cases":
        arrays = {name: getattr(self, name)[chosen] for name in ("risk", "foretold", "failed", "latest")}
        return replace(self, **arrays)

    @property
    def observed(self) -> float:
        """The number of failures."""
        return float(self.failed.sum() / self.reviews_per_failure)

    @property
    def expected(self) -> float:
        """The number of failures that the model foretold."""
        return max(float(self.foretold.sum() / self.reviews_per_failure), _TINY)

    @property
    def in_words(self) -> str:
        return f"{max(self.foretold.mean(), 0):.1%} foretold, and {self.failed.mean():.1%} observed"


class _Suspicion(NamedTuple):
    """The result of one test."""

    p_value: float
    status: str
    evidence: str


def check_calibration(cases: dict[str, Cases], may_lack_failures: bool) -> Calibration:
    """Judge each part, and all of them together.

    If the tables `may_lack_failures`, as those of the running machines alone do, too few failures prove nothing.
    """
    cases = {name: part for name, part in cases.items() if len(part.risk)}
    if not cases:
        return Calibration(UNCLEAR, "The risks cannot be checked, as no look had recent readings.", {})
    together = Cases.joined(list(cases.values()))
    group_count = len(cases) + 1 if len(cases) > 1 else 1
    false_alarms = _FALSE_ALARMS / group_count
    judged = {name: _judge(part, false_alarms, may_lack_failures) for name, part in cases.items()}
    statuses = {name: status for name, (status, _) in judged.items()}

    for status in (TOO_LOW, TOO_HIGH):
        names = [name for name in judged if name and statuses[name] == status]
        if names:
            evidence = "; ".join(judged[name][1] for name in names)
            return Calibration(status, f"The risks of {listing(names)} are {status}: {evidence}.", statuses)
    status, evidence = _judge(together, false_alarms, may_lack_failures)
    openings = {OK: "The risks hold", UNCLEAR: "It is unclear whether the risks hold"}
    opening = openings.get(status, f"The risks are {status}")
    return Calibration(status, f"{opening}: {evidence}.", statuses)


def _judge(cases: Cases, false_alarms: float, may_lack_failures: bool) -> tuple[str, str]:
    """The status, and the evidence for it in words."""
    suspicions = _all_suspicions(cases)
    limit = false_alarms / len(suspicions)
    for status in (TOO_LOW,) if may_lack_failures else (TOO_LOW, TOO_HIGH):
        for suspicion in suspicions:
            if suspicion.status == status and suspicion.p_value < limit:
                return status, suspicion.evidence
    # What only the model's own error could explain does not call it off, but is no sign that it is right either.
    for suspicion in _all_suspicions(replace(cases, training_failures=_COUNTLESS)):
        if suspicion.p_value < limit:
            return UNCLEAR, suspicion.evidence
    return (OK if _is_surely_near(cases) else UNCLEAR), cases.in_words


def _all_suspicions(cases: Cases) -> list[_Suspicion]:
    suspicions = _suspicions(cases, "")
    if cases.latest.any():
        suspicions += _suspicions(cases.only(cases.latest), "in the last third of the time, ")
    return suspicions


def _suspicions(cases: Cases, when: str) -> list[_Suspicion]:
    """Test for too many failures, for too many that came without warning, and for too few."""
    observed = cases.observed
    expected = cases.expected
    too_many = too_few = too_many_unwarned = 1.0
    if observed > _LEAST_FACTOR * expected:
        too_many = _chance_of_at_least(observed, expected, cases.training_failures)
    if expected > _LEAST_FACTOR * observed:
        too_few = 1 - _chance_of_at_least(observed + 1, expected, cases.training_failures)

    calm = cases.only(cases.risk < _LOW_RISK)
    allowed = calm.expected + _UNWARNED_SHARE * observed
    unwarned = ""
    if calm.observed > _LEAST_FACTOR * allowed:
        # The model has learnt how often this happens from only so many of its failures.
        like_in_training = max(cases.training_failures * allowed / observed, 1)
        too_many_unwarned = _chance_of_at_least(calm.observed, allowed, like_in_training)
        calm_reviews = f"the reviews with a risk below {_LOW_RISK:.0%}"
        unwarned = f"failures came without warning, as {calm_reviews} had {calm.in_words}"
    return [
        _Suspicion(too_many, TOO_LOW, when + cases.in_words),
        _Suspicion(too_many_unwarned, TOO_LOW, when + unwarned),
        _Suspicion(too_few, TOO_HIGH, when + cases.in_words),
    ]


def _chance_of_at_least(count: float, expected: float, training_failures: float) -> float:
    """The chance of so many failures or more, if the model is right but for its own error of estimation.

    The count is Poisson, and its mean is known only as well as `training_failures` tell a rate. That makes it negative
    binomial, whose tail is an incomplete beta function.
    """
    training_failures = max(training_failures, 1)
    return float(special.betainc(count, training_failures, expected / (expected + training_failures)))


def _is_surely_near(cases: Cases) -> bool:
    """Whether both exact Poisson bounds of the number of failures are near what was foretold."""
    if cases.observed < _FEWEST_FOR_OK:
        return False
    lowest = special.gammaincinv(cases.observed, 1 - _LEVEL_FOR_OK)
    highest = special.gammaincinv(cases.observed + 1, _LEVEL_FOR_OK)
    return bool(cases.expected / _WIDEST_FACTOR_FOR_OK < lowest and highest < cases.expected * _WIDEST_FACTOR_FOR_OK)
