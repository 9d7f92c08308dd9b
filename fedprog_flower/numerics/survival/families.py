"""The six (log)-location-scale families: three standard laws of z = (y - location) / scale, on time or on its log."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

Derivatives = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A function of z, its slope and its curvature."""


class Law(ABC):
    """A standard distribution."""

    mean = 0.0
    median = 0.0
    deviation: float
    fisher: tuple[float, float, float]
    """The expected information of one failure at scale 1: location, mixed, log scale."""

    @abstractmethod
    def failure_loss(self, z: np.ndarray) -> Derivatives:
        """Minus the log density."""

    @abstractmethod
    def survival_loss(self, z: np.ndarray) -> Derivatives:
        """Minus the log survival function."""

    @abstractmethod
    def hazard(self, z: np.ndarray) -> np.ndarray:
        """The cumulative hazard, minus the log survival function, without derivatives."""

    @abstractmethod
    def inverse_hazard(self, hazard: np.ndarray) -> np.ndarray:
        """The z with this cumulative hazard. Unlike a quantile function it stays exact far in the upper tail."""


class _Normal(Law):
    deviation = 1.0
    fisher = (1.0, 0.0, 2.0)

    def failure_loss(self, z: np.ndarray) -> Derivatives:
        return (z * z + np.log(2 * np.pi)) / 2, z, np.ones_like(z)

    def survival_loss(self, z: np.ndarray) -> Derivatives:
        rate = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
        return self.hazard(z), rate, np.clip(rate * (rate - z), 0, 1)

    def hazard(self, z: np.ndarray) -> np.ndarray:
        return -special.log_ndtr(-z)

    def inverse_hazard(self, hazard: np.ndarray) -> np.ndarray:
        return -special.ndtri_exp(-hazard)


class _Logistic(Law):
    deviation = np.pi / np.sqrt(3)
    fisher = (1 / 3, 0.0, (3 + np.pi**2) / 9)

    def failure_loss(self, z: np.ndarray) -> Derivatives:
        hazard, rate, curvature = self.survival_loss(z)
        return 2 * hazard - z, 2 * rate - 1, 2 * curvature

    def survival_loss(self, z: np.ndarray) -> Derivatives:
        rate = special.expit(z)
        return self.hazard(z), rate, rate * (1 - rate)

    def hazard(self, z: np.ndarray) -> np.ndarray:
        return np.logaddexp(0, z)

    def inverse_hazard(self, hazard: np.ndarray) -> np.ndarray:
        return hazard + np.log(-np.expm1(-hazard))


class _SmallestExtremeValue(Law):
    mean = -np.euler_gamma
    median = float(np.log(np.log(2)))
    deviation = np.pi / np.sqrt(6)
    fisher = (1.0, 1 - np.euler_gamma, np.pi**2 / 6 + (1 - np.euler_gamma) ** 2)

    def failure_loss(self, z: np.ndarray) -> Derivatives:
        hazard = self.hazard(z)
        return hazard - np.minimum(z, 200), hazard - 1, hazard

    def survival_loss(self, z: np.ndarray) -> Derivatives:
        hazard = self.hazard(z)
        return hazard, hazard, hazard

    def hazard(self, z: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(z, 200))  # a wild trial step must give a huge loss, not an overflow

    def inverse_hazard(self, hazard: np.ndarray) -> np.ndarray:
        return np.log(hazard)


@dataclass(frozen=True)
class Family:
    """A law, and whether it describes the log of time."""

    law: Law
    log: bool

    def response(self, time: np.ndarray | float) -> np.ndarray:
        """The y of a time."""
        with np.errstate(divide="ignore"):
            return np.log(time) if self.log else np.asarray(time, dtype=float)

    def time(self, response: np.ndarray) -> np.ndarray:
        """The time of a y."""
        with np.errstate(over="ignore"):
            return np.exp(response) if self.log else response


FAMILIES = {
    "normal": Family(_Normal(), False),
    "lognormal": Family(_Normal(), True),
    "logistic": Family(_Logistic(), False),
    "loglogistic": Family(_Logistic(), True),
    "sev": Family(_SmallestExtremeValue(), False),
    "weibull": Family(_SmallestExtremeValue(), True),
}
