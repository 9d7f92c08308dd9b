"""Handing out messages in Flower's simulation engine as they come.

Left alone, the engine asks for every node's messages every 0.1 s, and each asking goes through all that are stored.
With few nodes a round is then mostly waiting, and with many the asking takes longer than the sites' work.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

from flwr.app import Message

from ..base import flower_internals


class _Addressees:
    """The nodes that have a new message. To the engine's loop, it is both the map of nodes and the event to stop."""

    stop: threading.Event

    def __init__(self) -> None:
        self._nodes: deque[int] = deque()
        self._news = threading.Event()

    def add(self, node: int) -> None:
        self._nodes.append(node)
        self._news.set()

    def keys(self) -> Iterator[int]:
        self._news.clear()
        while self._nodes:
            yield self._nodes.popleft()

    def is_set(self) -> bool:
        return self.stop.is_set()

    def wait(self, seconds: float) -> None:
        self._news.wait(seconds)


@contextmanager
def quick_dispatch() -> Iterator[None]:
    loop, states, addressees = flower_internals.engine_loop, flower_internals.InMemoryLinkState, _Addressees()
    stock_loop, stock_store = loop.add_messages_to_queue, states.store_message_ins

    def store(state: Any, message: Message) -> Any:
        name = stock_store(state, message)
        addressees.add(message.metadata.dst_node_id)
        return name

    def dispatch(state: Any, queue: Any, nodes: Any, stop: threading.Event) -> None:
        addressees.stop = stop
        stock_loop(state, queue, addressees, addressees)

    with (
        mock.patch.object(states, "store_message_ins", store),
        mock.patch.object(loop, "add_messages_to_queue", dispatch),
    ):
        yield
