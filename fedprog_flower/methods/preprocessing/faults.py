"""What sensors and machines do besides wearing. Nothing later than a reading affects the verdict on it."""

import numpy as np

from ...base.constants import Constants
from ...fleet.fleet import Fleet
from ...numerics.linalg import ratio
from .flat_readings import FlatReadings

BLOCKS = (4, 16)
"""A step shows between the means of two blocks of readings: a large one soon, and a small one later."""
_QUICKENING, _SLOWING = 0.6, 0.15
"""The share by which a trend may change from one block to the next without being a step. Wear tends to quicken."""


def spikes(z: np.ndarray, position: np.ndarray, outlying: np.ndarray | float, constants: Constants) -> np.ndarray:
    """A lasting step is believed from its third reading, and an accelerating rise at once."""
    far = np.flatnonzero(abs(z) > outlying)
    side = np.sign(z[far])
    last, before = (np.maximum(side * z[np.maximum(far - lag, 0)], 0) * (position[far] >= lag) for lag in (1, 2))
    found = np.zeros(len(z), dtype=bool)
    by_last, by_before = constants.spike
    vouched = by_last * np.minimum(last, by_before * (1 + before))
    found[far] = abs(z[far]) > np.broadcast_to(outlying, len(z))[far] + vouched
    return found


def dips(z: np.ndarray, position: np.ndarray, steps: np.ndarray, constants: Constants) -> np.ndarray:
    """Sudden falls from a raised level back towards the centre, as when a sensor drops to zero.

    They are within the usual range, and would make a worn unit look new. A lasting one is believed from its third
    reading.
    """
    raised, at_once, in_all, by_scatter = constants.dip
    change = np.maximum(abs(z - np.roll(z, 1)), abs(z - np.roll(z, 2)))
    at = np.flatnonzero((change > at_once * steps) & (position >= 5))
    _, low, level, high, _ = np.sort(z[at - np.arange(1, 6)[:, None]], axis=0)
    found = np.zeros(len(z), dtype=bool)
    fall = np.sign(level) * (level - z[at])
    found[at] = (abs(level) > raised) & (fall > in_all * steps[at] + by_scatter * (high - low))
    return found


def idle_rows(
    fleet: Fleet,
    raw: np.ndarray,
    margin: np.ndarray,
    usual: np.ndarray,
    noise: np.ndarray,
    watched: np.ndarray,
    constants: Constants,
) -> np.ndarray:
    """(rows,) Whether the machine stands still: several sensors fell at once, out of their range or nearly to zero.

    `margin` is each reading's distance above the bottom of the range. `usual` readings and the `noise` between two of
    them broadcast to `raw`. Only the `watched` sensors count. The stretch lasts while enough of them stay down.
    """
    (share, abrupt, _), (near_zero, clear, _, sudden) = constants.idle, constants.zero
    seen = ~np.isnan(margin) & watched
    below, at_zero = seen & (margin < 0), seen & (abs(raw) < near_zero * usual) & (usual > clear * noise)
    present = seen.sum(axis=1)
    needed, down = np.maximum(present * share, min(2, watched.sum())), below | at_zero
    if not down.any():
        return np.zeros(len(raw), dtype=bool)
    flat = FlatReadings(fleet, seen)

    def fall(table: np.ndarray) -> np.ndarray:
        values = flat.gather(table)
        return flat.scatter(np.maximum(flat.earlier(values), flat.earlier(values, 2)) - values)

    fell = (fall(margin) > abrupt * noise) | (at_zero & (fall(raw) > usual * sudden))
    from_start = below & flat.scatter(flat.position == 0)
    rows, some_down = np.arange(len(raw)), down.sum(axis=1)
    begins = (some_down > 0) & ((fell | from_start).sum(axis=1) >= needed)
    ends = (present > 0) & (some_down < np.maximum(present * share, 1))
    begins &= ~ends
    ends[fleet.starts[:-1]] |= ~begins[fleet.starts[:-1]]
    return begins[np.maximum.accumulate(rows * (begins | ends))]


def mend_resets(
    flat: FlatReadings, raw: np.ndarray, counters: np.ndarray, constants: Constants
) -> tuple[np.ndarray, np.ndarray]:
    """The readings as if no counter had been reset, and where one was. A counter that comes back was only silent."""
    before, left = flat.earlier(raw), 1 - constants.zero[-1]
    resets = counters[flat.sensor] & (raw < before * left) & (before > 0)
    resets &= (raw < flat.earlier(raw, 2)) | (flat.position < 2)  # or the reading before was garbled
    mended = raw.copy()
    for at in np.flatnonzero(resets):
        stop = np.searchsorted(flat.index - flat.position, at, "right")
        back = np.flatnonzero((raw[at:stop] >= before[at]) & (before[at:stop] < before[at] * left))
        mended[at : at + back[0] if len(back) else stop] += before[at]
    return mended, resets


def step_sizes(flat: FlatReadings, z: np.ndarray, age: np.ndarray, noise: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """(BLOCKS, readings) The rise from one block of readings to the next beyond the trend before, in standard errors.

    Each sensor has its `noise` between two readings, and its usual `rate` of drift with `age`. A unit that
    has lately been noisier goes by its own noise.
    """
    sizes, totals = np.zeros((len(BLOCKS), len(z))), np.cumsum([np.append(0, z), np.append(0, age)], axis=1)
    moved = np.cumsum(abs(z - flat.earlier(z)))
    for row, block in enumerate(BLOCKS):
        at = flat.index[flat.position >= 2 * block - 1]
        edge, sensor = at + 1 - block, flat.sensor[at]
        half = np.minimum(flat.position[edge] // 2, 2 * block)  # early in a history, the trend rests on less

        def change(middle: np.ndarray, length: np.ndarray | int) -> np.ndarray:
            return (totals[:, middle + length] - 2 * totals[:, middle] + totals[:, middle - length]) / length

        (rise, lapse), (earlier_rise, earlier_lapse) = change(edge, block), change(edge - half, half)
        carried = np.minimum(ratio(lapse, earlier_lapse), 1)
        trend = earlier_rise * carried
        own = (moved[edge - 1] - moved[edge - 2 * half]) / (2 * half - 1)
        scatter = np.maximum(noise[sensor], own) ** 2 * (1 / block + (carried + carried**2) / half)
        share = np.where((rise - trend) * trend > 0, _QUICKENING, _SLOWING)
        trend_variance = (share * trend) ** 2 + (2 * _SLOWING * rate[sensor] * lapse) ** 2
        sizes[row, at] = (rise - trend) / np.sqrt(scatter + trend_variance + 1e-4)
    return sizes
