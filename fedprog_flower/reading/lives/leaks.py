"""Find columns that give the failure time away, by name or by behaviour.

A model that is trained on such a column looks perfect and is useless, since no running machine has it. The tests
of behaviour ask for an exact relation, up to rounding, so a sensor that merely follows wear closely passes them.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...fleet.fleet import Fleet, TextColumn
from ...fleet.names import column_key

_SPAN = "(time|life|lifetime|cycles?|hours?|hrs|days?|weeks?|minutes?|seconds?|steps?)"
_NAME = re.compile(
    rf"\b(rul|ttf|rlt|restlebensdauer)\b|\b(remaining|residual) ?(useful ?)?{_SPAN}\b|\b{_SPAN} ?(remaining|left)$"
    rf"|\b{_SPAN} ?(to|until|till|before) ?(fail|failure|breakdown|eol|end of life)\b"
    rf"|^(max|last|final) ?cycles?$|^(end of life|eol|total life)$|\blife ?(used|consumed|fraction|ratio)\b"
)
_RATIOS = np.array([1, 7, 24, 60, 168, 1440, 3600, 86400])
"""Between units of time."""
_UNITS, _POINTS = 400, 20_000


def name_gives_away(name: str) -> bool:
    """Whether a name says 'remaining life' in one of the usual ways."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|[\W_]+", " ", re.sub(r"[(\[].*[)\]]\s*$", "", name))
    return _NAME.search(words.strip().casefold()) is not None


@dataclass(frozen=True)
class _Points:
    """Some readings of one column, on one clock. All arrays are (points,)."""

    value: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    first: np.ndarray
    """The time of the unit's first row."""
    end: np.ndarray
    step: float
    """The last decimal place of the values, or 0."""

    def __getitem__(self, chosen: np.ndarray) -> "_Points":
        arrays = (self.value, self.unit, self.time, self.first, self.end)
        value, unit, time, first, end = (array[chosen] for array in arrays)
        return _Points(value, unit, time, first, end, self.step)

    @property
    def tolerance(self) -> float:
        """What rounding explains. Coarse values must fit exactly, or any few of them would."""
        spread = float(np.ptp(self.value))
        return max(self.step if spread >= 10 * self.step and len(self.value) >= 20 else 0.0, 1e-5 * spread)

    def centred(self, array: np.ndarray) -> np.ndarray:
        """An array less its mean in each unit."""
        return np.asarray(array - (np.bincount(self.unit, array) / np.bincount(self.unit).clip(1))[self.unit])


def find_leaks(fleet: Fleet, needed: tuple[str, ...] = ()) -> dict[str, str]:
    """The columns and texts that give the answer away, each with the reason. Those that are `needed` are spared."""
    keys, codes = set(map(column_key, needed)), [_by_nearness(fleet, text) for text in fleet.texts]
    found = _leaks(fleet)
    if codes:
        worded = replace(fleet, columns=tuple(text.name for text in fleet.texts), values=np.column_stack(codes))
        spared = {text.name for text in fleet.texts if any(map(text.owns, needed))}
        found |= {name: reason for name, reason in _leaks(worded, _is_warning_label).items() if name not in spared}
    return {name: reason for name, reason in found.items() if column_key(name) not in keys}


def without(fleet: Fleet, leaks: list[str]) -> Fleet:
    keep = [name not in leaks for name in fleet.columns]
    return replace(
        fleet,
        columns=tuple(name for name in fleet.columns if name not in leaks),
        values=np.compress(keep, fleet.values, axis=1),
        texts=tuple(text for text in fleet.texts if text.name not in leaks),
        leaks=tuple(leaks),
        withheld=fleet.select(leaks),
    )


def _by_nearness(fleet: Fleet, text: TextColumn) -> np.ndarray:
    """(rows,) The levels numbered from the one that is farthest from the end."""
    left, counts = (
        np.bincount(text.codes + 1, w, len(text.levels) + 1)[1:] for w in (fleet.end[fleet.row_unit] - fleet.age, None)
    )
    return np.append(np.argsort(np.argsort(-left / np.maximum(counts, 1))), np.nan)[text.codes]


