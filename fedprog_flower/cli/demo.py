"""`fedprog demo`."""

import argparse
import logging
import textwrap
from pathlib import Path

import pandas as pd

from ..base.files import write_text
from ..base.progress import reporting
from ..base.settings import Settings
from ..base.text import percent, table
from ..engines.flower import check_engine
from ..fitting import simulate
from ..fleet.plant import TODAY, Plant
from ..model.metrics import evaluate
from ..model.parts import single
from ..planning.plan import plan
from ..planning.replay import replay
from ..planning.tables import spares_rows
from ..reading.read import read
from ..report import write_report
from .common import log, write_csv

_SIZES = (16, 12, 8)
_TEST_UNITS, _SHOWN = 300, 24
_PLANTS = {"north": 10, "south": 6, "west": 4}
_TRAINED_UNTIL = f"{TODAY - pd.Timedelta(days=93):%Y-%m-%d}"
_DESCRIPTION = """time-unit = "hours"

[readings]
file = "{prefix}historian.csv"

[[failures]]
file = "{prefix}maintenance.csv"
columns.Part = "part"
"""


def _names(after: int, count: int) -> list[str]:
    return [f"pump-{number:03d}" for number in range(after + 1, after + count + 1)]


def run(args: argparse.Namespace) -> int:
    check_engine(args.engine)
    folder, plant = Path(args.out), Plant(seed=1)
    log.info("Generating pumps with 8 sensors, of whose readings 30% are missing")
    comparison = _plain_tables(folder, plant)
    print(_plants(folder, plant, args.engine), comparison, sep="\n\n")
    print(f"\nThe tables and the models are in {folder}/. Open {folder / 'report.html'} for the report.")
    return 0


def _plants(folder: Path, plant: Plant, engine: str) -> str:
    """Three plants with dated records of two parts train together, and the first gets its plan."""
    for number, (name, size) in enumerate(_PLANTS.items()):
        prefix, (historian, maintenance) = f"{name}-" * bool(number), plant.records(_names(20 * number, size))
        write_csv(historian, folder / f"{prefix}historian.csv", "%.12g")
        write_csv(maintenance, folder / f"{prefix}maintenance.csv")
        write_text(folder / f"{name}.toml", _DESCRIPTION.format(prefix=prefix))
    sites = {name: read(folder / f"{name}.toml", as_of=_TRAINED_UNTIL) for name in _PLANTS}
    (model := simulate(sites, Settings(), engine).model).save(folder / "parts.fedprog")
    north = model.read(folder / "north.toml")
    write_report(
        model,
        north,
        folder / "report.html",
        horizon="7d",
        planned_cost=1,
        failure_cost=10,
        every="4d",
        start=_TRAINED_UNTIL,
    )
    made = plan(model, north, planned_cost=1, failure_cost=10, every="4d", spares="30d")
    rows = [
        (
            row.unit,
            row.part,
            f"{row.service_by:%Y-%m-%d}",
            row.status,
            percent(float(str(row.risk))),
            str(row.warning).split("; ")[0],
        )
        for row in made.services.head(6).itertuples()
    ]
    verdict = replay(model, north, start=_TRAINED_UNTIL, planned_cost=1, failure_cost=10, every="4d")["verdict"]
    return "\n\n".join(
        [
            f"Three plants trained on their records up to {_TRAINED_UNTIL}. This is the plan of the first.",
            made.headline,
            table([("Service first", "part", "by", "", "risk in 4 days", "warning"), *rows]),
            table(spares_rows(made, 0.9)),
            textwrap.fill(
                f"Replayed from {_TRAINED_UNTIL}, with a failure at ten times a planned service: {verdict}", 100
            ),
        ]
    )


def _plain_tables(folder: Path, plant: Plant) -> str:
    """Three sites with plain ages and one way to fail, each alone and all together."""
    tables = {f"site-{i}": plant.history(_names(100 * i, size)) for i, size in enumerate(_SIZES, 1)}
    others, truth = plant.running(_names(400, _TEST_UNITS))
    known = pd.DataFrame({"unit": _names(400, _SHOWN), "rul": truth[:_SHOWN]})
    for name, frame in (tables | {"running": others[others["unit"].isin(known["unit"])], "truth": known}).items():
        write_csv(frame, folder / f"{name}.csv", "%.12g")
    sites, running = (
        {name: read(frame, time_unit="hours") for name, frame in tables.items()},
        read(others, time_unit="hours"),
    )
    with reporting(logging.NullHandler()):
        (together := single(simulate(sites, Settings()).model)).save(folder / "model.fedprog")
        models = [together, *(single(simulate({name: fleet}, Settings()).model) for name, fleet in sites.items())]
    federated, *alone = (f"{evaluate(model.predict(running), truth)['median_error']:.1%}" for model in models)
    rows = [(name, len(fleet), error, federated) for (name, fleet), error in zip(sites.items(), alone, strict=True)]
    title = f"What joining is worth to three other sites: the median error of the life, on {_TEST_UNITS} further pumps."
    return f"{title}\n{table([('Site', 'failures', 'alone', 'federated'), *rows])}"
