"""From what the sites say of themselves to one list of columns and one unit of time, or to why there is none."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

from ...base.errors import FederationError, FitError, SettingsError
from ...base.settings import Settings
from ...base.text import listing
from ...fleet.measures import Measures, converter, same_unit
from ...fleet.names import MOST_LEVELS, column_key, is_setting, natural_key, squeeze
from ...fleet.time_units import conversion
from ...protocol.requests import Profile

MOST_SENSORS = 1000
MOST_CONDITIONS = 12


@dataclass
class Agreement:
    """What the sites have in common. A text has a column NAME=LEVEL for each of its levels."""

    sensors: tuple[str, ...]
    conditions: tuple[str, ...]
    levels: tuple[str, ...]
    """Those of all texts, also of one that has the same level everywhere and so is no column."""
    time_unit: str
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    measures: Measures = ()


def agree(profiles: Mapping[str, Profile], settings: Settings) -> Agreement:
    """Columns match by name, and a sensor that a site lacks is a gap there."""
    if tables := [name for name, profile in profiles.items() if profile.ready_made]:
        raise FederationError(f"{listing(tables)}: a ready-made table cannot be standardised. Give the site a fleet.")
    result = Agreement((), (), (), "")
    result.time_unit = _time_unit(profiles, result)
    leaks = {column_key(name): name for profile in profiles.values() for name in profile.leaks}
    spelling, levels, holders = _columns(profiles)
    for key in leaks.keys() & spelling.keys():
        result.warnings.append(f"'{leaks[key]}' gives the failure time away at a site, and is left out everywhere.")
    if many := [spelling[key] for key in levels if len(levels[key]) > MOST_LEVELS]:
        result.notes.append(f"Left out, as texts with more than {MOST_LEVELS} values: {listing(many)}.")
    keys = sorted(spelling, key=lambda key: [int(s) if s.isdecimal() else s for s in re.split(r"(\d+)", key)])
    usable = [key for key in keys if key not in leaks and len(levels.get(key, ())) <= MOST_LEVELS]
    asked = set(map(column_key, (*(settings.sensors or ()), *(settings.conditions or ()))))
    if naming := [key for key in usable if key not in asked and _names_a_site(key, profiles)]:
        usable = [key for key in usable if key not in naming]
        result.notes.append(
            f"Left out {listing(spelling[key] for key in naming)}, by which the model would show each site's own "
            "figures. To use such a column all the same, name it in 'sensors' or 'conditions'."
        )
    conditions = _named(settings.conditions, "conditions", usable, leaks)
    sensors = _named(settings.sensors, "sensors", usable, leaks)
    if settings.conditions is None:
        conditions = [key for key in usable if is_setting(key, text=key in levels) and key not in sensors]
        conditions = [key for key in conditions if key not in levels or holders[key] == set(profiles)]
    sensors = [key for key in (sensors or usable) if key not in conditions]
    result.levels = tuple(name for key in sensors + conditions for name in levels.get(key, ()))
    sensors, conditions = ([key for key in part if len(levels.get(key, "12")) > 1] for part in (sensors, conditions))
    result.sensors, result.conditions = (
        tuple(name for key in part for name in levels.get(key, [spelling[key]])) for part in (sensors, conditions)
    )
    if not 0 < len(result.sensors) <= MOST_SENSORS or len(result.conditions) > MOST_CONDITIONS:
        raise FitError(
            f"A fit takes 1 to {MOST_SENSORS} sensors, and up to {MOST_CONDITIONS} conditions. Here there are "
            f"{len(result.sensors)} and {len(result.conditions)}. Choose them with 'sensors' and 'conditions'."
        )
    for key in conditions:
        if lacking := [site for site in profiles if site not in holders[key]]:
            raise FederationError(
                f"The sites disagree on the conditions: '{spelling[key]}' is missing at {listing(lacking)}. Add it "
                "there, or set 'conditions' to other columns or to none."
            )
    result.warnings += _compare_sensors(list(profiles), {spelling[key]: holders[key] for key in sensors})
    result.measures = _measures(profiles, result)
    return result


def _names_a_site(key: str, profiles: Mapping[str, Profile]) -> bool:
    """Whether a text has one value at some site, which no other has; or a column is called like a site's number."""
    own = [{level for level in map(column_key, p.levels) if level.startswith(f"{key}=")} for p in profiles.values()]
    holders = Counter(level for levels in own for level in levels)
    alone = len(holders) > 1 and any(len(levels) == 1 and holders[min(levels)] == 1 for levels in own)
    return len(profiles) > 1 and (
        alone
        or bool(
            re.fullmatch("(site|plant|factory|facility|location)(id|no|number|code)?", squeeze(key)) and not holders
        )
    )


