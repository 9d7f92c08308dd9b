"""One request to some nodes: checking their replies, and adding them up."""

import json
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Generic, TypeVar

import numpy as np
from flwr.app import Message, RecordDict

from ..._version import __version__
from ...base import records
from ...base.errors import FederationError
from ...base.text import printable
from ...protocol.bounds import impossible
from ...protocol.envelope import MESSAGE_TYPE, PIECE, Envelope
from ...protocol.fixed_point import WORD, CouldNotAnswer, Packing, Unbalanced, packing
from ...protocol.requests import Assessment, Delivery, Hello, Profile, Refusal, Request, SealedTurn, Verdicts
from .adding import TreeSum

R = TypeVar("R")
_FLOWER_ERRORS = {3: "it did not answer in time", 5: "it went offline"}
UNTOLD = (
    "A site has sent impossible sums, and under masks it cannot be told which. Have each site check its data and its "
    "installation, or train once with 'masking' off if all agree."
)
_SLOWEST_LINK = 10_000
"""Bytes a second. A payload that travels in pieces gets the time that it would take on such a link."""


class NotFinite(FederationError):
    """Some total was nonsense, and the coordinator's arithmetic has carried that on."""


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
    part: str = ""


class Round(Generic[R]):
    """`nodes` maps each node that is asked to its member, if it is one already. With a `cohort`, replies are masked."""

    def __init__(
        self,
        request: Request[R],
        nodes: dict[int, Member | None],
        terms: RunTerms,
        cohort: str = "",
        ciphertext: bytes = b"",
    ) -> None:
        self.request, self.terms = request, terms
        self.envelope = Envelope.of(request, "", run=terms.run, masked=terms.masked, part=terms.part, sealed=ciphertext)
        if not isinstance(request, Delivery | Assessment) and not np.isfinite(self.envelope.vector).all():
            raise NotFinite(f"the request for the stage '{request.stage}' is not finite")
        self.sizes: dict[str, float] = {}
        """The largest number in each site's sums, in an unmasked run."""
        self.layout, self.blank = records.encode(request.blank())
        self.replayed: np.ndarray | None = None
        self.deadline: float | None = None
        """If it has one, it goes on without the sites that miss it."""
        self.needed = True
        """Whether training cannot go on without its sum."""
        self.enclosed: Sequence[Round[Any]] = ()
        """Other rounds. A site that `owes` one of them is asked that in the same message, and adds to its sum."""
        self.meant_for: Callable[[str], bool] = lambda name: True
        self.each: Callable[[str, R], None] | None = None
        """Is shown each site's own sums, in an unmasked run."""
        self.units = np.inf
        """Those of all sites, if they are known. No reply can count more."""
        self.site_seconds = 0.0
        self.restart(nodes, cohort)

    def restart(self, nodes: dict[int, Member | None], cohort: str, wide: bool = False) -> None:
        """Forget all replies, and take a new ticket, which gives new masks."""
        self.nodes, self.pending, self.answered = nodes, set(nodes), set[int]()
        self.envelope = replace(self.envelope, ticket=secrets.token_hex(8), cohort=cohort, wide=wide)
        self.heard: set[str] = set()
        """The sites in the sum."""
        self.replies: dict[int, Envelope] = {}
        """Only those that are wanted one by one. The others are added up and dropped."""
        self.troubles: dict[int, str] = {}
        """Why a node has no reply. One that is no longer pending has refused."""
        self.refusals: dict[int, str] = {}
        """The kind of each."""
        self.names = {node: member.name for node, member in nodes.items() if member}
        self.outdated: set[int] = set()
        self.verdicts: dict[str, Verdicts] = {}
        """Of the sites that had any."""
        self._sent: list[Message] = []
        self._carried: dict[int, tuple[Round[Any], ...]] = {}
        self._places = {name: place for place, name in enumerate(sorted(self.names.values()))}
        form = self._packing()
        self._terms = TreeSum(self.blank)
        self._words = np.zeros(form.words if form else 0, np.int64)
        self._sum: np.ndarray | None = None

    def widen(self, nodes: dict[int, Member | None]) -> None:
        """Take these nodes in too, and wait for all."""
        self.pending |= nodes.keys() - self.nodes.keys()
        self.names |= {node: member.name for node, member in nodes.items() if member}
        self.nodes, self.deadline = self.nodes | nodes, None

    def name(self, node: int) -> str:
        return self.names.get(node, f"node {node}")

    def owes(self, name: str) -> bool:
        return name not in self.heard and self.meant_for(name)

    def messages(self, nodes: Iterable[int] | None = None) -> list[Message]:
        """The request for these nodes, or for all that still owe a reply."""

        @cache
        def wrapped(more: tuple[Round[Any], ...]) -> tuple[RecordDict, float]:
            envelope, terms = self.envelope, self.terms
            if more:
                envelope = Envelope.of(
                    tuple(r.request for r in (self, *more)), envelope.ticket, run=terms.run, part=terms.part
                )
            sizes = envelope.size, sum(round_._reply_bytes() for round_ in (self, *more))
            in_pieces = sum(size for size in sizes if size > 2 * PIECE)
            return envelope.content(), terms.timeout + terms.deployed * in_pieces / _SLOWEST_LINK

        self._sent = []
        for node in sorted(self.pending if nodes is None else nodes, key=self.name):
            self._carried[node] = tuple(other for other in self.enclosed if other.owes(self.name(node)))
            content, ttl = wrapped(self._carried[node])
            self._sent.append(Message(content, node, MESSAGE_TYPE, ttl=ttl, group_id=self.request.stage))
        return self._sent

    def accept(self, replies: Iterable[Message]) -> list[str]:
        """Keep the sound replies. Returns a complaint about each of the others."""
        # Flower's own error replies come from the SuperLink, and only their id tells for whom.
        complaints = []
        for reply in replies:
            node = reply.metadata.src_node_id
            if reply.has_error():
                asked = (sent.metadata for sent in self._sent)
                node = next((m.dst_node_id for m in asked if m.message_id == reply.metadata.reply_to_message_id), node)
                reason = printable(reply.error.reason or "")[:250].rstrip(".")
                self.troubles[node] = _FLOWER_ERRORS.get(reply.error.code) or f"Flower says: {reason}"
            elif fault := self._take(node, reply):
                self.troubles[node] = f"its reply was {fault}"
                complaints.append(f"A reply from {self.name(node)} was {fault}, and was refused.")
        return complaints

    def vector(self) -> np.ndarray:
        """The sum of the replies. Sites are added by name, so neither node ids nor delays can change a digit.

        Raises DoesNotFit if a masked number was too large for its format.
        """
        if self.replayed is not None:
            return self.replayed
        if self._sum is None:
            if (form := self._packing()) is None:
                return self._terms.total()
            try:
                self._sum = form.total([form.to_bytes(self._words)])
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
            if self._impossible(self._sum):
                raise FederationError(f"The total of the stage '{self.request.stage}' is impossible. {UNTOLD}")
        return self._sum

    def total(self) -> R:
        total: R = records.decode(self.layout, self.vector())
        return total

    def _impossible(self, sums: np.ndarray) -> bool:
        return impossible(self.layout, sums, self.request.stage, self.request.raw, self.units)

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
            if not self._fits(reply, self._carried.get(node, ())):
                return "misshapen"
            if said := _verdicts(reply):
                for round_ in self, *self._carried.get(node, ()):
                    round_.verdicts[self.name(node)] = said
        except ValueError:
            return "misshapen"
        if not np.isfinite(reply.vector).all():
            return "not finite"
        self.pending.remove(node)
        if (own := reply.vector[: len(self.blank)]).size and not isinstance(self.request, Hello):
            if self._impossible(own):
                self.troubles[node], self.refusals[node] = "its sums are impossible, so check its installation", ""
                return None
            self.sizes[self.name(node)] = float(abs(own).max())
        self.answered.add(node)
        self.site_seconds += reply.seconds
        if self.request.apart:
            self.replies[node] = reply
        self._add(node, reply)
        return None

    def _add(self, node: int, reply: Envelope) -> None:
        """Every sum over sites is taken here."""
        name, start = self.name(node), 0
        if isinstance(self.request, Hello) or self.envelope.cohort:
            self.heard.add(name)
            self._words += np.frombuffer(reply.sealed, WORD) if self._packing() else 0
            return
        for round_ in self, *self._carried.get(node, ()):
            term, start = reply.vector[start : start + len(round_.blank)], start + len(round_.blank)
            round_._terms.add(round_._places.setdefault(name, len(round_._places)), term)
            round_.heard.add(name)
            if round_.each:
                round_.each(name, records.decode(round_.layout, term))

    def _refusal(self, node: int, reply: Envelope) -> Refusal | None:
        if reply.version != __version__:
            self.outdated.add(node)
            return Refusal(f"it runs fedprog_flower {printable(reply.version)}, and the coordinator {__version__}")
        if reply.layout.startswith('{"$":"Refusal"') and isinstance(value := reply.value(), Refusal):
            return Refusal(printable(str(value.reason))[:300], str(value.kind))
        if (member := self.nodes[node]) and not self.terms.masked and reply.fingerprint != member.fingerprint:
            return Refusal("its data changed during the run")
        return None

    def _fits(self, reply: Envelope, more: tuple["Round[Any]", ...]) -> bool:
        if isinstance(self.request, Hello):
            return _is_profile(reply)
        if isinstance(self.request, SealedTurn):
            return reply.layout == self.layout and bool(reply.sealed) and not reply.data
        payload, other = (reply.sealed, reply.data) if self.envelope.cohort else (reply.data, reply.sealed)
        layout = f"[{','.join(round_.layout for round_ in (self, *more))}]" if more else self.layout
        return reply.layout == layout and len(payload) == sum(r._reply_bytes() for r in (self, *more)) and not other


def _is_profile(reply: Envelope) -> bool:
    profile = reply.value()
    if not isinstance(profile, Profile) or not reply.site:
        return False
    if not isinstance(profile.measures, tuple) or any(
        not isinstance(pair, tuple) or len(pair) != 2 for pair in profile.measures
    ):
        return False
    lists = (
        profile.columns,
        profile.levels,
        profile.leaks,
        profile.pinned,
        profile.parts,
        profile.dates,
        *profile.measures,
        (profile.time_unit, profile.key, profile.signature),
    )
    is_text = all(isinstance(names, tuple) and all(isinstance(name, str) for name in names) for names in lists)
    return is_text and isinstance(profile.units, int) and len(bytes.fromhex(profile.key)) == 32


def _verdicts(reply: Envelope) -> Verdicts:
    """Raises ValueError if they are misshapen."""
    try:
        return tuple((str(kind), str(detail)) for kind, detail in json.loads(reply.verdicts or "[]"))
    except TypeError as error:
        raise ValueError("not a list of verdicts") from error
