"""Stragglers for any experiment: a grid that loses and delays another grid's replies, in virtual time."""

import heapq
import inspect
import math
import time
import zlib
from collections.abc import Iterable, Mapping, Set
from dataclasses import replace
from itertools import count
from numbers import Real

import numpy as np
from flwr.app import Message
from flwr.serverapp import Grid
from flwr.serverapp.strategy import Strategy

from ...base.errors import FederationError, SettingsError
from ...base.settings import Settings
from .links import Link, read_links
from .timeline import Exchange, write_timeline
from .transport import exchange, is_deployed
from .virtual import VirtualGrid, identify, payload

INSTANT = 1e-9
"""Moments closer than this are the same, whatever the rounding of the clock."""
_TAIL = 1.5  # the Pareto index of a slow site's delay: its mean is finite, its variance is not
_FLOWERS_TIMEOUT = inspect.signature(Strategy.start).parameters["timeout"].default
_POLLING = 0.9, 1.5  # Flower's strategies look for more nodes every second
_KINDS = {
    "drop_rate": (),
    "slow_share": ("slow_delay",),
    "leave_share": ("churn_rounds",),
    "late_share": ("churn_rounds",),
    "links": (),
}
"""The settings that make stragglers, each with those that go with it."""


class StragglerGrid(VirtualGrid):
    """A grid that loses and delays another's replies in virtual time, for any strategy and engine.

    A round lasts up to the settings' `timeout`, unless `start` is given another than its default.

    Args:
        grid: One whose nodes are all connected.
        settings: The stragglers, and the seed that fixes who is slow.
        names: The sites' names by node id. A `LocalGrid` knows them, and a `Federation` asks for them. Without any,
            fates follow the order of the node ids, which are random.
    """

    def __init__(self, grid: Grid, settings: Settings, names: Mapping[int, str] | None = None) -> None:
        super().__init__()
        self.grid, self.settings, self.round, self.deployed = grid, settings, 0, is_deployed(grid)
        self._clock = self
        self._under_way: list[tuple[float, int, Message]] = []
        """A heap of replies, by their arrival."""
        self._order, self._arrivals = count(), dict[str, float]()
        self._looks: list[float] = []
        self._trips: list[Exchange] = []
        self.name_nodes(names or getattr(grid, "names", None))

    def name_nodes(self, names: Mapping[int, str] | None) -> None:
        """Deal the fates out."""
        settings, self.names = self.settings, names
        nodes = sorted(names or self.grid.get_node_ids(), key=lambda node: ((names or {}).get(node, ""), node))
        self._place = {node: place for place, node in enumerate(nodes)}
        self._slow, self._joins, self._leaves = fates(settings, len(nodes))
        links = settings.links
        listed = read_links(links, set(names.values())) if names and links and not callable(links) else {}
        self._links = {node: listed[name] for node, name in (names or {}).items() if name in listed}

    def with_those_of(self, settings: Settings) -> "StragglerGrid":
        """A grid on the same clock, with those kinds of stragglers in `settings` too that this one lacks."""
        lacking = [kind for kind in _KINDS if getattr(settings, kind) and not getattr(self.settings, kind)]
        if not lacking:
            return self
        more = {name: getattr(settings, name) for kind in lacking for name in (kind, *_KINDS[kind])}
        grid = StragglerGrid(self.grid, replace(self.settings, **more), self.names)
        grid._clock = self
        return grid

    def monotonic(self) -> float:
        """The virtual time, in seconds."""
        return self._clock._now

    def sleep(self, seconds: float, /) -> None:
        self._clock._now += seconds

    def get_node_ids(self) -> list[int]:
        """A strategy that waits for more nodes does so in real time. Then the clock moves on to the next that comes."""
        self._looks = [*self._looks[-2:], time.monotonic()]
        pauses = np.diff(self._looks)
        if len(pauses) == 2 and ((_POLLING[0] < pauses) & (pauses < _POLLING[1])).all():
            self._await_a_node()
        return self.online()

    def _await_a_node(self) -> None:
        now, present = self.monotonic(), len(self.online())
        ends = [end for link in self._links.values() for start, end in link.offline if start <= now < end < math.inf]
        if ends:
            self.sleep(min(ends) - now + INSTANT)
        elif (self._joins > self.round).any():
            self.round = int(self._joins[self._joins > self.round].min())
        elif present < len(self._place):
            raise FederationError(f"The strategy waits for more than the {present} nodes that are left. Ask for fewer.")

    def online(self) -> list[int]:
        here, there = (self._joins <= self.round) & (self.round < self._leaves), set(self.grid.get_node_ids())
        there -= {node for node, link in self._links.items() if not link.online(self.monotonic())}
        return [node for node, place in self._place.items() if here[place] and node in there]

    def push_messages(self, messages: Iterable[Message]) -> list[str]:
        """The sites answer at once, and each reply is held back until its time has come."""
        self._looks = []
        if not (messages := list(messages)):
            return []
        if self.settings.links and not self.names:
            raise SettingsError(
                "'links' goes by the sites' names. Give StragglerGrid the name of each node as 'names'."
            )
        luck, now = _rng(self.settings, str(self.round)).random((2, len(self._place))), self.monotonic()
        slowness = self._slow * self.settings.slow_delay * (2 * (1 - luck[0])) ** (-1 / _TAIL)
        lost, self.round = (luck[1] < self.settings.drop_rate) | (self.round >= self._leaves), self.round + 1
        messages_out = [message for message in messages if not lost[self._place[message.metadata.dst_node_id]]]
        replies = exchange(self.grid, messages_out, None)
        asked = {identify(message): message for message in messages}
        for reply in sorted(replies, key=lambda reply: self._place.get(reply.metadata.src_node_id, 0)):
            request = asked[name := reply.metadata.reply_to_message_id]
            node = request.metadata.dst_node_id
            delay = self._delay(node, now, payload(request) + payload(reply)) + slowness[self._place[node]]
            self._arrivals[name] = now + delay
            if delay <= request.metadata.ttl:
                heapq.heappush(self._under_way, (now + delay, next(self._order), reply))
        return list(asked)

    def pull_messages(self, message_ids: Iterable[str]) -> list[Message]:
        """Those that have arrived by now, in that order."""
        while self.next_arrival() <= self.monotonic() + INSTANT:
            reply = heapq.heappop(self._under_way)[-1]
            self._arrived[reply.metadata.reply_to_message_id] = reply
        wanted = message_ids if isinstance(message_ids, Set) else set(message_ids)
        return [self._arrived.pop(name) for name in list(self._arrived) if name in wanted]

    def send_and_receive(self, messages: Iterable[Message], *, timeout: float | None = None) -> list[Message]:
        """The replies that come in time. The clock moves on to the last of them, or to the time-out.

        That is the settings' `timeout`, unless the call names one other than the default of Flower's strategies; or
        their `deadline`, if the participation is that.
        """
        settings, messages, sent = self.settings, list(messages), self.monotonic()
        names, limit = (
            self.push_messages(messages),
            settings.timeout if timeout in (None, _FLOWERS_TIMEOUT) else timeout,
        )
        limit = min(limit, settings.deadline if settings.participation == "deadline" else math.inf)
        self.sleep(min(max(map(self.arrival, names), default=sent) - sent, limit))
        replies = self.pull_messages(names)
        if settings.timeline and messages:
            self._note(settings.timeline, messages, replies, sent)
        return replies

    def _note(self, path: str, messages: list[Message], replies: list[Message], sent: float) -> None:
        """The timeline of a strategy that is not ours."""
        answers = {reply.metadata.reply_to_message_id: reply for reply in replies}
        for message in messages:
            about, reply = message.metadata, answers.get(message.metadata.message_id)
            trip = Exchange(self.round, about.message_type, about.dst_node_id, sent, sent + about.ttl, payload(message))
            trip.arrived = self.arrival(about.message_id)
            trip.waited = min(trip.arrived, self.monotonic()) - sent
            if reply:
                trip.bytes, trip.outcome = trip.bytes + payload(reply), "failed" if reply.has_error() else "ok"
            self._trips.append(trip)
        write_timeline(path, self._trips, lambda node: (self.names or {}).get(node, f"node {node}"), 0.0)

    def arrival(self, message_id: str) -> float:
        """When the reply to a message has come, or will; infinity if it is lost."""
        return self._arrivals.get(message_id, math.inf)

    def next_arrival(self) -> float:
        return self._under_way[0][0] if self._under_way else math.inf

    def _delay(self, node: int, now: float, size: int) -> float:
        if not (callable(links := self.settings.links) and self.names):
            return self._links.get(node, Link()).delay(now, size)
        if not (isinstance(delay := links(self.names[node], now, size), Real) and float(delay) >= 0):
            raise SettingsError(f"The function 'links' gave {delay!r} for {self.names[node]}. Have it give seconds.")
        return float(delay)


def fates(settings: Settings, sites: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the sites by name: whether each is slow, and the rounds in which it joins and leaves."""
    rng = _rng(settings, "fates")

    def chosen(share: float) -> np.ndarray:
        return rng.permutation(sites) < round(share * sites)

    def moments() -> np.ndarray:
        return rng.integers(1, settings.churn_rounds + 1, sites)

    slow, joins = chosen(settings.slow_share), np.where(chosen(settings.late_share), moments(), 0)
    return slow, joins, np.where(chosen(settings.leave_share), joins + moments(), np.inf)


def _rng(settings: Settings, purpose: str) -> np.random.Generator:
    return np.random.default_rng([settings.seed, zlib.crc32(purpose.encode())])
