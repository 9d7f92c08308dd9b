"""The sections on the fleet, the accuracy and the model. The script fills in the ranking, the panel and the charts."""

from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from ..base.notices import Notice
from ..base.text import listing, percent
from ..model.life_data import CONFIDENCE, LifeData, far_beyond
from ..model.metrics import by_age_alone, evaluate, evaluate_risks
from ..model.model import Model
from ..model.parts import PartsModel
from ..model.risks import risk_rows
from ..model.summary import TABLE_OF_LIVES, Summary
from ..planning.tables import number
from ..reading.notes import OF_OTHER_TABLE
from .accuracy import ALPHA, LAMBDAS, Accuracy
from .chart import Chart, time_unit_name, timed
from .contents import Contents
from .detail import ALL, DAYS_AHEAD, NOTABLE_RISK
from .horizon import horizon_to_type
from .markup import Html, alert, button, card, list_frame, note, table, tag, tile, with_part
from .outlook import Outlook
from .training import sensor_shares
from .work_list import ROWS_WITHOUT_SCRIPT, warning_menu

_MOST_LISTED_SENSORS = 16
_MOST_LEADING_SENSORS = 6
_LEAST_LEADING_SHARE = 0.01
"""A sensor with less of a component's squared weights is not named."""


# The fleet


def fleet_section(contents: Contents) -> Html:
    """The frames that the script fills with the risks within the horizon, and with the panel of one unit."""
    ranking = list_frame(
        "ranking",
        "Ranking by risk",
        warning_menu(contents.plan),
        button("Save the risks", id="save-risks", class_="action"),
        explanation="RUL is the median remaining life: it is as likely to last longer as not.",
    )
    back = button("← Back", id="back", class_="link")
    panel = tag(
        "div", back, tag("div", id="unit-content"), id="unit", class_="card", role="region", aria_labelledby="unit-name"
    )
    plain_rankings = [_plain_ranking(part, outlook) for part, outlook in contents.outlooks.items()]
    notes = [note(f"Note on the data: {_without_folders(text)}") for text in contents.fleet.notes]
    return tag(
        "section",
        tag("h2", "The fleet's risks"),
        tag("noscript", *plain_rankings),
        _horizon_box(contents),
        tag("div", id="headlines", class_="tiles"),
        _parts_frame(contents),
        _charts_left_out(contents),
        tag("div", ranking, panel, class_="split"),
        tag("div", id="signals", class_="card"),
        *notes,
        id="fleet",
    )


def _horizon_box(contents: Contents) -> Html:
    text = horizon_to_type(contents.first.horizon, contents.first.pace)
    box = tag("input", id="horizon", type="text", value=text, autocomplete="off", aria_describedby="horizon-read")
    reading = tag("p", id="horizon-read", role="status")
    return tag("div", tag("label", "Risk of failure within ", box), reading, class_="controls")


def _charts_left_out(contents: Contents) -> str:
    """Which machines have no history, drivers and signals, and how to get them. It is empty if all have."""
    outlook = contents.first
    machines = len(outlook.fleet)
    left_out = machines - len(outlook.charted)
    if not left_out:
        return ""
    soon = f" a job within {DAYS_AHEAD} days," if contents.plan.as_of else ""
    return note(
        f"The history, the drivers and the signals of {left_out:,} of the {machines:,} machines are left out, to keep "
        f"this page small. None of those has failed, is due or is late. Nor has any{soon} a warning of its own, or a "
        f"part with a risk of {percent(NOTABLE_RISK)} or more within {outlook.horizon_name}. The lists and the risks "
        "cover all machines. To see what is left out, write the report with --detail and a machine's name, or with "
        f"--detail {ALL}."
    )


def _parts_frame(contents: Contents) -> str:
    """The frame of the list that has a row for each machine and a column for each part, if there are parts."""
    if not isinstance(contents.model, PartsModel):
        return ""
    left_out = contents.model.unmodelled(contents.fleet)
    omission = f" It leaves out {listing(left_out)}, for want of a model." if left_out else ""
    explanation = tag("span", "The risk of failing within ", tag("span", id="parts-horizon"), ".", omission)
    return list_frame("parts", "Parts at risk", explanation=explanation)


def _plain_ranking(part: str, outlook: Outlook) -> Html:
    """The ranking for viewers that run no script, such as a mail program's preview."""
    now = outlook.now
    median = now.median()
    lower, upper = now.interval(outlook.level)
    header = [
        "Unit",
        f"Risk within {outlook.horizon_name}",
        timed("RUL", outlook.time_unit),
        timed(outlook.interval_name, outlook.time_unit),
        "Warnings",
    ]
    oldest_age = outlook.model.oldest_age(outlook.fleet)
    rows = []
    for i in outlook.order[:ROWS_WITHOUT_SCRIPT]:
        risk = outlook.states[i] or percent(outlook.risk[i])
        interval = f"{number(lower[i])} to {number(upper[i])}"
        rul = f"more than {number(oldest_age)}" if median[i] > far_beyond(oldest_age) else number(median[i])
        remaining_life = ["", ""] if outlook.retired[i] else [rul, interval]
        rows.append([with_part(now.unit[i], part), risk, *remaining_life, now.warning[i]])
    advice = "These are the units at the highest risk. For all units and the charts, open this file in a browser."
    return tag("div", tag("p", advice), table(header, rows), class_="card")


