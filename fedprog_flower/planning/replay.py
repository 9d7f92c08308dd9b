"""History as if live: what the alarms would have caught, what the plan would have cost, and whether the risks held."""

import warnings
from datetime import date
from typing import Any

import numpy as np

from ..base.errors import DataError, FedprogWarning, SettingsError
from ..base.notices import NoticeKind
from ..fleet.clocks import Pace, dates_at, seconds_of
from ..fleet.dates import moment, written
from ..fleet.fleet import Fleet
from ..fleet.today import as_recorded, end_of_records, moment_in
from ..model.parts import AnyModel, each_part, fleet_for, models_of
from ..model.risks import default_horizon
from .calibration import UNCLEAR, Cases, check_calibration
from .comparison import compare_with_older
from .recent_past import rationale
from .replayed import ReplayedPart, alarm_figures, risk_figures
from .replayed_costs import cost_figures, estimates, rates_by_part, total_rates
from .reviews import Reviews
from .rule import rules_of, unmodelled_parts
from .terms import Cost, Parts, Span, Timing, check_both_costs_or_neither, pace_of, shortest_typical_life

_NOTABLE_SILENT_SHARE = 0.02
"""The replay warns if the machine was silent at more than this share of the reviews."""

TRAINING_DATES = NoticeKind(
    "training-dates",
    "The {title} was trained on dates up to {until}. If these machines were in its training, the replay flatters it. "
    "Train with --until, and replay --from that date.",
)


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
    """Run through all lives as if live, each review with what was known then. It warns of dates that were trained on.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        start: The date of the first review.
        as_of: The date of the last review, if the records reach so far.
        every: The time between reviews. By default a twentieth of a typical life.
        horizon: The time within which a failure counts. By default about a fifth of a typical life.
        alarm: The risk at which an alarm stands. Adds what it caught, and the false alarms.
        planned_cost: With `failure_cost`, as in `plan`. They add the costs of the plan and of four other policies.
        failure_cost: See `planned_cost`.
        lead_time: The notice that work needs.
        against: An older model. Adds whether this one is better.
        level: The probability that a central interval is to hold.

    Returns:
        The figures of `fedprog replay --json`.

    Raises:
        FedprogError: There is nothing to replay, or an argument is out of range.
    """
    check_both_costs_or_neither(planned_cost, failure_cost)
    _check_probability("alarm", alarm)
    _check_probability("level", level)
    fleet = fleet_for(model, data, as_of)
    parts = each_part(model, fleet)
    timing = Timing.of(parts, every, lead_time)
    first_review = _first_review(fleet, start)
    until = end_of_records(fleet)
    if horizon is None:
        horizon = default_horizon(shortest_typical_life(parts) / timing.rate)
    else:
        horizon = pace_of(parts).span(horizon, "horizon")

    replayed = _replay_parts(parts, timing.every, first_review, until)
    failures = sum(part.reviews.failure_count for part in replayed.values())
    figures: dict[str, Any] = {
        "time_unit": timing.unit,
        "every": timing.every,
        "horizon": horizon,
        "failures": failures,
        "machines": fleet.machines,
        "looks": sum(len(part.reviews) for part in replayed.values()),
    }
    if first_review is not None and until is not None:
        figures["from"] = written(first_review, fleet.zone)
        figures["until"] = written(until, fleet.zone)
    figures |= risk_figures(replayed, horizon)
    figures |= alarm_figures(replayed, horizon, alarm)
    cases = {name: Cases.of(part, horizon, timing.every) for name, part in replayed.items()}
    calibration = check_calibration(cases, may_lack_failures=not failures and len(fleet) == fleet.machines)
    figures["calibration"] = calibration.status
    figures["calibration_verdict"] = calibration.verdict
    for name, part_figures in figures.get("parts", {}).items():
        part_figures["calibration"] = calibration.parts.get(name, UNCLEAR)

    if planned_cost is not None and failure_cost is not None:
        rules = rules_of(model, fleet, parts, planned_cost, failure_cost, timing)
        rates = rates_by_part(rules, replayed, fleet)
        figures |= cost_figures(total_rates(list(rates.values())), failures, level)
        figures["plan_verdicts"] = {name: rationale(rule, calibration, name) for name, rule in rules.items()}
        for name, part_figures in figures.get("parts", {}).items():
            if name in rates:
                part_figures["cost"] = estimates(rates[name])
    if against is not None:
        figures["against"] = compare_with_older(replayed, against, horizon, alarm, level)

    figures["warnings"] = [
        *_warn_of_assumed_failures(fleet),
        *_warn_of_early_end(fleet, until, timing.every),
        *_warn_of_training_dates("model", model, fleet, first_review),
        *_warn_of_training_dates("older model", against, fleet, first_review),
        *_warn_of_unmodelled_parts(model, fleet, first_review),
        *_warn_of_silence(parts, replayed),
        *_warn_of_unseen_failures(replayed),
        *(_warn_of_removals_for_wear(fleet, replayed) if "cost" in figures else []),
    ]
    for text in figures["warnings"]:
        warnings.warn(text, FedprogWarning, stacklevel=2)
    return figures


