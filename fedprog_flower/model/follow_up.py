"""Scores against lives of which some are censored."""

import numpy as np

from ..base.errors import SettingsError


class FollowUp:
    """Units followed for some `time`, at which they `failed` or were lost. A loss must not depend on health."""

    def __init__(self, time: np.ndarray, failed: np.ndarray) -> None:
        self.time, self.failed = time, failed
        # Kaplan and Meier's estimate of still being followed. At a tie, the failures come first.
        self._losses, lost = np.unique(time[~failed], return_counts=True)
        later = len(time) - np.searchsorted(np.sort(time), self._losses, "right")
        self._followed = np.append(1, np.cumprod(later / (later + lost)))

    @property
    def longest(self) -> float:
        """How far the lives are known: up to the last unit, if that was lost."""
        return float(self._losses[-1]) if self._followed[-1] == 0 else np.inf

    def weights(self, limit: float) -> np.ndarray:
        """For min(life, limit): the inverse chance of being followed that long where it is known, and else 0."""
        followed = self._followed[np.searchsorted(self._losses, np.minimum(self.time, limit))]
        return (self.failed | (self.time >= limit)) / followed

    def brier_score(self, risk: np.ndarray, horizon: float) -> float:
        """The mean squared error of the `risk` of failing within the horizon, after Graf et al. (1999)."""
        if horizon > self.longest:
            raise SettingsError(f"No unit was followed beyond {self.longest:g}. Give a horizon of that at the most.")
        return float(np.mean(self.weights(horizon) * (risk - (self.failed & (self.time <= horizon))) ** 2))

    def concordance(self, predicted: np.ndarray) -> float:
        """Harrell's index: of the pairs whose order is known, the share that the `predicted` lives put right."""
        when = 2 * np.unique(self.time, return_inverse=True)[1] + ~self.failed
        rank = np.unique(predicted, return_inverse=True)[1]

        def outliving(group: np.ndarray, early: np.ndarray, late: np.ndarray) -> int:
            """The pairs within a group of an `early` unit that failed, and a `late` one that outlived it."""
            span = 2 * len(when) + 2
            others, own = np.sort((group * span + when)[late]), early & self.failed
            ends = np.searchsorted(others, (group[own] + 1) * span)
            return int((ends - np.searchsorted(others, (group * span + when)[own], "right")).sum())

        everyone = np.ones(len(rank), dtype=bool)
        # A pair is put right if, at the highest bit in which its ranks differ, the later unit has the 1.
        bits = range(int(rank.max()).bit_length())
        right = sum(outliving(rank >> (bit + 1), (rank >> bit) % 2 == 0, (rank >> bit) % 2 == 1) for bit in bits)
        pairs = outliving(0 * rank, everyone, everyone)
        return (right + outliving(rank, everyone, everyone) / 2) / pairs if pairs else 0.5
