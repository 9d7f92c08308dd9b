"""Units of measure, through Pint. It is slow to load, so units that are spelt alike do without it."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

Measures = tuple[tuple[str, str], ...]
"""Columns with their units."""
_SPELLINGS = {
    "degC": r"(°|º|deg\.? ?|degrees? )?c|celsius|℃",
    "degF": r"(°|º|deg\.? ?|degrees? )?f|fahrenheit|℉",
    "rpm": "rpm|1/min|u/min|r/min|min-1",
    "psi": "psia?",
    "bar": "bara?",
    "psig": "psig",
    "barg": r"barg|bar ?\(g\)",
    "kPag": "kpag",
    "gallon / minute": "gpm",
    "liter / minute": "lpm|l/min",
}
"""As plants write them. To Pint, C and F would be the coulomb and the farad."""


def same_unit(first: str, second: str) -> bool:
    return first.replace(" ", "") == second.replace(" ", "")


def converter(source: str, target: str) -> Callable[[np.ndarray], np.ndarray] | None:
    """None if one is unknown, or they measure different things. A gauge pressure converts only to another."""
    if same_unit(source, target):
        return lambda values: values
    try:
        ours, theirs = map(_unit, (source, target))
        zero, one = _registry().convert(np.array([0.0, 1.0]), ours, theirs)
        linear = np.isclose(_registry().convert(2.0, ours, theirs), 2 * one - zero)
    except Exception:  # Pint's parser fails in many ways
        return None
    # Pint counts a turn as 2 pi, so rpm would become a wrong number of hertz.
    if not linear or ("radian" in str(_registry().get_root_units(ours / theirs)[1]) if not zero else False):
        return None
    return lambda values: values * (one - zero) + zero


def _unit(text: str) -> Any:
    if len(text := text.strip()) > 30 or re.search(r"(\*\*|\^).*(\*\*|\^)|\d{3}", text):  # a site may send anything
        raise ValueError(text)
    usual = next((name for name, pattern in _SPELLINGS.items() if re.fullmatch(pattern, text, re.IGNORECASE)), text)
    return _registry().parse_units(re.sub(r"(?<=[a-z])([23])\b", r"**\1", usual))


@cache
def _registry() -> Any:
    import pint

    registry: Any = pint.UnitRegistry()
    for definition in "barg = [gauge_pressure]", "psig = 0.0689475729 * barg", "kPag = 0.01 * barg":
        registry.define(definition)
    return registry
