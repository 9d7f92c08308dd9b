"""The page as a whole: its head, its sections, and the style and script that it carries."""

import base64
import hashlib
from dataclasses import replace
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import PurePath

from .._version import __version__
from .accuracy import Accuracy
from .contents import Contents
from .markup import Html, tag
from .payload import payload
from .plan_section import label, plan_section, replay_section
from .sections import accuracy_section, fleet_section, model_section
from .training import training_charts

_SCRIPTS = ("basics.js", "chart.js", "unit.js", "save.js", "fleet.js")


def render(contents: Contents) -> str:
    outlook = contents.first
    accuracy = None if outlook.truth is None else Accuracy.of(outlook, outlook.truth)
    of_truth, of_models = accuracy.charts() if accuracy else [], {}
    for name, own in contents.outlooks.items():
        charts = training_charts(own.model.summary)
        of_models[name] = [replace(chart, title=label(chart.title, name)) for chart in charts]
    style, script = _asset("report.css"), Html("\n".join(map(_asset, _SCRIPTS)))
    source = PurePath(contents.fleet.source).name
    policy = f"default-src 'none'; style-src {_hash(style)}; script-src {_hash(script)}; base-uri 'none'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=f"{policy}; form-action 'none'; img-src data:"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("link", rel="icon", href="data:,"),  # or a browser asks the server for one
        tag("title", f"Maintenance plan: {source}"),
        tag("style", style),
    )
    sections = [
        plan_section(contents),
        *([replay_section(contents.replay)] if contents.replay else []),
        fleet_section(contents),
        *([accuracy_section(accuracy, of_truth)] if accuracy else []),
        model_section(contents, of_models),
    ]
    body = tag(
        "body",
        _header(contents, source),
        tag("main", *sections),
        tag("footer", f"Written by fedprog {__version__}. This page holds the units' readings, and needs no network."),
        tag(
            "script",
            Html(payload(contents, accuracy, sum(of_models.values(), of_truth))),
            type="application/json",
            id="data",
        ),
        tag("script", script),
    )
    return f"<!doctype html>\n{tag('html', head, body, lang='en')}\n"


def _header(contents: Contents, source: str) -> Html:
    outlook, count = contents.first, contents.fleet.machines
    facts = (
        source,
        f"{count:,} unit{'s' * (count > 1)}",
        f"times in {outlook.time_unit or 'the unit of its time column'}",
        f"as of {contents.plan.as_of}" if contents.plan.as_of else f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
    )
    links = [
        "Plan",
        *["Replay"] * bool(contents.replay),
        "Fleet",
        *(["Accuracy"] if outlook.truth is not None else []),
        "Model",
    ]
    return tag(
        "header",
        tag("h1", "Maintenance plan"),
        tag("p", " · ".join(facts)),
        tag("nav", *(tag("a", name, href=f"#{name.lower()}") for name in links)),
    )


def _asset(name: str) -> Html:
    return Html((files(__package__) / "assets" / name).read_text(encoding="utf-8"))


def _hash(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
