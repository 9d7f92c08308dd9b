"""What a site gained by joining: its held-out error alone, federated and by age alone. None of it leaves the site."""

import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ..base.errors import FedprogError
from ..base.fields import from_mapping
from ..base.progress import reporting
from ..base.settings import Settings
from ..base.text import table
from ..coordinator.training.jobs import run_training
from ..fleet.fleet import Fleet
from ..model.model import Model
from ..numerics.heads import Traced
from ..numerics.lls import Regression
from ..site.judging import own_errors
from ..site.prepared import Prepared
from ..site.site import Site
from .local import LocalGrid

_OF_THE_MODEL = (
    "method sensors conditions family rank variance-share subspace sweeps head solver penalty regression-rounds seed"
)


def gain(site: Prepared, model: Model, name: str) -> dict[str, Any]:
    """`own_errors`, and those of a model that the site trains by itself with the same settings."""
    figures = own_errors(site, model, name)
    try:
        alone = _alone(site.fleet, model).summary.held_out
    except FedprogError as error:
        return figures | {"alone": None, "why_not_alone": str(error)}
    reason = {} if alone else {"why_not_alone": "Too few of its failed units can be held out."}
    return figures | {"alone": alone and vars(alone)} | reason


def gain_table(gains: Sequence[dict[str, Any]]) -> str:
    """For a terminal."""

    def row(figures: dict[str, Any]) -> tuple[object, ...]:
        errors = [figures[key] for key in ("alone", "held_out", "age_only")]
        units = errors[1]["units"] if errors[1] else 0
        return figures["site"], units, *(f"{error['relative_error']:.1%}" if error else "-" for error in errors)

    header = "Held-out error of the life", "failed units", "alone", "federated", "age alone"
    return table([header, *map(row, gains)])


def _alone(fleet: Fleet, model: Model) -> Model:
    given = json.loads(model.summary.settings)
    settings = from_mapping(Settings, {key: given[key] for key in _OF_THE_MODEL.split() if key in given})
    if settings.sensors:  # the site may lack some of them
        settings = replace(settings, sensors=tuple(name for name in settings.sensors if fleet.has(name)))
    fit = model.predictor.regression
    head = fit.head if isinstance(fit, Regression) and isinstance(fit.head, Traced) else None
    with reporting(logging.NullHandler()):
        return run_training(LocalGrid([Site("alone", fleet)]), replace(settings, sites=1), head).model
