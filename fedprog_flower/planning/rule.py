"""When to service a part, so that its long-run cost for a unit of time is least.

Running on earns the long-run cost rate, and risks the extra cost of a failure. The part is due when waiting for the
next look no longer pays. The risks count as far as they beat the best fixed interval on held-out units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import integrate, special

from ..fleet.fleet import Fleet
from ..fleet.time_units import spoken
from ..model.lead_times import LAST, LIFE_LEVELS, LIMITS, LOOK, SHARES
from ..model.model import Model
from ..model.risks import ROUGH
from ..numerics.survival.distribution import RemainingLife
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
class ByRisks:
    """What came of servicing held-out units once their risk within a LOOK had passed a limit."""

    limit: float
    cycle: Cycle
    serviced: np.ndarray
    """The share of them by each of SHARES of their life."""
    error: float
    """The standard error of the cycle's rate."""


@dataclass(frozen=True, eq=False)
class Rule:
    """Times are in the fleet's unit."""

    model: Model
    fleet: Fleet
    planned: float
    failure: float
    timing: Timing
    machine_lives: np.ndarray | None = None
    """For a mode of failure: `lives`, as all modes end them."""

    @property
    def life(self) -> float:
        return typical_life(self.model, self.fleet)

    def by_age(self, age: np.ndarray) -> RemainingLife:
        factor = self.model.per_unit_of(self.fleet)
        return self.model.by_age(folded=False).at(age * factor).scaled(1 / factor)

    @cached_property
    def lives(self) -> np.ndarray:
        """Evenly spaced quantiles of the training lives: the family's, bent to pass through those that were seen."""
        if self.machine_lives is not None:
            return self.machine_lives
        new, lead_times = self.by_age(np.zeros(1)), self.model.summary.lead_times
        fitted = np.maximum(new.quantile(_LEVELS)[0], 1e-9 * self.life)
        if lead_times is None or not (known := np.isfinite(lead_times.lives)).any():
            return fitted
        factors = np.log(lead_times.lives[known] * self.life / np.interp(LIFE_LEVELS[known], _LEVELS, fitted))
        factors *= self.model.summary.failures / (self.model.summary.failures + ROUGH)  # few lives show no shape
        return np.sort(fitted * np.exp(np.interp(special.ndtri(_LEVELS), special.ndtri(LIFE_LEVELS[known]), factors)))

    @cached_property
    def interval(self) -> float:
        """The best fixed one by the training lives; infinite if running to failure is as good."""
        lives, shares = self.lives, _LEVELS
        lengths = (np.cumsum(lives) - lives / 2) / len(lives) + lives * (1 - shares)
        rates = (self.planned + (self.failure - self.planned) * shares) / lengths
        rates = rates[shares < 0.9]  # a longer one is no interval, but a play of the family's tail
        return float(lives[rates.argmin()]) if rates.min() < 0.99 * self.failure / lives.mean() else np.inf

    def cycle(self, interval: float, age: float = 0.0) -> Cycle:
        """By a fixed interval, for a part that has reached an age."""
        lives = np.append(self.lives[self.lives > age], age) if age else self.lives
        cost = np.where(lives <= interval, self.failure, self.planned)
        return Cycle(float(cost.mean()), float(np.minimum(lives, max(interval, age)).mean()))

    @cached_property
    def held_out(self) -> ByRisks:
        """At the limit that renewal theory gives for the best rate, or at a higher one if that did clearly better."""
        tried = list(map(self._by_risks, LIMITS))
        best = self._by_risks(self._limit(min(own.cycle.rate for own in tried)))
        others = [own for own in tried if own.limit > best.limit and self.model.summary.lead_times]
        return min([best, *others], key=lambda own: own.cycle.rate + own.error * (own is not best))

    def _limit(self, rate: float) -> float:
        return float(min(rate * LOOK * self.life / self._extra, LIMITS[-1]))

    @property
    def _extra(self) -> float:
        return max(self.failure - self.planned, 1e-9 * self.planned)

    def _by_risks(self, limit: float) -> ByRisks:
        lead_times, middles = self.model.summary.lead_times, (SHARES[1:] + SHARES[:-1]) / 2
        failures, expected = 0, np.append(np.clip(1 - (1 - middles) / (4 * LOOK), 0, 1), 1 - 2 * limit)
        seen = expected
        if lead_times:
            row = np.array([np.interp(np.log(limit), np.log(LIMITS), column) for column in lead_times.passed.T])
            in_time = np.interp((self.timing.lead + self.timing.every) / self.life, LAST, row[-len(LAST) :])
            failures, seen = lead_times.failures, np.append(row[: -len(LAST)], in_time)
        passed = (failures * seen + _PRIOR_FAILURES * expected) / (count := failures + _PRIOR_FAILURES)
        missed, used = 1 - passed[-1], max(1 - passed[:-1] @ np.diff(SHARES), LOOK)
        missed = (missed * failures + 0.5) / (failures + 1) if failures else missed  # Jeffreys: none seen is not none
        cycle = Cycle(self.planned + self._extra * missed, used * self.lives.mean())
        variance = (self._extra / cycle.cost) ** 2 * missed * (1 - missed) + (1 - used) / used / 3
        serviced = np.interp(SHARES, [0, *middles, 1], [0, *passed[:-1], 1])
        return ByRisks(limit, cycle, serviced, float(cycle.rate * np.sqrt(variance / count)))

    @cached_property
    def trust(self) -> float:
        """The chance that the risks beat the best fixed interval. Both costs are known from the same few failures."""
        if self.model.summary.head == "age only":
            return 0.0
        fixed, failing = self.cycle(self.interval), np.mean(self.lives <= self.interval)
        lengths = np.minimum(self.lives, self.interval) / fixed.length
        variance = (self._extra / fixed.cost) ** 2 * failing * (1 - failing) + lengths.var()
        error = np.hypot(self.held_out.error, fixed.rate * np.sqrt(variance / self.model.summary.failures))
        return float(special.ndtr((fixed.rate - self.held_out.cycle.rate) / error))

    def due_in(self, rul: RemainingLife, age: np.ndarray, silent: np.ndarray) -> np.ndarray:
        """(rows,) In how long each is to be serviced; infinite if that can wait for the next look.

        The next look will know no more of a `silent` one, so that keeps to the limit of renewal theory.
        """
        if self.failure <= self.planned:
            return np.full(len(rul), np.inf)
        times = self.timing.lead + self.timing.every * np.linspace(0, 1, _STEPS + 1)
        # Both ways are hazard rates in units of their limits. The fixed interval's reaches its limit just then.
        limit = np.where(silent, min(self._limit(self.held_out.cycle.rate), self.held_out.limit), self.held_out.limit)
        own, limit = rul.failure_probability(times), -np.log1p(-limit[:, None]) / (LOOK * self.life)
        by_risks = own / limit - integrate.cumulative_trapezoid(1 - own, times, initial=0)
        by_age = ((age[:, None] + times) ** 3 - age[:, None] ** 3) / (3 * self.interval**2) - times
        best = np.argmin(self.trust * by_risks + (1 - self.trust) * by_age, axis=1)
        if LOOK * self.life > self.timing.every:  # the limit was tried on the risk within a whole LOOK
            soon = rul.failure_probability(self.timing.lead + LOOK * self.life) - own[:, 0]
            best = np.minimum(best, _STEPS - (self.trust * soon > limit[:, 0] * LOOK * self.life))
        best[age < min(self.timing.every, LOOK * self.life)] = _STEPS  # its successor would be no better
        best = np.where(own[:, -1] > _LIKELY, np.minimum(best, np.argmax(own[:, 1:] > _LIKELY / _STEPS, axis=1)), best)
        return np.where(best < _STEPS, times[best], np.inf)

    def unaided(self, rul: RemainingLife) -> np.ndarray:
        """(rows,) In how long each is best serviced if nothing more is learnt of it."""
        times = np.column_stack([np.zeros(len(rul)), rul.quantile(levels := np.geomspace(1e-4, 0.9, 25))])
        running = integrate.cumulative_trapezoid(1 - (risk := np.append(0, levels)) + 0 * times, times, initial=0)
        return times[np.arange(len(rul)), np.argmax(self.held_out.cycle.rate * running - self._extra * risk, axis=1)]

    def service_age(self, life: np.ndarray, level: np.ndarray | float) -> np.ndarray:
        """At which later plans will service a part that would last so long. `level` is a quantile of their notice."""
        if self.failure <= self.planned:
            return life
        share = np.interp(level, self.held_out.serviced, SHARES)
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
        lead_times, share = self.model.summary.lead_times, self.held_out.cycle.rate / self.cycle(self.interval).rate
        if not (lead_times and lead_times.failures):
            return f"No held-out unit shows whether the risks beat {fixed}. Replay the plan on other machines."
        text = (
            f"On held-out units ({lead_times.failures} failed), going by the risks cost about {share:.0%} of {fixed}."
        )
        if self.trust > 0.95:
            return text
        text += " That is no sure gain, so the plan falls back towards "
        return f"{text}{'that interval' if np.isfinite(self.interval) else 'that'}: the risks count {self.trust:.0%}."


def first_of(modes: Sequence[Rule]) -> np.ndarray:
    """The `lives` of a machine that any of these modes ends."""
    ages = np.unique(np.concatenate([mode.lives for mode in modes]))
    left = np.prod([1 - np.interp(ages, mode.lives, _LEVELS, left=0) for mode in modes], axis=0)
    return np.interp(_LEVELS, 1 - left, ages)


def of_machine(modes: Sequence[Rule]) -> Rule:
    """That of the most frequent mode, with the costs of all by their frequency."""
    counts = np.array([mode.model.summary.failures for mode in modes])
    planned, failure = np.average([(mode.planned, mode.failure) for mode in modes], axis=0, weights=counts).tolist()
    return replace(modes[int(counts.argmax())], planned=planned, failure=failure)
