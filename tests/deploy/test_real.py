"""One short deployment on real processes."""

import json
import ssl
import time
from pathlib import Path

import httpx
import numpy as np
import pytest
from flwr.cli.build import build_fab_from_files

from fedprog_flower import fit, load
from fedprog_flower.cli import main
from fedprog_flower.coordinator.federation.transport import wait_until
from fedprog_flower.deploy.coordinator_side.control import controlling
from fedprog_flower.deploy.rehearsal import rehearsal
from fedprog_flower.deploy.site_side.alone_job import AloneJob
from fedprog_flower.deploy.site_side.installed_apps import REFUSAL
from fedprog_flower.fleet.synthetic import cut_short, make_fleet
from fedprog_flower.reading.options import ReadOptions
from fedprog_flower.site.policy import Policy

pytestmark = pytest.mark.services
SETTINGS = {"method": "lifetime", "subspace": "parallel", "sweeps": "1", "rank": "3"}
PROJECT = b"""
[project]
name = "marking"
version = "1.0.0"
[tool.flwr.app]
publisher = "someone"
components = {serverapp = "marking_server:app", clientapp = "marking_client:app"}
"""
SERVER = b"""
from flwr.app import Message, RecordDict
from flwr.serverapp import ServerApp
app = ServerApp()
@app.main()
def main(grid, context):
    for reply in grid.send_and_receive([Message(RecordDict(), n, "train") for n in grid.get_node_ids()], timeout=120):
        print(reply.error.reason)
"""


def commands_naming(folder):
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            found += [line] if str(folder) in (line := path.read_text(errors="replace")) else []
        except OSError:
            continue
    return found


def test_a_real_deployment(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", "/usr/bin:/bin")
    files = {name: tmp_path / f"{name}.csv" for name in ("north", "south")}
    for seed, path in enumerate(files.values()):
        make_fleet(15, seed=seed, readings=30).to_frame().to_csv(path, index=False)
    model, marker = tmp_path / "model.fedprog", tmp_path / "marker"

    with rehearsal(files, Policy(), ReadOptions()) as deployment:
        hub = deployment.coordinator
        with httpx.Client(verify=ssl.create_default_context(cafile=hub.ca), trust_env=False) as client:
            assert client.post(f"https://{hub.network.address}/v1/control/list-nodes").status_code == 403

        client_app = f"open({str(marker)!r}, 'w').close()\napp = None\n".encode()
        app = {"pyproject.toml": PROJECT, "marking_server.py": SERVER, "marking_client.py": client_app}
        with controlling(hub) as control:
            output = "".join(control.output(control.start(build_fab_from_files(app)[0], {})))
        assert output.count(REFUSAL) == 2
        assert not marker.exists()
        assert not [path for site in deployment.sites for path in site.state.rglob("*.py")]

        flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
        assert main(["coordinator", "train", str(hub.folder), "--out", str(model), "--json", *flags]) == 0
        printed = capsys.readouterr()
        assert (
            "Training on 2 sites, masked" in printed.err and "Held-out" not in printed.err and "INFO" not in printed.err
        )
        for site in deployment.sites:
            assert site.model.read_bytes() == model.read_bytes()
            gained = json.loads(Path(f"{site.model}.error.json").read_text())
            assert gained["held_out"]["units"] == 15 and gained["alone"] is None  # the run did not wait for that
            stages = [json.loads(line)["stage"] for line in (site.state / "replies.jsonl").read_text().splitlines()]
            assert (stages[0], stages[-1], len(stages)) == ("hello", "delivery", json.loads(printed.out)["rounds"])
        with AloneJob(site) as job:
            job.keep_up()
            assert wait_until(time, lambda: "federated" in (site.state / "alone.log").read_text(), 120)
        assert json.loads(Path(f"{site.model}.error.json").read_text())["alone"]["units"] == 15

        assert main(["coordinator", "train", str(hub.folder), "--out", str(tmp_path / "no"), "--sensors=absent"]) == 1
        assert "absent" in (message := capsys.readouterr().err) and "Traceback" not in message
        assert commands_naming(hub.folder.parent) or not Path("/proc").exists()

    assert not commands_naming(hub.folder.parent) and not hub.folder.parent.exists()
    local = fit(files, engine="local", min_units=3, **SETTINGS)
    units = cut_short(make_fleet(20, seed=5, readings=30), np.random.default_rng(0))[0]
    np.testing.assert_allclose(load(model).predict(units).median(), local.predict(units).median(), rtol=0, atol=1e-8)
