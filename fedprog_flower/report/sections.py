"""The sections on the fleet, the accuracy and the model. The script fills in the ranking, the panel and the charts."""

import re
from typing import Any

import numpy as np

from ..base.text import listing, percent
from ..model.metrics import by_age_alone, evaluate, judge_risks
from ..model.model import Model
from ..model.risks import risk_rows
from ..model.summary import Summary
from .accuracy import ALPHA, LAMBDAS, Accuracy
from .chart import Chart, number, timed
from .contents import Contents
from .markup import Html, table, tag, tile
from .outlook import Outlook
from .plan_section import label
from .training import sensor_shares

_ROWS_WITHOUT_SCRIPT = 50


def fleet_section(contents: Contents) -> Html:
    outlook = contents.first
    horizon = tag("input", id="horizon", type="number", min="0", step="any", value=f"{outlook.horizon:.12g}")
    controls = tag(
        "div",
        tag("label", "Risk of failure within ", horizon, f" {outlook.time_unit or 'time units'}"),
        tag("input", id="search", type="search", placeholder="Unit or warning", aria_label="Search"),
        tag("label", tag("input", id="warned", type="checkbox"), " With warnings"),
        tag("button", "Save as CSV", id="save", type="button"),
        class_="controls",
    )
    ranking = tag(
        "div",
        controls,
        tag("p", id="problem", role="alert", class_="alert", hidden=""),
        tag("div", tag("table", tag("thead"), tag("tbody"), id="ranking"), class_="scroll"),
        tag("p", tag("span", id="shown"), tag("button", "Show all", id="more", type="button"), class_="note"),
        class_="card ranking",
    )
    return tag(
        "section",
        tag("h2", "Risks"),
        tag("noscript", *(_plain_ranking(name, own) for name, own in contents.outlooks.items())),
        tag("div", id="headlines", class_="tiles"),
        tag("div", ranking, tag("div", id="unit", class_="card"), class_="split"),
        tag("div", id="signals", class_="card"),
        *(tag("p", f"Note on the data: {_without_folders(text)}", class_="note") for text in contents.fleet.notes),
        id="fleet",
    )


def accuracy_section(accuracy: Accuracy, charts: list[Chart]) -> Html:
    outlook, scores, horizons = accuracy.outlook, accuracy.scores, accuracy.known_horizons
    half = len(LAMBDAS) // 2
    hits, judged = accuracy.hits[half], accuracy.judged[half]
    capped = f", capped at {number(scores['cap'])}" if "cap" in scores else ""
    tiles: tuple[Html, ...] = (
        tile(f"{scores['median_error']:.1%}", "median error of the life"),
        tile(number(scores["rmse"]), timed(f"RMSE of the RUL{capped}", outlook.time_unit)),
        tile(f"{scores['coverage']:.0%}", f"inside the {outlook.interval_name}"),
        tile(f"{hits} of {judged}" if judged else "not observed", f"within ±{ALPHA:.0%} of the RUL at half life"),
        tile(
            number(float(np.median(horizons))) if len(horizons) else "not observed",
            timed("median prognostic horizon", outlook.time_unit),
        ),
    )
    if "concordance" in scores:
        tiles += (tile(f"{scores['concordance']:.2f}", "concordance index, as some truths are censored"),)
    risks = _risk(judge_risks(outlook.now, outlook.truth, outlook.horizon), outlook.time_unit)
    cards = ("Beside the age alone", _beside_age(accuracy)), ("Risk, predicted and observed", risks)
    return _folded(
        "Accuracy against the true remaining lives",
        tag("div", *tiles, class_="tiles"),
        tag("div", *(tag("div", tag("h3", title), body, class_="card") for title, body in cards), class_="cards"),
        _figures(charts),
        tag("p", f"Histories are judged at up to {outlook.history_points} time stamps a unit.", class_="note"),
        id="accuracy",
    )


def model_section(contents: Contents, charts: dict[str, list[Chart]]) -> Html:
    parts = (part for name, own in contents.outlooks.items() for part in _model_parts(name, own.model, charts[name]))
    return _folded("The model, and how it was checked", *parts, id="model")


def _beside_age(accuracy: Accuracy) -> Html:
    outlook = accuracy.outlook
    assert outlook.truth is not None
    both = {
        "This model": accuracy.scores,
        "Age alone": evaluate(by_age_alone(outlook.now), outlook.truth, level=outlook.level),
    }
    rows = [
        (name, f"{own['median_error']:.1%}", number(own["rmse"]), f"{own['coverage']:.0%}", number(own["width"]))
        for name, own in both.items()
    ]
    return table(("", "Median error", "RMSE", "Inside", "Width"), rows, "numbers")


def _without_folders(note: str) -> str:
    """A note on another table begins with its path."""
    return re.sub(r"^(?:[A-Za-z]:)?[^:]*[/\\](?=[^/\\:]+: )", "", note)


