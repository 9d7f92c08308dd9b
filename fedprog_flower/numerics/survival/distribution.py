"""The distribution of remaining life."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ...base import records
from ...base.errors import SettingsError
from .families import FAMILIES

_points, _weights = np.polynomial.legendre.leggauss(48)
_t = (_points + 1) / 2
# Gauss-Legendre on (0, 1), crowded towards both ends, where a quantile function is steep.
_LEVELS, _WEIGHTS = _t**3 * (10 - 15 * _t + 6 * _t**2), _weights * 15 * _t**2 * (1 - _t) ** 2


@dataclass(frozen=True, eq=False)
class NearHazards:
    """Between two of a row's `edges`, its hazard rate is that of the family times a factor, plus a constant rate."""

    edges: np.ndarray
    """(rows, 1 + horizons) In the time T."""
    factors: np.ndarray
    """(rows, horizons), as is `rates`."""
    rates: np.ndarray


class Distribution(ABC):
    """Of the RUL. Given a number, a method returns one value a row; given a list of k numbers, (rows, k)."""

    cap: float

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def normal_score(self, rul: np.ndarray | float) -> np.ndarray:
        """Where each row's own `rul` lies, whatever the cap: standard normal if the distributions are right."""

    @abstractmethod
    def _quantile(self, levels: np.ndarray) -> np.ndarray:
        """The rows are the last axis."""

    def capped(self, cap: float | None) -> Self:
        """Limit the RUL, as benchmarks on NASA's engines do.

        Args:
            cap: The limit, or None.

        Returns:
            The distribution of min(RUL, cap).

        Raises:
            FedprogError: The cap is not above 0.
        """
        if cap is not None and not cap > 0:
            raise SettingsError(f"The cap cannot be {cap}. Give a positive time.")
        return self if cap is None else replace(self, cap=min(cap, self.cap))  # type: ignore[type-var]

    def quantile(self, level: ArrayLike) -> np.ndarray:
        """The RUL before which a unit fails with a given probability.

        Args:
            level: That probability, or a list of them, which gives a column for each.

        Returns:
            One value a row.

        Raises:
            FedprogError: A level is not between 0 and 1.
        """
        levels = np.asarray(level, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise SettingsError(f"A probability cannot be {level!r}. Give a number from 0 to 1.")
        return self._quantile(levels[..., None]).T

    def median(self) -> np.ndarray:
        """The median RUL of each row."""
        return self.quantile(0.5)

    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The central interval of the RUL.

        Args:
            level: The probability that a central interval is to hold.

        Returns:
            The lower and the upper ends, one a row.

        Raises:
            FedprogError: The level is not between 0 and 1.
        """
        if not 0 < level < 1:
            raise SettingsError(f"The level cannot be {level}. Give a number between 0 and 1, such as 0.9.")
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def mean(self) -> np.ndarray:
        """The expected RUL, by quadrature."""
        below = np.ones(len(self)) if np.isinf(self.cap) else special.ndtr(self.normal_score(self.cap))
        total = sum(weight * self._quantile(level * below) for level, weight in zip(_LEVELS, _WEIGHTS, strict=True))
        return total * below + (0 if np.isinf(self.cap) else self.cap * (1 - below))

    def survival(self, horizon: ArrayLike) -> np.ndarray:
        """The probability of still running after some more time.

        Args:
            horizon: A time, a text such as '30d', or a list of them, which gives a column for each.

        Returns:
            One value a row.

        Raises:
            FedprogError: The horizon is no time of 0 or more.
        """
        return 1 - self.failure_probability(horizon)

    def failure_probability(self, horizon: ArrayLike) -> np.ndarray:
        """The probability of failing within `horizon`."""
        times = np.asarray(horizon, dtype=float)[..., None]
        if not (times >= 0).all():
            raise SettingsError(f"The horizon cannot be {horizon!r}. Give a time of 0 or more.")
        return np.where(times >= self.cap, 1, special.ndtr(self.normal_score(times))).T

    def sample(self, draws: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """Draw random RULs.

        Args:
            draws: Their number for each row.
            seed: A number or a NumPy generator.

        Returns:
            An array (rows, draws).
        """
        return self._quantile(np.random.default_rng(seed).random((draws, len(self)))).T

    def log_survival(self, rul: np.ndarray) -> np.ndarray:
        """The log probability of outliving each row's own `rul`, whatever the cap."""
        return special.log_ndtr(-self.normal_score(rul))


@dataclass(frozen=True, eq=False)
class FirstFailure(Distribution):
    """The time until the first of several parts fails, if they fail independently, given what is known of each."""

    causes: tuple[Distribution, ...]
    cap: float = np.inf

    def __len__(self) -> int:
        return len(self.causes[0])

    def normal_score(self, rul: np.ndarray | float) -> np.ndarray:
        return -special.ndtri_exp(sum(cause.log_survival(np.asarray(rul)) for cause in self.causes))

    def _quantile(self, levels: np.ndarray) -> np.ndarray:
        high = np.min([cause._quantile(levels) for cause in self.causes], axis=0)
        low = np.min([cause._quantile(levels / len(self.causes)) for cause in self.causes], axis=0)
        for _ in range(40):
            early = self.normal_score(middle := (low + np.minimum(high, 1e300)) / 2) < special.ndtri(levels)
            low, high = np.where(early, middle, low), np.where(early, high, middle)
        return np.minimum(np.where(levels < 1, high, np.inf), self.cap)


@dataclass(frozen=True, eq=False)
class RemainingLife(Distribution):
    """The RUL distributions of some running units: of T - `elapsed`, given that T exceeds `elapsed`.

    T has a family's distribution, but for the hazards that are `near`. Models of formats 1 and 2 have a `widening`
    instead, which multiplies the normal score of every probability, and a `tail`, which does so in the upper half.
    """

    ARRAYS: ClassVar = "location", "scale", "elapsed", "widening", "tail"

    family: str
    location: np.ndarray
    scale: np.ndarray
    elapsed: np.ndarray
    widening: np.ndarray | float = 1.0
    cap: float = np.inf
    tail: np.ndarray | float = 1.0
    near: NearHazards | None = None

    def __len__(self) -> int:
        return len(self.location)

    @staticmethod
    def join(parts: list["RemainingLife"]) -> "RemainingLife":
        """The rows of several, one after another."""
        columns = [np.broadcast_arrays(*(getattr(p, name) for name in p.ARRAYS)) for p in parts]
        location, scale, elapsed, widening, tail = np.concatenate(columns, axis=1)
        near = parts[0].near and records.join([part.near for part in parts])
        return RemainingLife(parts[0].family, location, scale, elapsed, widening, tail=tail, near=near)

    def take(self, rows: np.ndarray) -> "RemainingLife":
        """Some of the rows."""
        arrays = {name: np.broadcast_to(getattr(self, name), len(self))[rows] for name in self.ARRAYS}
        return RemainingLife(self.family, cap=self.cap, near=self.near and records.take(self.near, rows), **arrays)

    def scaled(self, factor: float) -> "RemainingLife":
        """In another unit of time."""
        if factor == 1:
            return self
        log = FAMILIES[self.family].log
        location, scale = (
            (self.location + np.log(factor), self.scale) if log else (self.location * factor, self.scale * factor)
        )
        near = self.near and NearHazards(self.near.edges * factor, self.near.factors, self.near.rates / factor)
        return replace(
            self, location=location, scale=scale, elapsed=self.elapsed * factor, cap=self.cap * factor, near=near
        )

    def instead(self, chosen: np.ndarray, plain: "RemainingLife") -> "RemainingLife":
        """With the `chosen` rows of another, of the same family, that has no near hazards."""
        if not chosen.any():
            return self
        if near := self.near:
            edges = near.edges - near.edges[:, :1] + plain.elapsed[:, None]
            slight = 1e-12 / np.diff(near.edges)
            plain = replace(plain, near=NearHazards(edges, np.ones_like(slight), slight))
        return self.join([self, plain]).take(np.arange(len(self)) + len(self) * chosen)

    def normal_score(self, rul: np.ndarray | float) -> np.ndarray:
        hazard = np.maximum(self._total_hazard(self.elapsed + rul) - self._total_hazard(self.elapsed), 0)
        score = -special.ndtri_exp(-hazard)
        return score / self._stretch(score)

    def _stretch(self, score: np.ndarray) -> np.ndarray:
        return self.widening * np.where(score > 0, self.tail, 1)

    def _standard(self, time: np.ndarray) -> np.ndarray:
        return (FAMILIES[self.family].response(time) - self.location) / self.scale

    def _total_hazard(self, time: np.ndarray) -> np.ndarray:
        law, near = FAMILIES[self.family].law, self.near
        own = law.hazard(self._standard(time))
        if near is None:
            return own
        edges = near.edges.T
        at = law.hazard(self._standard(edges))
        total = np.maximum(own - at[-1], 0)
        for j, (factor, rate) in enumerate(zip(near.factors.T, near.rates.T, strict=True)):
            total += factor * (np.clip(own, *at[j : j + 2]) - at[j]) + rate * (
                np.clip(time, *edges[j : j + 2]) - edges[j]
            )
        return total

    def _own_time(self, hazard: np.ndarray) -> np.ndarray:
        """When the family's cumulative hazard is this."""
        family = FAMILIES[self.family]
        with np.errstate(divide="ignore"):
            return family.time(self.location + self.scale * family.law.inverse_hazard(hazard))

    def _quantile(self, levels: np.ndarray) -> np.ndarray:
        score = special.ndtri(levels)
        hazard = self._total_hazard(self.elapsed) - special.log_ndtr(-score * self._stretch(score))
        time = self._own_time(hazard) if self.near is None else self._near_time(self.near, hazard)
        return np.clip(time - self.elapsed, 0, self.cap)

    def _near_time(self, near: NearHazards, hazard: np.ndarray) -> np.ndarray:
        """The inverse of `_total_hazard`: Newton's method within the right cell, with bisection where that strays."""
        family, edges, rows = FAMILIES[self.family], near.edges.T, np.arange(len(self))
        at, reached = family.law.hazard(self._standard(edges)), self._total_hazard(edges)
        beyond = self._own_time(at[-1] + np.maximum(hazard - reached[-1], 0))
        cell = sum(hazard > each for each in reached[1:-1]) + np.zeros(hazard.shape, dtype=int)
        start, own, factor, rate = (table[cell, rows] for table in (edges, at, near.factors.T, near.rates.T))
        rest = np.minimum(hazard, reached[-1]) - reached[cell, rows]
        low, high = start, np.minimum(self._own_time(own + rest / factor), start + rest / rate)
        time = high = np.clip(high, start, edges[cell + 1, rows])
        for _ in range(60):
            total, slope, _ = family.law.survival_loss(self._standard(time))
            excess = factor * (total - own) + rate * (time - start) - rest
            low, high = np.where(excess < 0, time, low), np.where(excess < 0, high, time)
            guess = time - excess / (factor * slope / (self.scale * time**family.log) + rate)
            before, time = time, np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
            if (abs(time - before) <= 1e-10 * time).all():
                break
        return np.where(hazard < reached[-1], time, np.maximum(beyond, edges[-1]))