def _leaks(fleet: Fleet, only: Callable[[_Points], bool] | None = None) -> dict[str, str]:
    """Unless the outcomes are stated, the units may in truth be still running, as in a file to predict from."""
    found = {name: "is named like the remaining life" for name in fleet.columns if name_gives_away(name)}
    chosen = np.concatenate([_thin(np.flatnonzero(fleet.failed == state), _UNITS // 2) for state in (False, True)])
    rows = np.flatnonzero(np.isin(np.arange(len(fleet)), chosen)[fleet.row_unit])
    probe = _thin(rows, 2000)
    change = np.diff(fleet.values[probe], axis=0)[np.diff(fleet.row_unit[probe]) == 0]
    rises, falls = (change > 0).any(axis=0), (change < 0).any(axis=0)
    counters = np.flatnonzero(rises & ~falls)[:4]
    for column in np.flatnonzero(~(rises & falls)).tolist():
        if fleet.columns[column] not in found:
            seen = _thin(rows[~np.isnan(fleet.values[rows, column])], _POINTS)
            reason = _behaviour(fleet, seen, column, counters, only)
            if reason:
                found[fleet.columns[column]] = reason
    found = dict.fromkeys(_set_at_failure(fleet, probe), "is set only on the row of a failure") | found
    return {name: found[name] for name in fleet.columns if name in found}


def _set_at_failure(fleet: Fleet, probe: np.ndarray) -> list[str]:
    """Such as the downtime, or a flag for each mode of failure. The rows of the `probe` rule most columns out."""
    before, lasts = np.ones(len(fleet.age), dtype=bool), fleet.last_rows[fleet.failed]
    before[lasts] = False
    if fleet.outcomes != "stated" or before.sum() < 3 * len(lasts) or not (probed := probe[before[probe]]).size:
        return []
    sample, names = np.nan_to_num(fleet.values[probed]), []
    for column in np.flatnonzero((sample == sample[0]).all(axis=0)):
        differs = np.nan_to_num(fleet.values[:, column], nan=sample[0, column]) != sample[0, column]
        if differs[lasts].sum() >= 3 and not differs[before].any():
            names.append(fleet.columns[column])
    return names


def _thin(indices: np.ndarray, most: int) -> np.ndarray:
    return indices[:: len(indices) // most + 1]


def _behaviour(
    fleet: Fleet, rows: np.ndarray, column: int, counters: np.ndarray, only: Callable[[_Points], bool] | None
) -> str | None:
    """With `only`, the values are codes, which that test alone suits."""
    value, unit, stated = fleet.values[rows, column], fleet.row_unit[rows], fleet.outcomes == "stated"
    if len(rows) < 6 or value.min() == value.max():
        return None
    change = np.diff(value)[np.diff(unit) == 0]
    if (change > 0).any() and (change < 0).any():
        return None
    failed, step, firsts = fleet.failed[unit], _last_place(value), fleet.starts[unit]
    by_age = _Points(value, unit, fleet.age[rows], fleet.age[firsts], fleet.end[unit], step)
    by_row = _Points(value, unit, rows - firsts + 1.0, np.ones(len(rows)), np.diff(fleet.starts)[unit] * 1.0, step)
    by_last_row = replace(by_age, end=fleet.age[fleet.last_rows][unit])
    for points in (by_age, by_last_row, by_row) if np.count_nonzero(failed) >= 6 else ():
        for test, reason in _TESTS if change.any() else ((_is_lifetime, "holds each unit's lifetime"),):
            if only in (None, test) and test(points[failed]):
                return reason
    if not change.any() and _is_outcome(by_age, failed):
        return "tells the failed units from the others"
    if not change.any() and not only and _is_later_end(by_last_row):
        return "holds an age just after each unit's last row; if that is its end, name it with --end-column"
    if only or not (change < 0).any():
        return None
    if not (stated and len(np.unique(unit[failed])) >= 3):  # else the failures have shown that it is no countdown
        running = stated and not fleet.failed.any()
        if _counts_to_later(by_age, None if running else _RATIOS) or _counts_to_later(by_row, _RATIOS[:1]):
            return "counts down to a failure after the last row"
    for counter in counters:  # remaining operating hours, in a table of timestamps
        hours = fleet.values[rows, counter]
        points = _Points(value, unit, hours, hours, hours, step)[~np.isnan(hours)]
        if len(np.unique(points.unit)) > 1 and value.min() == 0 and _counts_to_later(points, _RATIOS[:1]):
            return f"counts down as '{fleet.columns[counter]}' counts up"
    return None


def _last_place(value: np.ndarray) -> float:
    for decimals in range(7):
        scaled = value * 10.0**decimals
        if np.abs(scaled - np.round(scaled)).max() < 1e-6:
            return 10.0**-decimals
    return 0.0


def _slope(x: np.ndarray, y: np.ndarray, tolerance: float) -> float | None:
    """The slope of y on x, if a line fits every point."""
    x, y = x - x.mean(), y - y.mean()
    if not x @ x > 0:
        return None
    slope = float(x @ y / (x @ x))
    return slope if np.abs(y - slope * x).max() <= tolerance else None


def _is_countdown(points: _Points) -> bool:
    """A line in the remaining life, the same for all units, perhaps level above a cap."""
    points = points[points.value != points.value[np.argmax(points.end - points.time)]]
    if len(points.value) < 5 or len(np.unique(points.value)) < 3:
        return False
    left, tolerance = points.end - points.time, points.tolerance
    slope = _slope(left, points.value, tolerance)
    if slope is None:
        return False
    if _slope(points.time, points.value, 2 * tolerance) is None:
        return bool(len(points.value) >= 12 or abs(slope - 1) < 1e-9)
    # With lives of one length, any function of age is one of the remaining life: only the thing itself counts.
    return _is_ratio(slope, _RATIOS, 1e-3) and bool(np.abs(points.value - slope * left).max() <= tolerance)


def _is_share(points: _Points) -> bool:
    """The share of life that is used or left, as a fraction or a percentage."""
    if len(points.value) < 12 or len(np.unique(points.value)) < 5:
        return False
    for origin, extra in ((0.0, 0.0), (points.first, 0.0), (points.first, 1.0)):
        used = (points.time - origin) / np.maximum(points.end - origin + extra, 1e-300)
        for share in (used, 1 - used, 100 * used, 100 - 100 * used):
            if np.abs(points.value - share).max() <= points.tolerance:
                return _slope(points.time, points.value, 2 * points.tolerance) is None
    return False


def _is_warning_label(points: _Points) -> bool:
    """A class such as 'fails within 30 cycles': it switches at the same remaining life in every unit."""
    levels = np.unique(points.value)
    if not 2 <= len(levels) <= 3 or min(len(np.unique(points.unit[points.value == x])) for x in levels) < 5:
        return False

    def separated(by: np.ndarray) -> bool:
        spans = sorted((by[points.value == level].min(), by[points.value == level].max()) for level in levels)
        return all(earlier[1] < later[0] for earlier, later in pairwise(spans))

    return separated(points.end - points.time) and not separated(points.time)


def _is_lifetime(points: _Points) -> bool:
    """One value a unit, which is a line in its lifetime."""
    each = points[np.unique(points.unit, return_index=True)[1]]
    lives = len(np.unique(each.end))
    if lives < 2 or np.ptp(each.value) == 0:
        return False
    if np.abs(each.value - each.end).max() <= each.step / 2 + 1e-9 * each.end.max():
        return True
    return lives >= 5 and _slope(each.end, each.value, points.tolerance) is not None


def _is_outcome(points: _Points, failed: np.ndarray) -> bool:
    """A few codes, one a unit, of which none is shared by a failed unit and a censored one."""
    each = np.unique(points.unit, return_index=True)[1]
    value, failed = points.value[each], failed[each]
    enough = min(failed.sum(), (~failed).sum()) >= 8 and len(np.unique(value)) <= min(8, len(each) / 4)
    return bool(enough and not np.intersect1d(value[failed], value[~failed]).size)


def _is_later_end(points: _Points) -> bool:
    """One value a unit, never before its last row, and in step with that: the readings stopped before the end."""
    each = points[np.unique(points.unit, return_index=True)[1]]
    if len(each.value) < 8 or np.ptp(each.end) == 0 or np.mean(each.value >= each.end - each.step / 2) < 0.98:
        return False
    return bool(
        np.median(each.value - each.end) < np.median(each.end) and np.corrcoef(each.value, each.end)[0, 1] > 0.6
    )


def _counts_to_later(points: _Points, ratios: np.ndarray | None) -> bool:
    """Falls with the clock in every unit, each towards a zero of its own, perhaps from a cap."""
    points = points[points.value != points.value.max()]
    if len(points.value) < 8 or len(np.unique(points.value)) < 4:
        return False
    value, time = points.centred(points.value), points.centred(points.time)
    tolerance = points.tolerance
    slope = _slope(time, value, tolerance)
    if slope is None or slope >= 0 or np.ptp(value) < 3 * tolerance:
        return False
    if len(np.unique(points.unit)) == 1:
        return abs(slope + 1) < 1e-9 and bool(points.value.min() >= 0)
    if _slope(points.time, points.value, 2 * tolerance) is not None:
        return False
    return ratios is None or _is_ratio(-slope, ratios, min(0.02, tolerance / float(np.ptp(value))))


def _is_ratio(slope: float, ratios: np.ndarray, within: float) -> bool:
    return slope > 0 and bool(np.abs(abs(np.log(slope)) - np.log(ratios)).min() <= within)


_TESTS = (
    (_is_countdown, "counts down to failure"),
    (_is_share, "is the share of life that is used or left"),
    (_is_warning_label, "switches at a fixed time before failure"),
)
