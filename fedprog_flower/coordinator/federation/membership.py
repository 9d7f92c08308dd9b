"""Who takes part: waiting for the sites, greeting them, and leaving some out."""

import logging
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from flwr.serverapp import Grid

from ...base.errors import FederationError
from ...base.settings import Settings
from ...base.text import listing
from ...protocol.requests import Dismissal, Hello, Profile, Request
from .messenger import Messenger
from .round import Member, Round
from .transport import wait_until

R = TypeVar("R")
log = logging.getLogger("fedprog")
_SETTLING = 2.0  # seconds without a new node after which an unknown number of sites is taken to be complete
_BRIEFLY = 5.0  # seconds of waiting for the sites that go unmentioned


class Membership(Messenger):
    """The middle layer of a `Federation`. It knows which site each node is."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        super().__init__(grid, settings)
        self.members: dict[str, Member] = {}
        self.changes = 0
        """How often a site has left or joined, or may have changed its data."""
        self.quorum = self._expected = 1
        self._pinned: set[str] = set()
        """The cohort that some sites insist on. The run then has all of these, and no others."""
        self._absent: dict[str, str] = {}
        self._barred: set[int] = set()
        self.dismissals: list[str] = []
        """Why members were dropped."""

    @property
    def profiles(self) -> dict[str, Profile]:
        return {name: member.profile for name, member in self.members.items()}

    def connect(self) -> None:
        """Wait for the sites and greet them. Raises FederationError if there are too few."""
        if self.members:
            return
        wait = self.settings.wait
        deadline = self.clock.monotonic() + wait
        self._expected = expected = self.settings.sites or self._settled_count()
        self.quorum = self.settings.quorum or expected // 2 + 1

        def all_there() -> bool:
            return len(self.online()) >= expected

        if not wait_until(self.clock, all_there, min(wait, _BRIEFLY)):
            self._greet(strict=True)
            log.warning(
                "%d of %d sites are here (%s). Waiting up to %g s for the others.",
                *(len(self.members), expected, listing(self.members) or "none", wait),
            )
            wait_until(self.clock, all_there, deadline - self.clock.monotonic())
        self._greet(strict=True)
        self._await_pinned(deadline)
        self._check_quorum(f"After waiting up to {wait:g} s, only")
        if len(self.members) < expected:
            self.warn(f"The run began with {len(self.members)} of {expected} sites: {listing(self.members)}.")
        self.changes = 0

    def admit(self, check: Callable[[str], object]) -> None:
        """Greet nodes that have come online since. One whose name makes `check` raise FederationError stays out."""
        for name in self._greet(strict=False):
            try:
                self._check_latecomer_pins(name)
                check(name)
                log.info("%s has joined.", name)
            except FederationError as error:
                self._barred.add(self.members.pop(name).node)
                self.changes -= 1
                self.warn(f"{name} came late and was left out. {error}")

    @property
    def pinned(self) -> bool:
        return bool(self._pinned)

    def dismiss(self, name: str, text: str) -> None:
        """Go on without a member, and tell it why."""
        member, self._absent[name] = self.members[name], "it was dropped"
        self.ask_each(Dismissal(text), [member.node])
        self._barred.add(self.members.pop(name).node)
        self.changes += 1
        self.dismissals.append(text)
        self.warn(text)

    def ask_each(self, request: Request[R], nodes: Iterable[int]) -> Round[R]:
        """A finished round with nodes that need not be members, and whose silence changes nothing. It is no sum."""
        round_ = Round(request, dict.fromkeys(nodes), self._terms)
        round_.names.update({member.node: name for name, member in self.members.items()})
        self._collect(round_, self.send(round_.messages()), patient=True)
        return round_

    def hello(self, nodes: Iterable[int]) -> Round[Profile]:
        """Ask who these nodes are."""
        sensors, conditions = self.settings.sensors, self.settings.conditions
        return self.ask_each(Hello(sensors and sensors + (conditions or ())), nodes)

    def _strangers(self) -> set[int]:
        return self.online() - self._barred - {member.node for member in self.members.values()}

    def _greet(self, strict: bool) -> list[str]:
        if not (strangers := self._strangers()):
            return []
        online, round_ = self.online(), self.hello(strangers)
        if strict and round_.outdated:
            reasons = "; ".join(f"{round_.name(node)}: {round_.troubles[node]}" for node in round_.outdated)
            raise FederationError(f"The sites disagree on the plugin version. {reasons}. Install the same everywhere.")
        self._leave_out(round_, strangers - round_.answered)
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
            self.members[name], self._names[node] = Member(name, node, reply.fingerprint, reply.value()), name
            self._absent.pop(name, None)
            joined.append(name)
        self.members, self.changes = dict(sorted(self.members.items())), self.changes + len(joined)
        return joined

    def _await_pinned(self, deadline: float) -> None:
        """If sites have pinned a cohort, the run is masked, and it is with that cohort."""
        while (cohort := self._pinned_cohort()) - self.members.keys() - self._absent.keys():
            if (left := deadline - self.clock.monotonic()) <= 0:
                break
            log.info(
                "Waiting up to %.0f s for %s, which the others have pinned.",
                left,
                listing(sorted(cohort - self.members.keys())),
            )
            if wait_until(self.clock, lambda: bool(self._strangers()), left):
                self._greet(strict=True)
        if not cohort:
            return
        self._pinned, self.masks = cohort, True
        for name in sorted(self.members.keys() - cohort):
            self._barred.add(self.members.pop(name).node)
            self._absent[name] = reason = "the other sites have not pinned its key"
            self.warn(f"{name} was left out: {reason}.")
        insisting = [name for name, profile in self.profiles.items() if profile.pinned]
        if len(insisting) == 1 and cohort == self.members.keys():
            self.warn(
                f"Only {insisting[0]} has pinned the others' keys. That protects it once one of them does the same, as "
                "they would still answer without masks."
            )

    def _pinned_cohort(self) -> set[str]:
        cohorts = {profile.pinned: name for name, profile in self.profiles.items() if profile.pinned}
        if cohorts and self.settings.masking == "off":
            raise FederationError(
                f"{next(iter(cohorts.values()))} has pinned the other sites' keys, and answers masked requests only. "
                "Leave 'masking' at auto."
            )
        if len(cohorts) > 1:
            found = "; ".join(f"{name} wants {listing(cohort)}" for cohort, name in cohorts.items())
            raise FederationError(f"The sites have pinned different cohorts: {found}. Have them pin the same keys.")
        return set(next(iter(cohorts), ()))

    def _check_latecomer_pins(self, name: str) -> None:
        if self._pinned and name not in self._pinned:
            raise FederationError("The other sites have not pinned its key.")
        if self.members[name].profile.pinned:
            raise FederationError("It has pinned the others, and the totals so far would give its share away.")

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
            if name not in self._pinned:  # which ends the run
                self.warn(f"{name} was left out in the stage '{round_.request.stage}': {reason}.")

    def _check_quorum(self, opening: str = "Only") -> None:
        if missing := sorted(self._pinned - self.members.keys()):
            reasons = listing((f"{name}: {self._absent.get(name, 'it did not connect')}" for name in missing), 4)
            raise FederationError(
                f"The sites have pinned one another's keys, so the run needs all of them. Missing: {reasons}. Bring "
                "all back and repeat the command, which resumes from any checkpoints."
            )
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
