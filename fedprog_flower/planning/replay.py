"""History as if live: what the alarms would have caught, what the plan would have cost, and whether the risks held."""

import warnings
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from ..base.errors import DataError, FedprogWarning, SettingsError
from ..fleet.dates import DAY, moment, written
from ..fleet.fleet import Fleet
from ..fleet.names import column_key, machine_and_life
from ..fleet.time_units import duration
from ..fleet.today import dates_at, moment_in, until_today
from ..model.model import Model
from ..model.parts import AnyModel, PartsModel, each_part, fleet_for, models_of
from ..model.prediction import Dates, by_part
from ..model.risks import ROUGH, default_horizon
from ..numerics.survival.distribution import RemainingLife
from .alarms import episodes, tally
from .looks import Looks
from .plan import as_records, rules_of
from .policies import POLICIES, cost_rates
from .rule import Rule, of_machine
from .terms import Cost, Span, Timing, typical_life

_ALARM_LEVELS = 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9
_DRAWS = 400
_NOTABLE = 0.02
"""A share of the looks."""


@dataclass(frozen=True, eq=False)
class _Replayed:
    """One part, under one model."""

    looks: Looks
    rul: RemainingLife
    weights: np.ndarray
    """(draws, lives) The first draw is the fleet as it is, and the others are of machines with replacement."""


def replay(
    model: AnyModel,
    data: Any,
    *,
    start: str | date | None = None,
    as_of: str | date | None = None,
    every: Span | None = None,
    horizon: Span | None = None,
    alarm: float | None = None,
    planned_cost: Cost | None = None,
    failure_cost: Cost | None = None,
    lead_time: Span = 0,
    against: AnyModel | None = None,
    level: float = 0.9,
) -> dict[str, Any]:
    """Run through all lives as if live, each look with what was known then. It warns of dates that were trained on.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        start: The date of the first look.
        as_of: That of the last.
        every: The time between looks. By default a twentieth of a typical life.
        horizon: The time within which a failure counts. By default about a fifth of a typical life.
        alarm: The risk at which an alarm stands. Adds what it caught, and the false alarms.
        planned_cost: With `failure_cost`, as in `plan`. They add the costs of the plan and of three other policies.
        failure_cost: See `planned_cost`.
        lead_time: The notice that work needs.
        against: An older model. Adds whether this one is better.
        level: The probability that a central interval is to hold.

    Returns:
        The figures of `fedprog replay --json`.

    Raises:
        FedprogError: There is nothing to replay, or an argument is out of range.
    """
    if (planned_cost is None) != (failure_cost is None):
        raise SettingsError("One cost says nothing without the other. Give both --planned-cost and --failure-cost.")
    for name, share in ("alarm", alarm), ("level", level):
        if share is not None and not 0 < share < 1:
            raise SettingsError(f"The {name} cannot be {share}. Give a number between 0 and 1.")
    parts = each_part(model, whole := fleet_for(model, data, as_of))
    timing, began = Timing.of(parts, every, lead_time), _beginning(whole, start)
    usual = default_horizon(min(typical_life(own, fleet) for _, own, fleet in parts))
    within = duration(usual if horizon is None else horizon, timing.unit, "horizon")
    draws = np.random.default_rng(0).multinomial(whole.machines, np.full(whole.machines, 1 / whole.machines), _DRAWS)
    draws[0], runs = 1, {}
    for name, own, fleet in parts:
        if not len((looks := Looks.of(until_today(fleet), timing.every, began)).age):
            raise DataError(
                f"{fleet.source}: no life has a look in that time. Give an earlier --from, or a shorter --every."
            )
        runs[name] = _Replayed(looks, looks.predicted(own), draws[:, fleet.machine])
    failures = sum(int((run.looks.replayed & run.looks.fleet.failed).sum()) for run in runs.values())
    figures: dict[str, Any] = {"time_unit": timing.unit, "every": timing.every, "horizon": within, "failures": failures}
    figures |= {"machines": whole.machines, "looks": sum(len(run.looks.age) for run in runs.values())}
    if began is not None:
        figures |= {"from": written(began, whole.zone), "until": written(whole.today, whole.zone)}
    figures |= _risks(runs, within) | _alarms(runs, within, alarm)
    cautions = _cautions(model, against, whole, began)
    silent = np.concatenate([runs[name].looks.silent(own) for name, own, _ in parts])
    if silent.mean() > _NOTABLE:
        cautions.append(
            f"At {silent.mean():.0%} of the looks the machine had been silent for long. It counts as running until the "
            "tables end its life, but a life without any reading is not replayed, nor is its failure."
        )
    if planned_cost is not None and failure_cost is not None:
        others = list(model.unmodelled(whole)) if isinstance(model, PartsModel) else []
        rules = rules_of(parts, planned_cost, failure_cost, timing, others, whole.modes)
        rates = _rates(rules, runs, whole)
        figures |= _costs(sum(rates.values()), failures, level)
        figures["plan_verdicts"] = {name: rule.verdict for name, rule in rules.items()}
        for name in rates.keys() & figures.get("parts", {}).keys():
            figures["parts"][name]["cost"] = _costs(rates[name], figures["parts"][name]["failures"], level)["cost"]
    if against is not None:
        figures["against"] = _against(runs, _matching(against, runs), within, alarm, level)
    for text in cautions:
        warnings.warn(text, FedprogWarning, stacklevel=2)
    return figures | {"warnings": cautions}


