"""How much of a unit's history was seen. The regression and the blend get it as inputs, and learn what it costs."""

import numpy as np

from ..fleet.fleet import Fleet
from .windows import NUDGE, decayed_sums, latest_rows

CONTEXT = ("unwatched", "youth unseen", "short stretch", "few readings", "stale", "silence")
"""Each is 0 for a whole, dense history, and grows as information is lost."""
_OUTAGE = 0.1
"""In typical lives: a longer gap is an outage, unless such gaps are usual."""
_LATELY = 0.12
"""In typical lives: the time constant with which readings stop counting as recent."""
_LOSS = {"youth unseen": 0.35, "short stretch": 1.0, "stale": 0.6}
"""What each term adds to `loss`."""


def context(
    fleet: Fleet, seen: np.ndarray, rows: np.ndarray, life: float, silence: float, importance: np.ndarray
) -> np.ndarray:
    """(len(rows), CONTEXT) Means over the columns by `importance`, at the rising `rows`. The silence is left at 0.

    `silence` is the usual gap between readings, in typical lives.
    """
    age, index = fleet.age / life, np.arange(len(seen))
    latest, unit_start = latest_rows(fleet, seen, index), fleet.starts[fleet.row_unit, None]
    counts = np.cumsum(seen, axis=0)
    first = seen & (counts - (counts - seen)[unit_start[:, 0]] == 1)
    gap, outage = age[:, None] - age[np.roll(latest, 1, axis=0)], max(_OUTAGE, 2 * silence) * NUDGE
    gap = np.where(seen & ~first, gap, 0)
    began, resumed = (age[latest_rows(fleet, flags, rows)] for flags in (first, first | (gap > outage)))
    gaps, readings = decayed_sums(fleet, [np.minimum(gap, outage), seen], rows, np.array([np.inf, _LATELY * life]))
    watched, ever, lately = gaps[:, 0], readings[:, 0], readings[:, 1]
    now, last = age[rows, None], age[latest[rows]]
    began, resumed = np.where(ever > 0, began, now), np.where(ever > 0, resumed, last)
    terms = {
        "unwatched": np.log((now + 0.02) / (watched + 0.02)) / 3,
        "youth unseen": -np.expm1(-began / 0.25),
        "short stretch": np.exp((resumed - last) / 0.1) - np.exp(-now / 0.1),
        "few readings": 1 / np.sqrt(1 + lately),
        "stale": np.where(ever > 0, -np.expm1((last - now) / 0.15), 1),
        "silence": 0 * last,
    }
    return (np.array([terms[name] for name in CONTEXT]) @ importance).T / importance.sum()


def loss(seen: np.ndarray) -> np.ndarray:
    """(rows,) How much of a history is lost, in one number, from its `context`."""
    return seen @ np.array([_LOSS.get(name, 0) for name in CONTEXT])
