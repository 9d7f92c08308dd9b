"""Each row's part of the likelihood: a failure at a time, a failure between two times, or survival up to a time."""

from dataclasses import dataclass

import numpy as np

from .families import Law

_FAR = 30.0
"""In scales. Below it, a law's probabilities underflow."""


@dataclass(frozen=True)
class RowLosses:
    """Minus the log-likelihood and its derivatives, (..., rows). A step of z is one of minus location / scale."""

    z: np.ndarray
    exact: np.ndarray
    """(rows,) The failures at a known time. Their `loss` lacks the log scale, which `on_scale` includes."""
    loss: np.ndarray
    slope: np.ndarray
    """In z, as is `curvature`."""
    curvature: np.ndarray
    on_scale: np.ndarray
    """The slope in the log scale, and `scale_curvature` the curvature."""
    scale_curvature: np.ndarray
    mixed: np.ndarray
    """The second derivative in location / scale and the log scale."""


def row_losses(
    law: Law, y: np.ndarray, failed: np.ndarray, bounds: np.ndarray | None, location: np.ndarray, scale: np.ndarray
) -> RowLosses:
    """`bounds` (rows, 2) are the responses between which a failure lies; NaN where it is at `y`."""
    z = (y - location) / scale
    parts, censored = np.array(law.failure_loss(z)), np.flatnonzero(~failed)
    if len(censored):
        parts[..., censored] = law.survival_loss(z[..., censored])
    loss, slope, curvature = parts
    mixed, exact = curvature * z + slope, failed if bounds is None else failed & np.isnan(bounds[:, 1])
    found = [loss, slope, curvature, failed - slope * z, mixed * z, mixed]
    if bounds is not None and (between := np.flatnonzero(failed & ~exact)).size:
        location, scale = (np.broadcast_to(part, z.shape)[..., between] for part in (location, scale))
        low, high = ((bound - location) / scale for bound in bounds[between].T)
        for table, values in zip(found, _interval_losses(law, low, high), strict=True):
            table[..., between] = values
    return RowLosses(z, exact, *found)


def _interval_losses(law: Law, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
    """Of -log(F(high) - F(low)), from the derivatives in each end. Far out, the loss goes on as a line."""
    beyond = np.maximum(low - _FAR, 0) - np.maximum(-_FAR - high, 0)
    low, high = np.maximum(low - beyond, -_FAR - 5), np.minimum(high - beyond, _FAR + 5)
    (hazard, low_rate, _), (high_hazard, high_rate, _) = law.survival_loss(low), law.survival_loss(high)
    between = np.maximum(high_hazard - hazard, 1e-300)
    inside = -np.expm1(-between)
    a, b = low_rate / inside, -high_rate * np.exp(-between) / inside
    aa, ab, bb = a * (a - law.failure_loss(low)[1]), a * b, b * (b - law.failure_loss(high)[1])
    slope, moment = a + b, low * a + high * b
    return (
        hazard - np.log(inside) + beyond * slope,
        slope,
        np.maximum(aa + 2 * ab + bb, 0),
        -moment - beyond * slope,
        low * low * aa + 2 * low * high * ab + high * high * bb + moment,
        low * (aa + ab) + high * (bb + ab) + slope,
    )
