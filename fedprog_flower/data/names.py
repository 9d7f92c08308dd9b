"""What columns and units are called."""

import re

NASA_COLUMNS = ("unit", "time", *(f"setting_{i}" for i in range(1, 4)), *(f"sensor_{i}" for i in range(1, 22)))


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sort 'pump 2' before 'pump 10'."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", name))], name
