"""Units of time. Any word will do as one, such as cycles or km, but only durations convert."""

import math
import re
from numbers import Real

from ..base.errors import SettingsError

_DURATIONS = {
    "seconds": (1.0, "s|secs?|seconds?|sekunden"),
    "minutes": (60.0, "mins?|minutes?|minuten"),
    "hours": (3600.0, "h|hrs?|hours?|std|stunden"),
    "days": (86400.0, "d|days?|tage"),
    "weeks": (7 * 86400.0, "wks?|weeks?|wochen"),
    "months": (365.25 / 12 * 86400.0, "months?|monate"),
    "years": (365.25 * 86400.0, "yrs?|years?|jahre"),
}


def unit_name(text: str) -> str:
    """One spelling for each unit: 'h' and 'Hour' give 'hours'."""
    word = " ".join(text.casefold().split())
    usual = (name for name, (_, spellings) in _DURATIONS.items() if re.fullmatch(spellings, word))
    return next(usual, "cycles" if word == "cycle" else word)


def seconds_in(unit: str) -> float | None:
    """None for a unit that is no duration."""
    return _DURATIONS[unit][0] if unit in _DURATIONS else None


def conversion(source: str, target: str) -> float | None:
    """The factor from one unit to another; None if there is none. A unit that is not stated is taken for the other."""
    if source == target or not source or not target:
        return 1.0
    ours, theirs = seconds_in(source), seconds_in(target)
    return ours / theirs if ours and theirs else None


def duration(given: float | str, unit: str, what: str, *, zero: bool = False) -> float:
    """A number, or a text such as '30d' or '12 hours', in this `unit`. `what` it is for goes into an error."""
    match = re.fullmatch(r"\s*(\d*\.?\d+(?:e[-+]?\d+)?)\s*([^\W\d]*)\s*", given) if isinstance(given, str) else None
    own = unit_name({"w": "weeks", "mo": "months", "y": "years"}.get(match[2], match[2])) if match else ""
    value = float(match[1]) if match else float(given) if isinstance(given, Real) else math.nan
    if not (0 < value < math.inf or (zero and value == 0)):
        raise SettingsError(f"The {what} cannot be {given!r}. Give a time above 0, such as 200, 12h or 30d.")
    if (factor := conversion(own, unit)) is None or (own and not unit):
        known = f"are in {unit}. Give it in those" if unit else "have no unit. Give a plain number, or set --time-unit"
        raise SettingsError(f"The {what} cannot be {given!r}, as the ages {known}.")
    return value * factor


def spoken(time: float, unit: str) -> str:
    """With its unit, such as '21 days'. Many hours become days, and a part of a day hours."""
    if seconds := time * (seconds_in(unit) or 0):
        unit = next((name for name in ("days", "hours", "minutes") if seconds >= 2 * _DURATIONS[name][0]), "seconds")
        time = seconds / _DURATIONS[unit][0]
    return f"{time:,.0f} {unit}".rstrip() if time >= 10 else f"{time:.2g} {unit}".rstrip()


def stated_unit(header: str) -> str:
    """The unit that a time column's name states, as 'Age (h)', 'operating_hours' and 'weeks' do; or ''."""
    if own := re.fullmatch(r"time \((.+)\)", header):  # as `Fleet.to_frame` writes it
        return unit_name(own[1])
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header))
    return unit if words and seconds_in(unit := unit_name(words[-1])) else ""
