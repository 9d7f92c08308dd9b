"""A fault drill on real processes, with generated data and the operators' own commands: python clients/drill.py

It prints a line for each fault that was survived or refused, and stops with status 1 at the first that was not.
"""

import json
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fedprog_flower import load
from fedprog_flower.deploy.services import free_ports
from fedprog_flower.fleet.synthetic import cut_short, make_fleet

SITES = {"north": 20, "south": 12, "east": 8}
SHORT = "--regression-rounds 10"
PATIENCE = 600.0  # seconds for any one step


class Failed(Exception):
    pass


class Command:
    """A `fedprog` command that is running, with its output in a file."""

    def __init__(self, line: str, log: Path) -> None:
        self.line, self.log = line, log
        with log.open("w") as stream:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "fedprog_flower", *line.split()], cwd=log.parent, stdout=stream, stderr=stream
            )

    def says(self, text: str) -> "Command":
        self.until(lambda: text in self.log.read_text(), f"say '{text}'")
        return self

    def ends(self, status: int = 0, saying: str = "") -> str:
        self.until(lambda: self.process.poll() is not None, "end")
        self.expect(self.process.returncode == status, f"end with status {status}")
        return self.says(saying).log.read_text()

    def until(self, done: Callable[[], bool], what: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not done() and self.process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.1)
        self.expect(done(), what)

    def expect(self, holds: bool, what: str) -> None:
        if not holds:
            raise Failed(f"`fedprog {self.line}` did not {what}. It said:\n{self.log.read_text()}")


