"""What releases 0.1 and 0.2 offered and stored keeps working. Its models are in test_model_file.py."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import fedprog_flower as fp
from fedprog_flower.deploy.coordinator_side.folder import Coordinator
from fedprog_flower.fleet.synthetic import make_fleet
from fedprog_flower.protocol.keys import make_key
from fedprog_flower.protocol.run_config import run_config_keys
from fedprog_flower.site.config import load_site

STORED = Path(__file__).parent / "stored"
RELEASES = [json.loads((STORED / f"release_0_{minor}.json").read_text()) for minor in (1, 2)]


@pytest.mark.slow
def test_a_program_of_the_release_runs_and_finds_all_its_names(tmp_path):
    today = json.loads(subprocess.check_output([sys.executable, STORED / "release_0_1.py"], cwd=tmp_path))
    for released in RELEASES:
        for name, parameters in released["ordered"].items():
            assert today["ordered"][name][: len(parameters)] == parameters, name
        for name, members in released["sets"].items():
            assert set(members) <= set(today["sets"][name]), name
        assert set(released["run_config"]) <= set(run_config_keys())


def test_the_folders_of_the_release_work_and_are_masked(tmp_path):
    shutil.copy(STORED / "release_0_1_coordinator.toml", tmp_path / "coordinator.toml")
    assert Coordinator.open(tmp_path).network.address == "127.0.0.1:8000"
    sites = []
    for seed, name in enumerate(["north", "south"]):
        (folder := tmp_path / name).mkdir()
        (folder / "site.toml").write_text((STORED / "release_0_1_site.toml").read_text().replace("north", name))
        make_key(folder / "site.key")
        make_fleet(15, seed=seed, readings=20).to_frame().to_csv(folder / "readings.csv", index=False)
        sites.append(load_site(folder / "site.toml"))
    model = fp.train(fp.Federation(fp.LocalGrid(sites), fp.Settings(method="lifetime", sweeps=1, masking="on")))
    assert model.sites == ("north", "south") and model.summary.masked
