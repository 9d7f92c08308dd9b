"""`fedprog demo`."""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..data.split import deal
from ..data.synthetic import cut_short, make_fleet
from ..fitting import simulate
from ..metrics import evaluate
from ..progress import reporting
from ..report import write_report
from ..settings import Settings
from ..text import table
from .common import log, write_csv

_SIZES = (16, 12, 8)
_TEST_UNITS = 500
_SHOWN = 24
_HORIZON = 200.0


def run(args: argparse.Namespace) -> int:
    folder, rng = Path(args.out), np.random.default_rng(0)
    log.info("Generating pumps with 8 sensors, of whose readings 30% are missing")
    sites = deal(make_fleet(sum(_SIZES), seed=1, missing=0.3), _SIZES, np.arange(sum(_SIZES)))
    running, truth = cut_short(make_fleet(_TEST_UNITS, seed=2, missing=0.3), rng)
    fleet = replace(running.take(range(_SHOWN)), source="running.csv")
    for name, data in (sites | {"running": fleet}).items():
        write_csv(data.to_frame(), folder / f"{name}.csv")
    write_csv(pd.DataFrame({"unit": fleet.units, "rul": truth[:_SHOWN]}), folder / "truth.csv")

    model = simulate(sites, Settings(), args.engine).model
    model.save(folder / "model.fedprog")
    in_hours = replace(model, summary=replace(model.summary, time_unit="hours"))
    write_report(in_hours, fleet, folder / "report.html", truth=truth[:_SHOWN], horizon=_HORIZON)
    print(model.summary)

    frame = model.predict(fleet).to_frame(horizon=_HORIZON).assign(truth=truth[:_SHOWN])
    rows = [
        (
            u.unit,
            round(u.age),
            round(u.rul_median),
            f"{u.rul_lower:.0f} to {u.rul_upper:.0f}",
            round(u.truth),
            f"{u.failure_probability:.0%}",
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
