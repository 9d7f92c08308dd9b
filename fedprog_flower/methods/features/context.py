"""How much of a unit's history was seen. The head gets it as inputs, and learns what it costs."""

import numpy as np

from ...base.constants import Constants
from ...fleet.fleet import Fleet
from .windows import NUDGE, decayed_sums, latest_rows

CONTEXT = ("unwatched", "youth unseen", "short stretch", "few readings", "stale", "silence")
"""Each is 0 for a whole, dense history, and grows as information is lost."""


def context(
    fleet: Fleet,
    seen: np.ndarray,
    rows: np.ndarray,
    life: float,
    silence: float,
    importance: np.ndarray,
    constants: Constants,
) -> np.ndarray:
    """(len(rows), CONTEXT) Means over the columns by `importance`, at the rising `rows`. The silence is left at 0.

    `silence` is the usual gap between readings, in typical lives.
    """
    brief, youth, stretch, lately, staling, _ = constants.context
    age, index = fleet.age / life, np.arange(len(seen))
    latest, unit_start = latest_rows(fleet, seen, index), fleet.starts[fleet.row_unit, None]
    counts = np.cumsum(seen, axis=0)
    first = seen & (counts - (counts - seen)[unit_start[:, 0]] == 1)
    gap, outage = age[:, None] - age[np.roll(latest, 1, axis=0)], max(constants.outage, 2 * silence) * NUDGE
    gap = np.where(seen & ~first, gap, 0)
    began, resumed = (age[latest_rows(fleet, flags, rows)] for flags in (first, first | (gap > outage)))
    gaps, readings = decayed_sums(fleet, [np.minimum(gap, outage), seen], rows, np.array([np.inf, lately * life]))
    watched, ever, recent = gaps[:, 0], readings[:, 0], readings[:, 1]
    now, last = age[rows, None], age[latest[rows]]
    began, resumed = np.where(ever > 0, began, now), np.where(ever > 0, resumed, last)
    terms = {
        "unwatched": np.log((now + brief) / (watched + brief)) / 3,
        "youth unseen": -np.expm1(-began / youth),
        "short stretch": np.exp((resumed - last) / stretch) - np.exp(-now / stretch),
        "few readings": 1 / np.sqrt(1 + recent),
        "stale": np.where(ever > 0, -np.expm1((last - now) / staling), 1),
        "silence": 0 * last,
    }
    return (np.array([terms[name] for name in CONTEXT]) @ importance).T / importance.sum()
