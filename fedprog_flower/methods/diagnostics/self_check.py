"""A site's test of itself against the others' totals. It tells them a verdict, and keeps the figures.

Each test sets the median of some figure over the site's units against the others' mean, in their standard deviations.
That spread includes how much the other sites differ. A verdict has a grade, so that the coordinator can tell a site
that stands out from sites that all differ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...base.text import listing
from ...fleet.fleet import Fleet
from ...numerics.linalg import ratio
from ..preprocessing.census import FIRST, LAST, MOVE, CensusSums, life_table, unit_states

OTHER_UNIT, ODD_LIVES = "time unit", "lives"
"""These go with 'longer' or 'shorter'."""
FAR_OFF, SCALED, ENDS, UNWORN, FEW_FAILED, WORN, SCORE = KINDS = (
    "far off",
    "scaled",
    "ends",
    "unworn",
    "few failed",
    "worn",
    "score",
)
"""These go with a grade from 1 to 3, and some with a column after it."""
WITHHELD = "withheld", ""
"""In place of verdicts, from a pinned site that has given enough for the day."""
CAUSES = {
    FAR_OFF: "Check the sensor's unit, gain and offset, and that no two columns are swapped.",
    SCALED: "State the units of measure in the site's description, or correct the export.",
    ENDS: "Check that no two columns are swapped, and that a failure means the same as elsewhere.",
    UNWORN: "Machines that were still running may be marked as failed. Check 'failed-column' and the log.",
    FEW_FAILED: "Failures may be marked as running. Check 'failed-column' and the log.",
    WORN: "Failures may be marked as running, or as planned work. Check 'failed-column' and the log.",
    SCORE: "Check its ages, marks and sensors. If its machines are of another kind, use `fedprog adapt` there.",
}
_CHANCE = 0.01
"""That any site of a sound federation fails one kind of test."""
_GRADES = 1.0, 4.0, 16.0
_STANDS_OUT = 0.7
"""The share of the variance among all units that a site's squared distance from their mean must reach."""
_FAR = 30
"""So many times the others' level and swing is another unit, and no other machine."""
_UNWORN, _WORN = 0.75, 0.8
"""Shares of the way to failure: below the first a failed unit looks sound, above the second a running one failed."""
_CUT_SHORT = 0.85
"""Of the others' typical life. Machines that are marked as failed too early have shorter lives."""
_MOST_COLUMNS = 4


@dataclass(frozen=True)
class Finding:
    kind: str
    detail: str
    figures: str = ""
    """In words, for the site's operator alone."""


@dataclass(frozen=True)
class Deviation:
    """Of each column."""

    own: np.ndarray
    others: np.ndarray
    distance: np.ndarray
    """In the others' standard deviations; 0 where either side has too few units."""
    sure: np.ndarray

    @staticmethod
    def of(
        values: np.ndarray, others: np.ndarray, floor: np.ndarray | float, chance: float, share: float
    ) -> "Deviation":
        """`values` are (units, columns), and `others` the count, sum and sum of squares. A `share` are machines."""
        count, mean, units = others[0], ratio(others[1], others[0]), np.count_nonzero(~np.isnan(values), axis=0)
        variance = np.maximum(ratio(others[2] - count * mean**2, count - 1), 0)
        spread, judged = np.sqrt(variance + floor**2 + (1e-6 * mean) ** 2), (units >= 3) & (count >= 3)
        low, own, high = _quartiles(values) * judged
        distance = ratio(own - mean, spread) * judged
        error = np.sqrt(ratio(1.3, units * share) + ratio(1.0, count * share))
        limit = -special.stdtrit(np.maximum(count * share - 1, 2), chance / 2)
        alike = np.where(distance > 0, low - mean, mean - high) > spread / 2  # and not a few wild units
        return Deviation(own, mean, distance, (abs(distance) > np.maximum(limit * error, _GRADES[0])) & alike)


def _quartiles(values: np.ndarray) -> np.ndarray:
    """(3, columns) Of the numbers in each column, or 0 if there are none. `np.nanquantile` is many times slower."""
    place = np.outer([0.25, 0.5, 0.75], np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0))
    ordered = np.vstack([np.nan_to_num(np.sort(values, axis=0)), np.zeros(values.shape[1])])
    low, high = (np.take_along_axis(ordered, step(place).astype(int), 0) for step in (np.floor, np.ceil))
    return low + (high - low) * (place % 1)


