"""`fedprog evaluate`: score a model against the true remaining lives, or along histories that have ended."""

import argparse
from typing import Any

from ..base.text import paragraph, table
from ..fleet.fleet import Fleet
from ..fleet.today import Present
from ..model.backtesting import backtest
from ..model.loading import load
from ..model.metrics import by_age_alone, evaluate, evaluate_risks
from ..model.parts import AnyModel, single
from ..model.risks import risk_table
from ..reading.truth import read_truth
from .common import each_part_with_heading, print_json, read_judged
from .predict import latest_notices, log_warnings

_UNITS_OF_NASA_SCORE = ("cycles", "")
"""That score grows exponentially with the error in cycles, and so means nothing in another unit of time."""


def run(args: argparse.Namespace) -> int:
    model = load(args.model)
    fleet = read_judged(args, model)
    scores: dict[str, Any]
    if args.truth:
        scores = _scores_against_truth(model, fleet, args)
    else:
        scores = backtest(model, fleet, cap=args.cap, level=args.level, horizon=args.horizon)
    if args.json:
        print_json(scores)
        return 0
    for part_scores in each_part_with_heading(scores):
        _print_scores(part_scores, args, fleet.time_unit or model.summary.time_unit)
    return 0


def _scores_against_truth(any_model: AnyModel, fleet: Fleet, args: argparse.Namespace) -> dict[str, Any]:
    model = single(any_model, "--truth")
    # The true RULs count from each unit's own last reading, and not from a common date.
    present = Present.of(model.accept(fleet), dated=False)
    prediction = model.predict_present(present)
    truth = read_truth(args.truth, fleet, **args.read_options)
    log_warnings(latest_notices(prediction))
    scores: dict[str, Any] = evaluate(prediction, truth, args.cap, args.level, horizon=args.horizon)
    age_only = evaluate(by_age_alone(prediction), truth, args.cap, args.level)
    scores["age_only_median_error"] = age_only["median_error"]
    scores["age_only_rmse"] = age_only["rmse"]
    scores.update(evaluate_risks(prediction, truth, args.horizon))
    return scores


def _print_scores(scores: dict[str, Any], args: argparse.Namespace, time_unit: str) -> None:
    labels = _labels(scores, args)
    if time_unit not in _UNITS_OF_NASA_SCORE:
        del labels["nasa_score"]
    rows = [(label, scores[name]) for name, label in labels.items() if scores.get(name) is not None]
    risk = scores.get("risk")
    if risk:
        rows.append((f"Risk within {risk['horizon']:g}, predicted", risk["predicted"]))
        rows.append((f"Risk within {risk['horizon']:g}, observed", risk["observed"]))
    print(table(rows))
    print()
    if risk:
        print(risk_table(risk, time_unit))
    print(paragraph(str(scores["verdict"])))


def _labels(scores: dict[str, Any], args: argparse.Namespace) -> dict[str, str]:
    """The label of each score that may be printed, in the order of printing."""
    interval_cap = _capped_at(args.cap)
    # With censored units, the errors may have a cap of their own, since the units were followed only for so long.
    error_cap = _capped_at(scores.get("cap", args.cap))
    return {
        "units": "Units",
        "failures": "Of which failed",
        "cases": "Predictions along their histories",
        "median_error": "Relative error of the life, median",
        "age_only_median_error": "  by age alone",
        "iqr_error": "Relative error of the life, IQR",
        "mean_error": "Relative error of the life, mean",
        "age_only_error": "The same by age alone",
        "rmse": f"RMSE of the RUL{error_cap}",
        "age_only_rmse": "  by age alone",
        "nasa_score": f"NASA's score, for times in cycles{error_cap}",
        "coverage": f"Share inside the {args.level:.0%} interval{interval_cap}",
        "coverage_least": "  at least, whatever became of the censored",
        "coverage_most": "  at most",
        "width": f"Its mean width{error_cap}",
        "concordance": "Concordance index",
        "brier": f"Brier score of the risk within {scores.get('horizon', 0):g}",
        "log_score_gain": "Log score over age alone",
        "skill": "Skill over age alone (1 is perfect, 0 no better)",
        "warned": "Share with a warning",
    }


def _capped_at(cap: float | None) -> str:
    return f", capped at {cap:g}" if cap else ""
