"""`fedprog evaluate`."""

import argparse

from ..data.truth import read_truth
from ..metrics import evaluate
from ..model import load
from ..text import table
from .common import print_json, read_fleet
from .predict import warn_of_units


def run(args: argparse.Namespace) -> int:
    model, fleet = load(args.model), read_fleet(args.data, args)
    truth, prediction = read_truth(args.truth, fleet, **args.read_options), model.predict(fleet)
    warn_of_units(prediction)
    scores = evaluate(prediction, truth, args.cap, args.level)
    if args.json:
        print_json(scores)
        return 0
    capped = f", capped at {args.cap:g}" if args.cap else ""
    labels = {
        "units": "Units",
        "median_error": "Relative error of the life, median",
        "iqr_error": "Relative error of the life, IQR",
        "rmse": f"RMSE of the RUL{capped}",
        "nasa_score": f"NASA's score{capped}",
        "coverage": f"Share inside the {args.level:.0%} interval{capped}",
        "width": f"Its mean width{capped}",
    }
    print(table([(label, scores[name]) for name, label in labels.items()]))
    return 0
