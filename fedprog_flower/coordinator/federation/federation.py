"""Sums over the sites of a run: masked or not, from checkpoints where there are any."""

import logging
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, TypeVar

from flwr.app import Message
from flwr.serverapp import Grid

from ...base.errors import FederationError
from ...base.files import StrPath
from ...base.settings import Settings
from ...base.text import listing
from ...methods.census import CensusSums
from ...protocol.cohort import Cohort
from ...protocol.fixed_point import DoesNotFit
from ...protocol.requests import STALE, Census, Request, Stamp, exposure
from .checkpoints import Checkpoints
from .membership import Membership
from .round import Member, Round

R = TypeVar("R")
log = logging.getLogger("fedprog")


class Federation(Membership):
    """Share one between strategies, so that they work on the same sites. With `checkpoints`, a run can resume."""

    def __init__(self, grid: Grid, settings: Settings | None = None, checkpoints: StrPath | None = None) -> None:
        super().__init__(grid, settings or Settings())
        self.checkpoints = Checkpoints(checkpoints) if checkpoints else None
        self._replaying = self._was_alone = False
        self._census: tuple[int, CensusSums] | None = None
        self._stamped: tuple[Cohort, str] | None = None
        """The latest cohort, and the sum of the hashes of its data."""
        self._summed: tuple[str, ...] = ()
        """The sites of the latest masked total."""
        self._rekeyed = Counter[str]()

    @property
    def masked(self) -> bool:
        """Whether every sum so far hid each site's share among others."""
        return self.masks and not self._was_alone

    def connect(self) -> None:
        if not self.members and self.checkpoints and self.checkpoints.outdated():
            log.warning(
                "%s holds checkpoints of an earlier release, whose method differed. The run starts afresh.",
                self.checkpoints.folder,
            )
        super().connect()

    def open(self, request: Request[R], names: Iterable[str] | None = None, parcel: bytes = b"") -> Round[R]:
        """Begin a round with these members, or all. If a checkpoint has its sum, it has no messages."""
        cohort = self._cohort_of_sum()
        round_ = Round(request, self._nodes(names), self._terms, cohort, parcel)
        if self.checkpoints and request.kept:
            found = self.checkpoints.find(round_.envelope, self._identities(round_, round_.nodes))
            if found:
                round_.replayed, round_.verdicts = found
                round_.pending.clear()
                if not self._replaying:
                    log.info("Resuming from the checkpoints.")
                self._replaying = True
        return round_

    def close(self, round_: Round[R], replies: Iterable[Message], *, patient: bool = True) -> R | None:
        """The sum of a round. Silent sites are asked again, and then leave the federation.

        Unless `patient`, a silent site only misses this round, and a changed cohort is not asked anew.
        Then there may be no sum.
        """
        if round_.replayed is not None:
            return round_.total()
        if self.masks:
            while not self._gather(round_, replies):
                if not patient:
                    return None
                cohort = self._cohort_of_sum()
                round_.restart(self._nodes(), cohort)
                replies = self.send(round_.messages())
        else:
            self._collect(round_, replies, patient)
            if lost := round_.nodes.keys() - round_.replies.keys() - (set() if patient else round_.pending):
                self._leave_out(round_, lost)
                self._check_quorum()
            if not round_.replies:
                return None
        if self.checkpoints and round_.request.kept:
            sites = self._identities(round_, round_.replies)
            self.checkpoints.keep(round_.envelope, sites, round_.vector(), round_.verdicts)
        return round_.total()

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
        if self._census is None or request is not None or self._census[0] != self.changes:
            total = self.ask(request or Census())
            self._census = self.changes, total
        return self._census[1]

    def cohort(self) -> Cohort:
        """Of a masked run. A new one is first asked for the stamp of its data, which may change it again."""
        while True:
            profiles = self.profiles
            keys = tuple(profile.key for profile in profiles.values())
            signatures = tuple(profile.signature for profile in profiles.values()) if self._pinned else ()
            cohort = Cohort(self._run, tuple(profiles), keys, signatures)
            if self._stamped and self._stamped[0] == cohort:
                return self._stamped[0]
            if len(profiles) == 1:
                self._mind_a_lone_site()
            round_ = Round(Stamp(), self._nodes(), self._terms, cohort.text)
            if self._gather(round_, self.send(round_.messages())):
                self._take_stamp(cohort, round_)

    def _take_stamp(self, cohort: Cohort, round_: Round[Any]) -> None:
        """A site that has a new key may have new data too. If the stamp is as before, it has not."""
        before, self._stamped = self._stamped, (cohort, round_.vector().tobytes().hex())
        if before is None or before[1] == self._stamped[1]:
            return
        keys = dict(zip(before[0].names, before[0].keys, strict=True))
        suspects = [name for name, key in zip(cohort.names, cohort.keys, strict=True) if keys.get(name, key) != key]
        if len(suspects) == 1 and before[0].names == cohort.names:
            round_.troubles[node := self.members[suspects[0]].node] = "its data changed during the run"
            self._leave_out(round_, {node})
            self._check_quorum()
        elif suspects:
            self.warn(f"The data of {listing(suspects)} may have changed during the run.")
            self.changes += 1

    def _cohort_of_sum(self) -> str:
        """What a request for figures carries. Warns of what its total will show beside the earlier ones."""
        if not self.masks:
            return ""
        cohort = self.cohort()
        if cohort.names != self._summed:
            before = self._summed or (self.checkpoints.cohort() if self.checkpoints else ())
            if before and before != cohort.names:
                self.warn(exposure(before, cohort.names))
            self._summed = cohort.names
            if self.checkpoints:
                self.checkpoints.keep_cohort(cohort.names)
        return cohort.text

    def _mind_a_lone_site(self) -> None:
        alone = f"Only {listing(self.members)} takes part, so the totals are its own sums."
        if self.settings.masking == "on":
            raise FederationError(f"{alone} Bring another site in, or leave 'masking' at auto.")
        if self._expected > 1:
            self.warn(alone)
        self._was_alone = True

    def _gather(self, round_: Round[Any], replies: Iterable[Message]) -> bool:
        """Whether a masked round has all its replies. If not, the cohort has been mended for the next attempt."""
        self._collect(round_, replies, patient=True)
        stale = {node for node, kind in round_.refusals.items() if kind == STALE}
        if lost := round_.nodes.keys() - round_.replies.keys() - self._greet_again(stale):
            self._leave_out(round_, lost)
            self._check_quorum()
        if len(round_.replies) < len(round_.nodes):
            return False
        try:
            round_.vector()
        except DoesNotFit:
            if round_.envelope.wide or not round_.request.narrow:
                raise FederationError(
                    f"In the stage '{round_.request.stage}', a site's sum does not fit the masked numbers, which hold "
                    "1e-61 to about 1e150. The end of each site's replies.jsonl says whether it is the one. Look there "
                    "for a wild reading, or rescale the sensor."
                ) from None
            round_.restart(round_.nodes, round_.envelope.cohort, wide=True)
            return self._gather(round_, self.send(round_.messages()))
        return True

    def _greet_again(self, nodes: set[int]) -> set[int]:
        """Those that gave their present key. A site loses its key if it restarts without a folder for its state."""
        self._rekeyed.update(self._names[node] for node in nodes)
        if not (nodes := {node for node in nodes if self._rekeyed[self._names[node]] <= self.settings.retries + 1}):
            return set()
        replies = self.hello(nodes).replies
        for node, reply in replies.items():
            member, new = self.members[self._names[node]], reply.value()
            profile = replace(member.profile, key=new.key, signature=new.signature)
            self.members[member.name] = replace(member, profile=profile)
        return set(replies)

    def _nodes(self, names: Iterable[str] | None = None) -> dict[int, Member | None]:
        return {self.members[name].node: self.members[name] for name in (self.members if names is None else names)}

    def _identities(self, round_: Round[Any], nodes: Iterable[int]) -> list[tuple[str, str]]:
        """What a checkpoint is filed under, beside its request: its sites, and their data."""
        members = filter(None, (round_.nodes[node] for node in nodes))
        return sorted((member.name, self._stamped[1] if self._stamped else member.fingerprint) for member in members)
