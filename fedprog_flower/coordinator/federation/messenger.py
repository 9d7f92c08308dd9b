"""Sending a round, and asking the silent sites again."""

import logging
import math
import secrets
import time
from collections.abc import Iterable, Iterator
from typing import Any

from flwr.app import Message
from flwr.serverapp import Grid

from ...base.settings import Settings
from ...base.text import listing
from ...model.summary import Cost
from .links import LATENCY
from .mailbox import Mailbox
from .round import Round, RunTerms
from .stragglers import StragglerGrid
from .timeline import write_timeline
from .transport import clock_of, is_deployed, wait_until

log = logging.getLogger("fedprog")


class Messenger:
    """The lowest layer of a `Federation`. It knows nodes, and counts what they cost."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.settings = settings
        self.warnings: list[str] = []
        self._run, self._deployed = secrets.token_hex(16), is_deployed(grid)
        self.masks = settings.masking == "on" or (settings.masking == "auto" and self._deployed)
        self.part = ""
        """That of the machines which the rounds are about."""
        self._names: dict[int, str] = {}
        self._use(grid)

    def _use(self, grid: Grid) -> None:
        """From now on, with the time and the cost at zero."""
        self.grid, self.clock, self.cost = grid, clock_of(grid), Cost()
        self._mailbox, self._started = Mailbox(grid, self.cost, bool(self.settings.timeline)), self.clock.monotonic()

    @property
    def seconds(self) -> float:
        """Since the run began. In a simulation they are virtual, and without stragglers each round takes one."""
        if self._deployed or isinstance(self.grid, StragglerGrid):
            return self.clock.monotonic() - self._started
        return LATENCY * self.cost.rounds

    @property
    def _terms(self) -> RunTerms:
        return RunTerms(self._run, self.masks, self.settings.timeout, self._deployed, self.part)

    def warn(self, text: str) -> None:
        """Say it now, and keep it for the model."""
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning("%s", f"{self.part}: {text}" if self.part else text)

    def online(self) -> set[int]:
        return set(self.grid.online() if isinstance(self.grid, StragglerGrid) else self.grid.get_node_ids())

    def send(self, messages: Iterable[Message], round_: Round[Any] | None = None) -> Iterator[Message]:
        """One round trip, by the deadline of `round_` if it has one. The replies are given as they come."""
        if not (messages := list(messages)):
            return
        started, first = time.perf_counter(), messages[0].metadata
        deadline, needs_one = (round_.deadline, round_.needed) if round_ else (None, True)

        def remind(nodes: list[int]) -> None:
            text, seconds = "Waiting for %s in the stage '%s': %.0f s so far, of up to %.0f.", time.perf_counter()
            log.info(text, self._listed(nodes), first.group_id, seconds - started, min(first.ttl, deadline or math.inf))

        resumed = started
        for reply in self._mailbox.exchange(messages, deadline, needs_one, remind):
            self.cost.waiting_seconds += time.perf_counter() - resumed
            yield reply
            resumed = time.perf_counter()
        self.cost.waiting_seconds += time.perf_counter() - resumed

    def save_timeline(self) -> None:
        """If the settings ask for one."""
        if self.settings.timeline:
            write_timeline(self.settings.timeline, self._mailbox.trips, self._name, self._started)

    def _collect(self, round_: Round[Any], replies: Iterable[Message], patient: bool) -> None:
        """If `patient`, ask again for as long as that brings replies, and `retries` times beyond."""
        fruitless, timeout, before = 0, self.settings.timeout, round_.site_seconds
        while True:
            owed = len(round_.pending)
            for complaint in round_.accept(replies):
                self.warn(complaint)
            for node in round_.troubles.keys() - round_.answered:
                if (trip := self._mailbox.latest.get(node)) and trip.outcome == "ok":
                    trip.outcome = "refused"
            fruitless = fruitless + 1 if len(round_.pending) == owed else 0
            if not (patient and round_.pending) or max(fruitless, 1) > self.settings.retries:
                break
            if not round_.pending & self.online():
                log.info("Waiting up to %g s for %s to come back online.", timeout, self._listed(round_.pending))
                if not wait_until(self.clock, lambda: bool(round_.pending & self.online()), timeout):
                    break
            log.debug("asking %s again", self._listed(again := round_.pending & self.online()))
            replies = self.send(round_.messages(again))
        self.cost.site_seconds += round_.site_seconds - before

    def _name(self, node: int) -> str:
        return self._names.get(node) or (getattr(self.grid, "names", None) or {}).get(node, f"node {node}")

    def _listed(self, nodes: Iterable[int]) -> str:
        return listing(sorted(map(self._name, nodes)))
