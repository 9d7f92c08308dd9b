"""The first sums over all sites, and each site's verdict on how its own figures stand among them."""

from dataclasses import replace

import numpy as np

from ..base.records import record
from ..fleet.fleet import Fleet
from ..fleet.table import Table
from ..numerics.linalg import ratio
from .survey import unit_quantiles

OTHER_UNIT, ODD_LIVES, FAR_OFF = "time unit", "lives", "far off"
"""The kinds of verdict. The first two go with 'longer' or 'shorter', and the last with a column."""
WITHHELD = "withheld", ""
"""In place of verdicts, from a pinned site that has given enough for the day."""
_STANDS_OUT = 0.7
"""The share of the variance among all units that a site's squared distance from their mean must reach."""


@record
class CensusSums:
    """Sums over units. The arrays have an entry for each of the columns that were asked for."""

    units: float
    failures: float
    assumed: float
    """The units that were taken to have failed, since no table said so."""
    timed: float
    """The units that are older than 0. The next three are sums over those."""
    log_lives: float
    log_life_squares: float
    log_steps: float
    counts: np.ndarray
    """The units that have the column."""
    medians: np.ndarray
    median_squares: np.ndarray
    ranges: np.ndarray
    """Of the distance between a unit's 10% and 90% quantiles."""

    @staticmethod
    def zeros(columns: int) -> "CensusSums":
        return CensusSums(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, *np.zeros((4, columns)))

    @staticmethod
    def of(data: Fleet | Table, columns: tuple[str, ...]) -> "CensusSums":
        sums = replace(CensusSums.zeros(len(columns)), units=float(len(data)), failures=float(data.failed.sum()))
        if isinstance(data, Table):
            return sums
        low, median, high = unit_quantiles(data, data.select(columns), [0.1, 0.5, 0.9])
        timed, steps = data.end > 0, np.diff(data.starts) - 1
        spans = (data.age[data.last_rows] - data.age[data.starts[:-1]]) / np.maximum(steps, 1)
        log_lives = np.log(data.end[timed])
        return replace(
            sums,
            assumed=float(len(data) * (data.outcomes == "assumed")),
            timed=float(timed.sum()),
            log_lives=float(log_lives.sum()),
            log_life_squares=float(log_lives @ log_lives),
            log_steps=float(np.log(np.where(steps > 0, spans, data.end)[timed]).sum()),
            counts=(~np.isnan(median)).sum(axis=0).astype(float),
            medians=np.nansum(median, axis=0),
            median_squares=np.nansum(median**2, axis=0),
            ranges=np.nansum(high - low, axis=0),
        )

    @property
    def life(self) -> float:
        """The typical one: the geometric mean of the last ages."""
        return float(np.exp(self.log_lives / self.timed))

    @property
    def step(self) -> float:
        """The typical one between two rows."""
        return float(np.exp(self.log_steps / self.timed))

    def plus(self, other: "CensusSums", sign: int = 1) -> "CensusSums":
        return CensusSums(*(a + sign * b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))


def verdicts(own: CensusSums, pooled: CensusSums, columns: tuple[str, ...]) -> tuple[tuple[str, str], ...]:
    """What a site says of itself, without a figure. `pooled` includes its `own`.

    One odd site moves the others' mean too, so a site speaks only if it stands out among all units.
    """
    others = pooled.plus(own, -1)
    if others.timed < 0.5:
        return ()
    level, pooled_level = ratio(own.medians, own.counts), ratio(pooled.medians, pooled.counts)
    usual = np.minimum(ratio(own.ranges, own.counts), ratio(others.ranges, others.counts))
    far = (abs(level - ratio(others.medians, others.counts)) > 10 * usual) & (usual > 0) & (own.counts >= 3)
    far &= (level - pooled_level) ** 2 >= _STANDS_OUT * (ratio(pooled.median_squares, pooled.counts) - pooled_level**2)
    return (*_on_time(own, others, pooled), *((FAR_OFF, columns[i]) for i in np.flatnonzero(far)))


def _on_time(own: CensusSums, others: CensusSums, pooled: CensusSums) -> list[tuple[str, str]]:
    """Another unit of time scales the lives and the steps between readings alike. Short lives alone may be real."""
    variance = pooled.log_life_squares / pooled.timed - np.log(pooled.life) ** 2
    factor, steps = own.life / others.life, own.step / others.step
    side, factor, steps = ("longer", factor, steps) if factor > 1 else ("shorter", 1 / factor, 1 / steps)
    chance = np.exp(0.7 / np.sqrt(min(own.timed, others.timed)))  # a few units' lives differ of themselves
    if np.log(own.life / pooled.life) ** 2 < _STANDS_OUT * variance or factor < 3.5 * chance:
        return []
    alike = steps > 4 and (factor > 10 or (0.6 < steps / factor < 1.7 and own.timed >= 3))
    return [(OTHER_UNIT if alike or (factor > 100 and own.timed >= 3) else ODD_LIVES, side)]
