"""Clocks, and waiting on any Flower grid, in real or in virtual time."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Protocol, runtime_checkable

from flwr.app import Message
from flwr.serverapp import Grid

from ...base import flower_internals

_FIRST_REMINDER, _RAREST_REMINDER = 10.0, 60.0  # seconds; the pauses between reminders double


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
    return not flower_internals.is_simulation_grid(grid) if deployed is None else bool(deployed)


def exchange(grid: Grid, messages: Iterable[Message], timeout: float | None) -> list[Message]:
    """`Grid.send_and_receive`, but for its fixed pause of 3 s between looks in a deployment."""
    messages = list(messages)
    if not messages or clock_of(grid) is not time:
        return list(grid.send_and_receive(messages, timeout=timeout)) if messages else []
    started, replies, waiting = time.monotonic(), [], set(filter(None, grid.push_messages(messages)))
    while True:
        for reply in grid.pull_messages(list(waiting)):
            replies.append(reply)
            waiting.discard(reply.metadata.reply_to_message_id)
        if not waiting or (timeout is not None and time.monotonic() - started > timeout):
            return replies
        time.sleep(pause(grid, time.monotonic() - started, len(waiting)))


def pause(grid: Grid, waited: float, replies: int) -> float:
    """The seconds between two looks for so many replies."""
    eagerness = 1 if is_deployed(grid) else 5  # in a simulation, a look is no call over the network
    return min(max(max(0.02, waited / 10) / eagerness, replies / 2000), 0.3)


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
def reminders(remind: Callable[[], object]) -> Iterator[None]:
    """In a thread, since Flower's grid blocks while a reply is being uploaded."""
    done = threading.Event()

    def repeat() -> None:
        quiet = _FIRST_REMINDER
        while not done.wait(quiet):
            remind()
            quiet = min(2 * quiet, _RAREST_REMINDER)

    threading.Thread(target=repeat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
