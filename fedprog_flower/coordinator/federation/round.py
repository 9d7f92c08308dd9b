"""One request to some nodes: checking their replies, and adding them up."""

import json
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from flwr.app import Message

from ..._version import __version__
from ...base import records
from ...base.text import printable
from ...protocol.envelope import MESSAGE_TYPE, Envelope
from ...protocol.requests import Hello, Profile, Refusal, Request

R = TypeVar("R")
Verdicts = tuple[tuple[str, str], ...]
_FLOWER_ERRORS = {3: "it did not answer in time", 5: "it went offline"}


@dataclass(frozen=True)
class Member:
    """A site that takes part."""

    name: str
    node: int
    fingerprint: str
    profile: Profile


class Round(Generic[R]):
    """`nodes` maps each node that is asked to its member, if it is one already."""

    def __init__(self, request: Request[R], nodes: dict[int, Member | None], ttl: float) -> None:
        self.request, self.nodes, self.ttl = request, nodes, ttl
        self.envelope = Envelope.of(request, secrets.token_hex(8))
        self.layout, self.blank = records.encode(request.blank())
        self.pending = set(nodes)
        self.replies: dict[int, Envelope] = {}
        self.troubles: dict[int, str] = {}
        """Why a node has no reply. One that is no longer pending has refused for good."""
        self.names = {node: member.name for node, member in nodes.items() if member}
        self.outdated: set[int] = set()
        self.replayed: np.ndarray | None = None
        self.verdicts: dict[str, Verdicts] = {}
        """Of the sites that had any."""
        self._sent: list[Message] = []

    def name(self, node: int) -> str:
        return self.names.get(node, f"node {node}")

    def messages(self, nodes: Iterable[int] | None = None) -> list[Message]:
        """The request for these nodes, or for all that still owe a reply."""
        content = self.envelope.content()
        self._sent = [
            Message(content, node, MESSAGE_TYPE, ttl=self.ttl, group_id=self.request.stage)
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
                code = reply.error.code
                self.troubles[node] = (
                    _FLOWER_ERRORS.get(code) or f"Flower says: {printable(reply.error.reason or '')[:200]}"
                )
            elif fault := self._take(node, reply):
                self.troubles[node] = f"its reply was {fault}"
                complaints.append(f"A reply from {self.name(node)} was {fault}, and was refused.")
        return complaints

    def vector(self) -> np.ndarray:
        """The sum of the replies. Every sum over sites is taken here, by name, so node ids cannot change a digit."""
        if self.replayed is not None:
            return self.replayed
        total = self.blank.copy()
        for node in sorted(self.replies, key=self.name):
            total += self.replies[node].vector
        return total

    def total(self) -> R:
        total: R = records.decode(self.layout, self.vector())
        return total

    def _take(self, node: int, message: Message) -> str | None:
        try:
            reply = Envelope.open(message.content)
            if reply.ticket != self.envelope.ticket or node not in self.nodes:
                return "late"
            if node not in self.pending:
                return "repeated"
            self.names.setdefault(node, printable(reply.site))
            if refusal := self._refusal(node, reply):
                self.troubles[node] = refusal
                self.pending.remove(node)
                return None
            if not (_is_profile(reply) if isinstance(self.request, Hello) else self._fits(reply)):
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

    def _refusal(self, node: int, reply: Envelope) -> str | None:
        if reply.version != __version__:
            self.outdated.add(node)
            return f"it runs fedprog_flower {printable(reply.version)}, and the coordinator {__version__}"
        if reply.layout != self.layout and isinstance(value := reply.value(), Refusal):
            return printable(str(value.reason))[:300]
        member = self.nodes[node]
        return "its data changed during the run" if member and reply.fingerprint != member.fingerprint else None

    def _fits(self, reply: Envelope) -> bool:
        return reply.layout == self.layout and len(reply.data) == self.blank.nbytes


def _is_profile(reply: Envelope) -> bool:
    profile = reply.value()
    if not isinstance(profile, Profile) or not reply.site:
        return False
    lists = profile.columns, profile.levels, profile.leaks
    is_text = all(isinstance(names, tuple) and all(isinstance(name, str) for name in names) for names in lists)
    return is_text and isinstance(profile.time_unit, str) and isinstance(profile.units, int)


def _verdicts(reply: Envelope) -> Verdicts:
    """Raises ValueError if they are misshapen."""
    try:
        return tuple((str(kind), str(detail)) for kind, detail in json.loads(reply.remarks or "[]"))
    except TypeError as error:
        raise ValueError("not a list of verdicts") from error
