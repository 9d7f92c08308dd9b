"""The distribution of remaining life."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..base.errors import SettingsError
from .families import FAMILIES

_points, _weights = np.polynomial.legendre.leggauss(48)
_t = (_points + 1) / 2
# Gauss-Legendre on (0, 1), crowded towards both ends, where a quantile function is steep.
_LEVELS, _WEIGHTS = _t**3 * (10 - 15 * _t + 6 * _t**2), _weights * 15 * _t**2 * (1 - _t) ** 2


@dataclass(frozen=True, eq=False)
class RemainingLife:
    """The RUL distributions of some running units: of T - `elapsed`, given that T exceeds `elapsed`.

    `widening` stretches a distribution about its median: it multiplies the normal score of every probability. `tail`
    stretches its upper half further.

    Given a number, a method returns one value a row; given a list of k numbers, (rows, k).
    """

    ARRAYS: ClassVar = "location", "scale", "elapsed", "widening", "tail"

    family: str
    location: np.ndarray
    scale: np.ndarray
    elapsed: np.ndarray
    widening: np.ndarray
    cap: float = np.inf
    tail: np.ndarray | float = 1.0

    def __len__(self) -> int:
        return len(self.location)

    @staticmethod
    def join(parts: list["RemainingLife"]) -> "RemainingLife":
        """The rows of several, one after another."""
        columns = [np.broadcast_arrays(*(getattr(p, name) for name in p.ARRAYS)) for p in parts]
        location, scale, elapsed, widening, tail = np.concatenate(columns, axis=1)
        return RemainingLife(parts[0].family, location, scale, elapsed, widening, tail=tail)

    def take(self, rows: np.ndarray) -> "RemainingLife":
        """Some of the rows."""
        arrays = {name: np.broadcast_to(getattr(self, name), len(self))[rows] for name in self.ARRAYS}
        return RemainingLife(self.family, cap=self.cap, **arrays)

    def scaled(self, factor: float) -> "RemainingLife":
        """In another unit of time."""
        if factor == 1:
            return self
        log = FAMILIES[self.family].log
        location, scale = (
            (self.location + np.log(factor), self.scale) if log else (self.location * factor, self.scale * factor)
        )
        return replace(self, location=location, scale=scale, elapsed=self.elapsed * factor, cap=self.cap * factor)

    def capped(self, cap: float | None) -> Self:
        """The distribution of min(RUL, cap)."""
        if cap is not None and not cap > 0:
            raise SettingsError(f"The cap cannot be {cap}. Give a positive time.")
        return self if cap is None else replace(self, cap=min(cap, self.cap))

    def quantile(self, level: ArrayLike) -> np.ndarray:
        """The RUL that is not reached with probability `level`."""
        levels = np.asarray(level, dtype=float)
        if not ((levels >= 0) & (levels <= 1)).all():
            raise SettingsError(f"A probability cannot be {level!r}. Give a number from 0 to 1.")
        return self._quantile(levels[..., None]).T

    def median(self) -> np.ndarray:
        return self.quantile(0.5)

    def interval(self, level: float = 0.9) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper end of the central interval."""
        if not 0 < level < 1:
            raise SettingsError(f"The level cannot be {level}. Give a number between 0 and 1, such as 0.9.")
        return self.quantile((1 - level) / 2), self.quantile((1 + level) / 2)

    def mean(self) -> np.ndarray:
        """The expected RUL, by quadrature."""
        below = np.ones(len(self)) if np.isinf(self.cap) else special.ndtr(self.normal_score(self.cap))
        total = sum(weight * self._quantile(level * below) for level, weight in zip(_LEVELS, _WEIGHTS, strict=True))
        return total * below + (0 if np.isinf(self.cap) else self.cap * (1 - below))

    def survival(self, horizon: ArrayLike) -> np.ndarray:
        """The probability of still running after `horizon` more time."""
        return 1 - self.failure_probability(horizon)

    def failure_probability(self, horizon: ArrayLike) -> np.ndarray:
        """The probability of failing within `horizon`."""
        times = np.asarray(horizon, dtype=float)[..., None]
        if not (times >= 0).all():
            raise SettingsError(f"The horizon cannot be {horizon!r}. Give a time of 0 or more.")
        return np.where(times >= self.cap, 1, special.ndtr(self.normal_score(times))).T

    def sample(self, draws: int, seed: int | np.random.Generator | None = None) -> np.ndarray:
        """(rows, draws) Random RULs."""
        return self._quantile(np.random.default_rng(seed).random((draws, len(self)))).T

    def normal_score(self, rul: np.ndarray | float) -> np.ndarray:
        """Where each row's own `rul` lies, whatever the cap: standard normal if the distributions are right."""
        hazard = np.maximum(self._total_hazard(self.elapsed + rul) - self._total_hazard(self.elapsed), 0)
        score = -special.ndtri_exp(-hazard)
        return score / self._stretch(score)

    def log_score(self, rul: np.ndarray, failed: np.ndarray) -> np.ndarray:
        """The log density at each row's own `rul` if it `failed` then, or else the log probability of outliving it."""
        family, time = FAMILIES[self.family], self.elapsed + rul
        z = (family.response(time) - self.location) / self.scale
        score = np.clip(self.normal_score(rul), -35, 35)
        density = (
            self._total_hazard(self.elapsed) - family.law.failure_loss(z)[0] - np.log(self.scale * time**family.log)
        )
        density += score**2 * (self._stretch(score) ** 2 - 1) / 2 - np.log(self._stretch(score))
        return np.where(failed, np.minimum(density, 700), special.log_ndtr(-score))

    def _stretch(self, score: np.ndarray) -> np.ndarray:
        return self.widening * np.where(score > 0, self.tail, 1)

    def _total_hazard(self, time: np.ndarray) -> np.ndarray:
        family = FAMILIES[self.family]
        return family.law.hazard((family.response(time) - self.location) / self.scale)

    def _quantile(self, levels: np.ndarray) -> np.ndarray:
        family, score = FAMILIES[self.family], special.ndtri(levels)
        hazard = -special.log_ndtr(-score * self._stretch(score))
        with np.errstate(divide="ignore"):
            z = family.law.inverse_hazard(self._total_hazard(self.elapsed) + hazard)
        return np.clip(family.time(self.location + self.scale * z) - self.elapsed, 0, self.cap)
