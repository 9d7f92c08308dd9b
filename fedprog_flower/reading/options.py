"""How to read a table. Every command that reads data, and a site's config, takes these."""

from dataclasses import dataclass

from ..base.errors import SettingsError
from ..base.fields import option


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `read`. Most files need none, and an error names the one that would help."""

    unit_column: str | None = option(None, "the column that names the unit", metavar="NAME")
    time_column: str | None = option(None, "the column with the age or the timestamp", metavar="NAME")
    start_column: str | None = option(None, "the column with the time at which each unit was new", metavar="NAME")
    ignore_columns: tuple[str, ...] = option((), "columns to leave out", metavar="A,B")
    failures: str | None = option(None, "a table of failures, or a maintenance log with a row an event", metavar="FILE")
    date_order: str | None = option(None, "the order of day, month and year in dates", choices=("dmy", "mdy", "ymd"))
    numeric_time: str | None = option(
        None, "what numbers in the time column stand for", choices=("age", "unix", "excel", "yyyymmdd")
    )
    decimal: str | None = option(None, "the decimal mark", choices=("point", "comma"))
    gap_values: tuple[str, ...] = option((), "further words or numbers that mean no reading", metavar="A,B")
    encoding: str | None = option(None, "the encoding of text that is not Unicode, such as cp1251", metavar="NAME")
    sheet: str | None = option(None, "the sheet of a workbook that holds the readings", metavar="NAME")
    row_time: bool = option(False, "take a row's number within its unit as the age")
    time_unit: str | None = option(None, "the unit of the ages, such as hours; timestamps become it", metavar="UNIT")
    unit_from: str | None = option(None, "what names a unit in a folder's subfolders", choices=("file", "folder"))
    failed_column: str | None = option(None, "the column that says which units failed, or 'none'", metavar="NAME")
    failed_values: tuple[str, ...] = option((), "the codes that mean failure; the others are censored", metavar="A,B")
    renewed_values: tuple[str, ...] | None = option(
        None, "the other codes after which a machine is as new, or 'none'", metavar="A,B"
    )
    end_column: str | None = option(None, "the column with the failure or the end of follow-up", metavar="NAME")
    last_ok_column: str | None = option(None, "the column with when a failed unit was last known sound", metavar="NAME")
    found_at_inspection: bool = option(False, "a failure happened some time after the inspection or the reading before")
    fails_when: str | None = option(None, "a unit fails once a sensor stays beyond a limit", metavar="'NAME<=LIMIT'")

    def __post_init__(self) -> None:
        if self.row_time and self.time_column:
            raise SettingsError("'row-time' and 'time-column' both say what the time is. Give one of them.")
