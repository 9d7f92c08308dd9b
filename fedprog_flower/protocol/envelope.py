"""Records as the content of Flower messages. Nothing else builds or opens one."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict

from .._version import __version__
from ..base import records

MESSAGE_TYPE = "train.fedprog"
PIECE = 1 << 20
"""Flower gives each record and each array 180 s to upload. So a payload of over two such pieces travels as arrays."""


@dataclass(frozen=True)
class Envelope:
    """An encoded record, and who sends it in which round."""

    layout: str
    data: bytes
    """The vector, as little-endian float64."""
    ticket: str
    """Ties a reply to its request."""
    site: str = ""
    fingerprint: str = ""
    """A hash of the site's data. A masked run's replies have neither this nor `seconds`."""
    seconds: float = 0.0
    version: str = __version__
    verdicts: str = ""
    """A site's verdicts on itself, as JSON."""
    run: str = ""
    """In a request: the random name of its run."""
    masked: bool = False
    """In a request: whether its run is masked."""
    cohort: str = ""
    """In a request: the `Cohort` whose masks are to cancel."""
    wide: bool = False
    """In a request: whether all numbers are to be masked in the wide format."""
    part: str = ""
    """In a request: the part of the machines whose lives it is about."""
    sealed: bytes = b""
    """In place of `data`, a masked vector. Or the ring's state, which only the next site can open."""

    @staticmethod
    def of(value: object, ticket: str, site: str = "", **more: Any) -> "Envelope":
        layout, vector = records.encode(value)
        return Envelope(layout, vector.astype("<f8", copy=False).tobytes(), ticket, site, **more)

    @staticmethod
    def open(content: RecordDict) -> "Envelope":
        """Raises ValueError if the content is not ours."""
        try:
            header: Any = content["fedprog"]
            given: dict[str, Any] = {"data": b"", "version": header["version"]}
            given |= {name: value for name, value in header.items() if name in _KINDS}
            for name in _PAYLOADS if len(content) > 1 else ():
                if pieces := content.array_records.get(f"fedprog.{name}"):
                    given[name] = b"".join(pieces[str(i)].numpy().tobytes() for i in range(len(pieces)))
            envelope = Envelope(**given)
        except (KeyError, TypeError) as error:
            raise ValueError("not a fedprog message") from error
        if not all(isinstance(value, _KINDS[name]) for name, value in given.items()) or len(envelope.data) % 8:
            raise ValueError("not a fedprog message")
        return envelope

    def content(self) -> RecordDict:
        """One record if that will do, since a deployment moves each record and each array in a request of its own."""
        header = {name: value for name, value in vars(self).items() if value}  # Flower cannot count an empty text
        large = {name: header.pop(name) for name in _PAYLOADS if len(header.get(name, b"")) > 2 * PIECE}
        content = RecordDict({"fedprog": ConfigRecord(header | {"seconds": self.seconds})})
        for name, payload in large.items():
            pieces = np.split(np.frombuffer(payload, np.uint8), range(PIECE, len(payload), PIECE))
            content[f"fedprog.{name}"] = ArrayRecord({str(i): Array(piece) for i, piece in enumerate(pieces)})
        return content

    @property
    def vector(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f8")

    @property
    def size(self) -> int:
        """The bytes of the payload."""
        return len(self.layout) + len(self.data) + len(self.cohort) + len(self.sealed)

    def value(self) -> Any:
        return records.decode(self.layout, self.vector)


_KINDS: dict[str, Any] = {field.name: field.type for field in fields(Envelope)}
_PAYLOADS = "data", "sealed"
