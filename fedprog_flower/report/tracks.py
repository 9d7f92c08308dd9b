"""Curves over a unit's age, of bounded length however long its history."""

from dataclasses import dataclass

import numpy as np

from ..fleet.fleet import Fleet
from ..methods.preprocessing.preprocessor import Standardiser
from ..model.model import Model, batches, remaining_life
from ..model.prediction import Prediction
from ..numerics.linalg import ratio

_TREND_POINTS, _TREND_WIDTH = 20, 0.1
"""The width is a share of the history."""


@dataclass(frozen=True, eq=False)
class Track:
    """Some curves of one unit."""

    age: np.ndarray
    """(points,)"""
    values: np.ndarray
    """(curves, points) NaN is a gap."""


def rul_tracks(model: Model, fleet: Fleet, now: Prediction, level: float, points: int) -> list[Track]:
    """The rows of `Model.predict(history=True)` at up to `points` time stamps a unit, and then at its present age.

    Only those rows are predicted, but each from all the readings before it.
    """
    tracks, factor = [], model.per_unit_of(fleet)
    for batch in batches(model, fleet.in_unit(model.summary.time_unit), True):
        chosen = [_spread(start, stop, points) for start, stop in zip(batch.starts[:-1], batch.starts[1:], strict=True)]
        wanted = np.concatenate(chosen)
        rul = remaining_life(model, batch, model.recipe.preprocessor.clean(batch).z, wanted, batch.age[wanted])[0]
        curves = np.split(rul.quantile(_levels(level)), np.cumsum([len(rows) for rows in chosen])[:-1])
        tracks += [
            Track(batch.age[rows] / factor, curve.T / factor) for rows, curve in zip(chosen, curves, strict=True)
        ]
    return [
        Track(np.append(track.age, age), np.column_stack([track.values, latest]))
        if age > track.age[-1] * (1 + 1e-12)
        else Track(track.age, np.column_stack([track.values[:, :-1], latest]))
        for track, age, latest in zip(tracks, now.age, now.quantile(_levels(level)), strict=True)
    ]


def signal_tracks(preprocessor: Standardiser, fleet: Fleet, points: int) -> list[Track]:
    """Means of neighbouring readings as the model takes them: no spikes, stuck values or effects of the conditions."""
    tracks = []
    for index in range(len(fleet)):
        unit = fleet.take([index])
        values = (preprocessor.residuals(unit, unit.select(preprocessor.columns)) + preprocessor.centre)[
            :, : len(preprocessor.sensors)
        ]
        seen = ~np.isnan(preprocessor.clean(unit).z[:, : len(preprocessor.sensors)])
        edges = _spread(0, len(unit.age) + 1, points + 1)
        sums, counts = (np.add.reduceat(part, edges[:-1]) for part in (np.where(seen, values, 0), seen * 1.0))
        tracks.append(Track(np.add.reduceat(unit.age, edges[:-1]) / np.diff(edges), ratio(sums, counts, np.nan).T))
    return tracks


def trend(track: Track) -> Track:
    """Local lines through each curve, which unlike moving means do not lag behind at its end."""
    ages = np.linspace(track.age[0], track.age[-1], min(_TREND_POINTS, len(track.age)))
    width = max(np.ptp(track.age) * max(_TREND_WIDTH, 1.5 / len(track.age)), 1e-300)
    apart, seen = (track.age[:, None] - ages) / width, ~np.isnan(track.values)
    kernel, values = np.exp(-(apart**2) / 2), np.where(seen, track.values, 0)
    weight = seen @ kernel
    place, level = ratio(seen @ (kernel * apart), weight), ratio(values @ kernel, weight)
    slope = (values @ (kernel * apart) - weight * place * level) / (
        seen @ (kernel * apart**2) - weight * place**2 + 0.1
    )
    return Track(ages, np.where(weight > 0.5, level - slope * place, np.nan))


def _spread(start: int, stop: int, most: int) -> np.ndarray:
    """Up to `most` of range(start, stop), evenly spaced, with the first and the last."""
    return np.linspace(start, stop - 1, min(most, stop - start)).round().astype(int)


def _levels(level: float) -> list[float]:
    return [(1 - level) / 2, 0.5, (1 + level) / 2]