def _model_parts(part: str, model: Model, charts: list[Chart]) -> tuple[str, ...]:
    summary = model.summary
    sites = [
        (name, f"{units:,}" if units else "not told")
        for name, units in zip(summary.sites, summary.site_units, strict=True)
    ]
    cards = (
        ("Training", _facts(summary)),
        ("Sites", tag("div", table(("Site", "Units"), sites, "numbers"), class_="scroll short")),
        ("Error on held-out units", _held_out(summary)),
        *([("Risk on held-out units", _risk(summary.to_dict(), summary.time_unit))] if summary.risk else []),
    )
    return (
        *[tag("h2", part)] * bool(part),
        tag("div", *(tag("div", tag("h3", title), body, class_="card") for title, body in cards), class_="cards"),
        _figures(charts),
        _components(model),
        *(tag("p", f"Note on the training: {text}", class_="note") for text in summary.notes),
    )


def _folded(title: str, *parts: str, id: str) -> Html:
    """For analysts. A planner need not open it."""
    return tag("details", tag("summary", tag("h2", title)), tag("section", *parts), id=id)


def _plain_ranking(part: str, outlook: Outlook) -> Html:
    """For viewers that run no script, such as a mail program's preview."""
    now, median, (lower, upper) = outlook.now, outlook.now.median(), outlook.now.interval(outlook.level)
    times = f"Risk within {outlook.horizon:g}", "RUL", outlook.interval_name
    header = "Unit", *(timed(title, outlook.time_unit) for title in times), "Warnings"
    rows = [
        (
            label(now.unit[i], part),
            ("failed" if outlook.fleet.failed[i] else "ended") if outlook.retired[i] else percent(outlook.risk[i]),
            number(median[i]),
            f"{number(lower[i])} to {number(upper[i])}",
            now.warning[i],
        )
        for i in outlook.order[:_ROWS_WITHOUT_SCRIPT]
    ]
    advice = "These are the units at the highest risk. For all units and the charts, open this file in a browser."
    return tag("div", tag("p", advice), table(header, rows), class_="card")


def _figures(charts: list[Chart]) -> Html:
    return tag("div", *(tag("div", class_="card", data_chart=chart.title) for chart in charts), class_="cards")


def _facts(summary: Summary) -> Html:
    steps, sweeps = len(summary.losses), len(summary.movements)
    state = "converged" if summary.converged else "NOT CONVERGED"
    facts = {
        "Method": f"{summary.method}, {summary.family}",
        "Head": f"{summary.head}, {state} after {steps} step{'s' * (steps != 1)}",
        "Components": f"{summary.rank} used of {len(summary.variances)}, found in "
        + (f"{sweeps} sweeps" if sweeps > 1 else "one pass"),
        "Units": f"{summary.units:,}, of which {summary.failures:,} failed",
        "Dates": " to ".join(summary.dates),
        "Stages": "; ".join(summary.stage_lines()),
        "Masking": summary.masking,
        "Typical life": f"{number(summary.typical_life)} {summary.time_unit or 'time units'}",
        "Sensors": listing(summary.sensors, 16),
        "Conditions": listing(summary.conditions),
    }
    return tag("dl", *(part for name, text in facts.items() if text for part in (tag("dt", name), tag("dd", text))))


def _held_out(summary: Summary) -> Html:
    if summary.held_out is None:
        return tag("p", "Too few failed units were held out to measure it, so the accuracy is unknown.", class_="alert")
    errors = ("This model", summary.held_out), ("Age alone", summary.age_only)
    rows = [(name, f"{error.relative_error:.1%}", number(error.rmse)) for name, error in errors if error]
    note = (
        f"Means over {summary.held_out.units:,} failed units, each predicted throughout its life by a fit without it."
    )
    header = "", "Error of the life", timed("RMSE", summary.time_unit)
    return tag("div", table(header, rows, "numbers"), tag("p", note, class_="note"))


def _risk(figures: dict[str, Any], time_unit: str) -> Html:
    """From the `risk`, the `skill` and the `verdict`. A model of format 2 has only the first."""
    risk, skill = figures["risk"], figures["skill"]
    header = f"Within {risk['horizon']:g} {time_unit or 'time units'}", "Cases", "Predicted", "Observed"
    measured = (
        "" if skill is None else f"The skill over the age alone is {skill:.2f}, where 1 is perfect and 0 no better. "
    )
    note = f"{measured}{figures['verdict']} Censored units count here."
    return tag("div", table(header, risk_rows(risk), "numbers"), tag("p", note, class_="note"))


def _components(model: Model) -> str:
    summary, names = model.summary, model.recipe.preprocessor.columns
    if not summary.rank:
        return ""
    rows = [
        (
            str(k + 1),
            percent(summary.variances[k] / summary.variances.sum()),
            ", ".join(f"{names[i]} {shares[i]:.0%}" for i in np.argsort(-shares)[:6] if shares[i] >= 0.01),
        )
        for k, shares in enumerate(sensor_shares(model)[: summary.rank])
    ]
    header = "Component", "Variance", "Leading sensors, with their shares of its squared weights"
    return tag("div", tag("h3", "What the components are made of"), table(header, rows), class_="card")