def _beginning(fleet: Fleet, start: str | date | None) -> float | None:
    if start is not None:
        return moment_in(fleet, start)
    if fleet.origin is None:
        return None
    return moment(written(dates_at(fleet, fleet.row_unit, fleet.age).min(), fleet.zone, "days"), fleet.zone)


def _cautions(model: AnyModel, against: AnyModel | None, fleet: Fleet, began: float | None) -> list[str]:
    found = []
    if fleet.outcomes == "assumed":
        found.append(f"{fleet.source} does not say which units failed, so each is taken to have failed at its end.")
    for name, own in ("model", model), ("older model", against):
        dates = next(iter(models_of(own).values())).summary.dates if own else ()
        if dates and began is not None and began < moment(dates[1], fleet.zone) and written(fleet.today) >= dates[0]:
            found.append(
                f"The {name} was trained on dates up to {dates[1]}. If these machines were in its training, the replay "
                "flatters it. Train with --until, and replay --from that date."
            )
    if isinstance(model, PartsModel):
        for name, reason in model.unmodelled(fleet).items():
            own_lives = fleet.part(name)
            if count := np.count_nonzero(
                Looks.of(own_lives, max(own_lives.end.max(), 1), began).replayed & own_lives.failed
            ):
                found.append(f"{count} failures of {name} are not counted, and none was foreseen: {reason}.")
    return found


