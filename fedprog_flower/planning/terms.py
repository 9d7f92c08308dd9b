"""The terms under which a plan is made: its costs, and how often it is made again."""

import math
import re
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..base.errors import FedprogWarning, SettingsError
from ..base.text import listing
from ..fleet.clocks import Pace
from ..fleet.fleet import Fleet
from ..fleet.names import column_key
from ..model.lead_times import REVIEW_INTERVAL
from ..model.model import Model
from ..numerics.survival.distribution import RemainingLife

Cost = float | str | Mapping[str, float]
"""One cost for all parts, or costs by name, as in '1,bearing=3'. The cost without a name is for the other parts."""
Span = float | str
"""A time in the unit of the data, or a text such as '30d'."""
Parts = list[tuple[str, Model, Fleet]]
"""Each part's name, model and lives, as `each_part` gives them. A model without parts has one, whose name is empty."""

_OTHER_PARTS = ""
"""The name under which the cost of all parts that are not named is kept."""
_DIGITS_ROUND_A_COMMA = re.compile(r"[\d.]+(,\d[\d.]*)+(?=\s*(,|$))")
"""Such as 1,5. It may be one number, or a part's cost and then that of the other parts."""
_LIKE_THOUSANDS = re.compile(r"\d{1,3},\d{3}(\.\d*)?")


@dataclass(frozen=True)
class Timing:
    """When plans are made, and how soon work can follow. The times are on the calendar, as in `clocks`."""

    unit: str
    every: float
    """The time from one review to the next. At each review, the plan is made again."""
    lead: float
    """The notice that work needs."""
    rate: float = 1.0
    """The age that a usual machine gains in a unit of this time. It is 1 without a meter."""

    @staticmethod
    def of(parts: Parts, every: Span | None, lead_time: Span) -> "Timing":
        """Read the user's times. By default, the reviews suit the part with the shortest life."""
        pace = pace_of(parts)
        if every is None:
            every = REVIEW_INTERVAL * shortest_typical_life(parts)
        return Timing(
            unit=pace.unit,
            every=pace.span(every, "time between plans"),
            lead=pace.span(lead_time, "lead time", zero=True),
            rate=pace.usual_rate,
        )

    @property
    def window(self) -> float:
        """The time until work from the next plan could be done."""
        return self.lead + self.every


def pace_of(parts: Parts) -> Pace:
    """How fast the machines age from today on. All parts of a machine age alike."""
    _, model, fleet = parts[0]
    last_lives = np.flatnonzero(np.diff(fleet.machine, append=-1))
    return Pace.of(fleet, model.summary.time_unit).take(last_lives)


def typical_life(model: Model, fleet: Fleet) -> float:
    """The typical life of the model's training units, in the fleet's unit of time."""
    return model.summary.typical_life / model.time_factor(fleet)


def shortest_typical_life(parts: Parts) -> float:
    return min(typical_life(model, fleet) for _, model, fleet in parts)


def rul_by_age(model: Model, fleet: Fleet, age: np.ndarray) -> RemainingLife:
    """The remaining life by the age alone. Both are in the fleet's unit of time."""
    to_model_unit = model.time_factor(fleet)
    return model.by_age(folded=False).at(age * to_model_unit).scaled(1 / to_model_unit)


def spares_horizons(spares: Sequence[Span] | str, pace: Pace) -> np.ndarray:
    """(horizons,) The times on the calendar, from a list or from a text such as '30d,90d'."""
    given = spares.split(",") if isinstance(spares, str) else np.atleast_1d(np.array(spares, dtype=object))
    return np.array([pace.span(horizon, "horizon of the spares") for horizon in given])


def check_level(level: float) -> None:
    """Refuse what cannot be the probability of an interval."""
    if not 0 < level < 1:
        raise SettingsError(f"The level cannot be {level}. Give a number between 0 and 1, such as 0.9.")


def interval_ends(level: float) -> list[float]:
    """The levels of the two quantiles between which a central interval lies."""
    return [(1 - level) / 2, (1 + level) / 2]


