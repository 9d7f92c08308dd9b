"""Time training on a real deployment against as many empty rounds.

FEDPROG_CMAPSS names the folder with NASA's train_FD001.txt and test_FD001.txt.
"""

import os
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
from flwr.app import Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp

from fedprog_flower.base.errors import FederationError, SettingsError
from fedprog_flower.base.settings import Settings
from fedprog_flower.coordinator.federation.transport import exchange
from fedprog_flower.deploy.bundle import make_bundle
from fedprog_flower.deploy.coordinator_side.control import controlling
from fedprog_flower.deploy.coordinator_side.folder import Coordinator
from fedprog_flower.deploy.coordinator_side.runs import run_task
from fedprog_flower.deploy.rehearsal import rehearsal
from fedprog_flower.fitting import named_fleets, simulate
from fedprog_flower.fleet.fleet import Fleet
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import cut_short, make_fleet
from fedprog_flower.model.loading import load
from fedprog_flower.protocol.run_config import CLIENT_APP
from fedprog_flower.reading.options import ReadOptions
from fedprog_flower.reading.read import read
from fedprog_flower.site.policy import OPEN

TARGET, TOLERANCE = 1.4, 1e-8
_MODULE = "simulations.benchmarks.deployment"
empty_client, empty_server = ClientApp(), ServerApp()


@empty_client.train()
def _echo(message: Message, context: Context) -> Message:
    return Message(RecordDict(), reply_to=message)


@empty_server.main()
def _broadcast(grid: Grid, context: Context) -> None:
    def one_round() -> None:
        messages = [Message(RecordDict(), node, "train") for node in nodes]
        if sum(reply.has_content() for reply in exchange(grid, messages, 180)) < len(nodes):
            raise FederationError("A node did not answer an empty round.")

    nodes = list(grid.get_node_ids())
    one_round()  # untimed: it waits for idle nodes to look up, which the training pays for once too
    started = time.perf_counter()
    for _ in range(int(str(context.run_config["rounds"]))):
        one_round()
    Path(str(context.run_config["result"])).write_text(str(time.perf_counter() - started))


def run(quick: bool) -> list[dict[str, object]]:
    """The default method on FD001 in three sites. `quick` takes generated data and three steps of the regression."""
    settings = Settings(regression_rounds=3) if quick else Settings()
    search_path = os.pathsep.join(filter(None, [str(Path(__file__).resolve().parents[2]), os.getenv("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, PYTHONPATH=search_path):
        name, files, test = site_files(quick, Path(folder))
        local, model = simulate(named_fleets(files), settings), Path(folder) / "model.fedprog"
        with rehearsal(files, OPEN, ReadOptions(), (CLIENT_APP, f"{_MODULE}:empty_client")) as deployment:
            before = local.cost.rounds // 2  # half before and half after, against drift in the machine's load
            peer = _empty_seconds(deployment.coordinator, before)
            result = run_task(deployment.coordinator, "train", model, settings)
            peer += _empty_seconds(deployment.coordinator, result["rounds"] - before)
        gap = float(np.abs(load(model).predict(test).median() - local.model.predict(test).median()).max())
    return [
        row(f"deployed {name}, 3 sites (s, against {result['rounds']} empty rounds)", result["seconds"], peer, TARGET),
        row(f"deployed {name} (largest gap to the local engine's RUL, against the tolerance)", gap, TOLERANCE, 1.0),
    ]


def site_files(quick: bool, folder: Path) -> tuple[str, dict[str, Path], Fleet]:
    """The data's name, a file for each of three sites, and test units."""
    (name, fleet, sizes, test), files = _data(quick), {}
    for site, part in deal(fleet, sizes, np.random.default_rng(0).permutation(len(fleet))).items():
        files[site] = folder / f"{site}.csv"
        part.to_frame().to_csv(files[site], index=False)
    return name, files, test


def _data(quick: bool) -> tuple[str, Fleet, list[int], Fleet]:
    if quick:
        test = cut_short(make_fleet(10, seed=1), np.random.default_rng(0))[0]
        return "generated pumps", make_fleet(40, readings=40), [20, 12, 8], test
    if not (folder := os.getenv("FEDPROG_CMAPSS")):
        raise SettingsError("Set FEDPROG_CMAPSS to the folder that holds NASA's train_FD001.txt and test_FD001.txt.")
    return "FD001", read(Path(folder) / "train_FD001.txt"), [60, 30, 10], read(Path(folder) / "test_FD001.txt")


def _empty_seconds(coordinator: Coordinator, rounds: int) -> float:
    result = coordinator.state / "empty-seconds"
    result.unlink(missing_ok=True)
    bundle = make_bundle(f"{_MODULE}:empty_client", f"{_MODULE}:empty_server", ("rounds", "result"))
    with controlling(coordinator) as control:
        output = "".join(control.output(control.start(bundle, {"rounds": str(rounds), "result": str(result)})))
    if not result.exists():
        raise FederationError(f"The empty rounds failed:\n{output}")
    return float(result.read_text())


def row(name: str, ours: float, peer: float, target: float) -> dict[str, object]:
    return {"benchmark": name, "ours": ours, "peer": peer, "ratio": ours / peer, "target": target}
