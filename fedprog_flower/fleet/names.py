"""What units and columns are called."""

import math
import re

MOST_LEVELS = 20
"""Of a text that a model can use."""


def earlier_life(machine: str, number: int) -> str:
    """The name of a life that a repair ended. The present life has the machine's own name."""
    return f"{machine} [life {number}]"


def machine_and_life(unit: str) -> tuple[str, float]:
    """The inverse of `earlier_life`. The present life is the last."""
    match = re.fullmatch(r"(.+) \[life ([0-9]{1,9})\]", unit, re.DOTALL) if unit.endswith("]") else None
    return (match[1], int(match[2])) if match else (unit, math.inf)


def natural_key(name: str) -> tuple[list[str | tuple[int, str]], str, float]:
    """Sort 'pump 2' before 'pump 10', and a machine's lives by their order."""
    name, life = machine_and_life(name)
    parts = re.split(r"([0-9]+)", name.casefold())
    return [(len(part.lstrip("0")), part.lstrip("0")) if i % 2 else part for i, part in enumerate(parts)], name, life


def squeeze(name: str) -> str:
    """The letters and digits of a name, without a unit in brackets: 'Run Time (h)' gives 'runtime'."""
    return re.sub(r"(?<=.)[(\[].*[)\]]|[\W_]", "", name.casefold())


def is_setting(name: str, *, text: bool = False) -> bool:
    """Whether a column of numbers, or a `text`, is an operating condition by default."""
    if text:
        return (
            re.fullmatch("(operating|operation|op|run)?(mode|regime)|operating(state|condition)", squeeze(name))
            is not None
        )
    return re.fullmatch(r"setting_\d+", name.strip().casefold()) is not None


def column_key(name: str) -> str:
    """What two spellings of one column name have in common."""
    return " ".join(name.split()).casefold()
