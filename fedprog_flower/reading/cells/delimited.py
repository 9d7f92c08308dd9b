"""CSV and its relatives. The layout is worked out from the first lines, and pandas parses the rest."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import islice

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ..names import NASA_COLUMNS, role_of
from ..options import ReadOptions
from . import limits
from .decode import to_utf8
from .header import HEAD_ROWS, Header, find_header, is_datum
from .numerals import GAP_SPELLINGS, decimal_mark, given_mark
from .table import Table, distinct

_SPACES = " "
_EXACT_BYTES = 32 * 2**20
"""Up to this size numbers are parsed to the last bit. The faster parser is exact up to 15 digits."""
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}
"""From 3.1 on, pandas is always exact, and warns of this option."""
_BLOCK = 1 << 18  # bytes; small enough to stay in the processor's cache

_Record = tuple[int, list[str]]


def read_delimited(data: bytes, name: str, options: ReadOptions) -> Table:
    """The table in a text file."""
    notes: list[str] = []
    data = to_utf8(data, name, options.encoding, notes)
    separator, header, head = _layout(data, name, options)
    notes += header.notes
    sample = head[header.first_row :]
    if not sample:
        raise DataError(f"{name}: there is a header but no rows. Export the table again, or leave it out.")
    first_line, named = sample[0][0], len(header.names)
    width = max(named, *(len(cells) for _, cells in sample))
    lines = _count(data, "\n") + 1 - first_line
    limits.check_shape(name, lines, width)

    def records() -> Iterator[_Record]:
        return islice(_records(data, separator, name), header.first_row, None)

    naming = ("unit", "tag") if "value" in header.roles else ("unit",)
    text = [i for i, column in enumerate(header.names) if role_of(column, options) in naming]
    usual = "," if separator == ";" else "."
    cells = (cell for _, row in sample for i, cell in enumerate(row) if i not in text)
    mark = given_mark(options) or decimal_mark(cells)
    start = sum(len(line.encode()) for line in islice(_lines(data), first_line - 1))
    decimal = mark or usual
    try:
        columns = _parse(data, start, separator, decimal, width, text, options)
    except pd.errors.ParserError:
        width = _check_rows(records(), name, separator, named)
        limits.check_shape(name, lines, width)
        try:
            columns = _parse(data, start, separator, decimal, width, text, options)
        except pd.errors.ParserError as error:
            raise DataError(
                f"{name}: not a well-formed table ({str(error).strip()}). Look for a quote that is never closed."
            ) from error
    if not _is_regular(data, start, separator, columns, named, len(sample[0][1])):
        _check_rows(records(), name, separator, named)

    if _seems_cut(data, separator):
        notes.append("The file ends in a short number, without a line break. If it was cut short, copy it again.")

    def locate(row: int) -> str:
        line = next(islice(records(), row, None), None)
        return f"{name}, line {line[0]}" if line else f"{name}, row {row + 1}"

    return Table(name, header.names, columns[:named], locate, mark, usual, notes, header.measures)


def _count(data: bytes, character: str, start: int = 0) -> int:
    """Of an ASCII character. This is several times as fast as `bytes.count`."""
    codes = np.frombuffer(data, np.uint8)
    blocks = (codes[at : at + _BLOCK] for at in range(start, len(data), _BLOCK))
    return sum(int(np.count_nonzero(block == ord(character))) for block in blocks)


def _lines(data: bytes) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _records(data: bytes, separator: str, name: str) -> Iterator[_Record]:
    """The rows that pandas sees, each with the line on which it begins."""
    lines = _lines(data)
    spaced = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(spaced if separator == _SPACES else lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > 1 or (cells and cells[0].strip(" \t")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(
            f"{name}, line {line}: not a row of a table ({error}). Look for a quote that is never closed."
        ) from error


def _layout(data: bytes, name: str, options: ReadOptions) -> tuple[str, Header, list[_Record]]:
    """The separator that gives the best header, that header, and the first rows."""
    opening = data[:65536].lstrip()
    if not opening:
        raise DataError(f"{name}: the file is empty. Export the table again.")
    if opening.startswith((b"{", b"[{", b"<?xml", b"<!", b"<html", b"<table")):
        raise DataError(f"{name}: this is JSON, XML or HTML. Save the table as CSV, xlsx or Parquet.")
    first = opening.split(b"\n", 1)[0].decode(errors="ignore").split()
    if len(first) == len(NASA_COLUMNS) and all(map(is_datum, first)):
        nasa = Header(list(NASA_COLUMNS), frozenset({"unit", "time"}), 0, (2, len(first)))
        return _SPACES, nasa, list(islice(_records(data, _SPACES, name), 5))
    found: list[tuple[str, Header, list[_Record]]] = []
    present = sorted((s for s in ",;\t|" if s.encode() in opening), key=lambda s: -opening.count(s.encode()))
    for separator in [*present, _SPACES]:
        if separator == _SPACES and any(header.roles for _, header, _ in found):
            break
        head = list(islice(_records(data, separator, name), HEAD_ROWS))
        limits.check_count(name, max((len(cells) for _, cells in head), default=0), limits.MAX_COLUMNS, "columns")
        header = find_header([cells for _, cells in head], options)
        if header is not None and (header.roles or separator != _SPACES or not present):
            found.append((separator, header, head))
            if header.merit[0] >= 2:
                break
    if not any(header.roles for _, header, _ in found):
        _refuse_a_late_header(data, name, options)
    if not found:
        raise DataError(f"{name}: there is no header. Put the names of the columns, such as unit and time, on top.")
    return max(found, key=lambda layout: layout[1].merit)


def _refuse_a_late_header(data: bytes, name: str, options: ReadOptions) -> None:
    for line, text in islice(enumerate(_lines(data), 1), HEAD_ROWS, 50 * HEAD_ROWS):
        if len({role_of(cell.strip(' "\r\n'), options) for cell in re.split("[,;\t|]", text)} - {""}) >= 2:
            raise DataError(
                f"{name}, line {line}: the header stands here, and the limit is {HEAD_ROWS - 1} rows above it. Remove "
                "the rows above."
            )


def _seems_cut(data: bytes, separator: str) -> bool:
    """Whether the file ends without a line break, in a number that is shorter than most of those above it."""
    *above, last = (
        line.rstrip().rpartition(separator)[2] for line in data[-20_000:].decode(errors="ignore").split("\n")[-40:]
    )
    return (
        len(above) > 2 and is_datum(last) and 4 * sum(len(cell) > len(last) for cell in above[1:]) > 3 * len(above[1:])
    )


def _parse(
    data: bytes, start: int, separator: str, decimal: str, width: int, text: list[int], options: ReadOptions
) -> list[np.ndarray]:
    stream = io.BytesIO(data)
    stream.seek(start)
    large = len(data) > _EXACT_BYTES
    gaps = [*GAP_SPELLINGS, *(word for word in options.gap_values if not re.search(r"\d", word))]
    # A large file is parsed in pieces, and pandas warns where a column is numbers in one and text in another.
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning) if large else nullcontext():
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if separator == _SPACES else separator,
            header=None,
            names=range(width),
            decimal=decimal,
            skipinitialspace=True,
            dtype=dict.fromkeys(text, object),
            keep_default_na=False,
            na_values={i: gaps for i in range(width) if i not in text},
            low_memory=large,
            **({} if large else _EXACT),
        )
    return [np.asarray(series) for _, series in frame.items()]


def _is_regular(data: bytes, start: int, separator: str, columns: list[np.ndarray], named: int, fields: int) -> bool:
    """A quick proof that every row has a cell for each name, since pandas would fill a short row with gaps."""
    if not all(pd.isna(cells).all() for cells in columns[named:]):
        return False
    if separator == _SPACES:
        return not pd.isna(columns[named - 1]).any()
    surplus = _count(data, separator, start) - len(columns[0]) * (fields - 1)
    for cells in columns if surplus > 0 else ():
        if cells.dtype == object:
            codes, found = distinct(cells)
            quoted = [cell.count(separator) if isinstance(cell, str) and "\n" not in cell else 0 for cell in found]
            surplus -= int(np.array([*quoted, 0])[codes].sum())
    return surplus == 0 and named <= fields == len(columns)


def _check_rows(records: Iterator[_Record], name: str, separator: str, named: int) -> int:
    """Refuse a row whose cells do not match the header, and return the length of the longest."""
    width = named
    for line, cells in records:
        width = max(width, len(cells))
        short = 1 < len(cells) < named and any(cell.strip() for cell in cells)  # one cell may be a footer
        joined = "".join(cells)
        if "\n" in joined and any("\n" in cell and cell.count(separator) >= max(named - 1, 1) for cell in cells):
            raise DataError(f"{name}, line {line}: a quote opens here and swallows the next rows. Close or remove it.")
        if short or any(cell.strip() for cell in cells[named:]):
            remedy = (
                "Add the missing separators or, if the file was cut short, copy it again."
                if short
                else "Name every column, and put quotes around a cell that contains the separator."
            )
            raise DataError(f"{name}, line {line}: {len(cells)} cells, but the header names {named}. {remedy}")
    return width
