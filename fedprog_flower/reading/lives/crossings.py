"""Failure by definition: a sensor that stays beyond a limit."""

import re
from dataclasses import replace

import numpy as np

from ...base.errors import DataError, SettingsError
from ...base.text import listing
from ...fleet.fleet import Fleet

_RULE = re.compile(r"\s*(.+?)\s*(<=|>=|<|>|\u2264|\u2265)\s*([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*")
_BEYOND = {"<": np.less, ">": np.greater, "<=": np.less_equal, ">=": np.greater_equal}
_BEYOND |= {"\u2264": np.less_equal, "\u2265": np.greater_equal}


def fail_at_limit(fleet: Fleet, rules: str) -> Fleet:
    """A unit fails at the first reading from which a rule holds for good, and the others are censored.

    `rules` are such as 'capacity<=2.8', joined by 'or'.
    """
    crossing = np.min([_crossing(fleet, rule) for rule in re.split(r"(?<=\d)\s+or\s+", rules)], axis=0)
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


def _crossing(fleet: Fleet, rule: str) -> np.ndarray:
    """(units,) The age; infinity for a unit whose last reading is within the limit."""
    if (match := _RULE.fullmatch(rule)) is None:
        raise SettingsError(f"'fails-when' cannot be '{rule}'. Give a sensor and a limit, as in 'capacity<=2.8'.")
    values = fleet.select([match[1]])[:, 0]
    if np.isnan(values).all():
        raise DataError(f"{fleet.source}: no sensor '{match[1]}' among {listing(fleet.columns)}. Correct --fails-when.")
    beyond, index = _BEYOND[match[2]](values, float(match[3].replace(",", "."))), np.arange(len(values))
    last_within = np.maximum.reduceat(np.where(beyond | np.isnan(values), -1, index), fleet.starts[:-1])
    return np.minimum.reduceat(
        np.where(beyond & (index > last_within[fleet.row_unit]), fleet.age, np.inf), fleet.starts[:-1]
    )
