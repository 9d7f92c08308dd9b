"""Columns of words. Those with a few, such as a supplier or an operating mode, are kept for the model."""

import numpy as np

from ...base.text import listing
from ...fleet.fleet import TextColumn
from ...fleet.names import MOST_LEVELS, column_key, natural_key
from ..cells.header import is_datum
from ..cells.numerals import gap_words
from ..cells.rows import Rows, merge
from ..cells.table import distinct
from ..names import clean, usual_role
from ..options import ReadOptions

_LONGEST_LEVEL = 40
"""In characters. Longer texts are remarks."""
_FEW_UNITS = 6
"""Among fewer units, a different word for each need not be a name."""


def read_texts(rows: Rows, columns: dict[str, np.ndarray], options: ReadOptions) -> tuple[TextColumn, ...]:
    """Those of the `columns`, which are the table's cells by name, that are neither dates, names nor remarks."""
    found = {name: _text_column(rows, name, cells, options) for name, cells in columns.items()}
    if left_out := [name for name, text in found.items() if text is None]:
        rows.table.notes.append(f"Left out, as dates, names or free text: {listing(left_out, 30)}.")
    kept = tuple(text for text in found.values() if text is not None)
    if alike := [f"{text.name} ({text.levels[0]})" for text in kept if len(text.levels) == 1]:
        rows.table.notes.append(f"Left out of training, unless another site has another value: {listing(alike, 30)}.")
    return kept


def follows(cells: np.ndarray, other: np.ndarray) -> bool:
    """Whether a column varies, and has one value for each value of the other."""
    (codes, found), (groups, keys) = distinct(cells), distinct(other)
    return len(found) > 1 and merge(np.where(codes < 0, np.nan, codes), groups + 1, len(keys) + 1)[1] is None


def _text_column(rows: Rows, name: str, cells: np.ndarray, options: ReadOptions) -> TextColumn | None:
    stated = rows.table.stated.get(column_key(name)) == "text"
    if cells.dtype != object or (usual_role(name)[0] in ("unit", "time") and not stated) or "=" in name:
        return None
    if len(distinct(cells[:2000])[1]) > 3 * MOST_LEVELS:  # spares a long column of timestamps the full look
        return None
    codes, found = distinct(cells)
    words, gaps = [" ".join(clean(cell).split()) for cell in found], gap_words(options)
    spellings = {column_key(word): word for word in sorted(words, reverse=True) if word.casefold() not in gaps}
    levels = sorted(spellings.values(), key=natural_key)
    if not 0 < len(levels) <= MOST_LEVELS or max(map(len, levels)) > _LONGEST_LEVEL:
        return None
    if (2 * sum(map(is_datum, levels)) > len(levels) and not stated) or any(
        not isinstance(cell, str | int | float) for cell in found
    ):
        return None
    position = {column_key(level): index for index, level in enumerate(levels)}
    values = rows.sort(np.array([*(position.get(column_key(word), np.nan) for word in words), np.nan])[codes])
    if (
        not stated
        and len(levels) == len(rows.units) >= _FEW_UNITS
        and merge(values, rows.unit, len(rows.units))[1] is None
    ):
        return None
    merged, conflict = merge(values, rows.slot, int(rows.slot[-1]) + 1)
    return None if conflict else TextColumn(name, tuple(levels), np.nan_to_num(merged, nan=-1).astype(int))