def check_both_costs_or_neither(planned_cost: Cost | None, failure_cost: Cost | None) -> None:
    if (planned_cost is None) != (failure_cost is None):
        raise SettingsError("One cost says nothing without the other. Give both --planned-cost and --failure-cost.")


def costs_by_part(given: Cost, what: str, needed: Collection[str], known: Collection[str] = ()) -> dict[str, float]:
    """The cost of each `needed` part. Other `known` parts may be named too. Errors call the cost `what`."""
    stated = _stated_costs(given, what, needed)

    allowed = {column_key(name) for name in [*needed, *known]}
    unknown = stated.keys() - allowed - {_OTHER_PARTS}
    if unknown:
        remedy = f"Choose from {listing(needed)}." if any(needed) else "The model has no parts, so give one number."
        raise SettingsError(f"The {what} names the part '{min(unknown)}'. {remedy}")

    lacking = [name for name in needed if column_key(name) not in stated]
    if lacking and _OTHER_PARTS not in stated:
        raise SettingsError(f"The {what} of {listing(lacking)} is missing. Add it, or a number for all other parts.")
    return {name: stated.get(column_key(name)) or stated[_OTHER_PARTS] for name in needed}


def visit_cost_of(given: float | str | None) -> float:
    """The cost of a visit to a machine, which is the same for all its parts."""
    try:
        cost = 0.0 if given is None else float(given)
    except (TypeError, ValueError):
        cost = math.nan
    if not 0 <= cost < math.inf:
        raise SettingsError(f"The visit cost cannot be '{given}'. Give one number without commas, such as 1500 or 0.5.")
    return cost


def _stated_costs(given: Cost, what: str, needed: Collection[str]) -> dict[str, float]:
    """The costs that the user gave, by the key of the part's name."""
    entries: list[tuple[str, object]]
    if isinstance(given, Mapping):
        entries = list(given.items())
    else:
        pieces = [entry.rpartition("=") for entry in str(given).split(",")]
        entries = [(name, value) for name, _, value in pieces]
        _refuse_a_comma_in_a_number(str(given), what, [name for name, _ in entries], needed)

    stated = {}
    for name, value in entries:
        if column_key(name) in stated:
            twice = f"the part '{name.strip()}'" if name.strip() else "a number without a part"
            raise SettingsError(f"The {what} has {twice} twice. Give each cost once, as in 1,bearing=3.")
        stated[column_key(name)] = _parse_cost(value, what)
    return stated


def _refuse_a_comma_in_a_number(text: str, what: str, names: list[str], needed: Collection[str]) -> None:
    """A comma separates costs. Between digits it passes only as in 'bearing=3,1', where other parts need the 1.

    That too may be a decimal comma, so there is a warning.
    """
    keys = [column_key(name) for name in names]
    serves_other_parts = keys.count(_OTHER_PARTS) == 1 and any(column_key(name) not in keys for name in needed)
    for match in _DIGITS_ROUND_A_COMMA.finditer(text):
        if serves_other_parts and not _LIKE_THOUSANDS.fullmatch(match[0]):
            _warn_of_a_comma(match[0], what)
            continue
        raise SettingsError(
            f"The {what} has '{match[0]}', which could be one number or two. Write numbers without commas, as in 1500 "
            "or 1.5, and put the cost of all other parts first, as in 1500,bearing=3000."
        )


def _warn_of_a_comma(digits: str, what: str) -> None:
    own, _, others = digits.partition(",")
    text = (
        f"The {what} has '{digits}', which is taken as two costs: {own} for the part before it, and {others} for all "
        f"other parts. If it is one number, write {own}.{others}. If not, put the cost of the other parts first."
    )
    warnings.warn(text, FedprogWarning, stacklevel=1)


def _parse_cost(value: object, what: str) -> float:
    try:
        cost = float(str(value))
    except ValueError:
        cost = math.nan
    if not 0 < cost < math.inf:
        raise SettingsError(f"The {what} cannot be '{value}'. Give a number above 0, or some as in 1,bearing=3.")
    return cost