def check(
    fleet: Fleet, columns: tuple[str, ...], sensors: int, own: CensusSums, others: CensusSums, sites: int
) -> list[Finding]:
    """The first so many of the `columns` are `sensors`. Conditions may differ, and so are only held to their scale."""
    if others.timed < 0.5 or own.timed < 0.5:
        return []
    comparison = _Comparison(fleet, columns, sensors, others, sites)
    found = _on_time(own, others) + _scaled(columns, own, others) + comparison.levels() + comparison.failed_units()
    few = _few_failed(fleet, others, sites)
    return found + few + (comparison.running_units(few[0].detail) if few else [])


class _Comparison:
    """A site's units beside the others', by each sensor's first, middle and last level, and its move to failure."""

    def __init__(self, fleet: Fleet, columns: tuple[str, ...], sensors: int, others: CensusSums, sites: int) -> None:
        self.fleet, self.columns, self.others, self.sites = fleet, columns, others, sites
        self.states, self.share = unit_states(fleet, columns), fleet.machines / len(fleet)
        swing = ratio(others.ranges, others.counts)
        live = (swing > 0) & (np.arange(len(columns)) < sensors)
        chance = _CHANCE / sites / max(live.sum(), 1)
        self.first, self.middle, self.last, self.end, self.move = (
            Deviation.of(values, others.states[:, state], swing / 20, chance, self.share)
            for state, values in enumerate(self.states)
        )
        self.off = live & self._shifted()
        self.telling = live & ~self.off & (others.states[0, MOVE] >= 3)
        self.clearness = abs(
            Deviation.of(np.zeros((3, len(columns))), others.states[:, MOVE], swing / 20, 0.5, 1).distance
        )
        """Of the others' moves to failure, in their own standard deviations."""
        self.weights = self.telling * np.where(self.clearness > 1, self.clearness**2, 0)

    def levels(self) -> list[Finding]:
        size = np.max([abs(level.distance) for level in (self.first, self.middle, self.last)], axis=0)
        return _by_column(FAR_OFF, self.columns, self.off, size, self.middle, "median")

    def failed_units(self) -> list[Finding]:
        """Are they less worn than the others', or do they end elsewhere?"""
        if not self.weights.any():
            return []
        fleet, end, move = self.fleet, self.end, self.move
        if (wear := self._wear(fleet.failed)).sure[0] and wear.own[0] < _UNWORN:
            text = f"Its failed units have come {wear.own[0]:.0%} of the way that the others' failed ones came."
            cut_short = np.log(fleet.end[fleet.failed].clip(1e-300)).mean() < np.log(_CUT_SHORT * self.others.life)
            return [Finding(UNWORN, "2" if cut_short else "1", text)]
        odd = self.telling & end.sure & move.sure & (end.distance * move.distance > 0)
        return _by_column(ENDS, self.columns, odd, abs(end.distance), end, "level at failure")

    def running_units(self, grade: str) -> list[Finding]:
        """Do they look like the others' failed ones?"""
        if not (self.weights.any() and (wear := self._wear(~self.fleet.failed)).distance[0] and wear.own[0] > _WORN):
            return []
        return [Finding(WORN, grade, f"Its running units have come {wear.own[0]:.0%} of the way to failure.")]

    def _shifted(self) -> np.ndarray:
        """(columns,) Another gain or offset moves all three levels.

        A young fleet differs at its last readings alone, and a log that began late at its first.
        """
        side, early = np.sign(self.middle.distance), np.median(self.fleet.entry) < self.others.life / 10
        with_wear = side * self.move.others > 0
        least = np.min([side * level.distance for level in (self.first, self.middle, self.last)], axis=0)
        return ((self.first.sure & (early | ~with_wear)) | (self.last.sure & with_wear)) & (least > _GRADES[0] / 2)

    def _wear(self, chosen: np.ndarray) -> Deviation:
        """Of some units: 0 for one that has not moved, and 1 for one that has moved as the others' failed ones did."""
        weights, usual_move = self.weights, self.move.others
        moved = ratio(self.states[LAST] - self.states[FIRST], usual_move)
        left = (self.end.others - self.states[LAST]) / np.where(weights > 0, usual_move, 1)
        shares = np.maximum(abs(moved), 1 - abs(left))[chosen]  # its log may have begun late
        wear = ratio(np.nansum(np.minimum(shares, 2) * weights, axis=1), ~np.isnan(shares) @ weights, np.nan)
        scatter, count = (
            np.average(1 / np.maximum(self.clearness, 1), weights=weights),
            self.others.states[0, MOVE].max(),
        )
        usual = np.array([[count], [count], [count + (count - 1) * scatter**2]])
        return Deviation.of(wear[:, None], usual, 0.0, 2 * _CHANCE / self.sites, self.share)


