"""Noise on the means that a model file holds, so that two files do not differ by exactly the machines added."""

import zlib
from dataclasses import dataclass

import numpy as np

from .hashing import uniform

_FEW = 4
"""Added to the number of units, which keeps the noise below a mean's own standard error."""


@dataclass(frozen=True)
class Blur:
    """A mean over n units moves by about `strength` / n of their spread: as far as so many further units could move it.

    The `seed` follows from the units, and is not stored. So the same data give the same model, and nobody can average
    the noise away by training again.
    """

    seed: int = 0
    strength: float = 0.0
    units: float = 0.0

    def noise(self, name: str, shape: tuple[int, ...] = (), units: float | np.ndarray | None = None) -> np.ndarray:
        """In standard deviations among the units, of which a mean may rest on fewer than all."""
        draws = uniform(self.seed, zlib.crc32(name.encode()), np.arange(np.prod(shape, dtype=int))).reshape(shape)
        return np.sqrt(3) * (2 * draws - 1) * self.strength / ((self.units if units is None else units) + _FEW)

    def factor(self, name: str, shape: tuple[int, ...] = (), units: float | None = None) -> np.ndarray:
        """For a spread, which one unit moves by about half as much on a log scale."""
        return np.exp(self.noise(name, shape, units) / 2)


EXACT = Blur()