def _cases(run: _Replayed, rul: RemainingLife, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """Each look's risk and whether it came true. For a life that is censored within the horizon, it is up to then."""
    looks = run.looks
    return -np.expm1(
        rul.log_survival(np.where(looks.failed, horizon, np.minimum(looks.remaining, horizon)))
    ), looks.fails_within(horizon)


def _risks(runs: dict[str, _Replayed], horizon: float) -> dict[str, Any]:
    tables = []
    for run in runs.values():
        (foretold, observed), fleet = _cases(run, run.rul, horizon), run.looks.fleet
        tables.append(pd.DataFrame({"foretold": foretold, "observed": observed}))
        if fleet.origin is not None:
            moments = run.looks.moments
            tables[-1]["month"] = (
                Dates(moments, moments, moments, DAY, fleet.zone).stamps(moments).tz_localize(None).to_period("M")
            )
    cases = pd.concat(tables)
    figures: dict[str, Any] = {"foretold": float(cases["foretold"].mean()), "observed": float(cases["observed"].mean())}
    if "month" in cases:
        months = cases.groupby("month").agg(
            looks=("foretold", "size"), foretold=("foretold", "mean"), observed=("observed", "mean")
        )
        figures["months"] = as_records(months.reset_index().astype({"month": str}))
    return figures


def _alarms(runs: dict[str, _Replayed], horizon: float, alarm: float | None) -> dict[str, Any]:
    risks = {name: run.rul.failure_probability(horizon) for name, run in runs.items()}

    def at(level: float) -> pd.DataFrame:
        frames = {name: episodes(run.looks, risks[name], level, horizon) for name, run in runs.items()}
        return frames[""] if "" in frames else by_part(frames)

    figures: dict[str, Any] = {"levels": [{"alarm": level, **tally(at(level))} for level in _ALARM_LEVELS]}
    parts: dict[str, dict[str, Any]] = {
        name: {"failures": int((run.looks.replayed & run.looks.fleet.failed).sum())}
        for name, run in runs.items()
        if name
    }
    if alarm is not None:
        alarms = at(alarm)
        figures |= {
            "alarm": alarm,
            **tally(alarms),
            "alarms": as_records(alarms.sort_values("start", kind="stable").drop(columns="life")),
        }
        parts = {name: own | tally(alarms[alarms["part"] == name]) for name, own in parts.items()}
    return figures | ({"parts": parts} if parts else {})


def _rates(rules: dict[str, Rule], runs: dict[str, _Replayed], whole: Fleet) -> dict[str, np.ndarray]:
    """The `cost_rates` of each part. Modes of failure share their lives, and so one cost."""
    due = {
        name: rule.due_in(runs[name].rul, runs[name].looks.age, runs[name].looks.silent(rule.model))
        for name, rule in rules.items()
    }
    if not whole.modes:
        return {name: cost_rates(rule, runs[name].looks, due[name], runs[name].weights) for name, rule in rules.items()}
    machine, run = of_machine(list(rules.values())), next(iter(runs.values()))
    if any(own.looks.fleet.units != whole.units for own in runs.values()):
        raise DataError(f"{whole.source}: its modes of failure do not share their lives. Set --renews part.")
    costs = np.max([rule.failure * runs[name].looks.fleet.failed for name, rule in rules.items()], axis=0)
    looks = replace(run.looks, fleet=replace(run.looks.fleet, failed=whole.failed))
    dearer = np.where(costs > 0, costs / machine.failure, 1)
    return {"": cost_rates(machine, looks, np.min(list(due.values()), axis=0), run.weights, dearer)}


def _costs(rates: Any, failures: int, level: float) -> dict[str, Any]:
    """`rates` are as in `cost_rates`."""
    if np.isnan(rates[:, 0]).any():
        return {
            "cost": None,
            "verdict": "No life was watched from early enough to cost the plan. Replay a longer time.",
        }
    ends, shares = [(1 - level) / 2, (1 + level) / 2], rates[0] / rates[1]
    low, high = np.quantile(shares[1:], ends).tolist()
    verdict = (
        f"The plan would have cost {shares[0]:.0%} of the best fixed interval ({level:.0%} interval: {low:.0%} "
        f"to {high:.0%}), and {rates[0, 0] / rates[2, 0]:.0%} of running to failure. "
    )
    if failures and max(high, shares[0]) < 1:
        verdict += "It pays."
    else:
        verdict += (
            "It does not pay: keep to the fixed interval."
            if low > 1
            else "It is not clearly better than that interval."
        )
    if failures < ROUGH:
        verdict += f" This rests on only {failures} failure{'s' * (failures != 1)}, so it is rough."
    return {
        "cost": dict(zip(POLICIES, rates[:, 0].tolist(), strict=True)),
        "cost_interval": dict(zip(POLICIES, np.quantile(rates[:, 1:], ends, axis=1).T.tolist(), strict=True)),
        "plan_over_fixed_interval": {"estimate": float(shares[0]), "lower": low, "upper": high},
        "verdict": verdict,
    }


def _matching(older: AnyModel, runs: dict[str, _Replayed]) -> dict[str, Model]:
    models = {column_key(name): model for name, model in models_of(older).items()}
    if not (matching := {name: models[column_key(name)] for name in runs if column_key(name) in models}):
        raise SettingsError("The two models have no part in common. Give --against a model of the same parts.")
    return matching


def _against(
    runs: dict[str, _Replayed], older: dict[str, Model], horizon: float, alarm: float | None, level: float
) -> dict[str, Any]:
    """The Brier scores of both at the same looks, over the parts that both have."""
    theirs = {
        name: _Replayed(runs[name].looks, runs[name].looks.predicted(model), runs[name].weights)
        for name, model in older.items()
    }
    squares, count = np.zeros((2, _DRAWS)), 0
    for name, run in theirs.items():
        count += len(run.looks.age)
        for total, rul in zip(squares, (runs[name].rul, run.rul), strict=True):
            foretold, observed = _cases(run, rul, horizon)
            total += run.weights @ np.bincount(run.looks.life, (foretold - observed) ** 2, len(run.looks.fleet))
    gains = 1 - (squares[0] + 1e-300) / (squares[1] + 1e-300)
    low, high = np.quantile(gains[1:], [(1 - level) / 2, (1 + level) / 2]).tolist()
    machines = {
        machine_and_life(run.looks.fleet.units[life])[0]
        for run in theirs.values()
        for life in np.unique(run.looks.life[run.looks.failed])
    }
    better = None if low <= 0 <= high or len(machines) < 3 else low > 0
    word = "not clearly better or worse than" if better is None else "better than" if better else "worse than"
    verdict = f"The model is {word} the older one: it gains {gains[0]:.0%} in the Brier score "
    verdict += f"({level:.0%} interval: {low:.0%} to {high:.0%})."
    verdict += " Fewer than three machines failed, which is too few to tell." * (len(machines) < 3)
    alarms = _alarms(theirs, horizon, alarm)
    figures = {
        "better": better,
        "brier": squares[0, 0] / count,
        "older_brier": squares[1, 0] / count,
        "verdict": verdict,
    }
    figures |= {"gain": float(gains[0]), "gain_interval": [low, high]}
    return figures | {f"older_{name}": alarms[name] for name in ("caught", "false_alarms") if name in alarms}
