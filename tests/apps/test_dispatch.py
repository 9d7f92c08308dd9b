import threading
from queue import Queue

import pytest

from fedprog_flower.base import flower_internals
from fedprog_flower.engines.dispatch import quick_dispatch


@pytest.mark.parametrize(("nodes", "pause"), [(2, 0.005), (20, 0.02), (1000, 0.1)])
def test_flowers_engine_looks_for_messages_oftener_with_few_nodes(nodes, pause):
    class Once(threading.Event):
        def wait(self, timeout=None):
            self.waited = timeout
            self.set()

    class State:
        def get_message_ins(self, node_id, limit):
            return [f"for {node_id}"]

    stock, stop, queue = flower_internals.engine_loop.add_messages_to_queue, Once(), Queue()
    with quick_dispatch(nodes):
        flower_internals.engine_loop.add_messages_to_queue(State(), queue, {7: 0}, stop)
    assert (queue.get_nowait(), stop.waited) == ("for 7", pause)
    assert flower_internals.engine_loop.add_messages_to_queue is stock
