"""The column that says which part of a machine an entry is about, or by which mode it failed."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...fleet.names import column_key, squeeze
from ..cells.numerals import gap_words
from ..cells.table import Table, distinct
from ..names import clean, usual_role
from ..options import ReadOptions
from .codes import Mark, meaning
from .roles import named

WHOLE = "machine"
"""Stands for all parts at once."""
_ALL = "all( parts)?|(whole |entire |complete )?(machine|unit|asset)|whole"


def part_column(table: Table, options: ReadOptions) -> int | None:
    stated = (i for i in range(len(table.headers)) if table.role(i) == ("part", -1))
    return next(
        (i for i in (*(named(table, name) for name in options.component_column), *stated) if i is not None), None
    )


def parts_of(table: Table, column: int, options: ReadOptions) -> np.ndarray:
    """(rows,) A tuple with the parts that each cell names."""
    (codes, found), gaps = distinct(table.columns[column]), gap_words(options) | {"", "0"}
    names = np.empty(len(found) + 1, dtype=object)
    listed = [[" ".join(word.split()) for word in clean(cell).split(";")] for cell in [*found, ""]]
    alone = {column_key(word) for words in listed for word in words}
    for place, entries in enumerate(listed):
        words = (word for entry in entries for word in _several(entry, alone))
        words = (word for word in words if word.casefold() not in gaps and meaning(word.casefold()) != Mark.SOUND)
        names[place] = tuple(WHOLE if re.fullmatch(_ALL, word, re.IGNORECASE) else word for word in words)
    return names[codes]


def _several(entry: str, alone: set[str]) -> list[str]:
    """'seal, bearing' is two parts if each also stands alone, and 'seal, mechanical' is one."""
    pieces = [piece.strip() for piece in re.split("[,+&]", entry)]
    return pieces if all(column_key(piece) in alone for piece in pieces) else [entry]


def column_holding(table: Table, parts: Collection[str], options: ReadOptions) -> int | None:
    """One of words that has some of these parts, under whatever name."""
    wanted = set(map(column_key, parts))
    worded = (
        i for i, cells in enumerate(table.columns) if cells.dtype == object and table.role(i)[0] not in ("unit", "time")
    )
    return next((i for i in worded if wanted & set(map(column_key, named_parts(table, i, options)))), None)


def named_parts(table: Table, column: int, options: ReadOptions) -> set[str]:
    return {name for names in set(parts_of(table, column, options)) for name in names}


def refuse_rows_of_parts(table: Table, slots: np.ndarray, options: ReadOptions) -> None:
    """`slots` are equal for the rows of one machine, time and sensor."""
    if (column := part_column(table, options)) is not None:
        rows = pd.DataFrame({"slot": slots, "part": distinct(table.columns[column])[0]}).query("part >= 0")
        if rows.drop_duplicates().duplicated("slot").mean() > 1 / 4:
            raise DataError(
                f"{table.name}: each part in '{table.headers[column]}' has rows of its own. Give a row for each "
                "machine and time, with a column for each part's sensors; or make each part a unit of its own."
            )


def names_modes(header: str) -> bool:
    """Whether a column's name speaks of how the machine failed, and not of a part."""
    return usual_role(header)[0] == "mode" or squeeze(header) in ("mode", "cause")
