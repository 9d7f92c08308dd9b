"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from ...base.errors import DataError
from ..options import ReadOptions
from .table import Table, distinct

GAP_SPELLINGS = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None", "-")
"""The commonest ways to write a gap, which the fast parser is told about."""
_GAPS = {word.casefold() for word in GAP_SPELLINGS} | {
    *("n.a.", "<na>", "nat", "-nan", "missing", "--", "---", "\u2013", "\u2014", "?", ".", "\\n"),
    *("#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#na", "#nv"),
}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|\d+"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def given_mark(options: ReadOptions) -> str | None:
    """The decimal mark that the options set."""
    return {"point": ".", "comma": ","}.get(options.decimal or "")


def gap_words(options: ReadOptions) -> set[str]:
    """The case-folded words that mean no reading."""
    return _GAPS | {word.casefold() for word in options.gap_values}


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that shows it. '1,5' and '1.234,5' do, but '1,234' does not."""
    for cell in cells:
        if "." in cell or "," in cell:
            text = _plain(cell)
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    return None


def _plain(cell: str) -> str:
    """Full-width digits, no-break spaces and the typographic minus as ASCII."""
    return cell.strip() if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()


def _number(text: str, mark: str) -> float | None:
    if _PATTERNS[mark].fullmatch(text):
        return float(text.translate(_DIGITS[mark]))
    return math.inf if text.lstrip("+-").casefold() in ("inf", "infinity", "\u221e") else None


_DIGITS = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}


def parse(table: Table, column: int, options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """(rows,) A column's numbers, with NaN for gaps and words, and the positions of the words."""
    cells = table.columns[column]
    if cells.dtype.kind in "biuf":
        return cells.astype(float, copy=False), np.empty(0, dtype=int)
    codes, found = distinct(cells)
    gaps = gap_words(options)
    texts = {i: _plain(cell) for i, cell in enumerate(found) if isinstance(cell, str)}
    mark = given_mark(options) or decimal_mark(texts.values()) or table.decimal
    values = np.full(len(found) + 1, np.nan)
    is_word = np.zeros(len(found) + 1, dtype=bool)
    for i, cell in enumerate(found):
        if i not in texts:
            if isinstance(cell, int | float | Decimal | np.floating | np.integer | np.bool_) and cells.dtype == object:
                values[i] = float(Decimal(cell)) if isinstance(cell, int) else float(cell)
            else:
                is_word[i] = True
        elif (text := texts[i]).casefold() not in gaps:
            number = _number(text, mark or table.usual_decimal or ".")
            if number is None:
                is_word[i] = True
                continue
            if mark is None and any(sign in text and sign != table.usual_decimal for sign in ".,"):
                raise table.error(
                    np.argmax(codes == i),
                    column,
                    f"the mark in '{text}' could separate decimals or thousands. "
                    "Name the decimal mark with --decimal point or --decimal comma.",
                )
            values[i] = number
    return values[codes], np.flatnonzero(is_word[codes])


def numbers(table: Table, column: int, options: ReadOptions) -> np.ndarray:
    """(rows,) A column that must hold numbers or gaps."""
    values, words = parse(table, column, options)
    if len(words):
        raise stray_word(table, words, column)
    return values


def stray_word(table: Table, rows: np.ndarray, column: int) -> DataError:
    """The error for words, at these rows, among numbers."""
    word = table.cell(rows[0], column)
    more = f" (nor are {len(rows) - 1} more cells)" if len(rows) > 1 else ""
    if decimal_mark([word.strip("'")]):
        return table.error(
            rows[0], column, f"{word} has another decimal mark than expected. Use one, or set --decimal."
        )
    return table.error(
        rows[0],
        column,
        f"{word} is not a number{more}. Correct it, read it as a gap with --gap-values, "
        "or leave the column out with --ignore-columns.",
    )


def is_text(cells: np.ndarray, options: ReadOptions) -> bool:
    """A quick test, on a sample, for a column of words or dates without any number."""
    if cells.dtype != object:
        return cells.dtype.kind not in "biuf"
    gaps = gap_words(options)
    words = 0
    for cell in cells[:: len(cells) // 500 + 1]:
        if not isinstance(cell, str):
            return False
        text = _plain(cell)
        if any(pattern.fullmatch(text) for pattern in _PATTERNS.values()):
            return False
        words += text.casefold() not in gaps
    return words > 250


def gap_numbers(options: ReadOptions) -> list[float]:
    """The numbers, such as -9999, that the options declare to be gaps."""
    return [number for word in options.gap_values if (number := _number(word, ".")) is not None]
