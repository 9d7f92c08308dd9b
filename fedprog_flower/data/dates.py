"""Timestamps as seconds since 1970, in UTC where they state a zone."""

import re
from collections.abc import Callable
from datetime import date, datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from ..errors import DataError
from .numerals import gap_words
from .options import ReadOptions
from .table import Table, distinct

DAY = 86400.0

_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d.*)?")
_SPLIT = re.compile(r"(.{6,30}?)(?:(?:,? +|T)(\d{1,2}:\d.{1,30}))?")
_CLOCK = re.compile(
    r"(\d{1,2}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))? *([AP]M)? *(Z|UTC|GMT)? *(?:([-+])(\d\d):?([0-5]\d)?)?", re.I
)
_YEAR_LAST = re.compile(r"\d{1,2}[-/.] ?\d{1,2}[-/.] ?(\d{4}|\d\d)")
_ORDERS = {"dmy": ("%d %m %Y", "%d %m %y"), "mdy": ("%m %d %Y", "%m %d %y"), "ymd": ("%y %m %d",)}
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")


def is_clock(cell: object) -> bool:
    """Whether a cell holds a time of day without a date."""
    return _clock(str(cell).strip()) is not None


def seconds(table: Table, column: int, options: ReadOptions, order: str | None) -> tuple[np.ndarray, str | None]:
    """(rows,) A column of timestamps with NaN for gaps, and the order of day and month if the column shows it.

    `order`, from another column, decides where this one leaves it open.
    """
    cells = table.columns[column]
    if cells.dtype.kind == "M":
        return _since_epoch(cells), None
    codes, found = distinct(cells)
    texts = [str(cell).strip() for cell in found]
    if texts and _ISO.fullmatch(texts[0]) and len(set(map(len, texts))) == 1:
        parsed = pd.to_datetime(texts, format="ISO8601", utc=True, errors="coerce", cache=False)
        if not parsed.hasnans:
            return np.append(_since_epoch(np.asarray(parsed.tz_localize(None))), np.nan)[codes], None

    def refuse(index: int, problem: str) -> DataError:
        row = np.argmax(codes == index)
        return table.error(row, column, f"{table.cell(row, column)} {problem}")

    gaps = gap_words(options)
    values = np.full(len(texts) + 1, np.nan)
    day_of = np.full(len(texts) + 1, -1)
    days: dict[str, int] = {}
    first: list[int] = []
    zoned: dict[bool, int] = {}
    for i, text in enumerate(texts):
        if text.casefold() in gaps:
            continue
        parts = _SPLIT.fullmatch(text if text.isascii() else " ".join(text.split()))
        clock = _clock(parts[2] or "0:00") if parts else None
        if parts is None or clock is None:
            raise refuse(i, _UNREADABLE)
        values[i] = clock[0]
        if parts[2]:
            zoned.setdefault(clock[1], i)
        day_of[i] = days.setdefault(parts[1], len(days))
        if len(first) < len(days):
            first.append(i)
    if len(zoned) > 1:
        raise refuse(zoned[False], "has no time zone, but other rows have one. State it on every row or on none.")
    midnights, order = _days(list(days), options.date_order, order, lambda day, problem: refuse(first[day], problem))
    return (values + np.array([*midnights, np.nan])[day_of])[codes], order


_UNREADABLE = "is neither a number nor a date that can be read. Write an age, or a timestamp like 2024-01-31 08:00."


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
