"""What a plan is made under: its costs, and when it is made again."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

from ..base.errors import SettingsError
from ..base.text import listing
from ..fleet.fleet import Fleet
from ..fleet.names import column_key
from ..fleet.time_units import duration
from ..model.lead_times import LOOK
from ..model.model import Model

Cost = float | str | Mapping[str, float]
"""One for all parts; or some by name, as in '1,bearing=3', where one without a name is for the others."""
Span = float | str
"""A time in the unit of the data, or a text such as '30d'."""
Parts = list[tuple[str, Model, Fleet]]
"""As `each_part`."""


@dataclass(frozen=True)
class Timing:
    """In the unit of the data."""

    unit: str
    every: float
    lead: float

    @staticmethod
    def of(parts: Parts, every: Span | None, lead_time: Span) -> "Timing":
        """By default the looks suit the part that lasts least."""
        unit = parts[0][2].time_unit or parts[0][1].summary.time_unit
        usual = LOOK * min(typical_life(model, fleet) for _, model, fleet in parts)
        between = duration(usual if every is None else every, unit, "time between looks")
        return Timing(unit, between, duration(lead_time, unit, "lead time", zero=True))


def typical_life(model: Model, fleet: Fleet) -> float:
    """In the fleet's unit."""
    return model.summary.typical_life / model.per_unit_of(fleet)


def costs_by_part(given: Cost, what: str, needed: Collection[str], known: Collection[str] = ()) -> dict[str, float]:
    """For each of the `needed` parts. Others that are `known` may be named too."""
    pairs = (
        (text.rpartition("=")[::2] for text in str(given).split(","))
        if not isinstance(given, Mapping)
        else given.items()
    )
    stated = {column_key(name): _cost(value, what) for name, value in pairs}
    if unknown := stated.keys() - {"", *map(column_key, [*needed, *known])}:
        remedy = f"Choose from {listing(needed)}." if any(needed) else "The model has no parts, so give one number."
        raise SettingsError(f"The {what} names the part '{min(unknown)}'. {remedy}")
    if "" not in stated and (lacking := [name for name in needed if column_key(name) not in stated]):
        raise SettingsError(f"The {what} of {listing(lacking)} is missing. Add it, or a number for all other parts.")
    return {name: stated.get(column_key(name)) or stated[""] for name in needed}


def _cost(value: object, what: str) -> float:
    try:
        if 0 < (cost := float(str(value))) < math.inf:
            return cost
    except ValueError:
        pass
    raise SettingsError(f"The {what} cannot be '{value}'. Give a number above 0, or some as in 1,bearing=3.")
