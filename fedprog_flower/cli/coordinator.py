"""`fedprog coordinator`: set up and run the coordinator of a real federation. Each action has a function."""

import argparse
from pathlib import Path
from typing import Any

from ..base.errors import SettingsError
from ..base.fields import from_mapping
from ..base.progress import reporting
from ..base.settings import Settings
from ..base.text import listing, paragraph, printable, table
from ..deploy.certificates import certificate_fingerprint
from ..deploy.coordinator_side.folder import CONFIG, Coordinator, Network
from ..deploy.coordinator_side.runs import run_task
from ..model.loading import load
from ..model.risks import risk_table
from .common import check_output, each_part_with_heading, log, log_written_model, print_json, print_training
from .formats import MODEL

_EVALUATION_HEADER = (
    "site",
    "failed units",
    "relative error",
    "from age alone",
    "RMSE",
    "inside the 90% interval",
    "skill",
)


def init(args: argparse.Namespace) -> int:
    control_port = args.port + 1 if args.control_port is None else args.control_port
    network = Network(tuple(args.host), args.bind, args.port, control_port)
    name_for_sites = network.names[0]
    if not network.is_local and name_for_sites == "127.0.0.1":
        raise SettingsError("Sites check the coordinator's name against its certificate. Give that name with --host.")
    coordinator = Coordinator.create(args.folder, network)
    print(printable(f"Give each site the address {network.address} and the file {coordinator.ca}."))
    print(f"The fingerprint of ca.crt is {certificate_fingerprint(coordinator.ca)}.")
    _note_if_local(coordinator)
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
            _note_if_local(coordinator)
            process.wait()
    except KeyboardInterrupt:
        log.info("The coordinator has stopped.")
        return 0
    raise coordinator.failure("has ended")


def train(args: argparse.Namespace) -> int:
    check_output(args.out, [], MODEL)
    result = _run(args, "train", args.out)
    report_training(result, args)
    return 0


def deliver(args: argparse.Namespace) -> int:
    load(args.model)  # A missing or damaged file is to be reported before a run starts.
    result = _run(args, "deliver", args.model)
    names = ", ".join(result["delivered"])
    print(printable(f"Delivered to {names}."))
    return 0


def evaluate(args: argparse.Namespace) -> int:
    time_unit = load(args.model).summary.time_unit
    result = _run(args, "evaluate", args.model)
    if args.json:
        print_json(result)
        return 0
    for figures in each_part_with_heading(result):
        _print_evaluation(figures, time_unit)
    if result["masked"]:
        log.info("note: the run was masked, so each site's own figures are in its state/evaluation.json.")
    return 0


def report_training(
    result: dict[str, Any], args: argparse.Namespace, gains: list[dict[str, Any]] | None = None
) -> None:
    """Show the result of a deployed run in the way that `fit` shows that of a simulated one."""
    summary = load(args.out).summary
    log_written_model(args.out, summary, result)
    print_training(summary, result, gains, args.json)


def _run(args: argparse.Namespace, task: str, model: str) -> dict[str, Any]:
    """Have the running coordinator carry out a task, and return its result."""
    coordinator = Coordinator.open(args.folder)
    settings = from_mapping(Settings, args.settings)
    with reporting(steps=True):  # In a deployment a step takes seconds, so a log file gets the steps too.
        return run_task(coordinator, task, model, settings)


def _print_evaluation(figures: dict[str, Any], time_unit: str) -> None:
    site_rows = [_evaluation_row(name, site_figures) for name, site_figures in figures["sites"].items()]
    print(table([_EVALUATION_HEADER, *site_rows, _evaluation_row("all", figures)]))
    if figures["risk"]:
        print()
        print(risk_table(figures["risk"], time_unit))
    print(paragraph(figures["verdict"]))


def _evaluation_row(name: str, figures: dict[str, Any]) -> list[object]:
    """The cells under `_EVALUATION_HEADER`, with a dash for each figure that is not known."""
    model = figures["model"] or {}
    age_only = figures["age_only"] or {}
    cells = [
        name,
        model.get("units"),
        model.get("relative_error"),
        age_only.get("relative_error"),
        model.get("rmse"),
        figures["coverage"],
        figures["skill"],
    ]
    return ["-" if cell is None else cell for cell in cells]


def _note_if_local(coordinator: Coordinator) -> None:
    if coordinator.network.is_local:
        log.info(
            "note: only this machine can connect. For other machines, set 'bind' and 'hosts' in %s.",
            coordinator.folder / CONFIG,
        )
