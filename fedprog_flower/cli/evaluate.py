"""`fedprog evaluate`."""

import argparse
from typing import Any

from ..base.text import table
from ..model.backtesting import backtest
from ..model.metrics import evaluate
from ..model.model import load
from ..reading.truth import read_truth
from .common import print_json, read_judged
from .predict import warn_of_units


def run(args: argparse.Namespace) -> int:
    fleet = read_judged(args, model := load(args.model))
    scores: dict[str, Any]
    if args.truth:
        truth, prediction = read_truth(args.truth, fleet, **args.read_options), model.predict(fleet)
        warn_of_units(prediction)
        scores = evaluate(prediction, truth, args.cap, args.level, horizon=args.horizon)
    else:
        scores = backtest(model, fleet, cap=args.cap, level=args.level, horizon=args.horizon)
    if args.json:
        print_json(scores)
        return 0
    capped, followed = (f", capped at {cap:g}" if cap else "" for cap in (args.cap, scores.get("cap", args.cap)))
    labels = {
        "units": "Units",
        "failures": "Of which failed",
        "cases": "Predictions along their histories",
        "median_error": "Relative error of the life, median",
        "iqr_error": "Relative error of the life, IQR",
        "mean_error": "Relative error of the life, mean",
        "age_only_error": "The same by age alone",
        "rmse": f"RMSE of the RUL{followed}",
        "nasa_score": f"NASA's score{followed}",
        "coverage": f"Share inside the {args.level:.0%} interval{capped}",
        "coverage_least": "  at least, whatever became of the censored",
        "coverage_most": "  at most",
        "width": f"Its mean width{followed}",
        "concordance": "Concordance index",
        "brier": f"Brier score of the risk within {scores.get('horizon', 0):g}",
        "log_score_gain": "Log score over age alone",
        "warned": "Share with a warning",
    }
    rows = [(label, scores[name]) for name, label in labels.items() if name in scores]
    risk: Any = scores.get("risk")
    if risk:
        rows += [(f"Risk within {risk['horizon']:g}, {kind}", risk[kind]) for kind in ("predicted", "observed")]
    print(table(rows))
    return 0