def _without_folders(text: str) -> str:
    """A note on another table names its path, of which the page shows only the file's name."""
    if not isinstance(text, Notice) or not OF_OTHER_TABLE.matches(text):
        return text
    # A Windows path takes both kinds of slash for separators.
    file_name = PureWindowsPath(text.arguments["table"]).name
    return OF_OTHER_TABLE(table=file_name, note=text.arguments["note"])


# The accuracy


def accuracy_section(accuracy: Accuracy, charts: list[Chart]) -> Html:
    outlook = accuracy.outlook
    # A truth is an age, so all units are judged over the ageing of a usual one.
    ageing = outlook.pace.span(outlook.horizon, "horizon") * outlook.pace.usual_rate
    risk_figures = evaluate_risks(outlook.now, outlook.truth, ageing)
    cards = [
        card("Beside the age alone", _scores_beside_age(accuracy)),
        card("Risk, predicted and observed", _risk_table(risk_figures, outlook.time_unit)),
    ]
    return _folded(
        "Accuracy against the true remaining lives",
        tag("div", *_accuracy_tiles(accuracy), class_="tiles"),
        tag("div", *cards, class_="cards"),
        _chart_holders(charts),
        note(f"Histories are judged at up to {outlook.history_points} time stamps a unit."),
        id="accuracy",
    )


def _accuracy_tiles(accuracy: Accuracy) -> list[Html]:
    outlook = accuracy.outlook
    scores = accuracy.scores
    capped = f", capped at {number(scores['cap'])}" if "cap" in scores else ""
    half_life = len(LAMBDAS) // 2
    judged = accuracy.judged[half_life]
    on_target = f"{accuracy.hits[half_life]} of {judged}" if judged else "not observed"
    horizons = accuracy.known_horizons
    median_horizon = number(float(np.median(horizons))) if len(horizons) else "not observed"

    tiles = [
        tile(f"{scores['median_error']:.1%}", "median error of the life"),
        tile(number(scores["rmse"]), timed(f"RMSE of the RUL{capped}", outlook.time_unit)),
        tile(f"{scores['coverage']:.0%}", f"inside the {outlook.interval_name}"),
        tile(on_target, f"within ±{ALPHA:.0%} of the RUL at half life"),
        tile(median_horizon, timed("median prognostic horizon", outlook.time_unit)),
    ]
    if "concordance" in scores:
        tiles.append(tile(f"{scores['concordance']:.2f}", "concordance index, as some truths are censored"))
    return tiles


def _scores_beside_age(accuracy: Accuracy) -> Html:
    def row(name: str, scores: dict[str, float]) -> list[str]:
        error = f"{scores['median_error']:.1%}"
        coverage = f"{scores['coverage']:.0%}"
        return [name, error, number(scores["rmse"]), coverage, number(scores["width"])]

    outlook = accuracy.outlook
    assert outlook.truth is not None
    scores_by_age = evaluate(by_age_alone(outlook.now), outlook.truth, level=outlook.level)
    rows = [row("This model", accuracy.scores), row("Age alone", scores_by_age)]
    return table(["", "Median error", "RMSE", "Inside", "Width"], rows, "numbers")


# The model


def model_section(contents: Contents, charts_by_part: dict[str, list[Chart]]) -> Html:
    blocks = []
    for part, outlook in contents.outlooks.items():
        if part:
            blocks.append(tag("h2", part))
        blocks += _model_blocks(outlook.model, charts_by_part[part])
    return _folded("The model, and how it was checked", *blocks, id="model")


def _model_blocks(model: Model, charts: list[Chart]) -> list[Html]:
    summary = model.summary
    cards = [
        card("Training", _training_facts(summary)),
        card("Sites", _site_table(summary)),
    ]
    if summary.method != TABLE_OF_LIVES:
        cards.append(card("Error on held-out units", _held_out_errors(summary)))
    if summary.risk:
        cards.append(card("Risk on held-out units", _risk_table(summary.to_dict(), summary.time_unit)))
    blocks = [tag("div", *cards, class_="cards")]
    if summary.life_data:
        life_cards = [card("Lives by age alone", _life_table(summary.life_data, summary))]
        if summary.method == TABLE_OF_LIVES:
            life_cards.append(card("Regression", _coefficient_table(summary)))
        blocks.append(tag("div", *life_cards, class_="cards"))
    blocks.append(_chart_holders(charts))
    if summary.rank:
        blocks.append(card("What the components are made of", _component_table(model)))
    blocks += [note(f"Note on the training: {text}") for text in summary.notes]
    return blocks


