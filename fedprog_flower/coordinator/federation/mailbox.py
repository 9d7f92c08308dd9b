"""Sending requests and taking the replies as they come, also those that come after their round has ended."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import nullcontext

from flwr.app import Message
from flwr.serverapp import Grid

from ...base.participation import closing_time
from ...model.summary import Cost
from .stragglers import INSTANT, StragglerGrid
from .timeline import Exchange
from .transport import clock_of, pause, reminders
from .virtual import VirtualGrid, identify, payload

_BLOCKED = 2.0  # seconds; a look for replies that takes longer was receiving one
_AT_A_TIME = 8  # requests to a grid that answers at once, so that its replies do not pile up


class Mailbox:
    """Knows which nodes still owe a reply, and how long their replies take. With `keep`, it lists all `trips`."""

    def __init__(self, grid: Grid, cost: Cost, keep: bool) -> None:
        self.grid, self.clock, self.cost, self._keep = grid, clock_of(grid), cost, keep
        self.trips: list[Exchange] = []
        self.latest: dict[int, Exchange] = {}
        """Those of the latest round, by node."""
        self.seconds: dict[int, float] = {}
        """What each node's latest reply took."""
        self._owed: dict[str, Exchange] = {}
        self._overdue: defaultdict[int, list[str]] = defaultdict(list)
        """Each node's unanswered requests of earlier rounds, the oldest first."""

    def may_ask(self, node: int, deadline: float) -> bool:
        """A busy node that used to be quick may only have lost a reply. So it is asked after 1, 2, 4, 8... rounds."""
        owed = [
            trip for name in self._overdue.get(node, ()) if (trip := self._owed[name]).expires > self.clock.monotonic()
        ]
        if not owed:
            return True
        due = self.cost.rounds + 1 - owed[-1].round >= owed[-1].round - owed[0].round
        return due and self.seconds.get(node, 0) <= deadline

    def exchange(
        self, messages: list[Message], deadline: float | None, needs_one: bool, remind: Callable[[list[int]], None]
    ) -> Iterator[Message]:
        """One round's replies. Without a `deadline`, all are waited for until the requests expire.

        With one, a node that is busy with an earlier request is not waited for. If the round `needs_one` reply, it
        outlasts the deadline for that. `remind` is told now and then which nodes have not answered.
        """
        self.cost.rounds += 1
        self.cost.messages += len(messages)
        now, sizes, self.latest = self.clock.monotonic(), dict[int, int](), {}
        for message in messages:
            about = message.metadata
            size = sizes.get(id(message.content)) or sizes.setdefault(id(message.content), payload(message))
            node = about.dst_node_id
            self.latest[node] = Exchange(self.cost.rounds, about.group_id, node, now, now + about.ttl, size)
            self.cost.bytes += size
        self.trips += self.latest.values() if self._keep else ()
        if self.clock is time or isinstance(self.grid, StragglerGrid):
            return self._as_they_come(messages, deadline, needs_one, remind)
        return self._at_once(messages, min(messages[0].metadata.ttl, deadline or math.inf))

    def _at_once(self, messages: list[Message], timeout: float) -> Iterator[Message]:
        """From a grid that keeps its own time, and has no late replies."""
        step = _AT_A_TIME if isinstance(self.grid, VirtualGrid) else len(messages)
        for start in range(0, len(messages), step):
            trips = {identify(m): self.latest[m.metadata.dst_node_id] for m in messages[start : start + step]}
            for reply in self.grid.send_and_receive(messages[start : start + step], timeout=timeout):
                self._count(reply, trips.get(reply.metadata.reply_to_message_id), in_time=True)
                yield reply

    def _as_they_come(
        self, messages: list[Message], deadline: float | None, needs_one: bool, remind: Callable[[list[int]], None]
    ) -> Iterator[Message]:
        virtual = self.grid if isinstance(self.grid, StragglerGrid) else None
        started, ttl, first, receiving = self.clock.monotonic(), messages[0].metadata.ttl, math.inf, 0.0
        for name in [name for name, trip in self._owed.items() if trip.expires <= started + INSTANT]:
            self._overdue[self._owed.pop(name).node].remove(name)
        pushed = zip(self.grid.push_messages(messages), messages, strict=False)
        waiting = {name: self.latest[message.metadata.dst_node_id] for name, message in pushed if name}
        self._owed |= waiting
        for name, trip in waiting.items() if virtual else ():
            trip.arrived = virtual.arrival(name) if virtual else math.inf

        def patience(trip: Exchange) -> float:
            if deadline is None or (needs_one and first == math.inf):
                return ttl
            if not self._overdue.get(trip.node):
                return min(closing_time(deadline, first) if needs_one else deadline, ttl)
            usual = self.seconds.get(trip.node, math.inf)  # if its last reply was only lost, this one is on its way
            return usual if usual <= min(deadline, ttl) else 0.0

        with nullcontext() if virtual else reminders(lambda: remind([t.node for t in waiting.copy().values()])):
            while True:
                looked = self.clock.monotonic()
                for reply in self.grid.pull_messages(self._owed.keys() if virtual else list(self._owed)):
                    if waiting.pop(name := reply.metadata.reply_to_message_id, None):
                        first = min(first, math.inf if reply.has_error() else looked - started)
                        self._count(reply, self._settle(name), in_time=True)
                        yield reply
                    elif name in self._owed:
                        self._count(reply, self._settle(name), in_time=False)
                now = self.clock.monotonic()
                receiving += (now - looked) * (now - looked > _BLOCKED)  # one slow upload is not the others' fault
                waited = now - started - receiving + INSTANT
                if (limit := next((p for p in map(patience, waiting.values()) if p > waited), None)) is None:
                    break
                if virtual:
                    self.clock.sleep(min(virtual.next_arrival(), started + limit) - now)
                else:
                    self.clock.sleep(pause(self.grid, waited, len(waiting)))
        for name, trip in waiting.items():
            trip.waited = min(now - started, patience(trip))
            self._overdue[trip.node].append(name)

    def _settle(self, name: str) -> Exchange:
        """A node that has answered a request is no longer busy with those before it."""
        overdue = self._overdue[(trip := self._owed.pop(name)).node]
        place = overdue.index(name) if name in overdue else len(overdue)
        for older in overdue[:place]:
            del self._owed[older]
        del overdue[: place + 1]
        return trip

    def _count(self, reply: Message, trip: Exchange | None, in_time: bool) -> None:
        self.cost.messages += 1
        self.cost.bytes += (size := payload(reply))
        if trip is None:
            return
        trip.bytes, trip.arrived = trip.bytes + size, min(trip.arrived, self.clock.monotonic())
        if not reply.has_error():
            self.seconds[trip.node] = round(trip.arrived - trip.sent, 9)
        if in_time:
            trip.outcome, trip.waited = "failed" if reply.has_error() else "ok", trip.arrived - trip.sent
