"""Find the header among the first rows of a text file or a sheet."""

import re
from dataclasses import dataclass, field

from ..names import clean, role_of
from ..options import ReadOptions

HEAD_ROWS = 100
"""How many rows, not counting blank lines, are searched."""

_DATUM = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?|\d+[-/.:]\d+[-/.:]\d.*")


@dataclass(frozen=True)
class Header:
    """The column names, and where the data begin."""

    names: list[str]
    roles: frozenset[str]
    first_row: int
    """The position of the first row after the header."""
    merit: tuple[int, int]
    """Larger for a row that looks more like a header."""
    notes: tuple[str, ...] = ()
    measures: dict[str, str] = field(default_factory=dict)


def is_datum(cell: str) -> bool:
    """Whether a cell looks like a number or a date, and so not like a name."""
    return _DATUM.fullmatch(cell) is not None


def find_header(rows: list[list[str]], options: ReadOptions) -> Header | None:
    """The row with the most familiar names and then the most cells; None if there is no row of names."""
    best: tuple[tuple[int, int], int, frozenset[str]] | None = None
    data_rows = 0
    for index, row in enumerate(rows):
        cells = [cell for cell in map(clean, row) if cell]
        if not cells:
            continue
        words = [cell for cell in cells if not is_datum(cell)]
        roles = frozenset(role_of(word, options) for word in words) - {""}
        if not words and best is None and len(cells) == 1 and _is_list(rows[index:], options):
            return Header(["rul"], frozenset({"rul"}), index, (1, 1))  # NASA's list of remaining lives
        merit = (len(roles) - (len(words) < len(cells)), len(cells))
        if (roles or len(words) == len(cells)) and (best is None or merit > best[0]):
            best, data_rows = (merit, index, roles), 0
        elif best is not None and best[2] and best[0][1] > 1 and len(words) < len(cells) and len(cells) > 2:
            data_rows += 1
        if best is not None and (best[0][0] >= 2 or data_rows >= 10):
            break
    if best is None:
        return None
    merit, index, roles = best
    names = [clean(cell) for cell in rows[index]]
    while not names[-1]:
        names.pop()
    above = sum(any(cell.strip() for cell in row) for row in rows[:index])
    notes = [f"Skipped {above} {'row' if above == 1 else 'rows'} above the header."] if above else []
    measures = {}
    if index + 1 < len(rows) and _holds_units(names, rows[index + 1], options):
        index += 1
        measures = {name: clean(cell).strip("[]()") for name, cell in zip(names, rows[index], strict=False)}
        notes.append("Skipped the row below the header, which holds no numbers and was taken for units of measure.")
    return Header(names, roles, index + 1, merit, tuple(notes), measures)


def _is_list(rows: list[list[str]], options: ReadOptions) -> bool:
    """One value a row. '1,11' may be two, unless the options say that it is a decimal."""
    if options.decimal != "comma" and any("," in cell for row in rows for cell in row):
        return False
    return all(not cell.strip() for row in rows for cell in row[1:])


def _holds_units(names: list[str], row: list[str], options: ReadOptions) -> bool:
    cells = [cell.strip() for cell in row]
    times = [cell for name, cell in zip(names, cells, strict=False) if role_of(name, options) == "time"]
    if not any(times) and any(
        cell for name, cell in zip(names, cells, strict=False) if role_of(name, options) == "unit"
    ):
        return False  # an entry that lacks its time
    return bool(times) and any(cells) and not any(map(is_datum, cells)) and not re.search(r"\d", "".join(times))