def _training_facts(summary: Summary) -> Html:
    state = "converged" if summary.converged else "NOT CONVERGED"
    steps = "1 step" if len(summary.losses) == 1 else f"{len(summary.losses)} steps"
    sweeps = f"{len(summary.movements)} sweeps" if len(summary.movements) > 1 else "one pass"
    components = f"{summary.rank} used of {len(summary.variances)}, found in {sweeps}"
    facts = {
        "Method": f"{summary.method}, {summary.family}",
        "Head": f"{summary.head}, {state} after {steps}",
        "Components": "" if summary.method == TABLE_OF_LIVES else components,
        "Lives": f"{summary.units:,}, of which {summary.failures:,} failed",
        **summary.facts_on_lives,
        "Dates": " to ".join(summary.dates),
        "Stages": "; ".join(summary.stage_lines()),
        "Masking": summary.masking,
        "Privacy": summary.privacy,
        "Typical life": f"{number(summary.typical_life)} {time_unit_name(summary.time_unit)}",
        "Sensors": listing(summary.sensors, _MOST_LISTED_SENSORS),
        "Conditions": listing(summary.conditions),
    }
    entries = []
    for name, text in facts.items():
        if text:
            entries += [tag("dt", name), tag("dd", text)]
    return tag("dl", *entries)


def _site_table(summary: Summary) -> Html:
    rows = [[name, size or "not told"] for name, size in summary.site_sizes.items()]
    return table(["Site", "Size"], rows, "numbers")


def _life_table(life_data: LifeData, summary: Summary) -> Html:
    header = ["", "Estimate", f"{CONFIDENCE:.0%} interval"]
    explanation = f"Lives are in {time_unit_name(summary.time_unit)}. A tenth of the units fail by the B10 life."
    rows = life_data.rows(summary.longest_life)
    figures = table(header, rows, "numbers")
    return tag("div", figures, note(f"{explanation} {life_data.remark}"))


def _coefficient_table(summary: Summary) -> Html:
    rows = [[row["term"], number(row["coefficient"]), number(row["standard_error"])] for row in summary.coefficients()]
    return table(["Term", "Coefficient", "Standard error"], rows, "numbers")


def _held_out_errors(summary: Summary) -> Html:
    if summary.held_out is None:
        return alert("Too few failed units were held out to measure it, so the accuracy is unknown.")
    errors = {"This model": summary.held_out, "Age alone": summary.age_only}
    header = ["", "Error of the life", timed("RMSE", summary.time_unit)]
    rows = [[name, f"{error.relative_error:.1%}", number(error.rmse)] for name, error in errors.items() if error]
    units = summary.held_out.units
    explanation = f"Means over {units:,} failed units, each predicted throughout its life by a fit without it."
    return tag("div", table(header, rows, "numbers"), note(explanation))


def _component_table(model: Model) -> Html:
    summary = model.summary
    names = model.recipe.preprocessor.columns
    rows = []
    for component, shares in enumerate(sensor_shares(model)[: summary.rank]):
        variance = summary.variances[component] / summary.variances.sum()
        largest = np.argsort(-shares)[:_MOST_LEADING_SENSORS]
        leading = [f"{names[i]} {shares[i]:.0%}" for i in largest if shares[i] >= _LEAST_LEADING_SHARE]
        rows.append([str(component + 1), percent(variance), ", ".join(leading)])
    return table(["Component", "Variance", "Leading sensors, with their shares of its squared weights"], rows)


# What the sections share


def _risk_table(figures: dict[str, Any], time_unit: str) -> Html:
    """Show the figures `risk`, `skill` and `verdict`. A model of format 2 has only the first."""
    risk = figures["risk"]
    skill = figures["skill"]
    header = [f"Within {risk['horizon']:g} {time_unit_name(time_unit)}", "Predictions", "Predicted", "Observed"]
    explanation = f"{figures['verdict']} Censored units count here."
    if skill is not None:
        explanation = f"The skill over the age alone is {skill:.2f}, where 1 is perfect and 0 no better. {explanation}"
    return tag("div", table(header, risk_rows(risk), "numbers"), note(explanation))


def _chart_holders(charts: list[Chart]) -> Html:
    """An empty card for each chart, into which the script draws it."""
    holders = [tag("div", class_="card", data_chart=chart.title) for chart in charts]
    return tag("div", *holders, class_="cards")


def _folded(title: str, *content: str, id: str) -> Html:
    """A section for analysts, which is closed at first since a planner does not need it."""
    return tag("details", tag("summary", tag("h2", title)), tag("section", *content), id=id)
