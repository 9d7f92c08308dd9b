"""Timestamps as seconds since 1970, in UTC where they state a zone."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...fleet.dates import DAY
from ..options import ReadOptions
from .numerals import gap_words
from .table import Table, distinct

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_SPLIT = re.compile(r"(.{6,30}?)(?:(?:,? +|T)(\d{1,2}:\d.{1,30}))?")
_CLOCK = re.compile(
    r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? *([AP]M)? *(Z|UTC|GMT)? *(?:([-+])(\d\d):?([0-5]\d)?)?", re.I
)
_ZONE = re.compile(r"\d:\d\d(?::\d\d[.,\d]*)? *(?:[AP]M)? *(?:Z|UTC|GMT|(?:UTC|GMT)? *([-+]\d\d:?\d*))$", re.I)
_DIGITS = re.compile(r"\d+[-/.]\d+[-/.]\d+")
_YEAR_LAST = re.compile(r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(\d{4}|\d\d)")
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_UNREADABLE = "is neither a number nor a date that can be read. Write an age, or a timestamp like 2024-01-31 08:00."

_Coded = tuple[np.ndarray, list[str]]


def is_clock(cell: object) -> bool:
    """Whether a cell holds a time of day without a date."""
    return _clock(str(cell).strip()) is not None


def is_date(text: str) -> bool:
    day = match[1] if (match := _SPLIT.fullmatch(text)) else text
    return any(_midnight(day, formats) is not None for formats in (_PLAIN, *_ORDERS.values()))


def seconds(table: Table, column: int, options: ReadOptions, order: str | None) -> tuple[np.ndarray, str | None]:
    """(rows,) A column of timestamps with NaN for gaps, and the order of day and month if the column shows it.

    `order`, from another column, decides where this one leaves it open. One with a zone is noted in the table.
    """
    cells = table.columns[column]
    if cells.dtype.kind == "M":
        return _since_epoch(cells), None
    codes, found = distinct(cells)
    texts = [str(cell).strip() for cell in found]
    if zones := {match[1] or "" for text in texts[:: len(texts) // 500 + 1] if (match := _ZONE.search(text))}:
        table.zones[table.headers[column]] = min((zone for zone in zones if zone.strip("+-:0")), default="")
    if texts and _ISO.fullmatch(texts[0]) and len(set(map(len, texts))) == 1:
        parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce", cache=False)
        if not parsed.hasnans:
            return np.append(_since_epoch(np.asarray(parsed.tz_localize(None))), np.nan)[codes], None

    def refuse(index: int | np.integer, problem: str) -> DataError:
        row = np.argmax(codes == index)
        return table.error(row, column, f"{table.cell(row, column)} {problem}")

    (day_of, days), (clock_of, clocks) = _split(texts, gap_words(options))
    readings = [_clock(clock or "0:00") for clock in clocks]
    if None in readings:
        raise refuse(np.argmax(clock_of == readings.index(None)), _UNREADABLE)
    times, zoned = np.array(readings, dtype=float).reshape(-1, 2).T
    if zoned.any() and (naive := [i for i, clock in enumerate(clocks) if clock and not zoned[i]]):
        problem = "has no time zone, but other rows have one. State it on every row or on none."
        raise refuse(np.argmax(clock_of == naive[0]), problem)
    midnights, order = _days(
        days, options.date_order, order, lambda day, problem: refuse(np.argmax(day_of == day), problem)
    )
    return np.append(np.array([*midnights, np.nan])[day_of] + times[clock_of], np.nan)[codes], order


def _split(texts: list[str], gaps: set[str]) -> tuple[_Coded, _Coded]:
    """The days and the times of day, of which there are far fewer than timestamps. A gap has no day."""
    days, clocks = (_coded([text.partition(" ")[part] for text in texts]) for part in (0, 2))
    if all(_DIGITS.fullmatch(day) for day in days[1]) and all(not clock or _clock(clock) for clock in clocks[1]):
        return days, clocks
    pairs: list[tuple[str | None, str]] = []
    for text in texts:
        match = _SPLIT.fullmatch(" ".join(text.split()))
        pairs.append((None, "") if text.casefold() in gaps else (match[1], match[2] or "") if match else (text, ""))
    return _coded([day for day, _ in pairs]), _coded([clock for _, clock in pairs])


def _coded(texts: Sequence[str | None]) -> _Coded:
    codes, found = pd.factorize(np.array(texts, dtype=object))
    return codes, found.tolist()


def _days(
    days: list[str], given: str | None, hint: str | None, refuse: Callable[[int, str], DataError]
) -> tuple[list[float | None], str | None]:
    """Midnight of each day, and the one order of day, month and year that fits them all."""
    unclear = [_YEAR_LAST.fullmatch(day) is not None for day in days]
    if not any(unclear):
        midnights = [_midnight(day, _PLAIN) for day in days]
        if None in midnights:
            raise refuse(midnights.index(None), _UNREADABLE)
        return midnights, None
    if not all(unclear):  # what a spreadsheet leaves when it swaps day and month wherever it can
        other = unclear.index(False)
        if _midnight(days[other], _PLAIN) is None:
            raise refuse(other, _UNREADABLE)
        raise refuse(unclear.index(True), f"is written unlike '{days[other]}'. Write all dates in one way.")
    readings = {order: [_midnight(day, _ORDERS[order]) for day in days] for order in ([given] if given else _ORDERS)}
    possible = {order: midnights for order, midnights in readings.items() if None not in midnights}
    if not possible:
        order = min(readings, key=lambda order: readings[order].count(None))
        whose = "that --date-order sets" if given else "of the other rows"
        raise refuse(readings[order].index(None), f"is not a date in the order {whose} ({order}). Correct it.")
    if hint in possible:
        return possible[hint], hint
    (order, midnights), *rivals = possible.items()
    for _, other_reading in rivals:
        if other_reading != midnights:
            raise refuse(
                next(i for i, day in enumerate(midnights) if day != other_reading[i]),
                "is ambiguous: no date in the column settles the order of day and month. "
                f"Set --date-order to {' or '.join(possible)}.",
            )
    return midnights, None if rivals else order


@lru_cache(maxsize=65536)
def _midnight(day: str, formats: tuple[str, ...]) -> float | None:
    text = re.sub(r"[-/., ]+", " ", day)
    for layout in formats:
        try:
            return (datetime.strptime(text, layout).date() - date(1970, 1, 1)).days * DAY
        except ValueError:
            continue
    return None


@lru_cache(maxsize=131072)
def _clock(text: str) -> tuple[float, bool] | None:
    """Seconds after midnight in UTC, and whether a zone was stated."""
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hours, minutes, rest, half, utc, sign, zone_hours, zone_minutes = match.groups()
    if int(hours) > (12 if half else 24):
        return None
    hour = int(hours) % 12 + 12 * (half.upper() == "PM") if half else int(hours)
    offset = (int(zone_hours) * 60 + int(zone_minutes or 0)) * int(f"{sign}1") if sign else 0
    return (hour * 60 + int(minutes) - offset) * 60 + float((rest or "0").replace(",", ".")), bool(utc or sign)


def _since_epoch(stamps: np.ndarray) -> np.ndarray:
    return np.asarray((stamps.astype("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"))
