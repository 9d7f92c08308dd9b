import threading
from queue import Queue
from types import SimpleNamespace

import pytest

from fedprog_flower.base import flower_internals
from fedprog_flower.base.patches import quick_dispatch


def test_flowers_engine_asks_once_for_each_message_and_never_for_a_node_without_one(monkeypatch):
    loop, states, stored, asked = flower_internals.engine_loop, flower_internals.InMemoryLinkState, [], []

    def get_message_ins(node_id, limit):
        asked.append(node_id)
        return [stored.pop(0)]

    def send(node):
        states.store_message_ins(None, SimpleNamespace(metadata=SimpleNamespace(dst_node_id=node)))

    monkeypatch.setattr(states, "store_message_ins", lambda state, message: stored.append(message))
    stock, stop, queue = (loop.add_messages_to_queue, states.store_message_ins), threading.Event(), Queue()
    with quick_dispatch():
        send(7)  # before the engine is up
        arguments = SimpleNamespace(get_message_ins=get_message_ins), queue, dict.fromkeys(range(1000)), stop
        engine = threading.Thread(target=loop.add_messages_to_queue, args=arguments, daemon=True)
        engine.start()
        for node in 3, 7, 7:
            send(node)
        received = [queue.get(timeout=30).metadata.dst_node_id for _ in range(4)]
        stop.set()
        engine.join(30)
    assert received == asked == [7, 3, 7, 7] and not engine.is_alive()
    assert (loop.add_messages_to_queue, states.store_message_ins) == stock


@pytest.mark.parametrize("change", ["loop", "store", "gone"])
def test_an_engine_that_works_otherwise_is_left_alone(monkeypatch, change):
    loop, states = flower_internals.engine_loop, flower_internals.InMemoryLinkState
    if change == "loop":
        monkeypatch.setattr(loop, "add_messages_to_queue", lambda state, queue, nodes_mapping, f_stop: state.get_all())
    elif change == "store":
        monkeypatch.setattr(flower_internals.InMemoryGrid, "push_messages", lambda grid, many: grid.state.store_all())
    else:
        monkeypatch.delattr(loop, "add_messages_to_queue")
    stock = states.store_message_ins
    with quick_dispatch():
        assert states.store_message_ins is stock
