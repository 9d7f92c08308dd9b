"""Starting Ray for Flower's engine, without the parts that one short simulation on one machine does not need."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack
from importlib import import_module
from unittest import mock

_NEEDLESS = "start_api_server", "start_monitor", "start_log_monitor"
"""The dashboard's server, the autoscaler and the relay of logs: a process each, which `ray.init` has no switch for."""
_PRELOADED = ["flwr.simulation.ray_transport.ray_actor", "fedprog_flower.engines.flower_worker"]
"""Ray's first workers import these while they wait to become Flower's actors."""


def start_ray(workers: int, meanwhile: Callable[[], object]) -> None:
    """Flower takes a Ray that is running. Its own start would give the actors an environment, and so new processes."""
    import ray

    other = threading.Thread(target=meanwhile)
    with ExitStack() as stack:
        node = getattr(import_module("ray._private.node"), "Node", None)
        for name in _NEEDLESS:
            if hasattr(node, name):
                stack.enter_context(mock.patch.object(node, name))
        other.start()
        ray.init(
            address="local",
            num_cpus=workers,
            num_gpus=0,
            include_dashboard=False,
            log_to_driver=False,
            logging_level=logging.WARNING,
            _system_config={"preload_python_modules": _PRELOADED},
        )
    other.join()
