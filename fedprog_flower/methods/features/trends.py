"""A sensor's history as a few numbers: moving means, its first levels, and slopes."""

from dataclasses import dataclass

import numpy as np

from ...fleet.fleet import Fleet
from ...numerics.linalg import ratio
from ..preprocessing.preprocessor import Preprocessor
from .windows import decayed_sums, latest_rows

SLOPED = slice(1, 4)
"""The windows that also have a slope. Unlike a difference of means, a slope does not depend on where readings begin."""


@dataclass(frozen=True)
class Trends:
    """Each array is (rows, ..., columns). A column without readings has zeros."""

    means: np.ndarray
    """The mean so far, and one for each window."""
    first: np.ndarray
    slopes: np.ndarray
    """In scales a typical life."""
    staleness: np.ndarray
    """Since the column's latest reading, in typical lives; infinite if it has none."""


def trends(fleet: Fleet, z: np.ndarray, rows: np.ndarray, life: float, preprocessor: Preprocessor) -> Trends:
    """A column's windows end at its latest reading, so a silent unit does not grow young again.

    A window with few readings leans on the next longer one, as far as the column is noisy, so gaps need no imputation.
    """
    constants = preprocessor.constants
    windows, (least_rate, window_parts) = np.array([np.inf, *constants.windows]), constants.slope_prior
    seen, starts = ~np.isnan(z), fleet.starts[fleet.row_unit]
    t, values = ((fleet.age - fleet.age[starts]) / life)[:, None], np.where(seen, z, 0)
    staleness = (fleet.age[rows, None] - fleet.age[latest_rows(fleet, seen, rows)]) / life
    undecayed = np.exp(np.minimum(staleness[:, None] / windows[:, None], 600))

    def sums(chosen: slice, *terms: np.ndarray) -> list[np.ndarray]:
        return [part * undecayed[:, chosen] for part in decayed_sums(fleet, terms, rows, windows[chosen] * life)]

    weights, totals = sums(slice(None), seen, values)
    means, longer, leaning = np.zeros_like(totals), 0.0, np.clip(preprocessor.steps**2, 1e-6, constants.leaning)
    for window in range(len(windows)):
        means[:, window] = longer = (totals[:, window] + leaning * longer) / (weights[:, window] + leaning)
    earlies = (np.exp(-np.minimum(t / constant, 600)) for constant in constants.first_windows)
    early = sums(slice(1), *(term * weight for weight in earlies for term in (values, seen)))
    first = ratio(np.hstack(early[::2]), np.hstack(early[1::2])) * weights[:, :1] / (weights[:, :1] + leaning)
    times, squares, products = sums(SLOPED, seen * t, seen * t * t, values * t)
    middle = ratio(times, weights[:, SLOPED])
    prior = (
        preprocessor.steps**2 / (2 * np.maximum(preprocessor.rates, least_rate) ** 2)
        + (windows[SLOPED, None] / window_parts) ** 2
    )
    slopes = (products - middle * totals[:, SLOPED]) / (np.maximum(squares - middle * times, 0) + prior)
    means[:, 1:] += (slopes[:, 1] * constants.carried[0] * np.tanh(staleness / constants.carried[0]))[:, None]
    return Trends(means, first, slopes, np.where(weights[:, 0] > 0, staleness, np.inf))
