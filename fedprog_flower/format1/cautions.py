"""Warnings for a model of format 1, which does not know what was usual in training, and cannot judge all histories."""

import numpy as np

from ..data.fleet import Fleet
from ..methods.cautions import Limits, Texts, add_signs
from ..methods.faults import BLOCKS
from ..methods.recipe import Recipe
from ..methods.signals import STEADY, Signals
from ..methods.signs import Signs
from ..methods.survey import WATCH_GRID
from ..methods.windows import latest_rows
from ..records import record

_STEP = 4.5
_RATE = 3.0
"""The drift that is taken to be usual, in scales a typical life."""
_LATE, _OUTAGE, _STALE = 0.05, 0.25, 0.03
"""In typical lives."""


@record
class Limits1:
    reach: np.ndarray
    """How far hardly any training unit got from the centre: in each sensor and, last, in all scores together."""
    rank: int

    def add_warnings(
        self, texts: Texts, fleet: Fleet, recipe: Recipe, rows: np.ndarray, age: np.ndarray, novelty: np.ndarray
    ) -> None:
        old, life = recipe.signals, recipe.life
        ones, varies = np.ones(len(old.sensors)), old.repeats < STEADY
        signals = Signals(
            **vars(old),
            loads=(),
            rates=_RATE * ones,
            levels=np.outer([-2, 2], ones),
            counters=ones < 0,
            usual=old.centre,
        )
        cleaned = signals.clean(fleet)
        signs = Signs.of(fleet, signals, cleaned, rows, fleet.age[rows], life)
        spacing = np.diff(fleet.age, prepend=0) * (np.arange(len(fleet.age)) > fleet.starts[fleet.row_unit]) / life
        first = fleet.age[fleet.starts[fleet.row_unit[rows]]] / life
        step = (fleet.age[rows] / life - first) / np.maximum(rows - fleet.starts[fleet.row_unit[rows]], 1)
        limits = Limits(
            levels=self.reach[:-1],
            steps=np.where(varies, _STEP, np.inf) * np.ones((2 * len(BLOCKS), 1)),
            silence=np.maximum(0.1, 9.5 * step)[:, None],
            faulty=2.5 * ones,
            novelty=self.reach[-1] / np.sqrt(max(self.rank, 1)),
            resets_usual=ones < 0,
            idling_usual=False,
            few_readings_usual=False,
            watched=np.ones(len(WATCH_GRID), dtype=bool),
        )
        add_signs(texts, signs, limits, signals, novelty, idle="idle, which this model may take for health")
        if recipe.offset is None:  # the lifetime method knows which cells are gaps
            return
        outage = latest_rows(fleet, spacing[:, None] > _OUTAGE, rows)[:, 0] > fleet.starts[fleet.row_unit[rows]]
        behind = signs.silence - signs.silence.min(axis=1, keepdims=True)
        late_sensors = signs.heard & (
            _first_ages(fleet, cleaned.z, rows) / life > np.maximum(0.15, 9.5 * step)[:, None]
        )
        lagging = (signs.heard & (behind > np.maximum(_STALE, 2.5 * step)[:, None])).sum(axis=1)
        partial = (first > np.maximum(_LATE, 1.5 * step)) | (outage & (step < _OUTAGE / 3)) | late_sensors.any(axis=1)
        texts.add(
            partial | (lagging >= len(ones) / 2),
            "part of the history is missing, which this model cannot judge: train anew",
        )


def _first_ages(fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(rows, sensors) The age at a sensor's first reading."""
    ages = np.minimum.reduceat(np.where(np.isnan(z), np.inf, fleet.age[:, None]), fleet.starts[:-1])
    return ages[fleet.row_unit[rows]]
