"""Moments in a calendar. They are seconds since 1970: in UTC if the tables have a zone, and else at face value."""

import math
import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from ..base.errors import SettingsError

DAY = 86400.0
_LAST = datetime(9999, 1, 1, tzinfo=UTC).timestamp()


def named_zone(name: str) -> tzinfo:
    """Such as Europe/Berlin or +09:00. No name is UTC."""
    try:
        if match := re.fullmatch(r"(?:UTC|GMT)?(?:([-+])(\d\d?):?(\d\d)?)?", name, re.IGNORECASE):
            return timezone(int(f"{match[1] or ''}1") * timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0)))
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise SettingsError(f"'time-zone' cannot be '{name}'. Give one such as Europe/Berlin, UTC or +09:00.") from None


def moment(given: str | date, zone: str = "") -> float:
    """A date is its midnight, and a time without an offset is in the tables' `zone`."""
    try:
        stamp = datetime.fromisoformat(str(given).strip())
    except ValueError:
        raise SettingsError(f"'{given}' is no date. Write it as 2024-03-01, or as '2024-03-01 06:00'.") from None
    return (stamp if stamp.tzinfo and zone else stamp.replace(tzinfo=named_zone(zone))).timestamp()


def written(seconds: float, zone: str = "", precision: str = "seconds") -> str:
    """In ISO 8601, to 'days', 'minutes' or 'seconds'. Empty for NaN, and for what no calendar reaches."""
    if math.isnan(seconds) or abs(seconds) > _LAST:
        return ""
    stamp = (datetime.fromtimestamp(0, UTC) + timedelta(seconds=round(seconds))).astimezone(named_zone(zone))
    if precision == "days":
        return stamp.date().isoformat()
    return (stamp if zone else stamp.replace(tzinfo=None)).isoformat(" ", precision)
