"""Reasons to take a prediction with care. Like the prediction, they use nothing later than their row.

Each is an anomaly measure at every row, and a limit that hardly any training unit passed. So what is usual in a
fleet, and hence known to its model, is no reason.
"""

from collections.abc import Sequence

import numpy as np

from ...base.records import record, stored_as
from ...base.text import listing
from ...fleet.fleet import Fleet
from ..features.recipe import Recipe
from ..features.windows import latest_rows
from ..preprocessing.preprocessor import Cleaned, Preprocessor
from ..preprocessing.survey import WATCH_GRID, WATCH_MARGIN
from .anomalies import Anomalies

FEW_READINGS = 4
FEW_FAILURES = 5
"""With fewer, 90% intervals held 40 to 90% of the lives in subsets of four fleets, and mostly erred towards health."""
STRANGE = 2.0
"""The strangeness beyond which a unit is warned of. Under 1% of sound cases pass it."""
_ROUNDING = 1e-4
"""The share by which a reading may differ from a constant."""


@stored_as("Limits")
@record
class WarningLimits:
    """What training units reached, beyond which a row is warned of. The arrays are limits to its `Anomalies`."""

    levels: np.ndarray
    steps: np.ndarray
    start: np.ndarray
    """(2, columns) The lowest and the highest."""
    silence: np.ndarray
    faulty: np.ndarray
    calm: np.ndarray
    novelty: float
    resets_usual: np.ndarray
    idling_usual: bool
    few_readings_usual: bool
    watched: np.ndarray
    """Whether some unit had readings in each stretch of WATCH_GRID."""
    constants: tuple[tuple[str, float], ...] = ()
    """The columns that never changed in training, with their values. The model cannot know what another value means."""

    def add_warnings(
        self,
        texts: "WarningTexts",
        fleet: Fleet,
        recipe: Recipe,
        cleaned: Cleaned,
        rows: np.ndarray,
        age: np.ndarray,
        novelty: np.ndarray,
    ) -> None:
        """At each `age`, when one of `rows` was the latest."""
        preprocessor = recipe.preprocessor
        assert isinstance(preprocessor, Preprocessor)
        anomalies = Anomalies.of(fleet, preprocessor, cleaned, rows, age, recipe.life)
        warn_of_anomalies(texts, anomalies, self, preprocessor, novelty, idle="idle, so judged by its earlier readings")
        if self.constants:
            names, values = zip(*self.constants, strict=True)
            raw = fleet.select(names)
            latest = np.take_along_axis(raw, latest_rows(fleet, ~np.isnan(raw), rows), axis=0)
            changed = (abs(latest - values) > _ROUNDING * np.abs(values)) & ~anomalies.idle[:, None]
            texts.add(changed, "constant in training, but another value here: ", names)


class WarningTexts:
    """One text a row."""

    def __init__(self, rows: int) -> None:
        self.texts = np.full(rows, "", dtype=object)

    def add(self, flags: np.ndarray, text: str, names: tuple[str, ...] = ()) -> None:
        """`flags` are (rows,), or (rows, names)."""
        flags = flags.reshape(len(self.texts), -1)
        marked = np.flatnonzero(flags.any(axis=1))
        patterns, which = np.unique(flags[marked], axis=0, return_inverse=True)
        worded = [text + listing(np.compress(pattern, names) if names else (), 3) for pattern in patterns]
        self.append(marked, np.array(worded, dtype=object)[which.ravel()])

    def append(self, rows: np.ndarray, texts: Sequence[str] | np.ndarray) -> None:
        """A text of its own for each of these rows."""
        self.texts[rows] += np.where(self.texts[rows] == "", "", "; ") + np.array(texts, dtype=object)


def unwatched(age: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Whether no training unit had readings near these ages, which are in typical lives."""
    near = np.searchsorted(WATCH_GRID, [np.maximum(age - WATCH_MARGIN, 0), age + WATCH_MARGIN], "right") - 1
    return ~(watched[near[0]] | watched[near[1]])


def warn_of_anomalies(
    texts: WarningTexts,
    anomalies: Anomalies,
    limits: WarningLimits,
    preprocessor: Preprocessor,
    novelty: np.ndarray,
    idle: str,
) -> None:
    """A warning for each anomaly beyond its limit. `idle` is the text for a machine that stands still."""
    names, sensors = preprocessor.columns, preprocessor.measured
    none = anomalies.readings == 0
    few = (anomalies.readings < FEW_READINGS) & (not limits.few_readings_usual)
    faulty = ((anomalies.faulty > limits.faulty) | (anomalies.calm > limits.calm)) & ~anomalies.idle[:, None]
    silent = (anomalies.silence > limits.silence) & sensors & ~faulty
    stepped, far = (anomalies.steps > limits.steps).max(axis=1), (anomalies.levels > limits.levels).max(axis=1)
    overhauled = stepped.sum(axis=1, keepdims=True) >= max(2, preprocessor.live.sum() / 2)
    texts.add(few | none, "very few readings")
    texts.add(anomalies.idle & ((not limits.idling_usual) | silent.any(axis=1)), idle)
    silent &= ~(anomalies.idle | none)[:, None]
    texts.add(silent & ~anomalies.heard, "no readings of ", names)
    texts.add(silent & anomalies.heard, "no recent readings of ", names)
    texts.add(faulty, "stuck or spiking: ", names)
    analogue = preprocessor.analogue.sum()
    together = anomalies.held_back.sum(axis=1, keepdims=True) >= max(min(2, analogue), analogue / 3)
    texts.add(anomalies.held_back & together & ~faulty, "a sudden jump that is not believed yet: ", names)
    texts.add(anomalies.reset & ~limits.resets_usual, "counter reset, and counted on: ", names)
    texts.add(stepped & overhauled, "several sensors stepped, as after an overhaul or sudden wear: ", names)
    texts.add(stepped & ~overhauled, "a step, as from sudden wear or a replaced sensor: ", names)
    texts.add(
        _odd_start(anomalies.start, limits.start, preprocessor.analogue) & ~far,
        "began unlike a new unit, so check its age: ",
        names,
    )
    texts.add(far & sensors, "outside the training range: ", names)
    texts.add(far & ~sensors, "conditions outside the training range: ", names)
    texts.add((novelty > limits.novelty) & ~far.any(axis=1), "signals unlike those in training")


def _odd_start(start: np.ndarray, usual: np.ndarray, live: np.ndarray) -> np.ndarray:
    """(rows, columns) Sensors that began far outside the usual range, or a little outside it with several others."""
    beyond = np.nan_to_num(np.maximum(usual[0] - start, start - usual[1]) / (usual[1] - usual[0])) * live
    several = (beyond > 0).sum(axis=1, keepdims=True) >= max(2, live.sum() / 4)
    return beyond > np.where(several, 0, 0.5)
