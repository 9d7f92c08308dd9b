import threading
from queue import Queue
from types import SimpleNamespace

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
