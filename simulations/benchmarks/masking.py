"""What masking costs: in a deployment of three sites, and with 1000 sites on the local engine."""

import tempfile
from pathlib import Path

import numpy as np

from fedprog_flower import Settings, load
from fedprog_flower.deploy.coordinator_side.runs import run_task
from fedprog_flower.deploy.rehearsal import rehearsal
from fedprog_flower.fitting import simulate
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import cut_short, paper_fleet
from fedprog_flower.reading.options import ReadOptions
from fedprog_flower.site.policy import OPEN

from .deployment import TOLERANCE, row, site_files

Rows = list[dict[str, object]]


def run(quick: bool) -> Rows:
    return _deployed(quick) + _local(quick)


def _deployed(quick: bool) -> Rows:
    """The default method. Masked and unmasked runs take turns, after one that fills the sites' caches."""
    with tempfile.TemporaryDirectory() as folder:
        name, files, test = site_files(quick, Path(folder))
        with rehearsal(files, OPEN, ReadOptions()) as deployment:
            results: dict[str, list[dict[str, float]]] = {"on": [], "off": []}
            for masking in ("off", "on", "off") if quick else ("off", "on", "off", "off", "on"):
                settings = Settings(masking=masking, regression_rounds=2 if quick else None)
                results[masking].append(run_task(deployment.coordinator, "train", Path(folder) / masking, settings))
        gap = np.abs(np.subtract(*(load(Path(folder) / how).predict(test).median() for how in results))).max()
    on, off = results["on"], results["off"][1:]
    seconds = (float(np.mean([result["seconds"] for result in runs])) for runs in (on, off))
    return [
        row(f"deployed {name}, 3 sites, seconds", next(seconds), next(seconds), 1.3),
        row("its rounds", on[0]["rounds"], off[0]["rounds"], 1 + 3 / off[0]["rounds"]),
        row("its megabytes", on[0]["bytes"] / 1e6, off[0]["bytes"] / 1e6, np.nan),
        row("its largest gap to the unmasked RUL, against the tolerance", gap, TOLERANCE, 1.0),
    ]


def _local(quick: bool) -> Rows:
    """Sites of 20 units."""
    sites, rng, rows = 4 if quick else 1000, np.random.default_rng(0), Rows()
    fleet, test = paper_fleet(20 * sites, rng, 0.3)[0], cut_short(paper_fleet(100, rng, 0.3)[0], rng)[0]
    fleets = deal(fleet, [20] * sites, np.arange(len(fleet)))
    for method in "rolling", "lifetime":
        off, on = (simulate(fleets, Settings(method=method, masking=masking)) for masking in ("off", "on"))
        gap = np.abs(on.model.predict(test).median() - off.model.predict(test).median()).max()
        rows.append(row(f"{method}, {sites} local sites, seconds", on.cost.seconds, off.cost.seconds, 3.0))
        rows.append(row("its largest gap to the unmasked RUL, against the tolerance", gap, TOLERANCE, 1.0))
    return rows
