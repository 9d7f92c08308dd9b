"""What a site gained by joining: its held-out error alone, federated and by age alone. None of it leaves the site."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..base.errors import FedprogError
from ..base.files import StrPath
from ..base.text import table
from ..fleet.fleet import Fleet
from ..model.model import Model
from ..model.summary import HeldOut
from .judging import Judged
from .prepared import Prepared

TrainAlone = Callable[[Fleet, Model], Model]
"""Trains a model like the given one on one fleet, within this process."""


def gain(site: Prepared, model: Model, name: str, train_alone: TrainAlone | None) -> dict[str, Any]:
    """The model's errors on units that it has not seen, and those of a model that the site trains by itself."""
    figures = _own_errors(site, model, name)
    if train_alone is None:
        return figures
    try:
        alone = train_alone(site.fleet, model).summary.held_out
    except FedprogError as error:
        return figures | {"alone": None, "why_not_alone": str(error)}
    reason = {} if alone else {"why_not_alone": "Too few of its failed units can be held out."}
    return figures | {"alone": alone and vars(alone)} | reason


def gain_file(model: StrPath) -> Path:
    """Where a site keeps its `gain`."""
    return Path(f"{model}.error.json")


def gain_table(gains: Sequence[dict[str, Any]]) -> str:
    """For a terminal."""

    def row(figures: dict[str, Any]) -> tuple[object, ...]:
        errors = [figures[key] for key in ("alone", "held_out", "age_only")]
        units = errors[1]["units"] if errors[1] else 0
        return figures["site"], units, *(f"{error['relative_error']:.1%}" if error else "-" for error in errors)

    header = "Held-out error of the life", "failed units", "alone", "federated", "age alone"
    return table([header, *map(row, gains)])


def _own_errors(site: Prepared, model: Model, name: str) -> dict[str, Any]:
    trained = name in model.sites
    seed = json.loads(model.summary.settings).get("seed", 0) if trained else None
    predictors = model.by_age(trained), model.folded if trained else model.predictor
    sums = Judged(site, model.feature_map, predictors, seed).errors(1)
    age_only, held_out = HeldOut.of(sums, 0), HeldOut.of(sums, 1)
    return {
        "site": name,
        "trained_on_this_site": trained,
        "held_out": held_out and vars(held_out),
        "age_only": age_only and vars(age_only),
    }
