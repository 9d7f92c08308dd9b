"""`fedprog evaluate`."""

import argparse
import textwrap
from typing import Any

from ..base.text import printable, table
from ..fleet.today import Present
from ..model.backtesting import backtest
from ..model.loading import load
from ..model.metrics import by_age_alone, evaluate, judge_risks
from ..model.parts import single
from ..model.risks import risk_table
from ..reading.truth import read_truth
from .common import print_json, read_judged
from .predict import warn_of_units


def run(args: argparse.Namespace) -> int:
    fleet = read_judged(args, model := load(args.model))
    scores: dict[str, Any]
    if args.truth:
        prediction = (whole := single(model, "--truth")).predict_present(Present.of(whole.accept(fleet), dated=False))
        truth = read_truth(args.truth, fleet, **args.read_options)
        warn_of_units(prediction.to_frame())
        scores = evaluate(prediction, truth, args.cap, args.level, horizon=args.horizon)
        by_age = evaluate(by_age_alone(prediction), truth, args.cap, args.level)
        scores |= {f"age_only_{name}": by_age[name] for name in ("median_error", "rmse")}
        scores |= judge_risks(prediction, truth, args.horizon)
    else:
        scores = backtest(model, fleet, cap=args.cap, level=args.level, horizon=args.horizon)
    if args.json:
        print_json(scores)
        return 0
    parts: Any = scores.get("parts", {"": scores})
    for name, own in parts.items():
        print(printable(f"Part {name}\n") * bool(name), end="")
        _print(own, args, fleet.time_unit or model.summary.time_unit)
    return 0


def _print(scores: dict[str, Any], args: argparse.Namespace, time_unit: str) -> None:
    capped, followed = (f", capped at {cap:g}" if cap else "" for cap in (args.cap, scores.get("cap", args.cap)))
    labels = {
        "units": "Units",
        "failures": "Of which failed",
        "cases": "Predictions along their histories",
        "median_error": "Relative error of the life, median",
        "age_only_median_error": "  by age alone",
        "iqr_error": "Relative error of the life, IQR",
        "mean_error": "Relative error of the life, mean",
        "age_only_error": "The same by age alone",
        "rmse": f"RMSE of the RUL{followed}",
        "age_only_rmse": "  by age alone",
        "nasa_score": f"NASA's score{followed}",
        "coverage": f"Share inside the {args.level:.0%} interval{capped}",
        "coverage_least": "  at least, whatever became of the censored",
        "coverage_most": "  at most",
        "width": f"Its mean width{followed}",
        "concordance": "Concordance index",
        "brier": f"Brier score of the risk within {scores.get('horizon', 0):g}",
        "log_score_gain": "Log score over age alone",
        "skill": "Skill over age alone (1 is perfect, 0 no better)",
        "warned": "Share with a warning",
    }
    rows = [(label, scores[name]) for name, label in labels.items() if scores.get(name) is not None]
    risk: Any = scores.get("risk")
    if risk:
        rows += [(f"Risk within {risk['horizon']:g}, {kind}", risk[kind]) for kind in ("predicted", "observed")]
    print(table(rows), end="\n\n")
    if risk:
        print(risk_table(risk, time_unit, "cases"))
    print(printable(textwrap.fill(str(scores["verdict"]), 100)))
