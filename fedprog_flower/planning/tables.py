"""A plan's and a replay's figures as rows of text, for a terminal and for the report. The first row is the header."""

from typing import Any

import numpy as np

from ..fleet.time_units import conversion, seconds_in, spoken
from .plan import Plan

Rows = list[tuple[str, ...]]
_POLICIES = {
    "plan": "This plan",
    "fixed_interval": "Best fixed interval",
    "run_to_failure": "Run to failure",
    "foresight": "Perfect foresight",
}


def spares_rows(made: Plan, level: float) -> Rows:
    def row(part: str, horizon: float, mean: float, lower: float, upper: float, before: float) -> tuple[str, ...]:
        planned = ("-", "-") if np.isnan(mean) else (f"{mean:,.1f}", f"{lower:,.0f} to {upper:,.0f}")
        return part or "all", spoken(horizon, made.timing.unit), *planned, "-" if np.isnan(before) else f"{before:,.1f}"

    header = "Spares", "within", "by this plan", f"{level:.0%} interval", "as used so far"
    return [header, *(row(*cells) for cells in made.spares.itertuples(index=False))]


def alarm_rows(figures: dict[str, Any]) -> Rows:
    """At the usual levels, and at the chosen one."""
    levels = {each["alarm"]: each for each in figures["levels"]} | (
        {figures["alarm"]: figures} if "alarm" in figures else {}
    )
    title = f"Alarm at a risk within {spoken(figures['horizon'], figures['time_unit'])}"
    rows = [
        (f"{100 * level:g}%" + " (chosen)" * (level == figures.get("alarm")), *_tally(own, figures["time_unit"]))
        for level, own in sorted(levels.items())
    ]
    return [(title, f"caught of {figures['failures']}", "false alarms", "undecided", "median lead time"), *rows]


def part_rows(figures: dict[str, Any]) -> Rows:
    rows = [(name, str(own["failures"]), *_tally(own, figures["time_unit"])) for name, own in figures["parts"].items()]
    return [("Part", "failures", "caught", "false alarms", "undecided", "median lead time"), *rows]


def cost_rows(figures: dict[str, Any]) -> Rows:
    unit = figures["time_unit"]
    span, name = (conversion("years", unit), "year") if seconds_in(unit) else (1000, f"1,000 {unit or 'time units'}")

    def amount(rate: float) -> str:
        return f"{rate * (span or 1):,.0f}" if rate * (span or 1) >= 100 else f"{rate * (span or 1):.3g}"

    rows = [
        (label, amount(figures["cost"][key]), " to ".join(map(amount, figures["cost_interval"][key])))
        for key, label in _POLICIES.items()
    ]
    return [("Policy", f"cost for a machine in {'a ' * (name == 'year')}{name}", "interval"), *rows]


def month_rows(figures: dict[str, Any]) -> Rows:
    months = [*figures.get("months", ()), figures | {"month": "all"}]
    rows = [(own["month"], f"{own['looks']:,}", f"{own['foretold']:.1%}", f"{own['observed']:.1%}") for own in months]
    return [(f"Risk within {spoken(figures['horizon'], figures['time_unit'])}", "looks", "foretold", "observed"), *rows]


def replay_headline(figures: dict[str, Any]) -> str:
    period = f" from {figures['from'][:10]} to {figures['until'][:10]}" if "from" in figures else ""
    every = spoken(figures["every"], figures["time_unit"])
    return f"{figures['machines']:,} machines{period}, looked at every {every}, had {figures['failures']:,} failures."


def _tally(figures: dict[str, Any], unit: str) -> tuple[str, ...]:
    lead = "-" if figures["lead_time"] is None else spoken(figures["lead_time"], unit)
    return *(f"{figures[name]:,}" for name in ("caught", "false_alarms", "undecided")), lead
