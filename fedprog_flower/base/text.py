"""Names from users' files, made harmless for the place where they are shown."""

import math
from collections.abc import Iterable, Sequence

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey. Line breaks stay."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text


def listing(names: Iterable[str], most: int = 8) -> str:
    """Join names with commas, cutting a long list short."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def percent(risk: float) -> str:
    """A risk in whole percent, which never claims certainty."""
    whole = math.floor(100 * risk + 0.5)
    return "<1%" if whole < 1 else ">99%" if whole > 99 else f"{whole}%"


def table(rows: Sequence[Sequence[object]]) -> str:
    """Lay rows out in columns for a terminal, the first to the left and the others to the right."""
    cells = [
        [f"{cell:.4g}" if isinstance(cell, float) else printable(str(cell)).replace("\n", "\\n") for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )
