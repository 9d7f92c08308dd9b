"""A fault drill on real processes, with generated data and the operators' own commands: python clients/drill.py

It prints a line for each fault that was survived or refused, and stops with status 1 at the first that was not.
"""

import json
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from drill_tools import Command, Failed, SlowLink

from fedprog_flower import load
from fedprog_flower.deploy.services import free_ports
from fedprog_flower.fleet.synthetic import cut_short, make_fleet

SITES = {"north": 20, "south": 12, "east": 8}
KEYS = " ".join(f"{name}/site.pub" for name in SITES)
SHORT = "--regression-rounds 10"
SLOW_BYTES, SLOW_RATE = 20e6, 100e3  # a reply that takes longer than the 180 s that Flower gives a piece


class Drill:
    def __init__(self, folder: Path) -> None:
        folder.mkdir()
        self.folder, self.commands = folder, list[Command]()
        self.sites: dict[str, Command] = {}
        self.port, self.control_port = free_ports(2)

    def fedprog(self, line: str) -> Command:
        self.commands.append(Command(line, self.folder / f"command-{len(self.commands):02d}.log"))
        return self.commands[-1]

    def set_up(self) -> None:
        """A coordinator and three sites connect, with TLS and keys"""
        self._start_hub()
        for seed, (name, units) in enumerate(SITES.items()):
            make_fleet(units, seed=seed, readings=40).to_frame().to_csv(self.folder / f"{name}.csv", index=False)
        for command in [self._init_site(name, f"{name}.csv", "hub") for name in SITES]:
            command.ends()
        self.fedprog(f"coordinator add-site hub {KEYS}").ends()
        time.sleep(1)  # for the coordinator to follow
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
        """A site is killed mid-run and restarted, and its file grows; the masked model is the local engine's"""
        training = self.fedprog(f"coordinator train hub --out first.fedprog {SHORT}").says("step 1 ")
        self.sites["south"].process.kill()
        self.sites["south"].ends(-signal.SIGKILL)
        before = (table := self.folder / "south.csv").read_text()
        table.write_text(before + "new pump,1" + ",1" * (before.partition("\n")[0].count(",") - 1) + "\n")
        self.sites["south"] = self.fedprog("site start south").says("is connected")
        training.ends(0, "on, among these 3 sites")
        table.write_text(before)
        self._expect_same(training, "first.fedprog")
        training.expect(all(self._has(name, "first.fedprog") for name in SITES), "give every site the model")
        for site in self.sites.values():
            site.says("federated")  # what it gained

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
        total = json.loads(output[output.index("{") :])
        evaluation.expect(total["model"]["units"] == 47 and not total["sites"], "give the total alone")
        east = json.loads((self.folder / "east" / "state" / "evaluation.json").read_text())
        evaluation.expect(east["model"]["units"] == 15, "judge the 15 new units")
        evaluation.expect(east["model"]["rmse"] < east["age_only"]["rmse"], "find the model better than age alone")

    def key_withdrawn(self) -> None:
        """An unreadable key file changes nothing; a deleted key puts its site out until it is admitted again"""
        text = (path := next((self.folder / "hub" / "sites").glob("east.*"))).read_text()
        path.write_text("")
        self.hub.says("is not one ECDSA public key")
        time.sleep(7)
        path.write_text(text)
        self.hub.expect("no longer admitted" not in self.hub.log.read_text(), "keep the site")
        path.unlink()
        self.sites["east"].ends(1, "is not registered")
        self.fedprog("coordinator add-site hub east/site.pub").ends()
        time.sleep(1)
        self.sites["east"] = self.fedprog("site start east").says("is connected")

    def pinned(self) -> None:
        """Pinned sites refuse to go unmasked or without one of them; the run stops, and resumes to the same model"""
        make_fleet(SITES["east"], seed=2, readings=40).to_frame().to_csv(self.folder / "east.csv", index=False)
        for command in [self.fedprog(f"site pin {name} {KEYS}") for name in SITES]:
            command.ends()
        self.fedprog("coordinator train hub --out never.fedprog --masking off").ends(1, "masked requests only")
        line = f"coordinator train hub --out fourth.fedprog --timeout 15 --retries 1 {SHORT}"
        training = self.fedprog(line).says("step 1 ")
        self.sites["south"].process.kill()
        training.says("Waiting for south in the stage").ends(1, "the run needs all of them. Missing: south")
        self.sites["south"] = self.fedprog("site start south").says("is connected")
        (training := self.fedprog(line.replace("--timeout 15", ""))).ends(0, "Resuming from the checkpoints")
        self._expect_same(training.says("pinned by all"), "fourth.fedprog")

    def slow_link(self) -> None:
        """A reply of 20 MB gets through a link of 100 kB/s"""
        self._start_hub()
        link, fleet = SlowLink(self.port, SLOW_RATE), make_fleet(12, readings=40)
        values = np.tile(fleet.values, 27) + np.random.default_rng(0).normal(size=(len(fleet.age), 27 * 8))
        wide = replace(fleet, columns=tuple(f"s{i}" for i in range(values.shape[1])), values=values)
        wide.to_frame().to_csv(self.folder / "far.csv", index=False)
        self._init_site("far", "far.csv", "hub", link.port).ends()
        self.fedprog("coordinator add-site hub far/site.pub").ends()
        time.sleep(1)
        self.fedprog("site start far").says("is connected")
        flags = "--method lifetime --subspace parallel --sweeps 1 --variance-share 0.3 --masking off"
        training = self.fedprog(f"coordinator train hub --out far.fedprog {flags}").says("Scores")
        replies = [entry["bytes"] for entry in self._log("far") if entry["stage"] == "expectation"]
        training.expect(len(replies) == 1 and SLOW_BYTES < replies[0] < link.uploaded, f"get 20 MB at once ({replies})")

    def end(self) -> None:
        for command in self.commands:
            command.process.terminate()
        for command in self.commands:
            command.process.wait()

    def _start_hub(self) -> None:
        self.fedprog(f"coordinator init hub --port {self.port} --control-port {self.control_port}").ends()
        self.hub = self.fedprog("coordinator start hub").says("is ready")

    def _init_site(self, name: str, data: str, hub: str, port: int | None = None) -> Command:
        address = f"127.0.0.1:{port or self.port}"
        return self.fedprog(f"site init {name} --name {name} --data {data} --coordinator {address} --ca {hub}/ca.crt")

    def _log(self, site: str) -> list[dict]:
        return list(map(json.loads, (self.folder / site / "state" / "replies.jsonl").read_text().splitlines()))

    def _stages(self, site: str) -> list[str]:
        return [entry["stage"] for entry in self._log(site)]

    def _has(self, site: str, model: str) -> bool:
        copy, errors = self.folder / site / "model.fedprog", self.folder / site / "model.fedprog.error.json"
        return copy.exists() and errors.exists() and copy.read_bytes() == (self.folder / model).read_bytes()

    def _expect_same(self, training: Command, name: str) -> None:
        units = cut_short(make_fleet(20, seed=7, readings=40), np.random.default_rng(0))[0]
        ours, local = (load(self.folder / file).predict(units).median() for file in (name, "local.fedprog"))
        training.expect(bool(np.abs(ours - local).max() <= 1e-8), "train the local engine's model")


def play(*steps: Callable[[], None]) -> None:
    for step in steps:
        started = time.monotonic()
        step()
        print(f"ok {time.monotonic() - started:4.0f} s  {step.__doc__}", flush=True)


def main() -> int:
    folder = Path(tempfile.mkdtemp(prefix="fedprog-drill-"))
    drill, far = Drill(folder / "faults"), Drill(folder / "slow-link")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass "ignore" on to the commands
    try:
        slow = ThreadPoolExecutor().submit(play, far.slow_link)  # it mostly waits, so it runs beside the others
        play(drill.set_up, drill.unregistered_key, drill.wrong_ca, drill.site_killed, drill.coordinator_killed)
        play(drill.interrupted, drill.site_away, drill.new_data, drill.key_withdrawn, drill.pinned)
        slow.result()
    except Failed as failure:
        print(f"FAILED: {failure}\nAll logs are in {folder}", file=sys.stderr)
        return 1
    finally:
        drill.end()
        far.end()
    shutil.rmtree(folder)
    return 0


if __name__ == "__main__":
    sys.exit(main())
