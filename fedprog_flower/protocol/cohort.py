"""The sites whose masks cancel in a sum, and who shares masks with whom."""

import hashlib
import json
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

_MOST_ALL_PAIRS = 32
"""In a larger cohort a site shares masks with 2 log2(sites) others only (Bell et al., 2020), unless it is pinned."""


@dataclass(frozen=True)
class Cohort:
    """The sites by name, each with its X25519 key for this run, in hex."""

    run: str
    names: tuple[str, ...]
    keys: tuple[str, ...]
    signatures: tuple[str, ...]
    """Of each site's `statement`, by its P-384 key. Empty unless a site has pinned the others."""

    @cached_property
    def text(self) -> str:
        return json.dumps([self.run, self.names, self.keys, self.signatures], separators=(",", ":"))

    @cached_property
    def digest(self) -> bytes:
        return hashlib.sha256(self.text.encode()).digest()

    @cached_property
    def roll(self) -> str:
        """The names alone, as JSON."""
        return json.dumps(self.names)

    @cached_property
    def places(self) -> dict[str, int]:
        return {name: place for place, name in enumerate(self.names)}

    def neighbours(self, place: int) -> list[int]:
        """The places with which this one shares masks: all, or the nearest on a circle that the digest shuffles."""
        count = len(self.names)
        if self.signatures or count <= _MOST_ALL_PAIRS:
            return [other for other in range(count) if other != place]
        own, either_side = self._circle.index(place), math.ceil(math.log2(count))
        return [self._circle[(own + step) % count] for step in range(-either_side, either_side + 1) if step]

    @cached_property
    def _circle(self) -> list[int]:
        return sorted(range(len(self.names)), key=lambda i: hashlib.sha256(self.digest + i.to_bytes(4)).digest())


@lru_cache(maxsize=4)
def parse_cohort(text: str) -> Cohort:
    """Raises ValueError if it is not one."""
    try:
        run, *lists = json.loads(text)
        names, keys, signatures = (tuple(map(str, part)) for part in lists)
    except TypeError as error:
        raise ValueError("not a cohort") from error
    if not (len(set(names)) == len(names) == len(set(keys)) == len(keys) and len(signatures) in (0, len(names))):
        raise ValueError("not a cohort")
    return Cohort(str(run), names, keys, signatures)


def statement(run: str, name: str, key: str) -> bytes:
    """What a site signs, so that others know its key for a run to be its own."""
    return json.dumps(["fedprog run key", run, name, key]).encode()
