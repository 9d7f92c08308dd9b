"""The sites of a run: finding them, asking them patiently, and noticing when the set changes."""

import logging
import time
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from flwr.app import Message
from flwr.serverapp import Grid

from ...base.errors import FederationError
from ...base.files import StrPath
from ...base.settings import Settings
from ...base.text import listing
from ...methods.census import CensusSums
from ...model.summary import Cost
from ...protocol.envelope import Envelope
from ...protocol.requests import Census, Hello, Profile, Request
from .checkpoints import Checkpoints
from .round import Member, Round
from .transport import clock_of, exchange, wait_until

R = TypeVar("R")
log = logging.getLogger("fedprog")
_SETTLING = 2.0  # seconds without a new node after which an unknown number of sites is taken to be complete


class Federation:
    """Share one between strategies, so that they work on the same sites. With `checkpoints`, a run can resume."""

    def __init__(self, grid: Grid, settings: Settings | None = None, checkpoints: StrPath | None = None) -> None:
        self.grid, self.settings, self.clock = grid, settings or Settings(), clock_of(grid)
        self.checkpoints = Checkpoints(checkpoints) if checkpoints else None
        self.members: dict[str, Member] = {}
        self.changes = 0
        """How often a site has left or joined."""
        self.cost, self.quorum = Cost(), 1
        self.warnings: list[str] = []
        self._absent: dict[str, str] = {}
        self._barred: set[int] = set()
        self._replaying = False
        self._census: tuple[list[str], CensusSums] | None = None

    @property
    def profiles(self) -> dict[str, Profile]:
        return {name: member.profile for name, member in self.members.items()}

    def warn(self, text: str) -> None:
        """Say it now, and keep it for the model."""
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning(text)

    def connect(self) -> None:
        """Wait for the sites and greet them. Raises FederationError if there are too few."""
        if self.members:
            return
        if self.checkpoints and self.checkpoints.outdated():
            log.warning(
                "%s holds checkpoints of an earlier release, whose method differed. The run starts afresh.",
                self.checkpoints.folder,
            )
        expected, wait, started = self.settings.sites, self.settings.wait, self.clock.monotonic()
        if expected is None:
            expected = self._settled_count()
        self.quorum = self.settings.quorum or expected // 2 + 1

        def all_there() -> bool:
            return len(self.online()) >= expected

        if not wait_until(self.clock, all_there, min(wait, 5)):
            self._greet(strict=True)
            log.warning(
                "%d of %d sites are here (%s). Waiting up to %g s for the others.",
                *(len(self.members), expected, listing(self.members) or "none", wait),
            )
            wait_until(self.clock, all_there, wait - (self.clock.monotonic() - started))
        self._greet(strict=True)
        self._check_quorum(f"After waiting up to {wait:g} s, only")
        if len(self.members) < expected:
            self.warn(f"The run began with {len(self.members)} of {expected} sites: {listing(self.members)}.")
        self.changes = 0

    def admit(self, check: Callable[[str], object]) -> None:
        """Greet nodes that have come online since. One whose name makes `check` raise FederationError stays out."""
        for name in self._greet(strict=False):
            try:
                check(name)
                log.info("%s has joined.", name)
            except FederationError as error:
                self._barred.add(self.members.pop(name).node)
                self.changes -= 1
                self.warn(f"{name} came late and was left out. {error}")

    def open(self, request: Request[R], names: Iterable[str] | None = None) -> Round[R]:
        """Begin a round with these members, or all. If a checkpoint has its sum, it has no messages."""
        members = [self.members[name] for name in (self.members if names is None else names)]
        round_ = Round(request, {member.node: member for member in members}, self.settings.timeout)
        if self.checkpoints and (found := self.checkpoints.find(round_.envelope, _identities(members))):
            round_.replayed, round_.verdicts = found
            round_.pending.clear()
            if not self._replaying:
                log.info("Resuming from the checkpoints.")
            self._replaying = True
        return round_

    def send(self, messages: Iterable[Message]) -> list[Message]:
        """One round trip."""
        messages, started = list(messages), time.perf_counter()
        replies = exchange(self.grid, messages, self.settings.timeout)
        if messages:
            self.cost.rounds += 1
            self.cost.messages += len(messages) + len(replies)
            self.cost.bytes += len(messages) * _size(messages[0]) + sum(map(_size, replies))
            self.cost.waiting_seconds += time.perf_counter() - started
        return replies

    def close(self, round_: Round[R], replies: Iterable[Message], *, patient: bool = True) -> R | None:
        """The sum of a round; None if nobody answered.

        Silent sites are asked again, and then leave the federation. Unless `patient`, they only miss this round.
        """
        if round_.replayed is not None:
            return round_.total()
        self._collect(round_, replies, patient)
        lost = round_.nodes.keys() - round_.replies.keys() - (set() if patient else round_.pending)
        if lost:
            self._leave_out(round_, lost)
            self._check_quorum("Only")
        if self.checkpoints and round_.replies:
            answered = [member for node, member in round_.nodes.items() if member and node in round_.replies]
            self.checkpoints.keep(round_.envelope, _identities(answered), round_.vector(), round_.verdicts)
        return round_.total() if round_.replies else None

    def ask(self, request: Request[R]) -> R:
        """The sum of all members' replies."""
        return self.finish(self.open(request))

    def finish(self, round_: Round[R]) -> R:
        """Send a round that was opened with all members, and give its sum."""
        total = self.close(round_, self.send(round_.messages()))
        assert total is not None  # the quorum is at least 1
        return total

    def census(self, request: Census | None = None) -> CensusSums:
        """The totals of the present members. Without a `request`, those of the latest will do."""
        if self._census is None or request is not None or self._census[0] != list(self.members):
            total = self.ask(request or Census())
            self._census = list(self.members), total
        return self._census[1]

    def ask_each(self, request: Request[R], nodes: Iterable[int]) -> Round[R]:
        """A finished round with nodes that need not be members, and whose silence changes nothing."""
        round_ = Round(request, dict.fromkeys(nodes), self.settings.timeout)
        round_.names.update({member.node: name for name, member in self.members.items()})
        self._collect(round_, self.send(round_.messages()), patient=True)
        return round_

    def online(self) -> set[int]:
        return set(self.grid.get_node_ids())

    def _collect(self, round_: Round[Any], replies: Iterable[Message], patient: bool) -> None:
        fruitless = 0
        while True:
            owed = len(round_.pending)
            for complaint in round_.accept(replies):
                self.warn(complaint)
            fruitless = fruitless + 1 if len(round_.pending) == owed else 0
            if not (patient and round_.pending) or max(fruitless, 1) > self.settings.retries:
                break
            if not round_.pending & self.online():
                names = listing(sorted(map(round_.name, round_.pending)))
                log.info("Waiting up to %g s for %s to come back online.", self.settings.timeout, names)
                if not wait_until(self.clock, lambda: bool(round_.pending & self.online()), self.settings.timeout):
                    break
            replies = self.send(round_.messages(round_.pending & self.online()))
        self.cost.site_seconds += sum(reply.seconds for reply in round_.replies.values())

    def _greet(self, strict: bool) -> list[str]:
        online = self.online()
        if not (strangers := online - self._barred - {member.node for member in self.members.values()}):
            return []
        sensors, conditions = self.settings.sensors, self.settings.conditions
        round_ = self.ask_each(Hello(sensors and sensors + (conditions or ())), strangers)
        if strict and round_.outdated:
            reasons = "; ".join(f"{round_.name(node)}: {round_.troubles[node]}" for node in round_.outdated)
            raise FederationError(f"The sites disagree on the plugin version. {reasons}. Install the same everywhere.")
        self._leave_out(round_, strangers - round_.replies.keys())
        joined = []
        for node, reply in sorted(round_.replies.items(), key=lambda item: item[1].site):
            name = round_.name(node)
            if name in self.members and self.members[name].node in online:
                clash = f"Two sites call themselves '{name}'. Give each its own name."
                if strict:
                    raise FederationError(clash)
                self.warn(clash)
                self._barred.add(node)
                continue
            self.members[name] = Member(name, node, reply.fingerprint, reply.value())
            self._absent.pop(name, None)
            joined.append(name)
        self.members, self.changes = dict(sorted(self.members.items())), self.changes + len(joined)
        return joined

    def _leave_out(self, round_: Round[Any], nodes: set[int]) -> None:
        online = self.online() if nodes else set()
        for node in sorted(nodes, key=round_.name):
            name, silence = round_.name(node), "it did not answer" if node in online else "it went offline"
            self._absent[name] = reason = round_.troubles.get(node, silence)
            if node in online:  # one that is offline may join again when it is back
                self._barred.add(node)
            if round_.nodes[node]:
                del self.members[name]
                self.changes += 1
            self.warn(f"{name} was left out in the stage '{round_.request.stage}': {reason}.")

    def _check_quorum(self, opening: str) -> None:
        if len(self.members) < self.quorum:
            reasons = listing((f"{name}: {reason}" for name, reason in self._absent.items()), 4)
            raise FederationError(
                f"{opening} {len(self.members)} of the sites can take part ({listing(self.members) or 'none'}), and "
                f"the quorum is {self.quorum}. {f'Left out: {reasons}. ' if reasons else ''}"
                "Bring more sites in, or lower 'quorum'."
            )

    def _settled_count(self) -> int:
        wait_until(self.clock, lambda: len(self.online()) >= (self.settings.quorum or 1), self.settings.wait)
        while True:
            count = len(self.online())
            if not wait_until(self.clock, lambda: len(self.online()) != count, _SETTLING):  # noqa: B023
                return count


def _identities(members: list[Member]) -> list[tuple[str, str]]:
    return [(member.name, member.fingerprint) for member in members]


def _size(message: Message) -> int:
    try:
        return Envelope.open(message.content).size
    except ValueError:  # an error, or not ours
        return 0
