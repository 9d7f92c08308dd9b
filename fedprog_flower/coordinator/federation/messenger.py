"""Sending a round, and asking the silent sites again."""

import logging
import secrets
import time
from collections.abc import Iterable
from typing import Any

from flwr.app import Message
from flwr.serverapp import Grid

from ...base.settings import Settings
from ...base.text import listing
from ...model.summary import Cost
from ...protocol.envelope import Envelope
from .round import Round, RunTerms
from .transport import clock_of, exchange, is_deployed, wait_until

log = logging.getLogger("fedprog")


class Messenger:
    """The lowest layer of a `Federation`. It knows nodes, and counts what they cost."""

    def __init__(self, grid: Grid, settings: Settings) -> None:
        self.grid, self.settings, self.clock = grid, settings, clock_of(grid)
        self.cost = Cost()
        self.warnings: list[str] = []
        self._run, self._deployed = secrets.token_hex(16), is_deployed(grid)
        self.masks = settings.masking == "on" or (settings.masking == "auto" and self._deployed)
        self._names: dict[int, str] = {}

    @property
    def _terms(self) -> RunTerms:
        return RunTerms(self._run, self.masks, self.settings.timeout, self._deployed)

    def warn(self, text: str) -> None:
        """Say it now, and keep it for the model."""
        if text not in self.warnings:
            self.warnings.append(text)
            log.warning(text)

    def online(self) -> set[int]:
        return set(self.grid.get_node_ids())

    def send(self, messages: Iterable[Message]) -> list[Message]:
        """One round trip."""
        if not (messages := list(messages)):
            return []
        started, first = time.perf_counter(), messages[0].metadata

        def remind(nodes: list[int], seconds: float) -> None:
            text = "Waiting for %s in the stage '%s': %.0f s so far, of up to %.0f."
            log.info(text, self._listed(nodes), first.group_id, seconds, first.ttl)

        replies = exchange(self.grid, messages, first.ttl, remind)
        self.cost.rounds += 1
        self.cost.messages += len(messages) + len(replies)
        self.cost.bytes += len(messages) * _size(messages[0]) + sum(map(_size, replies))
        self.cost.waiting_seconds += time.perf_counter() - started
        return replies

    def _collect(self, round_: Round[Any], replies: Iterable[Message], patient: bool) -> None:
        """If `patient`, ask again for as long as that brings replies, and `retries` times beyond."""
        fruitless, timeout = 0, self.settings.timeout
        while True:
            owed = len(round_.pending)
            for complaint in round_.accept(replies):
                self.warn(complaint)
            fruitless = fruitless + 1 if len(round_.pending) == owed else 0
            if not (patient and round_.pending) or max(fruitless, 1) > self.settings.retries:
                break
            if not round_.pending & self.online():
                log.info("Waiting up to %g s for %s to come back online.", timeout, self._listed(round_.pending))
                if not wait_until(self.clock, lambda: bool(round_.pending & self.online()), timeout):
                    break
            log.debug("asking %s again", self._listed(again := round_.pending & self.online()))
            replies = self.send(round_.messages(again))
        self.cost.site_seconds += sum(reply.seconds for reply in round_.replies.values())

    def _listed(self, nodes: Iterable[int]) -> str:
        return listing(sorted(self._names.get(node, f"node {node}") for node in nodes))


def _size(message: Message) -> int:
    try:
        return Envelope.open(message.content).size
    except ValueError:  # an error, or not ours
        return 0
