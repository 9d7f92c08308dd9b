"""`fedprog coordinator`."""

import argparse
import textwrap
from pathlib import Path
from typing import Any

from ..base.errors import SettingsError
from ..base.fields import from_mapping
from ..base.progress import reporting
from ..base.settings import Settings
from ..base.text import listing, printable, table
from ..deploy.certificates import certificate_fingerprint
from ..deploy.coordinator_side.folder import CONFIG, Coordinator, Network
from ..deploy.coordinator_side.runs import run_task
from ..model.loading import load
from ..model.risks import risk_table
from .common import check_output, log, print_json, print_training


def init(args: argparse.Namespace) -> int:
    control_port = args.port + 1 if args.control_port is None else args.control_port
    network = Network(tuple(args.host), args.bind, args.port, control_port)
    if not network.is_local and network.names[0] == "127.0.0.1":
        raise SettingsError("Sites check the coordinator's name against its certificate. Give that name with --host.")
    coordinator = Coordinator.create(args.folder, network)
    print(printable(f"Give each site the address {network.address} and the file {coordinator.ca}."))
    print(f"The fingerprint of ca.crt is {certificate_fingerprint(coordinator.ca)}.")
    _note_address(coordinator)
    return 0


def add_site(args: argparse.Namespace) -> int:
    coordinator = Coordinator.open(args.folder)
    for path in args.keys:
        key = coordinator.add_site(Path(path))
        print(printable(f"Admitted {key.name}. The fingerprint of its key is {key.fingerprint}."))
    return 0


def start(args: argparse.Namespace) -> int:
    coordinator = Coordinator.open(args.folder)
    try:
        with coordinator.running() as process:
            names = listing(key.name for key in coordinator.sites()) or "no site yet"
            log.info("The coordinator is ready at %s, and admits %s.", coordinator.network.address, names)
            _note_address(coordinator)
            process.wait()
    except KeyboardInterrupt:
        log.info("The coordinator has stopped.")
        return 0
    raise coordinator.failure("has ended")


def train(args: argparse.Namespace) -> int:
    check_output(args.out, [])
    report_training(_run(args, "train", args.out), args)
    return 0


def deliver(args: argparse.Namespace) -> int:
    load(args.model)
    print(printable(f"Delivered to {', '.join(_run(args, 'deliver', args.model)['delivered'])}."))
    return 0


def evaluate(args: argparse.Namespace) -> int:
    time_unit = load(args.model).summary.time_unit
    result = _run(args, "evaluate", args.model)
    if args.json:
        print_json(result)
        return 0
    header = ("site", "failed units", "relative error", "from age alone", "RMSE", "inside the 90% interval", "skill")
    for name, own in result.get("parts", {"": result}).items():
        print(printable(f"Part {name}\n") * bool(name), end="")
        print(table([header, *(_row(*item) for item in [*own["sites"].items(), ("all", own)])]))
        if own["risk"]:
            print("\n" + risk_table(own["risk"], time_unit, "cases"))
        print(printable(textwrap.fill(own["verdict"], 100)))
    if result["masked"]:
        log.info("note: the run was masked, so each site's own figures are in its state/evaluation.json.")
    return 0


def report_training(
    result: dict[str, Any], args: argparse.Namespace, gains: list[dict[str, Any]] | None = None
) -> None:
    """As `fit` does."""
    summary = load(args.out).summary
    for note in summary.notes:
        log.info("note: %s", note)
    cost = result["rounds"], result["bytes"] / 1e6, result["seconds"]
    log.info("Wrote %s after %d rounds, %.1f MB and %.1f s", args.out, *cost)
    print_training(summary, result, gains, args.json)


def _run(args: argparse.Namespace, task: str, model: str) -> dict[str, Any]:
    with reporting(steps=True):  # a step takes seconds here, so a log file gets them too
        return run_task(Coordinator.open(args.folder), task, model, from_mapping(Settings, args.settings))


def _row(name: str, figures: dict[str, Any]) -> tuple[object, ...]:
    model, age_only = figures["model"] or {}, figures["age_only"] or {}
    cells = model.get("units"), model.get("relative_error"), age_only.get("relative_error"), model.get("rmse")
    return name, *("-" if cell is None else cell for cell in (*cells, figures["coverage"], figures["skill"]))


def _note_address(coordinator: Coordinator) -> None:
    if coordinator.network.is_local:
        text = "note: only this machine can connect. For other machines, set 'bind' and 'hosts' in %s."
        log.info(text, coordinator.folder / CONFIG)
