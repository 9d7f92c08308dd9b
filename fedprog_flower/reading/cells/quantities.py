"""Readings that carry their unit of measure: in the cell, as '1.2 kW', or in a column beside it."""

import re
from dataclasses import replace

import numpy as np

from ...base.errors import DataError
from ...fleet.measures import converter
from ..options import ReadOptions
from .numerals import gap_words, parse, stray_word
from .table import Table, distinct

_QUANTITY = re.compile(
    r"\s*([-+\u2212]?[\d.,' ]*\d(?:[eE][-+]?\d+)?)\s*((?:[^\W\d_]|[°º%℃℉])[\w°/%^*·.() -]{0,15}?)\s*"
)


def split_quantities(table: Table, column: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray] | None:
    """(rows,) each: the numbers, and their units or None. None unless a cell has a unit, and few are plain words."""
    cells, gaps = table.columns[column], gap_words(options)
    if cells.dtype != object or not any(_QUANTITY.fullmatch(str(cell)) for cell in cells[:: len(cells) // 200 + 1]):
        return None
    codes, found = distinct(cells)
    matches = [
        _QUANTITY.fullmatch(cell) if isinstance(cell, str) and cell.casefold() not in gaps else None for cell in found
    ]
    bare = np.array(
        [*(match[1] if match else cell for match, cell in zip(matches, found, strict=True)), ""], dtype=object
    )
    values, words = parse(replace(table, headers=[table.headers[column]], columns=[bare[codes]]), 0, options)
    units = np.array([*(match and match[2] for match in matches), None], dtype=object)[codes]
    if 0 < len(words) < np.count_nonzero(~np.isnan(values)) / 2 and any(
        " " in match[0] for match in filter(None, matches)
    ):
        raise stray_word(table, words, column)
    return None if len(words) else (values, units)


def in_one_unit(table: Table, column: int, name: str, values: np.ndarray, units: np.ndarray) -> tuple[np.ndarray, str]:
    """A sensor's `values` in the commonest of their `units`, and that. A table's `column` has the latter."""
    codes, found = distinct(np.where(np.isnan(values), None, units))  # type: ignore[call-overload]
    spelt = [str(unit).strip().strip("[]") for unit in found]
    if not any(spelt):
        return values, ""
    counts = np.bincount(codes[codes >= 0]) * np.array(list(map(bool, spelt)))
    usual, values = spelt[int(np.argmax(counts))], values.copy()
    bare = ~np.isnan(values) & ~np.array([*map(bool, spelt), False])[codes]
    if bare.any() and len(set(spelt) - {""}) > 1:
        raise table.error(np.argmax(bare), column, f"'{name}' has no unit here, and several elsewhere. Give it one.")
    for code, unit in enumerate(spelt):
        if unit and (convert := converter(unit, usual)) is None:
            raise DataError(
                f"{table.locate(int(np.argmax(codes == code)))}, column '{table.headers[column]}': '{name}' is in "
                f"{unit} here, which cannot become {usual}, as on other rows. Correct it, or give each sensor a name "
                "of its own."
            )
        if unit and convert:
            values[codes == code] = convert(values[codes == code])
    if others := sorted(set(spelt) - {"", usual}):
        table.notes.append(f"Converted '{name}' from {' and '.join(others)} to {usual}.")
    return values, usual
