"""The report: one offline page with the plan, the risks and a replay. `plots` draws its figures with matplotlib."""

from collections.abc import Sequence
from datetime import date
from typing import Any

from ..base.files import StrPath, write_text
from ..model.parts import AnyModel, fleet_for
from ..planning.terms import Cost, Span
from .contents import Contents
from .page import render

__all__ = ["write_report"]


def write_report(
    model: AnyModel,
    data: Any,
    path: StrPath,
    *,
    truth: Any = None,
    horizon: Span | None = None,
    level: float = 0.9,
    as_of: str | date | None = None,
    planned_cost: Cost | None = None,
    failure_cost: Cost | None = None,
    every: Span | None = None,
    lead_time: Span = 0,
    spares: Sequence[Span] | str | None = None,
    start: str | date | None = None,
    alarm: float | None = None,
) -> None:
    """Write one self-contained HTML page on the machines in `data`, atomically.

    `data` is a Fleet or anything that `read` takes. `truth` is the true RULs in the order of the units, or anything
    that `read_truth` takes. Units are ranked by their risk of failing within `horizon`, by default about a fifth of a
    typical life. `level` is that of the intervals. The other arguments are those of `plan` and `replay`; without costs,
    a failure counts as ten planned services.
    """
    terms = {"planned_cost": planned_cost, "failure_cost": failure_cost, "every": every, "lead_time": lead_time}
    contents = Contents.of(model, fleet_for(model, data, as_of), truth, horizon, level, terms, spares, start, alarm)
    write_text(path, render(contents))
