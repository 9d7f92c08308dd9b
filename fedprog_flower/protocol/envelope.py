"""Records as the content of Flower messages. Nothing else builds or opens one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import ConfigRecord, RecordDict

from .._version import __version__
from ..base import records

MESSAGE_TYPE = "train.fedprog"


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
    seconds: float = 0.0
    version: str = __version__
    remarks: str = ""
    """A site's verdicts on itself, as JSON."""

    @staticmethod
    def of(value: object, ticket: str, site: str = "", fingerprint: str = "", seconds: float = 0.0) -> "Envelope":
        layout, vector = records.encode(value)
        return Envelope(layout, vector.astype("<f8", copy=False).tobytes(), ticket, site, fingerprint, seconds)

    @staticmethod
    def open(content: RecordDict) -> "Envelope":
        """Raises ValueError if the content is not ours."""
        try:
            header: Any = content["fedprog"]
            if not isinstance(data := header.get("data", b""), bytes) or len(data) % 8:
                raise ValueError("the data are not a vector")
            layout, ticket, version = (str(header[name]) for name in ("layout", "ticket", "version"))
            site, fingerprint, remarks = (str(header.get(name, "")) for name in ("site", "fingerprint", "remarks"))
            return Envelope(layout, data, ticket, site, fingerprint, float(header["seconds"]), version, remarks)
        except (KeyError, TypeError) as error:
            raise ValueError("not a fedprog message") from error

    def content(self) -> RecordDict:
        """A single record, since a deployment moves each record and each array in HTTP requests of its own."""
        # Flower cannot count the bytes of an empty text.
        filled = {name: value for name, value in vars(self).items() if value or name == "seconds"}
        return RecordDict({"fedprog": ConfigRecord(filled)})

    @property
    def vector(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f8")

    @property
    def size(self) -> int:
        """The bytes of the payload."""
        return len(self.layout) + len(self.data)

    def value(self) -> Any:
        return records.decode(self.layout, self.vector)
