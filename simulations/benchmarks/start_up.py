"""What `fedprog fit` spends outside training, against a whole Flower simulation with one empty round."""

import json
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fedprog_flower.base.errors import FedprogError
from fedprog_flower.base.system import cores
from fedprog_flower.engines.flower import ray_environment, scratch_home
from fedprog_flower.engines.processes import session
from fedprog_flower.fleet.synthetic import make_fleet

_EMPTY = """
import os, sys, time
from flwr.app import Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import ServerApp
from flwr.simulation import run_simulation

(nodes, cores), server, client = map(int, sys.argv[1:]), ServerApp(), ClientApp()
client.query()(lambda message, context: Message(RecordDict(), reply_to=message))

@server.main()
def main(grid, context):
    while len(list(grid.get_node_ids())) < nodes:
        time.sleep(0.02)
    replies = grid.send_and_receive([Message(RecordDict(), node, "query") for node in grid.get_node_ids()])
    print(sum(reply.has_content() for reply in replies), flush=True)
    os._exit(0)

backend = {"client_resources": {"num_cpus": 1}, "init_args": {"address": "local", "num_cpus": cores}}
run_simulation(server, client, nodes, backend_config=backend)
"""


def run(quick: bool) -> list[dict[str, object]]:
    """Ten sites; the medians of five runs of each, in turn. The empty simulation is spared its shutdown."""
    sites, repeats = (2, 1) if quick else (10, 5)
    ours, peer = [], []
    with scratch_home() as home:
        files = [str(home / f"site-{index}.csv") for index in range(sites)]
        for seed, path in enumerate(files):
            make_fleet(10, seed=seed).to_frame().to_csv(path, index=False)
        fit = ["-m", "fedprog_flower", "fit", *files, "--out", str(home / "model"), "--method", "lifetime"]
        for _ in range(repeats):
            seconds, output = _timed([*fit, "--sweeps", "1", "--json"], home)
            ours.append(seconds - json.loads(output)["seconds"])
            seconds, output = _timed(["-c", _EMPTY, str(sites), str(min(sites, cores()))], home)
            if output.split()[-1] != str(sites):
                raise FedprogError(f"The empty simulation said: {output}")
            peer.append(seconds)
    row = {"benchmark": f"start-up at {sites} sites, seconds", "ours": np.median(ours), "peer": np.median(peer)}
    return [row | {"ratio": np.median(ours) / np.median(peer), "target": 1.0}]


def _timed(arguments: Sequence[str], home: Path) -> tuple[float, str]:
    started = time.perf_counter()
    with (
        (home / "out").open("w") as out,
        session([sys.executable, *arguments], ray_environment(home), stdout=out, stderr=subprocess.DEVNULL) as process,
    ):
        if process.wait():
            raise FedprogError(f"python {' '.join(arguments[:3])[:60]} failed.")
        return time.perf_counter() - started, (home / "out").read_text()