def _check_probability(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < 1:
        raise SettingsError(f"The {name} cannot be {value}. Give a number between 0 and 1.")


def _first_review(fleet: Fleet, start: str | date | None) -> float | None:
    """The moment of the first review. By default it is the midnight before the first reading, if there are dates."""
    if start is not None:
        return moment_in(fleet, start)
    if fleet.origin is None:
        return None
    first_reading = dates_at(fleet, fleet.row_unit, fleet.age).min()
    first_day = written(first_reading, fleet.zone, "days")
    return moment(first_day, fleet.zone)


def _replay_parts(
    parts: Parts, every: float, first_review: float | None, until: float | None
) -> dict[str, ReplayedPart]:
    """Predict each part at each of its reviews."""
    replayed = {}
    for name, model, lives in parts:
        reviews = Reviews.of(as_recorded(lives), every, first_review, until)
        if not len(reviews):
            raise DataError(
                f"{lives.source}: no life has a look in that time. Give an earlier --from, or a shorter --every."
            )
        replayed[name] = ReplayedPart.of(model, reviews)
    return replayed


def _warn_of_assumed_failures(fleet: Fleet) -> list[str]:
    if fleet.outcomes != "assumed":
        return []
    return [f"{fleet.source} does not say which units failed, so each is taken to have failed at its end."]


def _warn_of_early_end(fleet: Fleet, until: float | None, every: float) -> list[str]:
    if until is None or fleet.today - until <= every * seconds_of(fleet):
        return []
    last_day = written(until, fleet.zone, "days")
    today = written(fleet.today, fleet.zone, "days")
    return [f"The records end on {last_day}, so the replay ends there, and not on {today}."]


def _warn_of_unseen_failures(replayed: dict[str, ReplayedPart]) -> list[str]:
    found_worn = 0
    for part in replayed.values():
        reviews = part.reviews
        failed_later = reviews.fleet.failed & (reviews.fleet.end > reviews.seen_until)
        found_worn += int(np.count_nonzero(reviews.replayed & failed_later))
    if not found_worn:
        return []
    return [f"{found_worn} of the failures were not seen: their parts were removed and found worn."]


def _warn_of_removals_for_wear(fleet: Fleet, replayed: dict[str, ReplayedPart]) -> list[str]:
    if not any(part.lives_left for part in replayed.values()):
        return []
    consequence = "Their lives are completed by the model's own predictions, so the costs are partly a forecast."
    if fleet.modes:
        consequence = "With modes of failure, the costs take no account of that, and may overstate the saving."
    return [f"Parts seem to have been removed when they looked worn. {consequence}"]


def _warn_of_training_dates(title: str, model: AnyModel | None, fleet: Fleet, first_review: float | None) -> list[str]:
    """There is a warning if the replay overlaps the dates on which the model was trained."""
    if model is None or first_review is None:
        return []
    training_dates = next(iter(models_of(model).values())).summary.dates
    if not training_dates:
        return []
    trained_from, trained_until = training_dates
    if first_review >= moment(trained_until, fleet.zone) or written(fleet.today) < trained_from:
        return []
    return [TRAINING_DATES(title=title, until=trained_until)]


def _warn_of_unmodelled_parts(model: AnyModel, fleet: Fleet, first_review: float | None) -> list[str]:
    texts = []
    for name, reason in unmodelled_parts(model, fleet).items():
        lives = fleet.part(name)
        # Only the failures are counted here, so the reviews may be as far apart as the longest life.
        every = max((lives.end / Pace.of(lives).rate).max(), 1)
        failures = Reviews.of(lives, every, first_review).failure_count
        if failures:
            texts.append(f"{failures} failures of {name} are not counted, and none was foreseen: {reason}.")
    return texts


def _warn_of_silence(parts: Parts, replayed: dict[str, ReplayedPart]) -> list[str]:
    silent = np.concatenate([replayed[name].reviews.silent(model) for name, model, _ in parts])
    if silent.mean() <= _NOTABLE_SILENT_SHARE:
        return []
    return [
        f"At {silent.mean():.0%} of the reviews the machine had been silent for long. It counts as running until the "
        "tables end its life, but a life without any reading is not replayed, nor is its failure."
    ]
