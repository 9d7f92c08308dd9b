"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...base.errors import DataError, FedprogError
from ...base.text import listing
from ..names import role_of, same_name
from ..options import ReadOptions
from . import limits
from .header import HEAD_ROWS, Header, find_header
from .table import Table

_BARE_FORMULA = re.compile(rb'<c r="([A-Z]+)(\d+)"(?![^>]*t="str")[^>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')


def read_workbook(data: bytes, name: str, options: ReadOptions, suits: Callable[[frozenset[str]], bool]) -> Table:
    """The sheet that the options name, else the only one whose columns have roles that suit."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise DataError(f"{name}: a zip archive, but not an xlsx workbook. Unpack it, or save it as xlsx.")
            limits.check_unpacked(name, len(data), sum(member.file_size for member in archive.infolist()))
        try:
            import openpyxl
        except ImportError:
            raise DataError(f"{name}: Excel files need openpyxl. Run: pip install openpyxl") from None
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheet, header = _choose(book.worksheets, name, options, suits)
            table = _read_sheet(sheet, header, name, options)
            _refuse_bare_formulas(data, sheet, header, name, options)
    except FedprogError:
        raise
    except Exception as error:  # a damaged workbook fails in zipfile, zlib, the XML parser or openpyxl
        raise DataError(f"{name}: the workbook is damaged or cut short ({error}). Save it again.") from error
    if len(book.worksheets) > 1 and options.sheet is None:
        table.notes.append(f"Read the sheet '{sheet.title}'.")
    return table


def _refuse_bare_formulas(data: bytes, sheet: Any, header: Header, name: str, options: ReadOptions) -> None:
    """A program may write formulas without their results, which would pass for empty cells."""
    from openpyxl.utils.cell import column_index_from_string

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        bare = _BARE_FORMULA.findall(archive.read(sheet._worksheet_path))
    for letters, row in bare:
        column = header.names[column_index_from_string(letters.decode()) - 1 :][:1]
        ignored = any(same_name(own, other) for own in column for other in options.ignore_columns)
        if column and int(row) > header.first_row and not ignored and role_of(column[0], options) != "ignore":
            raise DataError(
                f"{name}, sheet '{sheet.title}', row {int(row)}, column '{column[0]}': the formula has no stored "
                "result. Open the workbook in a spreadsheet program and save it, or leave the column out with "
                "--ignore-columns."
            )


def _choose(
    sheets: list[Any], name: str, options: ReadOptions, suits: Callable[[frozenset[str]], bool]
) -> tuple[Any, Header]:
    titles = listing(sheet.title for sheet in sheets)
    if options.sheet is not None:
        sheets = [sheet for sheet in sheets if same_name(sheet.title, options.sheet)]
        if not sheets:
            raise DataError(f"{name}: there is no sheet '{options.sheet}'. Set --sheet to one of: {titles}.")
    found = []
    for sheet in sheets:
        sheet.reset_dimensions()  # the stated ones are often wrong
        head = sheet.iter_rows(max_row=HEAD_ROWS, values_only=True)
        header = find_header([["" if cell is None else str(cell) for cell in row] for row in head], options)
        if header is not None:
            found.append((sheet, header))
    if not found:
        raise DataError(f"{name}: no sheet has a header. Put the names of the columns, such as unit and time, on top.")
    found = [(sheet, header) for sheet, header in found if suits(header.roles)] or found
    if len(found) > 1:
        raise DataError(
            f"{name}: several sheets could be meant ({listing(sheet.title for sheet, _ in found)}). "
            "Choose the readings with --sheet, and keep any other table in a file of its own."
        )
    return found[0]


def _read_sheet(sheet: Any, header: Header, name: str, options: ReadOptions) -> Table:
    width = len(header.names)
    limits.check_shape(name, 0, width)
    units = [i for i, column in enumerate(header.names) if role_of(column, options) == "unit"]
    rows: list[list[object]] = []
    lines = []
    unnamed = False
    for line, cells in enumerate(sheet.iter_rows(min_row=header.first_row + 1), header.first_row + 1):
        limits.check_count(name, line, 2**20, "rows")  # Excel's own limit
        row = [cell.value for cell in cells]
        unnamed = unnamed or any(value is not None for value in row[width:])
        if any(value is not None for value in row[:width]):
            for i in units:
                if i < len(row) and isinstance(row[i], int) and re.fullmatch("00+", cells[i].number_format):
                    row[i] = str(row[i]).zfill(len(cells[i].number_format))  # 7, shown as 007
            rows.append(row[:width] + [None] * (width - len(row)))
            lines.append(line)
            limits.check_shape(name, len(rows), width)
    grid = np.array(rows, dtype=object).reshape(len(rows), width)
    columns = [grid[:, i] if i in units else np.asarray(pd.Series(grid[:, i]).infer_objects()) for i in range(width)]
    notes = [*header.notes, *(["Left out cells to the right of the last named column."] if unnamed else [])]
    title = sheet.title
    return Table(
        name,
        header.names,
        columns,
        lambda row: f"{name}, sheet '{title}', row {lines[row]}",
        notes=notes,
        measures=header.measures,
    )
