"""A fit on Flower's simulation engine, against as many empty rounds in the same simulation."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
from flwr.app import Context, Message, RecordDict
from flwr.serverapp import Grid

from fedprog_flower import Federation, Settings, make_client_app
from fedprog_flower.coordinator.federation.transport import exchange
from fedprog_flower.coordinator.training.jobs import run_training
from fedprog_flower.engines.flower import run_worker, scratch_home, store_sites
from fedprog_flower.engines.flower_worker import StoredSites, simulate
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import paper_fleet

Rows = list[dict[str, object]]


def run(quick: bool) -> Rows:
    """Sites of 20 units. Three empty broadcasts and twenty empty hops are timed, and scaled to the fit's numbers."""
    rows: Rows = []
    for sites in (2,) if quick else (100, 1000):
        fleet = paper_fleet(20 * sites, np.random.default_rng(0), 0.3)[0]
        with scratch_home() as home:
            store_sites(home, deal(fleet, [20] * sites, np.arange(len(fleet))))
            rows += run_worker(["-m", __name__, str(home), str(sites)], home)[0]
    return rows


def _measure(grid: Grid, sites: int) -> Rows:
    federation = Federation(grid, Settings(sites=sites))
    federation.connect()
    nodes = sorted(federation.online())

    def empty(targets: list[int], repeats: int) -> float:
        started = time.perf_counter()
        for _ in range(repeats):
            exchange(grid, [Message(RecordDict(), node, "query") for node in targets], None)
        return (time.perf_counter() - started) / repeats

    broadcast, hop, rows = empty(nodes, 3), empty(nodes[:1], 20), Rows()
    for method in "lifetime", "rolling":
        cost = run_training(grid, Settings(method=method, sites=sites, sweeps=1)).cost
        broadcasts = (cost.messages // 2 - cost.rounds) // (sites - 1)
        peer = broadcasts * broadcast + (cost.rounds - broadcasts) * hop
        rows.append(
            {"benchmark": f"{method}, {sites} sites, seconds", "ours": cost.seconds, "peer": peer}
            | {"ratio": cost.seconds / peer, "target": 1.5, "rounds": cost.rounds, "messages": cost.messages}
            | {"megabytes": cost.bytes / 1e6, "site_seconds": cost.site_seconds}
            | {"server_seconds": cost.seconds - cost.waiting_seconds}
            | {"server_peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}
        )
    return rows


def _serve(folder: Path, sites: int) -> None:
    client_app = make_client_app(StoredSites(folder, 1))

    @client_app.query()
    def _(message: Message, context: Context) -> Message:
        return Message(RecordDict(), reply_to=message)

    simulate(lambda grid: _measure(grid, sites), client_app, sites)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]), int(sys.argv[2]))
