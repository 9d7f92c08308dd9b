"""From the sites' profiles to one list of sensors and one time scale, or to the reason why there is none."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..data.fleet import column_key
from ..errors import FederationError, FitError, SettingsError
from ..numerics.linalg import ratio
from ..settings import Settings
from ..text import listing

if TYPE_CHECKING:
    from ..protocol import Profile

MOST_SENSORS = 1000
MOST_CONDITIONS = 12


def is_setting(name: str) -> bool:
    """Whether a column is an operating condition by default."""
    return re.fullmatch(r"setting_\d+", column_key(name)) is not None


@dataclass
class Agreement:
    """What the sites have in common."""

    sensors: tuple[str, ...]
    conditions: tuple[str, ...]
    centres: dict[str, float]
    ranges: dict[str, float]
    """How far a column typically swings within a unit."""
    life: float
    step: float
    time_unit: str
    warnings: list[str] = field(default_factory=list)


def agree(profiles: Mapping[str, "Profile"], settings: Settings) -> Agreement:
    """Columns match by name, and a sensor that a site lacks is a gap there."""
    if tables := [name for name, profile in profiles.items() if profile.ready_made]:
        raise FederationError(f"{listing(tables)}: a ready-made table cannot be standardised. Give the site a fleet.")
    spelling = {column_key(name): name for p in reversed(list(profiles.values())) for name in p.columns}
    keys = sorted(spelling, key=lambda key: [int(s) if s.isdecimal() else s for s in re.split(r"(\d+)", key)])
    place = {key: index for index, key in enumerate(keys)}
    counts, medians, ranges = sums = np.zeros((3, len(profiles), len(keys)))
    for row, profile in enumerate(profiles.values()):
        sums[:, row, [place[column_key(name)] for name in profile.columns]] = (
            profile.counts,
            profile.medians,
            profile.ranges,
        )
    leaks = {column_key(name): name for profile in profiles.values() for name in profile.leaks}
    usable = [key for key in keys if counts[:, place[key]].any() and key not in leaks]
    conditions = _named(settings.conditions, "conditions", usable, leaks)
    sensors = _named(settings.sensors, "sensors", usable, leaks)
    if settings.conditions is None:
        conditions = [key for key in usable if is_setting(key) and key not in sensors]
    sensors = [key for key in (sensors or usable) if key not in conditions]
    if not 0 < len(sensors) <= MOST_SENSORS or len(conditions) > MOST_CONDITIONS:
        raise FitError(
            f"There are {len(sensors)} sensors and {len(conditions)} conditions, and a fit takes 1 to "
            f"{MOST_SENSORS} and up to {MOST_CONDITIONS}. Choose them with 'sensors' and 'conditions'."
        )
    units = np.array([profile.units for profile in profiles.values()])
    log_times = np.array([[profile.log_life, profile.log_step] for profile in profiles.values()])
    life, step = np.exp(units @ log_times / units.sum())
    centres, swings = (
        {spelling[key]: float(mean) for key, mean in zip(keys, ratio(total.sum(0), counts.sum(0)), strict=True)}
        for total in (medians, ranges)
    )
    time_unit = max(profile.time_unit for profile in profiles.values())
    named = tuple(spelling[key] for key in sensors), tuple(spelling[key] for key in conditions)
    result = Agreement(*named, centres, swings, float(life), float(step), time_unit)
    result.warnings += [
        f"'{name}' gives the failure time away at a site, and is left out everywhere."
        for key, name in leaks.items()
        if key in spelling
    ]
    sites, chosen = np.array(list(profiles)), [place[key] for key in sensors]
    result.warnings += _compare_times(sites, units, log_times) + _compare_sensors(
        sites, result.sensors, *sums[:, :, chosen]
    )
    if len({profile.time_unit for profile in profiles.values()}) > 1:
        plain = listing(name for name, profile in profiles.items() if not profile.time_unit)
        result.warnings.append(
            f"Other sites' timestamps give {time_unit}, so the times of {plain} are taken as {time_unit}."
        )
    for key in conditions:
        if (lacking := sites[counts[:, place[key]] == 0]).size:
            raise FederationError(
                f"The sites disagree on the conditions: '{spelling[key]}' is missing at {listing(lacking)}. Add it "
                "there, or set 'conditions' to other columns or to none."
            )
    return result


def _named(names: tuple[str, ...] | None, setting: str, usable: list[str], leaks: Mapping[str, str]) -> list[str]:
    wanted = {column_key(name): name for name in names or ()}
    if unknown := [name for key, name in wanted.items() if key not in usable]:
        cause = "it gives the failure time away" if column_key(unknown[0]) in leaks else "no site has readings of it"
        raise SettingsError(
            f"'{setting}' names '{unknown[0]}', but {cause}. `fedprog check FILE` lists a file's columns."
        )
    return [key for key in usable if key in wanted]


def _compare_times(sites: np.ndarray, units: np.ndarray, log_times: np.ndarray) -> list[str]:
    """Another time unit scales the lives and the steps between readings alike. Short lives alone may be real."""
    middle = int(np.argsort(log_times[:, 0])[len(sites) // 2])
    lives, steps = (log_times - log_times[middle]).T / np.log(10)
    odd = abs(lives) > 1
    if not odd.any():
        return []
    shown = [*np.flatnonzero(odd)[:4], middle]
    text = "typical lives are " + ", ".join(f"{np.exp(log_times[i, 0]):.4g} at {sites[i]}" for i in shown)
    if (odd & ((steps * np.sign(lives) > 0.9) | ((abs(lives) > 2) & (units >= 3)))).any():
        raise FederationError(f"The sites disagree on the time unit: {text}. Give time in one unit at all sites.")
    return [f"Check that the sites use one time unit: {text}."]


def _compare_sensors(
    sites: np.ndarray, sensors: tuple[str, ...], counts: np.ndarray, medians: np.ndarray, ranges: np.ndarray
) -> list[str]:
    has, warnings = counts > 0, []
    shared = has.sum(axis=0) > min(len(sites) - 1, 1)
    if (strangers := sites[~(has & shared).any(axis=1)]).size:
        raise FederationError(
            f"The sites disagree on the sensors: {listing(strangers)} has none in common with the others. Together "
            f"they have {listing(sensors)}. Give a sensor the same name at all sites."
        )
    for index in np.flatnonzero(~has.all(axis=0)):
        warnings.append(f"The sensor '{sensors[index]}' is missing at {listing(sites[~has[:, index]])}: a gap there.")
    level, spread = ratio(medians, counts, np.nan), ratio(ranges, counts, np.nan)
    usual = np.nanquantile(spread, 0.5, axis=0, method="lower")
    apart = (abs(level - np.nanquantile(level, 0.5, axis=0, method="lower")) > 10 * usual) & (usual > 0) & (counts >= 3)
    for index in np.flatnonzero(apart.any(axis=0)):
        warnings.append(
            f"The sensor '{sensors[index]}' reads far off at {listing(sites[apart[:, index]])}. Check its unit."
        )
    return warnings
