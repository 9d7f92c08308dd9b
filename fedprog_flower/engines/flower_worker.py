"""The child process of the Flower engine. It reports in lines of JSON, and ends itself if its parent is gone."""

import json
import logging
import math
import os
import pickle
import shutil
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, TextIO

import flwr
from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

from ..base import flower_internals, record_files, system
from ..base.errors import FedprogError
from ..base.fields import from_mapping
from ..base.patches import quick_dispatch
from ..base.progress import reporting
from ..base.settings import Settings
from ..coordinator.federation.stragglers import StragglerGrid
from ..coordinator.federation.transport import exchange, wait_until
from ..coordinator.training.jobs import run_training
from ..coordinator.training.own_stages import UserStages
from ..model.model import Model
from ..protocol.envelope import MESSAGE_TYPE
from ..protocol.own_sums import register_sum
from ..site.app import site_app
from ..site.cache import Cache, T
from ..site.site import Site, simulated_site
from .flower import STOCK_START, USE_LOCAL
from .local import train_alone
from .ray_start import ray_arguments, start_ray


@cache
def _channel() -> TextIO:
    channel = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever Ray prints stays out of the channel
    return channel


def tell(kind: str, detail: object = None, content: object = None) -> None:
    _channel().write(json.dumps([kind, detail, content]) + "\n")


def simulate(main: Callable[[Grid], Any], client_app: ClientApp, nodes: int) -> None:
    """Run `main` as a ServerApp on Flower's engine, and send the parent what it returns."""
    _channel()
    system.end_with_parent(lambda: shutil.rmtree(Path.cwd(), ignore_errors=True))

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            tell("log", record.levelno, record.getMessage())

    server_app, workers, quick = ServerApp(), min(nodes, system.cores()), STOCK_START not in os.environ

    @server_app.main()
    def _(grid: Grid, context: Context) -> None:
        # Ray starts beside the ServerApp. Until a node has answered, no time-out or stopwatch should run.
        wait_until(time, lambda: len(list(grid.get_node_ids())) == nodes, math.inf)
        exchange(
            grid, [Message(RecordDict(), node, MESSAGE_TYPE) for node in list(grid.get_node_ids())[:workers]], None
        )
        tell("started")
        try:
            with reporting(Relay()):
                tell("result", content=main(grid))
            tell("done")
        except FedprogError as error:
            tell("error", type(error).__name__, str(error))

    backend = {"client_resources": {"num_cpus": 1, "num_gpus": 0}, "init_args": ray_arguments(workers)}
    try:
        if quick:
            start_ray(workers, meanwhile=lambda: flower_internals.exists("run_simulation"))
        if not flower_internals.exists("run_simulation"):
            tell("error", "FedprogError", f"Flower {flwr.__version__} cannot simulate from Python. {USE_LOCAL}")
        else:
            with quick_dispatch() if quick else nullcontext():
                flower_internals.run_simulation(server_app, client_app, nodes, backend_config=backend)
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # a ServerApp thread may still be waiting for replies


@dataclass(frozen=True)
class StoredSites:
    """Finds a simulated node's site in the folder that the parent filled."""

    folder: Path
    min_units: int
    sums: tuple[Callable[..., Any], ...] = ()
    """The user's own, which Ray's workers are to have too."""

    def __call__(self, context: Context) -> Site:
        for function in self.sums:
            register_sum(function)
        return _stored_site(self.folder / f"{context.node_config['partition-id']}.site", self.min_units)


class _SharedCases(Cache):
    """Each of Ray's workers meets every site in turn. A site's cases cost more to work out than to read."""

    def get(self, slot: str, key: str, compute: Callable[[], T], *, on_disk: bool = True) -> T:
        return super().get(slot, key, compute, on_disk=slot == "cases")


@cache
def _stored_site(path: Path, min_units: int) -> Site:
    name, fleet = record_files.load(path, "site", tuple)
    site = simulated_site(name, fleet, min_units)
    site.cache = _SharedCases(path.with_suffix(".cache"))
    return site


def _train(folder: Path) -> None:
    from . import flower_worker  # Ray's workers can import this module by its name, but not as __main__

    _channel()  # the user's modules may print as they are imported
    nodes, plain, head, min_units, checkpoints, shows = record_files.load(folder / "job", "job", tuple)
    objects, own, sums = (
        pickle.loads(path.read_bytes()) if (path := folder / "objects").exists() else ({}, UserStages(), ())
    )
    settings, numbers = from_mapping(Settings, json.loads(plain) | objects), count()
    for function in sums:
        register_sum(function)

    def show(model: Model, seconds: float) -> None:
        model.save(folder / (name := f"{next(numbers)}.model"))
        tell("model", name, seconds)

    def main(grid: Grid) -> None:
        if settings.timeline or settings.participation != "all":  # so that the machine's speed changes nothing
            grid = StragglerGrid(grid, settings)
        outcome = run_training(grid, settings, head, checkpoints, own=replace(own, callback=show if shows else None))
        outcome.cost.peak_bytes = system.peak_memory()
        record_files.save(folder / "outcome", "outcome", outcome)

    simulate(main, site_app(flower_worker.StoredSites(folder, min_units, sums), (), train_alone), nodes)


if __name__ == "__main__":
    _train(Path(sys.argv[1]))
