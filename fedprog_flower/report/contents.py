"""All that a page tells: each part's outlook, the plan and the replay."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

from ..base.errors import DataError, FedprogWarning, SettingsError
from ..fleet.fleet import Fleet
from ..fleet.time_units import conversion
from ..model.parts import AnyModel, each_part, single
from ..model.risks import default_horizon
from ..planning.plan import Plan, plan
from ..planning.replay import replay
from ..planning.terms import Span, typical_life
from .outlook import Outlook

ASSUMED_COSTS = {"planned_cost": 1, "failure_cost": 10}


@dataclass(frozen=True, eq=False)
class Contents:
    model: AnyModel
    fleet: Fleet
    outlooks: dict[str, Outlook]
    """By part, as `models_of`."""
    plan: Plan
    terms: dict[str, Any]
    assumed: bool
    """Whether the costs are."""
    replay: dict[str, Any] | None
    """None if the tables have no failure to replay."""

    @staticmethod
    def of(
        model: AnyModel,
        fleet: Fleet,
        truth: Any,
        horizon: Span | None,
        level: float,
        terms: dict[str, Any],
        spares: Any,
        start: Any,
        alarm: float | None,
    ) -> "Contents":
        if truth is not None:
            single(model, "A truth")
        if (terms["planned_cost"] is None) != (terms["failure_cost"] is None):
            raise SettingsError("One cost says nothing without the other. Give both --planned-cost and --failure-cost.")
        parts, assumed = each_part(model, fleet), terms["planned_cost"] is None
        life, terms = (
            min(typical_life(own, lives) for _, own, lives in parts),
            terms | (ASSUMED_COSTS if assumed else {}),
        )
        horizon = default_horizon(life) if horizon is None else horizon
        with warnings.catch_warnings(
            action="ignore", category=FedprogWarning
        ):  # they were given once, or go on the page
            outlooks = {name: Outlook.of(own, lives, truth, horizon, level) for name, own, lives in parts}
            unit = next(iter(outlooks.values())).time_unit
            days = life * (conversion(unit, "days") or 0) * bool(unit)
            usual = ("30d", "90d") if 20 < days < 1000 else (default_horizon(3 * life), default_horizon(10 * life))
            undated = fleet if truth is None else replace(fleet, origin=None, renewed=None)
            made = plan(model, undated, spares=usual if spares is None else spares, level=level, **terms)
            figures = None
            if start is not None or (fleet.outcomes == "stated" and any(lives.failed.any() for *_, lives in parts)):
                try:
                    figures = replay(model, fleet, start=start, horizon=horizon, alarm=alarm, level=level, **terms)
                except DataError:
                    if start is not None:
                        raise
        return Contents(model, fleet, outlooks, made, terms, assumed, figures)

    @property
    def first(self) -> Outlook:
        return next(iter(self.outlooks.values()))