def _measures(profiles: Mapping[str, Profile], agreement: Agreement) -> Measures:
    """For each column, the unit that most sites state. The others convert their readings."""
    stated: dict[str, dict[str, list[str]]] = {}
    for site, profile in profiles.items():
        for name, unit in profile.measures:
            stated.setdefault(column_key(name), {}).setdefault(unit, []).append(site)
    agreed = []
    for name in agreement.sensors + agreement.conditions:
        if units := stated.get(column_key(name)):
            agreed.append((name, usual := max(sorted(units), key=lambda unit: len(units[unit]))))
            for unit in (unit for unit in sorted(units) if not same_unit(unit, usual)):
                if converter(unit, usual) is None:
                    raise FederationError(
                        f"The sites disagree on the unit of '{name}': {unit} at {listing(units[unit])} cannot become "
                        f"{usual}, as at {listing(units[usual])}. Correct it in the [sensors] of a description."
                    )
                agreement.notes.append(f"'{name}' of {listing(units[unit])} was converted from {unit} to {usual}.")
    if agreed and (silent := [site for site, profile in profiles.items() if not profile.measures]):
        agreement.notes.append(f"The readings of {listing(silent)} state no units, and are taken to be in the others'.")
    return tuple(agreed)


def _columns(profiles: Mapping[str, Profile]) -> tuple[dict[str, str], dict[str, list[str]], dict[str, set[str]]]:
    """By the key of each column: its name, its levels if it is a text, and the sites that have it."""
    spelling: dict[str, str] = {}
    levels: dict[str, dict[str, str]] = {}
    holders: dict[str, set[str]] = {}
    numbers = {column_key(name) for profile in profiles.values() for name in profile.columns}
    for site, profile in profiles.items():
        worded = [(name, level) for name, _, level in (text.partition("=") for text in profile.levels)]
        for name, level in [(name, "") for name in profile.columns] + worded:
            if level and column_key(name) in numbers:  # numbers elsewhere, so a gap here
                continue
            name = spelling.setdefault(key := column_key(name), name)
            holders.setdefault(key, set()).add(site)
            if level:
                levels.setdefault(key, {}).setdefault(column_key(level), f"{name}={level}")
    return spelling, {key: sorted(found.values(), key=natural_key) for key, found in levels.items()}, holders


def _time_unit(profiles: Mapping[str, Profile], agreement: Agreement) -> str:
    """The one that most sites state. The others convert their times."""
    stated = Counter(profile.time_unit for profile in profiles.values() if profile.time_unit)
    unit = max(sorted(stated), key=stated.__getitem__, default="")

    def sites_with(own: str) -> str:
        return listing(name for name, profile in profiles.items() if profile.time_unit == own)

    for own in sorted(stated.keys() - {unit}):
        if conversion(own, unit) is None:
            raise FederationError(
                f"The sites disagree on the time unit: {own} at {sites_with(own)} cannot become {unit}, as at "
                f"{sites_with(unit)}. Give time in one unit at all sites."
            )
        agreement.notes.append(f"The times of {sites_with(own)} were converted from {own} to {unit}.")
    if unit and (plain := sites_with("")):
        agreement.warnings.append(
            f"Other sites count in {unit}, so the times of {plain} are taken as {unit}. State theirs with 'time-unit'."
        )
    return unit


def _named(names: tuple[str, ...] | None, setting: str, usable: list[str], leaks: Mapping[str, str]) -> list[str]:
    wanted = {column_key(name): name for name in names or ()}
    if unknown := [name for key, name in wanted.items() if key not in usable]:
        cause = "it gives the failure time away" if column_key(unknown[0]) in leaks else "no site has readings of it"
        raise SettingsError(
            f"'{setting}' names '{unknown[0]}', but {cause}. `fedprog check FILE` lists a file's columns."
        )
    return [key for key in usable if key in wanted]


def _compare_sensors(sites: list[str], holders: dict[str, set[str]]) -> list[str]:
    sharing = set().union(*(own for own in holders.values() if len(own) > min(len(sites) - 1, 1)))
    if strangers := [site for site in sites if site not in sharing]:
        raise FederationError(
            f"The sites disagree on the sensors: {listing(strangers)} has none in common with the others. Together "
            f"they have {listing(holders)}. Give a sensor the same name at all sites."
        )
    lacking = {name: [site for site in sites if site not in own] for name, own in holders.items()}
    return [f"The sensor '{name}' is missing at {listing(at)}: a gap there." for name, at in lacking.items() if at]
