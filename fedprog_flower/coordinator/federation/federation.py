"""Sums over the sites of a run: masked or not, over all or as a policy says, from checkpoints where there are any."""

import logging
import random
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from flwr.app import Message
from flwr.serverapp import Grid

from ...base.errors import FederationError, SettingsError
from ...base.files import StrPath
from ...base.settings import UNMASK, Settings
from ...base.text import listing
from ...fleet.names import column_key, natural_key
from ...methods.preprocessing.census import CensusSums
from ...protocol.cohort import Cohort
from ...protocol.fixed_point import DoesNotFit
from ...protocol.requests import STALE, Census, Request, Stamp, exposure
from .checkpoints import Checkpoints
from .membership import Membership
from .round import UNTOLD, Member, NotFinite, Round
from .stragglers import StragglerGrid

R = TypeVar("R")
log = logging.getLogger("fedprog")
_DWARFS = 1e6


class Federation(Membership):
    """The sites of a run. Share one between strategies, so that they work on the same sites.

    It has `members` and `warnings`, and applies the settings' stragglers unless the grid has them.

    Args:
        grid: Any of Flower's, or a `LocalGrid`.
        settings: Give `sites` there. Without that, the run starts once no node has appeared for two seconds.
        checkpoints: A folder for each round's total, from which a killed run resumes.
    """

    def __init__(self, grid: Grid, settings: Settings | None = None, checkpoints: StrPath | None = None) -> None:
        super().__init__(grid, settings or Settings())
        self.policy, self._rng = self.settings.policy(), random.Random(self.settings.seed)
        """None if all sites are waited for."""
        if checkpoints and self.policy:
            log.info("No checkpoints are kept, as under this participation no run asks what the one before did.")
        self.checkpoints = Checkpoints(checkpoints) if checkpoints and not self.policy else None
        self.standing: Sequence[Round[Any]] = ()
        """What each site is asked beside a step, until it has answered."""
        self.heard: set[str] = set()
        """The sites in any sum since the pipeline last cleared this."""
        self.surveyed = False
        """Whether any total but a census has been taken."""
        self._replaying = self._was_alone = False
        self._census: tuple[int, CensusSums] | None = None
        self._stamped: tuple[Cohort, str] | None = None
        """The latest cohort, and the sum of the hashes of its data."""
        self._summed: tuple[str, ...] = ()
        """The sites of the latest masked total."""
        self._wild: dict[str, str] = {}
        """The sites whose sums dwarfed all others', each with the first such stage."""
        self._rekeyed = Counter[str]()

    @property
    def masked(self) -> bool:
        """Whether every sum so far hid each site's share among others."""
        return self.masks and not self._was_alone

    @property
    def catches_up(self) -> bool:
        """Whether sites that have missed steps are waited for in the last sums."""
        return bool(self.policy and self.policy.catch_up)

    def connect(self) -> None:
        if self.members:
            return
        if self.masks:
            self.settings.refuse_masks(UNMASK)
        if self.checkpoints and self.checkpoints.outdated():
            log.warning(
                "%s holds checkpoints of an earlier release, whose method differed. The run starts afresh.",
                self.checkpoints.folder,
            )
        self._stage_stragglers()
        self.save_timeline()  # a bad path is to fail now
        super().connect()
        if self.masks:
            self.settings.refuse_masks("Some sites have pinned the others' keys, so leave 'participation' at all.")

    def parts(self) -> tuple[str, ...]:
        """Those that any site names. Raises FederationError if another site has no column of parts."""
        named = sorted(name for profile in self.profiles.values() for name in profile.parts if name)
        if named and (lacking := [name for name, profile in self.profiles.items() if not profile.parts]):
            raise FederationError(
                f"Some sites name parts ({listing(dict.fromkeys(named))}), and {listing(lacking)} none. Set "
                "'component-column' at all sites, or at none."
            )
        return tuple(sorted({column_key(name): name for name in reversed(named)}.values(), key=natural_key))

    def choose(self, stage: str) -> list[str]:
        """The members to ask in a step, by name."""
        if self.policy is None:
            return list(self.members)
        online = self.online()
        present = [member for member in self.members.values() if member.node in online] or self.members.values()
        seconds = {member.name: self._mailbox.seconds.get(member.node, 0.0) for member in present}
        chosen = self.policy.choose(stage, seconds, self._rng)
        names = sorted(set(map(str, chosen))) if isinstance(chosen, Iterable) else []
        if not names or not self.members.keys() >= set(names):
            raise SettingsError(
                f"{type(self.policy).__name__}.choose gave {listing(names, 3) or 'no site'} in the stage '{stage}'. "
                f"Have it give some of {listing(seconds, 3)}."
            )
        return [name for name in names if self._mailbox.may_ask(self.members[name].node, self.policy.deadline)] or names

    def open(
        self, request: Request[R], names: Iterable[str] | None = None, ciphertext: bytes = b"", *, last: bool = False
    ) -> Round[R]:
        """Begin a round with these members, or those that the policy chooses. If a checkpoint has its sum, it has no
        messages. In the `last` sums, a policy that catches up waits for all."""
        cohort, policy = self._cohort_of_sum(), None if last and self.catches_up else self.policy
        names = self.choose(request.stage) if policy and names is None else names
        round_ = Round(request, self._nodes(names), self._terms, cohort, ciphertext)
        round_.deadline, round_.enclosed = policy.deadline if policy else None, self.standing
        if self._census and self._census[0] == self.changes and not (self.policy or isinstance(request, Census)):
            round_.units = self._census[1].units
        if self.checkpoints and request.kept:
            found = self.checkpoints.find(round_.envelope, self._identities(round_, round_.nodes))
            if found:
                round_.replayed, round_.verdicts = found
                round_.pending.clear()
                round_.heard = set(round_.names.values())
                if not self._replaying:
                    log.info("Resuming from the checkpoints.")
                self._replaying = True
        return round_

    def aside(self, request: Request[R]) -> Round[R]:
        """A round that is never sent, but enclosed in others."""
        return Round(request, {}, self._terms)

    def close(self, round_: Round[R], replies: Iterable[Message]) -> R | None:
        """The sum of a round. Unless it has a deadline, silent sites are asked again, and then leave the federation.

        If it is not `needed`, a silent site only misses this round, and a changed cohort is not asked anew. Then there
        may be no sum.
        """
        if round_.replayed is None:
            if not (self._close_masked if self.masks else self._close_unmasked)(round_, replies):
                return None
            if self.checkpoints and round_.request.kept:
                sites = self._identities(round_, round_.answered)
                self.checkpoints.keep(round_.envelope, sites, round_.vector(), round_.verdicts)
        self.heard |= round_.heard
        if len(round_.sizes) > 1:
            (name, largest), (_, second) = Counter(round_.sizes).most_common(2)
            if largest > _DWARFS * (second + 1):
                self._wild.setdefault(name, round_.request.stage)
        return round_.total()

    def blame(self, error: Exception) -> None:
        """The coordinator's arithmetic has failed. Drop the site whose sums dwarfed the others', or else raise."""
        if (name := next((name for name in self._wild if name in self.members), None)) is not None:
            text = f"{name} was left out: its sums in the stage '{self._wild[name]}' are impossible."
            self.dismiss(name, f"{text} Check its data and its installation.")
            self._check_quorum()
        elif isinstance(error, NotFinite | np.linalg.LinAlgError) and len(self.members) > 1:
            unmasked = "A site has sent impossible sums, though none stands out. Have each check its installation."
            raise FederationError(
                f"The totals make no sense: {str(error).lower()}. {UNTOLD if self.masks else unmasked}"
            ) from error
        else:
            raise error

    def ask(self, request: Request[R], *, last: bool = False) -> R:
        """The sum of the members' replies."""
        return self.finish(self.open(request, last=last))

    def finish(self, round_: Round[R]) -> R:
        """Send a round whose sum is needed, and give that."""
        total = self.close(round_, self.send(round_.messages(), round_))
        assert total is not None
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

    def _stage_stragglers(self) -> None:
        """Put the settings' stragglers on the grid, unless it has them."""
        grid, settings = self.grid, self.settings
        if isinstance(grid, StragglerGrid):
            grid = grid.with_those_of(settings)
        elif settings.has_stragglers or (settings.timeline and getattr(grid, "names", None)):
            grid = StragglerGrid(grid, settings)
        if isinstance(grid, StragglerGrid) and not grid.names:
            roll_call = Membership(grid.grid, replace(settings, timeline=None))
            roll_call.connect()
            grid.name_nodes({member.node: name for name, member in roll_call.members.items()})
        if grid is not self.grid:
            self._use(grid)

    def _close_masked(self, round_: Round[Any], replies: Iterable[Message]) -> bool:
        while not self._gather(round_, replies):
            if not round_.needed:
                return False
            cohort = self._cohort_of_sum()
            round_.restart(self._nodes(), cohort)
            replies = self.send(round_.messages())
        return True

    def _close_unmasked(self, round_: Round[Any], replies: Iterable[Message]) -> bool:
        self._collect(round_, replies, patient=round_.needed and round_.deadline is None)
        if round_.needed and round_.deadline is not None and not self._suffices(round_):
            log.debug("too few sites have answered, so this step waits for all")
            round_.widen(self._nodes())
            self._collect(round_, self.send(round_.messages()), patient=True)
        excused = set() if round_.needed and round_.deadline is None else round_.pending
        if lost := round_.nodes.keys() - round_.answered - excused:
            self._leave_out(round_, lost)
            self._check_quorum()
        return round_.needed or bool(round_.answered)

    def _suffices(self, round_: Round[Any]) -> bool:
        """Whether a step can go on with the sites that have answered."""
        least = min(self.settings.quorum or 1, len(self.members))
        return len(round_.answered) >= least and round_.request.suffices(round_.total())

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
        if lost := round_.nodes.keys() - round_.answered - self._greet_again(stale):
            self._leave_out(round_, lost)
            self._check_quorum()
        if len(round_.answered) < len(round_.nodes):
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
