"""One request to some nodes: checking their replies, and adding them up."""

import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from flwr.app import Message

from ..._version import __version__
from ...base import records
from ...base.errors import FederationError
from ...base.text import printable
from ...protocol.envelope import MESSAGE_TYPE, PIECE, Envelope
from ...protocol.fixed_point import WORD, CouldNotAnswer, Packing, Unbalanced, packing
from ...protocol.requests import Hello, Profile, Refusal, Remarks, Request, SealedTurn

R = TypeVar("R")
_FLOWER_ERRORS = {3: "it did not answer in time", 5: "it went offline"}
_SLOWEST_LINK = 10_000
"""Bytes a second. A payload that travels in pieces gets the time that it would take on such a link."""


@dataclass(frozen=True)
class Member:
    """A site that takes part."""

    name: str
    node: int
    fingerprint: str
    """Empty in a masked run."""
    profile: Profile


@dataclass(frozen=True)
class RunTerms:
    """What all requests of a run have in common."""

    run: str
    masked: bool
    timeout: float
    deployed: bool


class Round(Generic[R]):
    """`nodes` maps each node that is asked to its member, if it is one already. With a `cohort`, replies are masked."""

    def __init__(
        self,
        request: Request[R],
        nodes: dict[int, Member | None],
        terms: RunTerms,
        cohort: str = "",
        parcel: bytes = b"",
    ) -> None:
        self.request, self.terms = request, terms
        self.envelope = Envelope.of(request, "", run=terms.run, masked=terms.masked, sealed=parcel)
        self.layout, self.blank = records.encode(request.blank())
        self.replayed: np.ndarray | None = None
        self.restart(nodes, cohort)

    def restart(self, nodes: dict[int, Member | None], cohort: str, wide: bool = False) -> None:
        """Forget all replies, and take a new ticket, which gives new masks."""
        self.nodes, self.pending = nodes, set(nodes)
        self.envelope = replace(self.envelope, ticket=secrets.token_hex(8), cohort=cohort, wide=wide)
        self.replies: dict[int, Envelope] = {}
        self.troubles: dict[int, str] = {}
        """Why a node has no reply. One that is no longer pending has refused."""
        self.refusals: dict[int, str] = {}
        """The kind of each."""
        self.names = {node: member.name for node, member in nodes.items() if member}
        self.outdated: set[int] = set()
        self.verdicts: dict[str, Remarks] = {}
        """Of the sites that had any."""
        self._sent: list[Message] = []
        self._sum: np.ndarray | None = None

    def name(self, node: int) -> str:
        return self.names.get(node, f"node {node}")

    def messages(self, nodes: Iterable[int] | None = None) -> list[Message]:
        """The request for these nodes, or for all that still owe a reply."""
        content, sizes = self.envelope.content(), (self.envelope.size, self._reply_bytes())
        in_pieces = sum(size for size in sizes if size > 2 * PIECE)
        transfer = in_pieces / _SLOWEST_LINK if self.terms.deployed else 0.0
        self._sent = [
            Message(content, node, MESSAGE_TYPE, ttl=self.terms.timeout + transfer, group_id=self.request.stage)
            for node in sorted(self.pending if nodes is None else nodes, key=self.name)
        ]
        return self._sent

    def accept(self, replies: Iterable[Message]) -> list[str]:
        """Keep the sound replies. Returns a complaint about each of the others."""
        # Flower's own error replies come from the SuperLink, and only their id tells for whom.
        asked = {message.metadata.message_id: message.metadata.dst_node_id for message in self._sent}
        complaints = []
        for reply in replies:
            node = reply.metadata.src_node_id
            if reply.has_error():
                node = asked.get(reply.metadata.reply_to_message_id, node)
                reason = printable(reply.error.reason or "")[:250].rstrip(".")
                self.troubles[node] = _FLOWER_ERRORS.get(reply.error.code) or f"Flower says: {reason}"
            elif fault := self._take(node, reply):
                self.troubles[node] = f"its reply was {fault}"
                complaints.append(f"A reply from {self.name(node)} was {fault}, and was refused.")
        return complaints

    def vector(self) -> np.ndarray:
        """The sum of the replies. Every sum over sites is taken here, by name, so node ids cannot change a digit.

        Raises DoesNotFit if a masked number was too large for its format.
        """
        if self.replayed is not None:
            return self.replayed
        if self._sum is None:
            replies, form = [self.replies[node] for node in sorted(self.replies, key=self.name)], self._packing()
            if form is None:
                self._sum = sum((reply.vector for reply in replies), self.blank)
                return self._sum
            try:
                self._sum = form.total(reply.sealed for reply in replies)
            except CouldNotAnswer:
                raise FederationError(
                    f"A pinned site could not answer in the stage '{self.request.stage}', and does not say which. "
                    "Have each site look at the end of its replies.jsonl and errors.log."
                ) from None
            except Unbalanced:
                raise FederationError(
                    f"The masks did not cancel in the stage '{self.request.stage}': a reply was altered on its way, or "
                    "a site's software is faulty. No total was used. Check the sites' installations, and train again."
                ) from None
        return self._sum

    def total(self) -> R:
        total: R = records.decode(self.layout, self.vector())
        return total

    def _packing(self) -> Packing | None:
        """None unless the replies are masked."""
        if not self.envelope.cohort or isinstance(self.request, SealedTurn):
            return None
        return packing(self.layout, () if self.envelope.wide else self.request.narrow)

    def _reply_bytes(self) -> int:
        return form.words * WORD.itemsize if (form := self._packing()) else self.blank.nbytes

    def _take(self, node: int, message: Message) -> str | None:
        try:
            reply = Envelope.open(message.content)
            if reply.ticket != self.envelope.ticket or node not in self.nodes:
                return "late"
            if node not in self.pending:
                return "repeated"
            self.names.setdefault(node, printable(reply.site))
            if refusal := self._refusal(node, reply):
                self.troubles[node], self.refusals[node] = refusal.reason, refusal.kind
                self.pending.remove(node)
                return None
            if not self._fits(reply):
                return "misshapen"
            if said := _verdicts(reply):
                self.verdicts[self.name(node)] = said
        except ValueError:
            return "misshapen"
        if not np.isfinite(reply.vector).all():
            return "not finite"
        self.replies[node] = reply
        self.pending.remove(node)
        return None

    def _refusal(self, node: int, reply: Envelope) -> Refusal | None:
        if reply.version != __version__:
            self.outdated.add(node)
            return Refusal(f"it runs fedprog_flower {printable(reply.version)}, and the coordinator {__version__}")
        if reply.layout != self.layout and isinstance(value := reply.value(), Refusal):
            return Refusal(printable(str(value.reason))[:300], str(value.kind))
        if (member := self.nodes[node]) and not self.terms.masked and reply.fingerprint != member.fingerprint:
            return Refusal("its data changed during the run")
        return None

    def _fits(self, reply: Envelope) -> bool:
        if isinstance(self.request, Hello):
            return _is_profile(reply)
        if isinstance(self.request, SealedTurn):
            return reply.layout == self.layout and bool(reply.sealed) and not reply.data
        payload, other = (reply.sealed, reply.data) if self.envelope.cohort else (reply.data, reply.sealed)
        return reply.layout == self.layout and len(payload) == self._reply_bytes() and not other


def _is_profile(reply: Envelope) -> bool:
    profile = reply.value()
    if not isinstance(profile, Profile) or not reply.site:
        return False
    lists = (
        profile.columns,
        profile.levels,
        profile.leaks,
        profile.pinned,
        (profile.time_unit, profile.key, profile.signature),
    )
    is_text = all(isinstance(names, tuple) and all(isinstance(name, str) for name in names) for names in lists)
    return is_text and isinstance(profile.units, int) and len(bytes.fromhex(profile.key)) == 32


def _verdicts(reply: Envelope) -> Remarks:
    """Raises ValueError if they are misshapen."""
    try:
        return tuple((str(kind), str(detail)) for kind, detail in json.loads(reply.remarks or "[]"))
    except TypeError as error:
        raise ValueError("not a list of verdicts") from error
