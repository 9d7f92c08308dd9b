"""Failure by definition: a sensor that stays beyond a limit."""

import re
from dataclasses import replace

import numpy as np

from ...base.errors import DataError, SettingsError
from ...base.text import listing
from ...fleet.fleet import Fleet
from ..description.doubts import Doubt

_RULE = re.compile(r"\s*(.+?)\s*(<=|>=|<|>|\u2264|\u2265)\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*")
_LEAP = 5
"""So many times any earlier change."""
_BEYOND = {"<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal}
_BEYOND |= {"\u2264": np.less_equal, "\u2265": np.greater_equal}


def fail_at_limit(fleet: Fleet, rules: str, last_reading: str | None) -> Fleet:
    """A unit fails at the first reading from which a rule holds for good, and the others are censored.

    `rules` are such as 'capacity<=2.8', joined by 'or'.
    """
    if last_reading == "drop":
        fleet = fleet.keep(~np.isin(np.arange(len(fleet.age)), fleet.last_rows[np.diff(fleet.starts) > 1]))
    each = re.split(r"(?<=\d)\s+or\s+", rules)
    crossing = np.min([_crossing(fleet, rule, last_reading is None) for rule in each], axis=0)
    failed = np.isfinite(crossing)
    notes = [f"{failed.sum()} of {len(fleet)} units stay at {rules.strip()}, and fail there. The others are censored."]
    if fleet.outcomes == "stated" and (overruled := np.count_nonzero(fleet.failed & ~failed)):
        notes.append(f"{overruled} units that are marked as failed did not reach that limit, and are censored.")
    if (at_once := crossing == fleet.age[fleet.starts[:-1]]).any():
        notes.append(
            f"Beyond the limit from their first row: {listing(fleet.units[i] for i in np.flatnonzero(at_once))}."
        )
    fleet = fleet.keep(fleet.age <= crossing[fleet.row_unit])
    end = np.where(failed, crossing, fleet.end)
    return replace(fleet, end=end, failed=failed, slack=None, outcomes="stated", notes=(*fleet.notes, *notes))


def _crossing(fleet: Fleet, rule: str, wary: bool) -> np.ndarray:
    """(units,) The age; infinity for a unit whose last reading is within the limit."""
    if (match := _RULE.fullmatch(rule)) is None:
        raise SettingsError(f"'fails-when' cannot be '{rule}'. Give a sensor and a limit, as in 'capacity<=2.8'.")
    values = fleet.select([match[1]])[:, 0]
    if np.isnan(values).all():
        raise DataError(f"{fleet.source}: no sensor '{match[1]}' among {listing(fleet.columns)}. Correct --fails-when.")
    beyond, index = _BEYOND[match[2]](values, float(match[3].replace(",", "."))), np.arange(len(values))
    last_within = np.maximum.reduceat(np.where(beyond | np.isnan(values), -1, index), fleet.starts[:-1])
    ages = np.where(beyond & (index > last_within[fleet.row_unit]), fleet.age, np.inf)
    crossing = np.minimum.reduceat(ages, fleet.starts[:-1])
    if wary:
        _doubt_last_readings(fleet, match[1], values, crossing)
    return crossing


def _doubt_last_readings(fleet: Fleet, name: str, values: np.ndarray, crossing: np.ndarray) -> None:
    """An export in the middle of a cycle ends in a leap, in units of one age or that had failed before."""
    lasts, moves = fleet.last_rows, np.nan_to_num(abs(np.diff(values, prepend=np.nan)))
    leap, moves[lasts], moves[fleet.starts[:-1]] = moves[lasts], 0, 0
    leaps = (leap > _LEAP * np.maximum.reduceat(moves, fleet.starts[:-1])) & (np.diff(fleet.starts) > 5)
    only_then = leaps & (crossing == fleet.age[lasts])
    together = len(np.unique(crossing[only_then])) < only_then.sum() / 1.5
    if only_then.any() and (together or (leaps & (crossing < fleet.age[lasts])).any()):
        units = listing(fleet.units[i] for i in np.flatnonzero(only_then))
        problem = f"'{name}' leaps beyond the limit at the last reading of {units}, as in an unfinished cycle."
        raise Doubt.of_option(
            fleet.source, [], problem, "last-reading", {"drop": "if it is one", "keep": "if they failed there"}
        )
