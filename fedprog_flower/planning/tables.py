"""A plan's and a replay's figures as rows of text, for a terminal and for the report. The first row is the header."""

from typing import Any

import numpy as np

from ..fleet.time_units import conversion, seconds_in, spoken
from .frames import number as number
from .plan import Plan
from .schedule.changes import IN_WORDS

Rows = list[tuple[str, ...]]

_POLICY_LABELS = {
    "plan": "This plan",
    "as_maintained": "What the plant does today",
    "fixed_interval": "Best fixed interval",
    "run_to_failure": "Run to failure",
    "foresight": "Perfect foresight",
}
_UNKNOWN = "-"
_COSTED_TIME_UNITS = 1000
"""Where the unit of time is not one of the calendar's, costs are given for so many of it."""
_DAY_LENGTH = len("2025-01-31")


def change_rows(plan: Plan) -> Rows:
    """A row for each change since the previous plan."""
    rows: Rows = [("Job", "change", "was", "now", "why")]
    for change in [] if plan.changes is None else plan.changes.to_dict("records"):
        name = f"{change['unit']} ({change['part']})" if change.get("part") else change["unit"]
        rows.append((name, IN_WORDS[change["change"]], change["was"], change["now"], change["why"]))
    return rows


def spares_rows(plan: Plan, level: float) -> Rows:
    rows: Rows = [("Spares", "within", "dated jobs", "by this plan", f"{level:.0%} interval", "as used so far")]
    for spares in plan.spares.to_dict("records"):
        mean = interval = as_before = _UNKNOWN
        if not np.isnan(spares["mean"]):
            mean = f"{spares['mean']:,.1f}"
            interval = f"{spares['lower']:,.0f} to {spares['upper']:,.0f}"
        if not np.isnan(spares["as_before"]):
            as_before = f"{spares['as_before']:,.1f}"
        horizon = spoken(spares["horizon"], plan.timing.unit)
        rows.append((spares["part"] or "all", horizon, f"{spares['jobs']:,}", mean, interval, as_before))
    return rows


def alarm_rows(figures: dict[str, Any]) -> Rows:
    """A row for each of the usual thresholds, and one for the chosen threshold."""
    time_unit = figures["time_unit"]
    chosen = figures.get("alarm")
    tallies = {tally["alarm"]: tally for tally in figures["levels"]}
    if chosen is not None:
        tallies[chosen] = figures

    title = f"Alarm at a risk within {spoken(figures['horizon'], time_unit)}"
    rows: Rows = [(title, "failures caught", "false alarms", "undecided", "median lead time")]
    for threshold in sorted(tallies):
        label = f"{100 * threshold:g}%"
        if threshold == chosen:
            label += " (chosen)"
        rows.append((label, *_tally_cells(tallies[threshold], time_unit)))
    return rows


def part_rows(figures: dict[str, Any]) -> Rows:
    """A row for each part, at the chosen threshold."""
    rows: Rows = [("Part", "failures", "caught", "false alarms", "undecided", "median lead time")]
    for name, tally in figures["parts"].items():
        rows.append((name, str(tally["failures"]), *_tally_cells(tally, figures["time_unit"])))
    return rows


def cost_rows(figures: dict[str, Any]) -> Rows:
    """A row for each policy."""
    time_unit = figures["time_unit"]
    if seconds_in(time_unit):
        period = conversion("years", time_unit) or 1
        period_name = "a year"
    else:
        period = _COSTED_TIME_UNITS
        period_name = f"{_COSTED_TIME_UNITS:,} {time_unit or 'time units'}"

    rows: Rows = [("Policy", f"cost for a machine in {period_name}", "interval")]
    for policy, label in _POLICY_LABELS.items():
        cost = number(figures["cost"][policy] * period)
        low, high = figures["cost_interval"][policy]
        rows.append((label, cost, f"{number(low * period)} to {number(high * period)}"))
    return rows


def month_rows(figures: dict[str, Any]) -> Rows:
    """A row for each month if there are timestamps, and one for the whole replay."""
    title = f"Risk within {spoken(figures['horizon'], figures['time_unit'])}"
    rows: Rows = [(title, "reviews", "foretold", "observed")]
    whole_replay = figures | {"month": "all"}
    for period in [*figures.get("months", ()), whole_replay]:
        rows.append((period["month"], f"{period['looks']:,}", f"{period['foretold']:.1%}", f"{period['observed']:.1%}"))
    return rows


def replay_headline(figures: dict[str, Any]) -> str:
    period = ""
    if "from" in figures:
        period = f" from {figures['from'][:_DAY_LENGTH]} to {figures['until'][:_DAY_LENGTH]}"
    every = spoken(figures["every"], figures["time_unit"])
    return f"{figures['machines']:,} machines{period}, reviewed every {every}, had {figures['failures']:,} failures."


def _tally_cells(tally: dict[str, Any], time_unit: str) -> list[str]:
    lead_time = _UNKNOWN if tally["lead_time"] is None else spoken(tally["lead_time"], time_unit)
    return [f"{tally['caught']:,}", f"{tally['false_alarms']:,}", f"{tally['undecided']:,}", lead_time]
