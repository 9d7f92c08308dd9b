"""Hiding a reply under masks that cancel in the cohort's sum (Bonawitz et al., 2017), and sealing the ring's state."""

import hashlib
import os
from functools import lru_cache

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ..protocol.cohort import Cohort
from ..protocol.envelope import Envelope
from ..protocol.fixed_point import WORD, DoesNotFit, packing
from ..protocol.requests import OUT_OF_RANGE, STALE, Request
from .memory import Notes
from .policy import Refused

_CHUNK = 1 << 14  # words at a time; small enough to stay in the processor's cache
_ZEROS = memoryview(bytes(_CHUNK * WORD.itemsize))
_NONCE, _PLACE = 12, 4  # bytes


def derive(secret: bytes, *context: bytes) -> bytes:
    """A key of 32 bytes for one purpose."""
    return HKDF(SHA256(), 32, None, b"".join(len(part).to_bytes(4) + part for part in context)).derive(secret)


class Seat:
    """A site's place in a cohort, and the secrets that it shares with the others."""

    def __init__(self, cohort: Cohort, place: int, key: X25519PrivateKey) -> None:
        self.cohort, self.place, self._key = cohort, place, key
        self._secrets: dict[int, bytes] = {}

    def mask(self, reply: Envelope, request: Envelope, question: Request[object], notes: Notes) -> bytes:
        """The reply's vector under masks that serve this question, and this reply to it, alone."""
        form = packing(reply.layout, () if request.wide else question.narrow)
        try:
            words = form.encode(reply.vector, len(self.cohort.names), question.raw)
        except DoesNotFit:
            raise Refused("one of its sums does not fit the masked numbers", OUT_OF_RANGE) from None
        asked = _digest(self.cohort.digest, request.ticket, request.layout, request.data, request.sealed, request.wide)
        entry = f"{asked.hex()} {hashlib.sha256(reply.data).hexdigest()}"
        if (earlier := notes.setdefault(f"ticket {request.ticket}", entry)) != entry:
            if earlier.startswith(asked.hex()):  # two replies under one mask would show their difference
                raise Refused("its reply is no longer the one that it sent under this mask", STALE)
            raise Refused("it has answered another question under this mask")
        streams = [
            (Cipher(algorithms.AES(self._shared(other, b"mask", asked)), modes.CTR(bytes(16))).encryptor(), other)
            for other in self.cohort.neighbours(self.place)
        ]
        noise = np.empty(min(_CHUNK, len(words)) + 4, WORD)  # the cipher wants a block to spare
        target = noise.data.cast("B")
        for start in range(0, len(words), _CHUNK):
            part = words[start : start + _CHUNK]
            for stream, other in streams:
                stream.update_into(_ZEROS[: len(part) * WORD.itemsize], target)
                (np.add if self.place < other else np.subtract)(part, noise[: len(part)], out=part)
        return form.to_bytes(words)

    def seal(self, content: bytes, receiver: int, purpose: bytes) -> bytes:
        """A parcel that only the `receiver` can open, and only for the same `purpose`."""
        label, nonce = self.place.to_bytes(_PLACE) + receiver.to_bytes(_PLACE), os.urandom(_NONCE)
        return label + nonce + AESGCM(self._shared(receiver, b"ring", purpose)).encrypt(nonce, content, label)

    def unseal(self, parcel: bytes, purpose: bytes) -> bytes | None:
        """None if the parcel is for another site."""
        label, nonce, rest = parcel[: 2 * _PLACE], parcel[2 * _PLACE :][:_NONCE], parcel[2 * _PLACE + _NONCE :]
        sender, receiver = int.from_bytes(label[:_PLACE]), int.from_bytes(label[_PLACE:])
        if receiver != self.place:
            return None
        try:
            return AESGCM(self._shared(sender, b"ring", purpose)).decrypt(nonce, rest, label)
        except (InvalidTag, IndexError, ValueError):
            raise Refused("the ring's state was not sealed for it, or was altered") from None

    def _shared(self, other: int, *purpose: bytes) -> bytes:
        if other not in self._secrets:
            theirs = X25519PublicKey.from_public_bytes(bytes.fromhex(self.cohort.keys[other]))
            self._secrets[other] = self._key.exchange(theirs)
        return derive(self._secrets[other], b"fedprog", self.cohort.digest, *purpose)


@lru_cache(maxsize=2)
def _digest(cohort: bytes, ticket: str, layout: str, data: bytes, sealed: bytes, wide: bool) -> bytes:
    """Of all that a reply depends on. The sites of one simulating process all get the same request."""
    parts = cohort, ticket.encode(), layout.encode(), data, sealed, bytes([wide])
    return hashlib.sha256(b"".join(hashlib.sha256(part).digest() for part in parts)).digest()
