"""Every change that the package makes inside Flower or Ray, each with its reason.

Those that only save time do nothing where Flower or Ray is not as they expect. Those of a deployment are made after
`flower_internals.check` has passed.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any

from flwr.app import Error, Message

from . import flower_internals as flower


def allow_messages_outside_a_run() -> int:
    """Give this process a run id if it has none, and return the id.

    From Flower 1.38 on, no `Message` can be made without one, and our own grids work outside any Flower run.
    """
    if not flower.exists("TaskIdentity"):
        return 1
    task = flower.TaskIdentity
    try:
        return int(task.run_id)
    except RuntimeError:
        task.run_id = task.task_id = task.node_id = 1
        return 1


def set_message_id(message: Message, message_id: str) -> None:
    """A grid must give each message an id, and the id has no setter. Flower's own grids set it in the same way."""
    message.metadata.__dict__["_message_id"] = message_id


@contextmanager
def lean_ray() -> Iterator[None]:
    """Keep `ray.init` from starting the dashboard's server, the autoscaler and the relay of logs.

    Each is a process that a short simulation on one machine does not need, and Ray has no switch for them.
    """
    with ExitStack() as stack:
        node = import_module("ray._private.node").Node
        for name in "start_api_server", "start_monitor", "start_log_monitor":
            if hasattr(node, name):
                stack.enter_context(_replaced(node, name, lambda *_, **__: None))
        yield


@contextmanager
def quick_dispatch() -> Iterator[None]:
    """Have Flower's simulation engine hand out messages as they come.

    Left alone, it asks for every node's messages every 0.1 s, and each asking goes through all that are stored. With
    few nodes a round is then mostly waiting, and with many the asking takes longer than the sites' work.
    """
    if not flower.has_known_engine_loop():
        yield
        return
    loop, states, addressees = flower.engine_loop, flower.InMemoryLinkState, _Addressees()
    stock_loop, stock_store = loop.add_messages_to_queue, states.store_message_ins

    def store(state: Any, message: Message) -> Any:
        name = stock_store(state, message)
        addressees.add(message.metadata.dst_node_id)
        return name

    def dispatch(state: Any, queue: Any, nodes: Any, stop: threading.Event) -> None:
        addressees.stop = stop
        stock_loop(state, queue, addressees, addressees)

    with _replaced(states, "store_message_ins", store), _replaced(loop, "add_messages_to_queue", dispatch):
        yield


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


def retry_sooner() -> None:
    """Shorten the wait of a service that asks for a message's arrays before they have arrived, which is 1 s."""
    if "initial_backoff" in (defaults := flower.pull_objects.__kwdefaults__ or {}):
        defaults["initial_backoff"] = 0.05


def guard_supernode(pull: Callable[..., int | None], verify: Callable[[Any, Any], bool], refusal: str) -> None:
    """Put `pull` around the SuperNode's fetching of a message, and `verify` in place of its check of a bundle.

    A SuperNode runs whatever code a run brings, and has no hook by which a site could insist on its installed apps.
    `pull` gets Flower's function, and then that function's arguments. A refused run is told the `refusal`.
    """
    loop = flower.supernode_loop
    stock_pull = loop._pull_and_store_message
    loop._pull_and_store_message = lambda **given: pull(stock_pull, **given)
    loop._verify_fab = verify
    loop.FAB_VERIFICATION_ERROR = Error(flower.ErrorCode.INVALID_FAB, refusal)


def forget_node_key(state: Any, key: bytes) -> None:
    """A SuperLink refuses for ever a key that it has once had, so a site that was put out could not come back."""
    state.node_public_key_to_node_id.pop(key, None)


@contextmanager
def _replaced(owner: object, name: str, value: object) -> Iterator[None]:
    original = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, original)
