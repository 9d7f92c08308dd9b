"""Numbers as long integers, whose sums are exact and can be masked.

A number x becomes round(x 2^fraction) modulo 2^(32 words), in words of 32 bits from the lowest up. While they are being
added, words are held in 64 bits, and carried only at the end.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

WORD = np.dtype("<u4")
_BITS = 32
_MANTISSA = 53


class DoesNotFit(ValueError):
    """A number is too large, too small or not finite."""


class CouldNotAnswer(ValueError):
    """A pinned site failed at the question, or declined it."""


_ALARMS = CouldNotAnswer, DoesNotFit


class Unbalanced(ValueError):
    """The check sum of a total is not zero: its masks did not cancel, or a reply was altered."""


@dataclass(frozen=True)
class Format:
    words: int
    fraction: int
    """The bits after the point."""

    def limit(self, sites: int) -> float:
        """Below this, the sum over so many sites cannot wrap around."""
        return 2.0 ** (_BITS * self.words - 1 - self.fraction) / (sites + 1)


NARROW = Format(3, 56)
"""For large arrays of counts or standardised numbers: steps of 1e-17, up to 5e11."""
WIDE = Format(24, 256)
"""For all else: every digit of a float64 from 1e-61, up to 1e153."""


class Packing:
    """The words of a reply: a block (words, numbers + 1) for its alarms, and one for each format.

    A block's last column makes its sum zero. The alarms are zero, unless the site cannot give its numbers.
    """

    def __init__(self, narrow: np.ndarray) -> None:
        self.count = len(narrow)
        self._blocks = [(NARROW, self.count + np.arange(len(_ALARMS)))]
        for form, chosen in (NARROW, narrow), (WIDE, ~narrow):
            self._blocks += [(form, np.flatnonzero(chosen))] * bool(chosen.any())
        self.words = sum(form.words * (len(places) + 1) for form, places in self._blocks)

    def encode(self, vector: np.ndarray, sites: int, exact: bool = False) -> np.ndarray:
        """The words, not yet carried. If `exact`, no number may lose a digit. Raises DoesNotFit."""
        words, vector = np.empty(self.words, np.int64), np.append(vector, np.zeros(len(_ALARMS)))
        for form, places, block in self._split(words):
            size = abs(vector[places])
            loses_digits = exact and ((size > 0) & (size < 2.0 ** (_MANTISSA - form.fraction))).any()
            if loses_digits or not (size < form.limit(sites)).all():
                raise DoesNotFit
            _fill(block, vector[places], form)
        return words

    def alarm(self, kind: type[Exception], noise: Callable[[int], bytes]) -> np.ndarray:
        """In place of a site's numbers: `noise`, which spoils the total, and an alarm that does not tell who raised it.

        With zeros, the total would be the other sites' alone.
        """
        words = np.frombuffer(noise(self.words * WORD.itemsize), WORD).astype(np.int64)
        form, _, block = next(self._split(words))
        _fill(block, (np.array(_ALARMS) == kind) * (1.0 + int.from_bytes(noise(2))), form)
        return words

    def to_bytes(self, words: np.ndarray) -> bytes:
        """Carries `words` in place."""
        for _, _, block in self._split(words):
            _carry(block)
        return words.astype(WORD).tobytes()

    def total(self, replies: Iterable[bytes]) -> np.ndarray:
        """The vector that the replies add up to. Raises Unbalanced, or the alarm that a site raised."""
        words, vector = np.zeros(self.words, np.int64), np.empty(self.count + len(_ALARMS))
        for reply in replies:
            words += np.frombuffer(reply, WORD)
        for form, places, block in self._split(words):
            if _carry(_carry(block).sum(axis=1, keepdims=True)).any():
                raise Unbalanced
            sign = np.where(block[-1, :-1] >> (_BITS - 1), -1, 1)
            size, magnitude = np.zeros(len(places)), _carry(block[:, :-1] * sign)
            for word in reversed(range(form.words)):
                size += magnitude[word] * 2.0 ** (_BITS * word - form.fraction)
            vector[places] = sign * size
            if (alarms := vector[self.count :]).any():
                raise _ALARMS[int(np.argmax(alarms != 0))]
        return vector[: self.count]

    def _split(self, words: np.ndarray) -> Iterator[tuple[Format, np.ndarray, np.ndarray]]:
        start = 0
        for form, places in self._blocks:
            stop = start + form.words * (len(places) + 1)
            yield form, places, words[start:stop].reshape(form.words, -1)
            start = stop


@lru_cache(maxsize=8)
def packing(layout: str, narrow: tuple[str, ...]) -> Packing:
    """For a record with this layout. `narrow` names the fields that take the narrow format."""

    def walk(item: Any, name: str) -> Iterator[np.ndarray]:
        if isinstance(item, dict) and "$" not in item:
            yield np.full(math.prod(item.get("#", ())), name in narrow)
        elif isinstance(item, dict):
            for field, part in item.items():
                yield from walk(part, field)
        elif isinstance(item, list):
            for part in item:
                yield from walk(part, name)

    return Packing(np.concatenate([np.empty(0, bool), *walk(json.loads(layout), "")]))


def _fill(block: np.ndarray, values: np.ndarray, form: Format) -> None:
    rest = np.rint(values * 2.0**form.fraction)
    for word in reversed(range(form.words)):  # each step is exact, as it only moves the point or drops bits
        leading = np.trunc(rest * 2.0 ** (-_BITS * word))
        block[word, :-1] = leading
        rest -= leading * 2.0 ** (_BITS * word)
    block[:, -1] = -block[:, :-1].sum(axis=1)


def _carry(block: np.ndarray) -> np.ndarray:
    """In place. What the highest word would carry is dropped, which is the modulus."""
    for word in range(len(block) - 1):
        block[word + 1] += block[word] >> _BITS
    block &= (1 << _BITS) - 1
    return block
