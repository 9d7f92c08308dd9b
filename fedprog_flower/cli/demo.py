"""`fedprog demo`."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..base.progress import reporting
from ..base.settings import Settings
from ..base.text import table
from ..fitting import simulate
from ..fleet.fleet import Fleet
from ..fleet.plant import MEASURES, Plant
from ..model.metrics import evaluate
from ..reading.read import read
from ..report import write_report
from ..report.outlook import percent
from .common import log, write_csv

_SIZES = (16, 12, 8)
_TEST_UNITS = 300
_SHOWN, _LOGGED = 24, 14
_HORIZON = 200.0


def _names(after: int, count: int) -> list[str]:
    return [f"pump-{number:03d}" for number in range(after + 1, after + count + 1)]


def _fleet(frame: pd.DataFrame) -> Fleet:
    return replace(read(frame, time_unit="hours"), measures=MEASURES)


def run(args: argparse.Namespace) -> int:
    folder, plant = Path(args.out), Plant(seed=1)
    log.info("Generating pumps with 8 sensors, of whose readings 30% are missing")
    tables = {f"site-{i}": plant.history(_names(100 * i, size)) for i, size in enumerate(_SIZES, 1)}
    others, truth = plant.running(_names(400, _TEST_UNITS))
    shown = others[others["unit"].isin(_names(400, _SHOWN))]
    historian, maintenance = plant.records(_names(0, _LOGGED))
    known = pd.DataFrame({"unit": _names(400, _SHOWN), "rul": truth[:_SHOWN]})
    files = tables | {"running": shown, "truth": known, "historian": historian, "maintenance": maintenance}
    for name, frame in files.items():
        write_csv(frame, folder / f"{name}.csv", "%.12g")

    sites, running = {name: _fleet(frame) for name, frame in tables.items()}, _fleet(others)
    fleet = replace(_fleet(shown), source="running.csv")
    model = simulate(sites, Settings(), args.engine).model
    model.save(folder / "model.fedprog")
    write_report(model, fleet, folder / "report.html", truth=truth[:_SHOWN], horizon=_HORIZON)
    print(model.summary)

    frame = model.predict(fleet).to_frame(horizon=_HORIZON).assign(truth=truth[:_SHOWN])
    rows = [
        (
            u.unit,
            round(u.age),
            round(u.rul_median),
            f"{u.rul_lower:.0f} to {u.rul_upper:.0f}",
            round(u.truth),
            percent(u.failure_probability),
        )
        for u in frame.nsmallest(6, "rul_median").itertuples()
    ]
    header = "Service first", "age (h)", "RUL (h)", "90% interval", "true RUL", f"risk in {_HORIZON:.0f} h"
    print("\n" + table([header, *rows]))

    together = evaluate(model.predict(running), truth)["median_error"]
    with reporting(logging.NullHandler()):
        alone = {name: simulate({name: data}, Settings()).model.predict(running) for name, data in sites.items()}
    errors = [
        (n, len(sites[n]), f"{evaluate(p, truth)['median_error']:.1%}", f"{together:.1%}") for n, p in alone.items()
    ]
    print(f"\nMedian error of the predicted life, on {_TEST_UNITS} other pumps:")
    print(table([("Site", "failures", "alone", "federated"), *errors]))
    print(f"\nThe tables and the model are in {folder}/. Open {folder / 'report.html'} for the report.")
    return 0
