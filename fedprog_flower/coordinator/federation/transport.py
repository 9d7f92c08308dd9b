"""Sending and waiting on any Flower grid, in real or in virtual time."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, runtime_checkable

from flwr.app import Message
from flwr.serverapp import Grid

from ...base import flower_internals

_FIRST_REMINDER, _RAREST_REMINDER = 10.0, 60.0  # seconds; the pauses between reminders double
_BLOCKED = 2.0  # seconds; a look for replies that takes longer was receiving one


@runtime_checkable
class Clock(Protocol):
    """The `time` module, or a grid that keeps its own time."""

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


def clock_of(grid: Grid) -> Clock:
    return grid if hasattr(grid, "monotonic") and isinstance(grid, Clock) else time


def is_deployed(grid: Grid) -> bool:
    """Any grid is, but for our own and that of Flower's simulation engine."""
    deployed = getattr(grid, "deployed", None)
    return not flower_internals.is_instance(grid, "InMemoryGrid") if deployed is None else bool(deployed)


def exchange(
    grid: Grid,
    messages: Iterable[Message],
    timeout: float | None,
    remind: Callable[[list[int], float], None] | None = None,
) -> list[Message]:
    """`Grid.send_and_receive`, but for its fixed pause of 3 s between looks in a deployment.

    `remind` is told now and then which nodes have not answered, and for how many seconds.
    """
    messages = list(messages)
    if not messages or clock_of(grid) is not time:
        return list(grid.send_and_receive(messages, timeout=timeout)) if messages else []
    started, receiving, replies = time.monotonic(), 0.0, []
    eagerness = 1 if is_deployed(grid) else 5  # in a simulation, a look is no call over the network
    pushed = zip(grid.push_messages(messages), messages, strict=False)
    waiting = {name: message.metadata.dst_node_id for name, message in pushed if name}
    with _reminders(lambda: remind and remind(list(waiting.copy().values()), time.monotonic() - started)):
        while waiting:
            looked = time.monotonic()
            for reply in grid.pull_messages(list(waiting)):
                replies.append(reply)
                waiting.pop(reply.metadata.reply_to_message_id, None)
            now = time.monotonic()
            receiving += (now - looked) * (now - looked > _BLOCKED)  # one site's slow upload is not the others' fault
            if not waiting or (timeout is not None and now - started - receiving > timeout):
                break
            pause = max(0.02, (now - started) / 10) / eagerness
            time.sleep(min(max(pause, len(waiting) / 2000), 0.3))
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


@contextmanager
def _reminders(remind: Callable[[], object]) -> Iterator[None]:
    """In a thread, since Flower's grid blocks while a reply is being uploaded."""
    done = threading.Event()

    def repeat() -> None:
        pause = _FIRST_REMINDER
        while not done.wait(pause):
            remind()
            pause = min(2 * pause, _RAREST_REMINDER)

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