class Drill:
    def __init__(self, folder: Path) -> None:
        self.folder, self.commands = folder, list[Command]()
        self.sites: dict[str, Command] = {}
        self.port, self.control_port = free_ports(2)

    def fedprog(self, line: str) -> Command:
        self.commands.append(Command(line, self.folder / f"command-{len(self.commands):02d}.log"))
        return self.commands[-1]

    def set_up(self) -> None:
        """A coordinator and three sites connect, with TLS and keys"""
        self.fedprog(f"coordinator init hub --port {self.port} --control-port {self.control_port}").ends()
        for seed, (name, units) in enumerate(SITES.items()):
            make_fleet(units, seed=seed, readings=40).to_frame().to_csv(self.folder / f"{name}.csv", index=False)
        for command in [self._init_site(name, f"{name}.csv", "hub") for name in SITES]:
            command.ends()
        self.hub = self.fedprog("coordinator start hub").says("is ready")
        self.fedprog("coordinator add-site hub " + " ".join(f"{name}/site.pub" for name in SITES)).ends()
        self.sites = {name: self.fedprog(f"site start {name}") for name in SITES}
        files = " ".join(f"{name}.csv" for name in SITES)
        self.fedprog(f"fit {files} --engine local --min-units 3 --out local.fedprog {SHORT}").ends()
        for site in self.sites.values():
            site.says("is connected")

    def unregistered_key(self) -> None:
        """An unregistered key is refused"""
        self._init_site("stranger", "north.csv", "hub").ends()
        self.fedprog("site start stranger").ends(1, "is not registered")

    def wrong_ca(self) -> None:
        """A wrong CA is refused"""
        self.fedprog("coordinator init other-hub").ends()
        self._init_site("misled", "north.csv", "other-hub").ends()
        self.fedprog("site start misled").ends(1, "the CA is wrong")

    def site_killed(self) -> None:
        """A site is killed mid-run and restarted; the model is the local engine's, and every site has it"""
        training = self.fedprog(f"coordinator train hub --out first.fedprog {SHORT}").says("step 1 ")
        self.sites["south"].process.kill()
        self.sites["south"].ends(-signal.SIGKILL)
        self.sites["south"] = self.fedprog("site start south").says("still counts this key as online")
        training.ends()
        self._expect_same(training, "first.fedprog")
        training.expect(all(self._has(name, "first.fedprog") for name in SITES), "give every site the model")

    def coordinator_killed(self) -> None:
        """The coordinator is killed mid-run and restarted; the run resumes to the same model"""
        line, before = f"coordinator train hub --out second.fedprog {SHORT}", self._stages("north").count("survey")
        training = self.fedprog(line).says("step 2 ")
        self.hub.process.kill()
        training.ends(1, "went away")
        self.hub = self.fedprog("coordinator start hub").says("is ready")
        (training := self.fedprog(line)).ends(0, "Resuming from the checkpoints")
        training.expect(self._stages("north").count("survey") == before + 1, "spare the sites the finished rounds")
        self._expect_same(training, "second.fedprog")

    def interrupted(self) -> None:
        """Ctrl-C stops a run"""
        training = self.fedprog("coordinator train hub --out never.fedprog --seed 1").says("Standardising")
        training.process.send_signal(signal.SIGINT)
        training.ends(130)
        time.sleep(10)  # a reply may be under way
        replies = len(self._stages("north"))
        time.sleep(10)
        training.expect(len(self._stages("north")) == replies, "stop its run")

    def site_away(self) -> None:
        """With a site away, a run that needs it fails and one that does not succeeds; it gets the model later"""
        self.sites["east"].process.terminate()
        self.sites["east"].ends()
        self.fedprog("coordinator train hub --out never.fedprog --quorum 3 --wait 1").ends(1, "the quorum is 3")
        training = self.fedprog(f"coordinator train hub --out third.fedprog --wait 1 {SHORT}")
        training.ends(0, "began with 2 of 3 sites")
        training.expect(not self._has("east", "third.fedprog"), "leave the absent site out")
        self.sites["east"] = self.fedprog("site start east").says("is connected")
        (delivery := self.fedprog("coordinator deliver hub third.fedprog")).ends(0, "Delivered to east, north, south")
        delivery.expect(self._has("east", "third.fedprog"), "give the returning site the model")

    def new_data(self) -> None:
        """A saved model is evaluated on a site's new data"""
        make_fleet(15, seed=9, readings=40).to_frame().to_csv(self.folder / "east.csv", index=False)
        output = (evaluation := self.fedprog("coordinator evaluate hub first.fedprog --json")).ends()
        east = json.loads(output[output.index("{") :])["sites"]["east"]
        evaluation.expect(east["model"]["units"] == 15, "judge the 15 new units")
        evaluation.expect(east["model"]["rmse"] < east["age_only"]["rmse"], "find the model better than age alone")

    def key_withdrawn(self) -> None:
        """A connected site whose key is deleted is put out"""
        next((self.folder / "hub" / "sites").glob("east.*")).unlink()
        self.sites["east"].ends(1, "is not registered")

    def end(self) -> None:
        for command in self.commands:
            command.process.terminate()
        for command in self.commands:
            command.process.wait()

    def _init_site(self, name: str, data: str, hub: str) -> Command:
        address = f"127.0.0.1:{self.port}"
        return self.fedprog(f"site init {name} --name {name} --data {data} --coordinator {address} --ca {hub}/ca.crt")

    def _stages(self, site: str) -> list[str]:
        lines = (self.folder / site / "state" / "replies.jsonl").read_text().splitlines()
        return [json.loads(line)["stage"] for line in lines]

    def _has(self, site: str, model: str) -> bool:
        copy, errors = self.folder / site / "model.fedprog", self.folder / site / "model.fedprog.error.json"
        return copy.exists() and errors.exists() and copy.read_bytes() == (self.folder / model).read_bytes()

    def _expect_same(self, training: Command, name: str) -> None:
        units = cut_short(make_fleet(20, seed=7, readings=40), np.random.default_rng(0))[0]
        ours, local = (load(self.folder / file).predict(units).median() for file in (name, "local.fedprog"))
        training.expect(bool(np.abs(ours - local).max() <= 1e-8), "train the local engine's model")


def main() -> int:
    drill = Drill(Path(tempfile.mkdtemp(prefix="fedprog-drill-")))
    refusals, kills = (drill.unregistered_key, drill.wrong_ca), (drill.site_killed, drill.coordinator_killed)
    afterwards = drill.interrupted, drill.site_away, drill.new_data, drill.key_withdrawn
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass "ignore" on to the commands
    try:
        for step in drill.set_up, *refusals, *kills, *afterwards:
            started = time.monotonic()
            step()
            print(f"ok {time.monotonic() - started:4.0f} s  {step.__doc__}", flush=True)
    except Failed as failure:
        print(f"FAILED: {failure}\nAll logs are in {drill.folder}", file=sys.stderr)
        return 1
    finally:
        drill.end()
    shutil.rmtree(drill.folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
