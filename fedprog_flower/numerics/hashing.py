"""Random numbers as a fixed function of their keys, so that they are the same at every site and in every release."""

import numpy as np
from numpy.typing import ArrayLike

# The constants of SplitMix64 (Steele, Lea and Flood, 2014). Stored models depend on them.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIXING = ((30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB)))


def uniform(*keys: ArrayLike) -> np.ndarray:
    """A number in (0, 1) for each combination of whole-numbered keys, which broadcast."""
    state = np.zeros(1, dtype=np.uint64)
    for key in keys:
        state = state + (np.atleast_1d(key).astype(np.uint64) + np.uint64(1)) * _GOLDEN
        for shift, factor in _MIXING:
            state = (state ^ (state >> np.uint64(shift))) * factor
        state ^= state >> np.uint64(31)
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52
