"""Sending and waiting on any Flower grid, in real or in virtual time."""

import time
from collections.abc import Callable, Iterable
from typing import Protocol, runtime_checkable

from flwr.app import Message
from flwr.serverapp import Grid


@runtime_checkable
class Clock(Protocol):
    """The `time` module, or a grid that keeps its own time."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


def clock_of(grid: Grid) -> Clock:
    return grid if hasattr(grid, "monotonic") and isinstance(grid, Clock) else time


def exchange(grid: Grid, messages: Iterable[Message], timeout: float | None) -> list[Message]:
    """`Grid.send_and_receive`, but for its fixed pause of 3 s between looks in a deployment."""
    messages = list(messages)
    if not messages or clock_of(grid) is not time:
        return list(grid.send_and_receive(messages, timeout=timeout)) if messages else []
    started, replies = time.monotonic(), []
    waiting = set(filter(None, grid.push_messages(messages)))
    while waiting:
        arrived = list(grid.pull_messages(list(waiting)))
        replies += arrived
        waiting -= {reply.metadata.reply_to_message_id for reply in arrived}
        elapsed = time.monotonic() - started
        if not waiting or (timeout is not None and elapsed > timeout):
            break
        time.sleep(min(max(0.02, elapsed / 10, len(waiting) / 2000), 0.3))
    return replies


def wait_until(clock: Clock, ready: Callable[[], bool], seconds: float) -> bool:
    """Whether `ready` came true in time."""
    started = clock.monotonic()
    while not ready():
        elapsed = clock.monotonic() - started
        if elapsed >= seconds:
            return False
        clock.sleep(min(max(0.05, elapsed / 10), 2))
    return True
