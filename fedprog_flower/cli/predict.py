"""`fedprog predict`."""

import argparse
import math

import pandas as pd

from ..base.text import listing
from ..fleet.names import machine_and_life
from ..model.loading import load
from ..model.prediction import MACHINE
from .common import check_output, files_of, log, read_fleet, write_csv


def run(args: argparse.Namespace) -> int:
    if args.out:
        check_output(args.out, [args.model, *files_of(args, args.data)])
    model = load(args.model)
    prediction = model.predict(read_fleet(args.data, args, model), history=args.history)
    frame = prediction.capped(args.cap).to_frame(args.level, args.horizon)
    warn_of_units(frame[frame["part"] == MACHINE] if "part" in frame and not args.history else frame)
    write_csv(frame, args.out, "%.12g")
    return 0


def warn_of_units(frame: pd.DataFrame) -> None:
    """One line for each kind of warning that units have at their latest row."""
    kinds: dict[str, list[str]] = {}
    for unit, texts in dict(zip(frame["unit"], frame["warning"], strict=True)).items():
        if machine_and_life(unit)[1] < math.inf:
            continue
        for text in filter(None, texts.split("; ")):
            kinds.setdefault(text, []).append(unit)
    for text, units in sorted(kinds.items(), key=lambda item: -len(item[1]))[:10]:
        log.warning("%s %s: %s", "unit" if len(units) == 1 else "units", listing(units, 5), text)
