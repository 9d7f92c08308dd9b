"""Reasons to take a prediction with care. Like the prediction, they use nothing later than their row."""

import numpy as np

from ..data.fleet import Fleet
from ..text import listing
from .recipe import Recipe
from .windows import decayed_sums, latest_rows, overdue

FEW_READINGS = 4


def cautions(
    fleet: Fleet,
    recipe: Recipe,
    cleaned: tuple[np.ndarray, np.ndarray],
    rows: np.ndarray,
    distance: np.ndarray,
    limits: np.ndarray,
    too_old: np.ndarray,
) -> np.ndarray:
    """One text a row. `limits` are those of `ReachSums`, and `distance` is that of the rows' scores."""
    (z, rejected), signals = cleaned, recipe.signals
    seen = ~np.isnan(z)
    terms = np.concatenate([np.where(seen, z, 0), seen, rejected, seen.any(axis=1, keepdims=True)], axis=1)
    lately, ever = decayed_sums(fleet, terms, rows, np.array([0.05 * recipe.life, np.inf])).transpose(1, 0, 2)
    level, heard, faulty = np.split(lately[:, :-1], 3, axis=1)
    few = ever[:, -1] < FEW_READINGS
    counts = np.split(ever[:, :-1], 3, axis=1)[1]
    latest = latest_rows(fleet, seen | rejected, rows)
    silent = (counts > 1) & overdue(fleet, latest, counts, fleet.age[rows, None], 0.1 * recipe.life, 9)
    far = abs(level) > limits[:-1] * (heard + 0.1)
    texts = np.full(len(rows), "", dtype=object)

    def add(flags: np.ndarray, text: str, names: tuple[str, ...] = ()) -> None:
        flags = flags.reshape(len(rows), -1)
        marked = np.flatnonzero(flags.any(axis=1))
        patterns, which = np.unique(flags[marked], axis=0, return_inverse=True)
        worded = [text + listing(np.compress(pattern, names) if names else (), 3) for pattern in patterns]
        texts[marked] += np.where(texts[marked] == "", "", "; ") + np.array(worded, dtype=object)[which.ravel()]

    add(too_old, "at or beyond the oldest age in training")
    add(few, "very few readings")
    add((counts == 0) & ~few[:, None] & (faulty == 0), "no readings of ", signals.sensors)
    add(silent, "no recent readings of ", signals.sensors)
    add((faulty > heard) & (faulty > 0.5), "stuck or spiking: ", signals.sensors)
    add(far, "outside the training range: ", signals.sensors)
    add((distance > limits[-1]) & ~far.any(axis=1), "signals unlike those in training")
    if signals.conditions is not None:
        unusual = abs(signals.conditions.standardise(fleet)[rows]) > 6
        add(unusual, "conditions outside the training range: ", signals.conditions.names)
    return texts
