"""Shorter waits in Flower's simulation engine, which looks for new messages every 0.1 s however few nodes it has."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest import mock

from ..base import flower_internals

_SECONDS_A_NODE, _SHORTEST = 0.001, 0.005
"""A look asks for each node's messages in turn, so more nodes get fewer looks."""


@dataclass(frozen=True)
class _Impatient:
    """Stands in for the event that stops the engine."""

    stop: threading.Event
    longest: float

    def is_set(self) -> bool:
        return self.stop.is_set()

    def wait(self, seconds: float) -> bool:
        return self.stop.wait(min(seconds, self.longest))


@contextmanager
def quick_dispatch(nodes: int) -> Iterator[None]:
    loop = flower_internals.engine_loop
    stock = loop.add_messages_to_queue

    def dispatch(state: Any, queue: Any, mapping: Any, stop: threading.Event) -> None:
        stock(state, queue, mapping, _Impatient(stop, max(nodes * _SECONDS_A_NODE, _SHORTEST)))

    with mock.patch.object(loop, "add_messages_to_queue", dispatch):
        yield
