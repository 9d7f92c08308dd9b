"""When to service a part, so that its long-run cost for a unit of time is least.

Running on earns the long-run cost rate, and risks the extra cost of a failure. The part is due when waiting for the
next look no longer pays. The risks count as far as they beat the best fixed interval on held-out units.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import integrate, special

from ..fleet.fleet import Fleet
from ..fleet.time_units import spoken
from ..model.model import Model
from ..model.notice import LIMITS, LOOK, SHARES
from ..numerics.distribution import RemainingLife
from .terms import Timing, typical_life

_STEPS = 8
"""The dates between two looks at which work can be planned."""
_PRIOR_FAILURES = 2
"""What it is worth that calibrated risks should miss about twice their limit, and give some two looks of notice."""
_LIKELY = 0.5
"""A part that is so likely to fail before the next look is due, however little its risks count otherwise."""
_LEVELS = (np.arange(2000) + 0.5) / 2000


@dataclass(frozen=True)
class Cycle:
    """The means from one renewal to the next."""

    cost: float
    length: float

    @property
    def rate(self) -> float:
        return self.cost / self.length


@dataclass(frozen=True, eq=False)
class Rule:
    """Times are in the fleet's unit."""

    model: Model
    fleet: Fleet
    planned: float
    failure: float
    timing: Timing

    @property
    def life(self) -> float:
        return typical_life(self.model, self.fleet)

    def by_age(self, age: np.ndarray) -> RemainingLife:
        factor = self.model.per_unit_of(self.fleet)
        return self.model.by_age(folded=False).at(age * factor).scaled(1 / factor)

    @cached_property
    def lives(self) -> np.ndarray:
        """Evenly spaced quantiles of the training lives."""
        return self.by_age(np.zeros(1)).quantile(_LEVELS)[0]

    @cached_property
    def interval(self) -> float:
        """The best fixed one by the training lives; infinite if running to failure is as good."""
        lives, shares = self.lives, _LEVELS
        lengths = np.cumsum(lives) / len(lives) + lives * (1 - shares)
        rates = (self.planned + (self.failure - self.planned) * shares) / np.maximum(lengths, 1e-300)
        return float(lives[rates.argmin()]) if rates.min() < 0.99 * self.failure / lives.mean() else np.inf

    def cycle(self, interval: float, age: float = 0.0) -> Cycle:
        """By a fixed interval, for a part that has reached an age."""
        lives = age + self.by_age(np.array([age])).quantile(_LEVELS)[0] if age else self.lives
        cost = np.where(lives <= interval, self.failure, self.planned)
        return Cycle(float(cost.mean()), float(np.minimum(lives, max(interval, age)).mean()))

    @cached_property
    def held_out(self) -> tuple[Cycle, np.ndarray, float]:
        """By the risks alone: the cycle, the share of parts that are serviced by each of SHARES of their life, and the
        standard error of the rate. The limit on the risk and the rate depend on each other."""
        notice, extra = self.model.summary.notice, max(self.failure - self.planned, 1e-9)
        failures, rate = notice.failures if notice else 0, self.planned / self.lives.mean()
        middles, count = (SHARES[1:] + SHARES[:-1]) / 2, failures + _PRIOR_FAILURES
        for _ in range(4):
            limit = min(rate * LOOK * self.life / extra, LIMITS[-1])
            expected = np.append(np.clip(1 - (1 - middles) / (4 * LOOK), 0, 1), 1 - 2 * limit)
            seen = (
                [np.interp(np.log(limit), np.log(LIMITS), column) for column in notice.passed.T] if notice else expected
            )
            passed = (failures * np.array(seen) + _PRIOR_FAILURES * expected) / count
            missed, used = 1 - passed[-1], max(1 - passed[:-1] @ np.diff(SHARES), LOOK)
            cycle = Cycle(self.planned + extra * missed, used * self.lives.mean())
            rate = cycle.rate
        doubt = (missed * failures + 1) / (failures + 2) if failures else missed
        error = rate * np.sqrt((extra**2 * doubt * (1 - doubt) / cycle.cost**2 + (1 - used) / used / 3) / count)
        serviced = np.interp(SHARES, [0, *middles, 1], [0, *passed[:-1], 1])
        return cycle, serviced, float(error)

    @cached_property
    def trust(self) -> float:
        """The chance that the risks beat the best fixed interval."""
        if self.model.summary.head == "age only":
            return 0.0
        cycle, _, error = self.held_out
        return float(special.ndtr((self.cycle(self.interval).rate - cycle.rate) / error))

    @cached_property
    def rate(self) -> float:
        """The long-run cost for a unit of time that is expected of the rule."""
        return self.trust * self.held_out[0].rate + (1 - self.trust) * self.cycle(self.interval).rate

    def due_in(self, rul: RemainingLife, by_age: RemainingLife) -> np.ndarray:
        """(rows,) In how long each is to be serviced; infinite if that can wait for the next look."""
        if self.failure <= self.planned:
            return np.full(len(rul), np.inf)
        times = self.timing.lead + self.timing.every * np.linspace(0, 1, _STEPS + 1)
        own = rul.failure_probability(times)
        risk = self.trust * own + (1 - self.trust) * by_age.failure_probability(times)
        running = integrate.cumulative_trapezoid(1 - risk, times, initial=0)
        best = np.argmax(self.rate * running - (self.failure - self.planned) * risk, axis=1)
        best = np.where(own[:, -1] > _LIKELY, np.minimum(best, np.argmax(own[:, 1:] > _LIKELY / _STEPS, axis=1)), best)
        return np.where(best < _STEPS, times[best], np.inf)

    def service_age(self, life: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """At which later plans will service a part that would last so long. `level` is a quantile of their notice."""
        if self.failure <= self.planned:
            return life
        share = np.interp(level, self.held_out[1], SHARES)
        return self.trust * share * life + (1 - self.trust) * np.minimum(self.interval, life)

    @property
    def verdict(self) -> str:
        """What the plan stands on, in words."""
        if self.failure <= self.planned:
            return "A failure costs no more than planned work, so the plan is to run to failure."
        fixed = "running to failure"
        if np.isfinite(self.interval):
            fixed = f"the best fixed interval ({spoken(self.interval, self.timing.unit)})"
        if self.model.summary.head == "age only":
            return f"The model uses the age alone, so the plan falls back to {fixed}."
        notice, share = self.model.summary.notice, self.held_out[0].rate / self.cycle(self.interval).rate
        if not (notice and notice.failures):
            return f"No held-out unit shows whether the risks beat {fixed}. Replay the plan on other machines."
        text = f"On held-out units ({notice.failures} failed), going by the risks cost about {share:.0%} of {fixed}."
        if self.trust > 0.95:
            return text
        text += " That is no sure gain, so the plan falls back towards "
        return f"{text}{'that interval' if np.isfinite(self.interval) else 'that'}: the risks count {self.trust:.0%}."
