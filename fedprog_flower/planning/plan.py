"""A maintenance plan: by when each machine or part is to be serviced, and why."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import SettingsError
from ..base.text import percent
from ..fleet.dates import written
from ..fleet.fleet import Fleet
from ..fleet.time_units import duration, spoken
from ..fleet.today import Present
from ..model.lead_times import LOOK
from ..model.parts import AnyModel, PartsModel, each_part, fleet_for
from ..model.prediction import Prediction, by_part
from .rule import Rule, first_of, of_machine
from .spares import demand
from .terms import Cost, Parts, Span, Timing, costs_by_part

STATES = FAILED, DUE, LATER, NONE = "failed", "due", "later", "none"
_EARLY = 0.25
"""A later date is that for this quantile of the RUL, so it is more often put off than brought forward."""


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """Made by `plan`."""

    services: pd.DataFrame
    """A row for each machine or part, the most urgent first."""
    spares: pd.DataFrame
    """A row for each part and horizon."""
    verdicts: dict[str, str]
    """For each part, what its plan stands on."""
    as_of: str
    timing: Timing

    def to_frame(self) -> pd.DataFrame:
        """The table that `fedprog plan` writes."""
        return self.services.copy()

    def to_dict(self) -> dict[str, Any]:
        """What `fedprog plan --json` prints."""
        timing = {"time_unit": self.timing.unit, "every": self.timing.every, "lead_time": self.timing.lead}
        tables = {"plan": as_records(self.services), "spares": as_records(self.spares)}
        return {"as_of": self.as_of or None, **timing, "verdict": self.verdict, **tables}

    @property
    def verdict(self) -> str:
        return " ".join(f"{name}: {text}" if name else text for name, text in self.verdicts.items())

    @property
    def headline(self) -> str:
        counts, when = self.services["status"].value_counts(), f"As of {self.as_of}: " * bool(self.as_of)
        failed = f", and {counts[FAILED]} failed" if FAILED in counts else ""
        again = f"Make the plan again within {spoken(self.timing.every, self.timing.unit)}."
        return f"{when}{counts.get(DUE, 0)} of {len(self.services)} due{failed}. {again}"

    def __repr__(self) -> str:
        return repr(self.services)


def plan(
    model: AnyModel,
    data: Any,
    *,
    planned_cost: Cost,
    failure_cost: Cost,
    every: Span | None = None,
    lead_time: Span = 0,
    spares: Sequence[Span] | str = (),
    as_of: str | date | None = None,
    level: float = 0.9,
) -> Plan:
    """Plan each machine's or part's service, so that the long-run cost for a unit of time is least.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        planned_cost: That of a planned renewal: a number, or a mapping from parts in which '' stands for the others.
        failure_cost: That of a failure with its repair, in the same form.
        every: The time from one plan to the next, such as 48 or '2d'. By default a twentieth of a typical life.
        lead_time: The notice that work needs.
        spares: The horizons for which to count the parts that will be used.
        as_of: With timestamps, the date that counts as today. Nothing later is read. By default the latest in the
            tables.
        level: That of the intervals for the spares.

    Returns:
        The plan, with `to_frame()`, `spares`, `verdict` and `to_dict()`.

    Raises:
        FedprogError: The data, a cost or a time cannot be used.
    """
    if not 0 < level < 1:
        raise SettingsError(f"The level cannot be {level}. Give a number between 0 and 1, such as 0.9.")
    parts = each_part(model, whole := fleet_for(model, data, as_of))
    timing, unmodelled = (
        Timing.of(parts, every, lead_time),
        model.unmodelled(whole) if isinstance(model, PartsModel) else {},
    )
    listed = spares.split(",") if isinstance(spares, str) else np.atleast_1d(np.array(spares, dtype=object))
    horizons = np.array([duration(each, timing.unit, "horizon of the spares") for each in listed])
    services, stock, verdicts, nows, dues = {}, [], {}, {}, []
    rules = rules_of(parts, planned_cost, failure_cost, timing, list(unmodelled), whole.modes)
    for name, rule in rules.items():
        nows[name] = now = rule.model.predict_present(present := Present.of(rule.fleet))
        dues.append(rule.due_in(now, now.age, _silent(rule, now)))
        services[name], verdicts[name] = _services(rule, present, now, dues[-1]), rule.verdict
        if len(horizons) and not whole.modes:
            stock += _spares(name, rule.fleet, horizons, demand(rule, present, now, dues[-1], horizons), level)
    for name, reason in unmodelled.items():
        services[name], verdicts[name] = _unplanned(whole.part(name), reason), f"It has no plan: {reason}."
        stock += [] if whole.modes else _spares(name, whole.part(name), horizons, None, level)
    if len(horizons) and whole.modes:
        first = model.combined(nows, whole) if isinstance(model, PartsModel) else now
        counts = demand(of_machine(list(rules.values())), Present.of(whole), first, np.min(dues, axis=0), horizons)
        stock = _spares("machine", whole, horizons, counts, level)
    table = services[""] if "" in services else by_part(services)
    order = np.lexsort(
        (-table["risk"].fillna(0), table["service_in"].fillna(np.inf), table["status"].map(STATES.index))
    )
    today = "" if whole.origin is None else written(whole.today, whole.zone)
    counted = pd.DataFrame(stock, columns=["part", "horizon", "mean", "lower", "upper", "as_before"])
    return Plan(table.iloc[order].reset_index(drop=True), counted, verdicts, today, timing)


def rules_of(
    parts: Parts, planned: Cost, failure: Cost, timing: Timing, others: Sequence[str], modes: bool
) -> dict[str, Rule]:
    names = [name for name, _, _ in parts]
    low, high = (
        costs_by_part(planned, "planned cost", names, others),
        costs_by_part(failure, "failure cost", names, others),
    )
    rules = {name: Rule(model, fleet, low[name], high[name], timing) for name, model, fleet in parts}
    lives = first_of(list(rules.values())) if modes else None
    return {name: replace(rule, machine_lives=lives) for name, rule in rules.items()}


def as_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """For JSON."""
    cells = frame.astype(object).where(frame.notna(), None).to_dict("records")
    return [
        {str(key): str(cell) if isinstance(cell, pd.Timestamp) else cell for key, cell in row.items()} for row in cells
    ]


def _silent(rule: Rule, now: Prediction) -> np.ndarray:
    if not (dates := now.dates):
        return np.zeros(len(now), dtype=bool)
    return (dates.as_of - dates.last_reading) / dates.seconds > rule.model.usual_silence(rule.fleet.present())


def _services(rule: Rule, present: Present, now: Prediction, due_in: np.ndarray) -> pd.DataFrame:
    window, unit = rule.timing.lead + rule.timing.every, rule.timing.unit
    risk, failed = now.failure_probability(window), present.stopped & present.fleet.failed
    never = rule.failure <= rule.planned or (rule.trust < 0.05 and np.isinf(rule.interval))
    status = np.select(
        [failed, present.stopped, np.isfinite(due_in), np.full(len(now), never)], [FAILED, NONE, DUE, NONE], LATER
    )
    expected = rule.service_age(now.age + now.quantile(_EARLY), 0.5) - now.age
    if (silent := _silent(rule, now)).any():
        expected = np.where(silent, np.minimum(expected, rule.unaided(now)), expected)
    time = np.select(
        [status == FAILED, status == DUE, status == LATER], [0, due_in, np.maximum(expected, window)], np.nan
    )

    soon = now.failure_probability(max(window, rule.timing.lead + LOOK * rule.life))
    by_age = np.where(rule.trust < 0.5, risk < 0.5, (soon < rule.held_out.limit) & (now.age + window > rule.interval))

    def reason(row: int) -> str:
        chance = f"{percent(risk[row])} risk of failing within {spoken(window, unit)}"
        if present.stopped[row]:
            return "it has failed" if failed[row] else "its life has ended, and no reading follows"
        if status[row] == DUE and by_age[row]:
            why = "do not" if rule.trust < 0.5 else "do not surely"
            return f"by its age of {spoken(now.age[row], unit)}, as the risks {why} beat a fixed interval; {chance}"
        if status[row] == DUE:
            return f"{chance}, so waiting for the next plan does not pay"
        return f"run it to failure; {chance}" if never else f"{chance}, so it can wait; later plans will move this date"

    frame = pd.DataFrame({"unit": now.unit, "service_by": now.age + time, "status": status.astype(object)})
    frame = frame.assign(reason=list(map(reason, range(len(now)))), service_in=time, age=now.age)
    frame = frame.assign(
        risk=np.where(present.stopped, np.nan, risk), rul_median=np.where(present.stopped, np.nan, now.median())
    )
    if unit:
        frame["time_unit"] = unit
    if dates := now.dates:
        frame["service_by"] = dates.stamps(present.fleet.today + time * dates.seconds)
        frame["last_reading"] = dates.stamps(dates.last_reading)
        failing = np.where(present.stopped, dates.failed_at, dates.after(now.median()))
        frame["failure_date"] = dates.stamps(failing)
    return frame.assign(warning=now.warning)


def _unplanned(fleet: Fleet, reason: str) -> pd.DataFrame:
    present = Present.of(fleet)
    failed = present.stopped & present.fleet.failed
    status, reasons = (
        np.where(failed, FAILED, NONE).astype(object),
        np.where(failed, "it has failed", f"no plan: {reason}"),
    )
    return pd.DataFrame(
        {
            "unit": present.fleet.units,
            "status": status,
            "reason": reasons.astype(object),
            "age": present.age,
            "warning": reason,
        }
    )


def _spares(part: str, fleet: Fleet, horizons: np.ndarray, counts: np.ndarray | None, level: float) -> list[list[Any]]:
    """`as_before` is the demand at the rate at which the tables' own history has used the part."""
    renewals, watched = len(fleet) - fleet.machines, (fleet.end - fleet.entry).sum()
    before = horizons * (renewals / watched * fleet.machines if renewals and watched else np.nan)
    figures = np.full((3, len(horizons)), np.nan)
    if counts is not None:
        ends = np.quantile(counts, [(1 - level) / 2, (1 + level) / 2], axis=1, method="inverted_cdf")
        figures = np.vstack([counts.mean(axis=1), ends])
    return [[part, *row] for row in zip(horizons, *figures, before, strict=True)]
