"""Time zones, and the hour that comes twice when summer time ends."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from ...fleet.dates import DAY, named_zone
from ..cells.table import Table

_HOUR = 3600.0


def zone_of(table: Table, column: int, times: np.ndarray) -> str:
    """'offset' or 'utc' if the timestamps state one, 'none' if they do not, and 'date' if they have no time of day."""
    if (header := table.headers[column]) in table.zones:
        return "offset" if table.zones[header] else "utc"
    return "none" if np.nansum(times[:: len(times) // 10_000 + 1] % DAY) else "date"


def standard_offset(name: str) -> float:
    """Of the zone in winter, in seconds."""
    offsets = (datetime(2024, month, 1, tzinfo=named_zone(name)).utcoffset() or timedelta() for month in (1, 7))
    return min(offsets).total_seconds()


def in_standard_time(times: np.ndarray, stated: str, name: str) -> np.ndarray:
    """Times of any `zone_of` on one clock: that of the zone `name` in winter, on which a date's midnight stays one."""
    zone, winter = named_zone(name), standard_offset(name)
    if stated != "none":
        return times + winter * (stated != "date")
    hours, places = np.unique(np.nan_to_num(np.clip(times, 0, 4e9)) // _HOUR, return_inverse=True)
    walls = (datetime.fromtimestamp(hour * _HOUR, UTC).replace(tzinfo=zone) for hour in hours)
    return times + winter - np.array([(wall.utcoffset() or timedelta()).total_seconds() for wall in walls])[places]


def with_repeated_hour(times: np.ndarray, series: np.ndarray) -> np.ndarray | None:
    """Both passes through that hour, one after the other within it. None if no time comes twice on such a night.

    `series` numbers the rows that are of one unit and sensor. All other times stay, and so agree with the logs'.
    """
    days, hours = times // DAY, times % DAY // _HOUR
    nightly = np.flatnonzero(((days + 4) % 7 == 0) & ((hours <= 3) | (hours == 23)))  # on a Sunday
    nightly = nightly[np.isin(pd.to_datetime(times[nightly], unit="s").month, (3, 4, 10, 11))]
    rows = pd.DataFrame({"series": series[nightly], "time": times[nightly]})
    second = rows.duplicated().to_numpy()
    twice = np.unique(times[nightly][second] // _HOUR)
    if not len(twice) or len(np.unique(twice // 24)) < len(twice):
        return None
    ordered = np.argsort(series, kind="stable")
    newest_first = np.median(np.diff(times[ordered])) < 0
    within, times = np.isin(times[nightly] // _HOUR, twice), times.copy()
    times[nightly[within]] += (_HOUR * (second != newest_first) - times[nightly] % _HOUR)[within] / 2
    return times
