"""A fit on Flower's simulation engine, against as many empty rounds: on the engine as it comes, and as we run it."""

import resource
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from flwr.app import Context, Message, RecordDict
from flwr.serverapp import Grid

from fedprog_flower import Fleet, Settings, make_client_app
from fedprog_flower.coordinator.federation.transport import exchange
from fedprog_flower.coordinator.training.jobs import run_training
from fedprog_flower.engines import flower_worker
from fedprog_flower.engines.flower import run_worker, scratch_home, store_sites
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import paper_fleet

Rows = list[dict[str, object]]


def run(quick: bool) -> Rows:
    """Sites of 20 units. Three empty broadcasts and twenty empty hops are timed, and scaled to the fit's numbers."""
    rows: Rows = []
    for sites in (2,) if quick else (100, 1000):
        fleet = paper_fleet(20 * sites, np.random.default_rng(0), 0.3)[0]
        stock = _simulation(sites, "stock", {})
        ours, fits = _simulation(sites, "ours", deal(fleet, [20] * sites, np.arange(len(fleet))))
        for method, seconds, broadcasts_and_hops, costs in fits:
            peer, same = np.dot([stock, ours], broadcasts_and_hops)
            rows.append(
                {"benchmark": f"{method}, {sites} sites, seconds", "ours": seconds, "peer": peer}
                | {"ratio": seconds / peer, "target": 1.5, "our_empty_rounds": same}
                | costs
            )
    return rows


def _simulation(sites: int, engine: str, fleets: dict[str, Fleet]) -> Any:
    with scratch_home() as home:
        store_sites(home, fleets)
        return run_worker(["-m", __name__, str(home), str(sites), engine], home)[0]


def _empty_rounds(grid: Grid) -> list[float]:
    """The seconds of a broadcast, and of a hop."""
    nodes = sorted(grid.get_node_ids())

    def empty(targets: list[int], repeats: int) -> float:
        started = time.perf_counter()
        for _ in range(repeats):
            exchange(grid, [Message(RecordDict(), node, "query") for node in targets], None)
        return (time.perf_counter() - started) / repeats

    return [empty(nodes, 3), empty(nodes[:1], 20)]


def _fit(grid: Grid, method: str, sites: int) -> tuple[str, float, list[int], dict[str, float]]:
    """The method, its seconds, its numbers of broadcasts and of hops, and its other costs."""
    cost = run_training(grid, Settings(method=method, sites=sites, sweeps=1)).cost
    broadcasts = (cost.messages // 2 - cost.rounds) // (sites - 1)
    costs = {
        "rounds": cost.rounds,
        "messages": cost.messages,
        "megabytes": cost.bytes / 1e6,
        "site_seconds": cost.site_seconds,
        "server_seconds": cost.seconds - cost.waiting_seconds,
        "server_peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
    }
    return method, cost.seconds, [broadcasts, cost.rounds - broadcasts], costs


def _serve(folder: Path, sites: int, engine: str) -> None:
    client_app = make_client_app(flower_worker.StoredSites(folder, 1))

    @client_app.query()
    def _(message: Message, context: Context) -> Message:
        return Message(RecordDict(), reply_to=message)

    def measure(grid: Grid) -> object:
        return _empty_rounds(grid), [_fit(grid, method, sites) for method in ("lifetime", "rolling")]

    if engine == "ours":
        flower_worker.simulate(measure, client_app, sites)
    else:
        with mock.patch.object(flower_worker, "quick_dispatch", nullcontext):
            flower_worker.simulate(_empty_rounds, client_app, sites)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3])
