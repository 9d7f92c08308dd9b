"""Adding replies up as they come."""

import numpy as np


class TreeSum:
    """Terms are added in pairs by their places, so the order in which they come changes no digit.

    It holds about log2(terms) vectors, and as many again for each gap among the places so far.
    """

    def __init__(self, zero: np.ndarray) -> None:
        self._zero = zero
        self._parts: dict[tuple[int, int], np.ndarray] = {}
        """By their first place, and the number of places that they span."""

    def add(self, place: int, term: np.ndarray) -> None:
        span = 1
        while (other := self._parts.pop((place ^ span, span), None)) is not None:
            term, place, span = term + other, place & ~span, 2 * span
        self._parts[place, span] = term

    def total(self) -> np.ndarray:
        return sum((self._parts[key] for key in sorted(self._parts)), self._zero)
