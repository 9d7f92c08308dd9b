"""How to read a table. Every command that reads data, and a site's config, takes these."""

from dataclasses import dataclass

from ..options import option


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read`. Most files need none, and an error names the one that would help."""

    unit_column: str | None = option(None, "the column that names the unit", metavar="NAME")
    time_column: str | None = option(None, "the column with the age or the timestamp", metavar="NAME")
    start_column: str | None = option(None, "the column with the time at which each unit was new", metavar="NAME")
    ignore_columns: tuple[str, ...] = option((), "columns to leave out", metavar="A,B")
    failures: str | None = option(None, "a table with a row a unit: unit, failure_time, failed", metavar="FILE")
    date_order: str | None = option(None, "the order of day, month and year in dates", choices=("dmy", "mdy", "ymd"))
    numeric_time: str | None = option(
        None, "what numbers in the time column stand for", choices=("age", "unix", "excel", "yyyymmdd")
    )
    decimal: str | None = option(None, "the decimal mark", choices=("point", "comma"))
    gap_values: tuple[str, ...] = option((), "further words or numbers that mean no reading", metavar="A,B")
    encoding: str | None = option(None, "the encoding of text that is not Unicode, such as cp1251", metavar="NAME")
    sheet: str | None = option(None, "the sheet of a workbook that holds the readings", metavar="NAME")