def check_errors(errors: np.ndarray, others: np.ndarray, sites: int, share: float) -> list[Finding]:
    """`errors` are the logs of the held-out failed units' mean relative errors, and `others` as in `Deviation.of`."""
    own = Deviation.of(errors[:, None], others[:, None], 0.1, _CHANCE / sites, share)
    if not (own.sure[0] and own.own[0] - own.others[0] > np.log(3)):
        return []
    text = (
        f"The error on its held-out units is {np.exp(own.own[0]):.0%}, and on the others' {np.exp(own.others[0]):.0%}."
    )
    return [Finding(SCORE, str(_grade(own.distance[0])), text)]


def _grade(distance: float) -> int:
    return max(int(np.searchsorted(_GRADES, abs(distance))), 1)


def _by_column(
    kind: str, columns: tuple[str, ...], chosen: np.ndarray, size: np.ndarray, level: Deviation, what: str
) -> list[Finding]:
    found = []
    for i in sorted(np.flatnonzero(chosen), key=lambda i: -size[i])[:_MOST_COLUMNS]:
        text = f"The {what} of '{columns[i]}' is {level.own[i]:.4g} here, and {level.others[i]:.4g} elsewhere."
        if twins := np.flatnonzero(
            chosen & (abs(level.others - level.own[i]) < abs(level.others[i] - level.own[i]) / 5)
        ).tolist():
            text += f" That is like their {listing(repr(columns[j]) for j in twins)}, so the columns may be swapped."
        found.append(Finding(kind, f"{_grade(size[i])} {columns[i]}", text))
    return found


def _scaled(columns: tuple[str, ...], own: CensusSums, others: CensusSums) -> list[Finding]:
    """A site that reads far too high pulls the others' mean up for all, so one that reads low must not be the rule."""
    both = (own.ranges > 0) & (others.ranges > 0)
    factors = [
        ratio(ratio(abs(ours), own.counts), ratio(abs(theirs), others.counts), 1.0)
        for ours, theirs in ((own.ranges, others.ranges), (own.medians, others.medians))
    ]
    even = np.sqrt(ratio(others.median_squares, others.counts)) < 1.3 * abs(ratio(others.medians, others.counts))
    far = both & ((np.min(factors, axis=0) > _FAR) | ((np.max(factors, axis=0) < 1 / _FAR) & even))
    grade = 3 if 2 * far.sum() >= both.sum() else 2
    return [
        Finding(
            SCALED, f"{grade} {columns[i]}", f"'{columns[i]}' reads {factors[1][i]:.3g} times as much as elsewhere."
        )
        for i in np.flatnonzero(far)[:_MOST_COLUMNS]
    ]


def _few_failed(fleet: Fleet, others: CensusSums, sites: int) -> list[Finding]:
    """By the others' hazard rates at its own ages, so that a young fleet needs no failures."""
    expected = float(life_table(fleet, 1)[1] @ ratio(others.life_table[0], others.life_table[1] + 0.5))
    failures = int(fleet.failed.sum())
    chance = sites * special.pdtr(failures, expected)
    if chance > 10 * _CHANCE or 5 * failures > expected or 3 * failures / len(fleet) > others.failures / others.units:
        return []
    text = f"{failures} of its units have failed, where the others' lives would give {expected:.0f}."
    return [Finding(FEW_FAILED, "2" if chance < _CHANCE else "1", text)]


def _on_time(own: CensusSums, others: CensusSums) -> list[Finding]:
    """Another unit of time scales the lives and the steps between readings alike. Short lives alone may be real.

    One odd site moves the others' mean too, so a site speaks only if it stands out among all units.
    """
    pooled = others.plus(own)
    variance = pooled.log_life_squares / pooled.timed - np.log(pooled.life) ** 2
    factor, steps = own.life / others.life, own.step / others.step
    side, factor, steps = ("longer", factor, steps) if factor > 1 else ("shorter", 1 / factor, 1 / steps)
    chance = np.exp(0.7 / np.sqrt(min(own.timed, others.timed)))  # a few units' lives differ of themselves
    if np.log(own.life / pooled.life) ** 2 < _STANDS_OUT * variance or factor < 3.5 * chance:
        return []
    alike = steps > 4 and (factor > 10 or (0.6 < steps / factor < 1.7 and own.timed >= 3))
    short = own if side == "shorter" else others
    if not alike and short.failures < short.units / 3:  # its machines are young, which says nothing of their lives
        return []
    kind = OTHER_UNIT if alike or (factor > 100 and own.timed >= 3) else ODD_LIVES
    return [Finding(kind, side, f"Its typical life is {own.life:.4g}, and the others' {others.life:.4g}.")]
