"""Records as the content of Flower messages. Nothing else builds or opens one."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, RecordDict

from . import records
from ._version import __version__

MESSAGE_TYPE = "train.fedprog"
_HEADER = 128  # bytes before a vector's values in NumPy's file format


@dataclass(frozen=True)
class Envelope:
    """An encoded record, and who sends it in which round. All its numbers travel as one array."""

    layout: str
    data: bytes
    """The vector in NumPy's file format, as Flower holds arrays."""
    count: int
    ticket: str
    """Ties a reply to its request."""
    site: str = ""
    fingerprint: str = ""
    seconds: float = 0.0
    version: str = __version__

    @staticmethod
    def of(value: object, ticket: str, site: str = "", fingerprint: str = "", seconds: float = 0.0) -> "Envelope":
        layout, vector = records.encode(value)
        return Envelope(
            layout,
            _npy_header(len(vector)) + vector.astype("<f8", copy=False).tobytes(),
            len(vector),
            ticket,
            site,
            fingerprint,
            seconds,
        )

    @staticmethod
    def open(content: RecordDict) -> "Envelope":
        """Raises ValueError if the content is not ours."""
        try:
            header: Any = content["fedprog"]
            array: Any = content["arrays"]["values"]
            (count,) = array.shape
            if array.dtype != "float64" or len(array.data) != _HEADER + 8 * count:
                raise ValueError("the array is not what it says")
            layout, ticket, version = (str(header[name]) for name in ("layout", "ticket", "version"))
            site, fingerprint = (str(header.get(name, "")) for name in ("site", "fingerprint"))
            return Envelope(layout, array.data, count, ticket, site, fingerprint, float(header["seconds"]), version)
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError("not a fedprog message") from error

    def content(self) -> RecordDict:
        # Flower cannot count the bytes of an empty text.
        header = {name: value for name, value in vars(self).items() if name not in ("data", "count") and value != ""}
        values = Array("float64", (self.count,), "numpy.ndarray", self.data)
        return RecordDict({"fedprog": ConfigRecord(header), "arrays": ArrayRecord({"values": values})})

    @property
    def vector(self) -> np.ndarray:
        return np.frombuffer(self.data, "<f8", offset=_HEADER)

    @property
    def size(self) -> int:
        """The bytes of the payload."""
        return len(self.layout) + len(self.data)

    def value(self) -> Any:
        return records.decode(self.layout, self.vector)


@lru_cache
def _npy_header(count: int) -> bytes:
    """The same for each site's reply, and slow to make."""
    return Array(np.zeros(count, "<f8")).data[:_HEADER]
