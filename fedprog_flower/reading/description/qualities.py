"""A historian's flags on its readings. One that is not good is a gap."""

import re
from dataclasses import replace

import numpy as np

from ...base.text import listing
from ...fleet.names import column_key, squeeze
from ..cells.table import Table, distinct
from ..options import ReadOptions
from .codes import spelling
from .doubts import Doubt

_QUALITY = "(opc|data|value|signal|reading|tag|is)?(quality|qual|qc|qualitaet|qualität|valid)(code|flag|status)?|q"
_GOOD = r"good.*|ok|valid|gut|19[2-9]|2[01]\d"
_BAD = r"bad.*|uncertain.*|questionable|invalid|suspect|stale|substituted|schlecht"
_MOST_FLAGS = 30


def without_bad_readings(
    table: Table, options: ReadOptions, value: int | None, spared: set[int | None]
) -> tuple[Table, list[int]]:
    """Also gives the columns of flags. `value` is that of the readings, if there is a row a reading, and the `spared`
    hold none."""
    columns, flags = list(table.columns), []
    for column in range(len(table.headers)):
        if column in spared or column == value or (about := _subject(table, column, value)) is None:
            continue
        if (bad := _bad(table, column, options, named=about != "?")) is None:
            continue
        flags.append(column)
        table.account(column, "quality")
        names = list(map(squeeze, table.headers))
        every = [i for i in range(len(names)) if i not in {*spared, column} and table.role(i)[0] in ("", "sensor")]
        for target in [value] if value is not None else [names.index(about)] if about in names else every:
            columns[target] = np.where(
                bad, np.nan, columns[target].astype(object) if columns[target].dtype.kind in "Mm" else columns[target]
            )
        if bad.any():
            table.notes.append(
                f"'{table.headers[column]}' flags {np.count_nonzero(bad)} rows, whose readings are now gaps."
            )
    return replace(
        table, columns=columns, stated=table.stated | {column_key(table.headers[i]): "quality" for i in flags}
    ), flags


def _subject(table: Table, column: int, value: int | None) -> str | None:
    """The squeezed name of the sensor whose quality a column may be; '' for all; '?' if only its words can tell."""
    name = squeeze(table.headers[column])
    if table.is_stated(column) and table.role(column)[0] != "quality":
        return None
    if (match := re.fullmatch(f"(.*?)(?:{_QUALITY})", name)) and match[1] in ("", *map(squeeze, table.headers)):
        return match[1]
    return "" if table.is_stated(column) else "?" if value is not None else None


def _bad(table: Table, column: int, options: ReadOptions, named: bool) -> np.ndarray | None:
    """(rows,) None if the column is no flag after all."""
    cells = table.columns[column]
    if not table.is_stated(column) and len(distinct(cells[:2000])[1]) > _MOST_FLAGS:
        return None
    codes, found = distinct(cells)
    words = [spelling(cell) for cell in found]
    good, bad = ([bool(re.fullmatch(pattern, word)) for word in words] for pattern in (_GOOD, _BAD))
    if not named and not (any(good) and any(bad) and cells.dtype == object):
        return None
    if options.good_values:
        good = [word in map(spelling, options.good_values) for word in words]
    elif any(
        re.fullmatch(r"19\d|2\d\d", word) for word in words
    ):  # OPC DA's codes, of which those below 192 are not good
        bad = [word.isdecimal() or is_bad for word, is_bad in zip(words, bad, strict=True)]
    unknown = [word for word, *known in zip(words, good, bad, strict=True) if word and not any(known)]
    if unknown and not options.good_values:
        if not table.is_stated(column) and (
            len(set(words)) < 2 or any(re.fullmatch(r"-?\d*\.\d+", word) for word in words)
        ):
            return None
        usual = words[int(np.bincount(codes[codes >= 0]).argmax())]
        problem = (
            f"'{table.headers[column]}' could say which readings are good, and holds {listing(sorted(set(words)))}. "
            f"If it does not, give it the role {'text' if cells.dtype == object else 'sensor'}."
        )
        raise Doubt.of_option(
            table, [table.headers[column]], problem, "good-values", {(usual,): "with the flags of good readings"}
        )
    return np.array([*(bool(word) and not is_good for word, is_good in zip(words, good, strict=True)), False])[codes]
