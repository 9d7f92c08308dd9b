"""The time column, and other columns on the same clock."""

from dataclasses import dataclass, replace
from time import time as now

import numpy as np
import pandas as pd

from ...base.errors import DataError
from ...fleet.dates import DAY, moment
from ...fleet.names import squeeze
from ...fleet.time_units import conversion, stated_unit, unit_name
from ..cells import dates
from ..cells.numerals import is_text, parse
from ..cells.table import Table, blank
from ..names import names_a_date, names_an_age
from ..options import ReadOptions
from .doubts import Doubt
from .zones import in_standard_time, standard_offset, zone_of

_EXCEL_1970 = 25569
_KINDS = {"unix": "Unix time", "excel": "Excel date serial numbers", "yyyymmdd": "dates written as yyyymmdd"}
_OLDEST = 1e15
_NO_DATES = np.array([0.0, -25567.0, -25569.0, -79257.0, -719162.0]) * DAY
"""What databases write for none: the first days of 1970, 1900, Excel's count, 1753 and the year 1."""
_FAR = 3653 * DAY


@dataclass(frozen=True)
class Clock:
    """How a table tells time."""

    calendar: bool
    """Times are seconds since 1970. Otherwise they are numbers in the table's own unit."""
    unit: str
    """Of the ages; empty if nothing states it."""
    per_age: float = 1.0
    """How much of the table's time makes one unit of age."""
    numeric: str = "age"
    """What numbers stand for, as in `ReadOptions.numeric_time`."""
    date_order: str | None = None
    zone: str = "date"
    """As `zone_of`."""
    offset: str = ""
    """As in `Table.zones`."""
    latest: float = 0.0
    source: str = ""
    shown_zone: str = ""
    """That in which dates are given and shown, if there is any."""
    shift: float = 0.0
    """By how much its times are ahead of UTC."""
    as_of: float = np.inf
    later: frozenset[str] = frozenset()
    """The units that have rows after that."""

    def open_ended(self, times: np.ndarray) -> np.ndarray:
        """Which stand for 'not yet', as 9999-12-31 and 99999 do."""
        if self.calendar:
            return (times > max(now(), self.latest) + _FAR) | (np.isin(times, _NO_DATES) & (times < self.latest - _FAR))
        return np.isin(times, 10.0 ** np.arange(4, 11) - 1) & (times > 5 * self.latest)

    def ages(self, times: np.ndarray, origins: np.ndarray) -> np.ndarray:
        """Time since the origins, in the fleet's unit."""
        return (times - origins) / self.per_age


def join_date_and_time(table: Table, options: ReadOptions) -> Table:
    """Make one column of a date column and a time-of-day column."""
    squeezed = [squeeze(header) for header in table.headers]
    for pair in (("date", "time"), ("datum", "zeit")):
        if set(pair) <= set(squeezed):
            day, time = map(squeezed.index, pair)
            filled = np.flatnonzero(~blank(table.columns[time][:100]))
            if len(filled) and dates.is_clock(table.columns[time][filled[0]]):
                days, clocks = (pd.Series(table.columns[i]) for i in (day, time))
                text = days.astype(str).str.strip().str.removesuffix(" 00:00:00") + " " + clocks.astype(str).str.strip()
                chosen = (options.time_column or "").strip().casefold()
                keep, drop = (day, time) if chosen == table.headers[day].casefold() else (time, day)
                columns = list(table.columns)
                table.account(drop, "time")
                columns[keep] = np.asarray(text.where(days.notna() & clocks.notna()), dtype=object)
                del columns[drop]
                return replace(table, headers=table.headers[:drop] + table.headers[drop + 1 :], columns=columns)
    return table


def read_time(table: Table, column: int, options: ReadOptions) -> tuple[np.ndarray, Clock]:
    """(rows,) The time of every row, and the clock that it is on."""
    header = table.headers[column]
    values = _numbers(table, column, options)
    if values is None:
        values, order = dates.seconds(table, column, options, None)
        zone, offset = zone_of(table, column, values), table.zones.get(header, "")
        clock = Clock(True, "seconds", 1.0, options.numeric_time or "age", order, zone, offset)
    elif table.columns[column].dtype.kind == "m":
        clock = Clock(False, "days")
    else:
        kind = "age" if options.row_time else options.numeric_time or _numeric_kind(table, column, values, options)
        clock = Clock(False, stated_unit(header)) if kind == "age" else Clock(True, "seconds", numeric=kind)
        values = _convert(table, column, values, kind)
        if clock.calendar:
            clock = replace(clock, zone="utc" if kind == "unix" else zone_of(table, column, values))
    if clock.calendar and options.time_zone:
        values = in_standard_time(values, clock.zone, options.time_zone)
    if np.isnan(values).any():
        raise table.error(np.argmax(np.isnan(values)), column, "the time is missing. Give it on every row.")
    unit = unit_name(options.time_unit or ("days" if clock.calendar else clock.unit))
    if (factor := conversion(unit, clock.unit)) is None:
        holds = "timestamps" if clock.calendar else clock.unit
        raise DataError(f"{table.name}, column '{header}': {holds} cannot become {unit}. Change --time-unit.")
    clock = replace(clock, unit=unit, per_age=factor, latest=float(values.max()), source=table.name)
    if clock.calendar:
        zone = options.time_zone or clock.offset or "UTC" * (clock.zone in ("utc", "offset"))
        clock = replace(clock, shown_zone=zone, shift=standard_offset(zone) if options.time_zone else 0.0)
    if options.as_of and not clock.calendar:
        raise DataError(f"{table.name}: its times are ages, so the date {options.as_of} means nothing. Leave it out.")
    return values, replace(clock, as_of=moment(options.as_of, zone) + clock.shift) if options.as_of else clock


def number_rows(table: Table, groups: np.ndarray) -> Table:
    """The table with a last column that counts the rows of each group from 1."""
    order, numbers = np.argsort(groups, kind="stable"), np.empty(len(table))
    numbers[order] = np.arange(len(table)) - np.searchsorted(groups[order], groups[order]) + 1
    return replace(table, headers=[*table.headers, "row number"], columns=[*table.columns, numbers])


def read_on_clock(table: Table, column: int, clock: Clock, options: ReadOptions) -> np.ndarray:
    """(rows,) Starts or failure times, which must be of the same kind as the time column. NaN is a gap."""
    values = _numbers(table, column, options)
    is_unix = values is not None and clock.numeric == "unix"
    if values is None:
        values = dates.seconds(table, column, options, clock.date_order)[0]
        mismatch = None if clock.calendar else "a date, but the time column holds ages. Give an age"
    else:
        values = _convert(table, column, values, clock.numeric)
        if not clock.calendar and (own := stated_unit(table.headers[column])):
            values = values * in_unit(table, column, own, clock.unit) * (clock.per_age if clock.unit else 1)
        is_age = clock.calendar and clock.numeric == "age"
        mismatch = "a number, but the time column holds timestamps. Give a timestamp" if is_age else None
    if mismatch and not np.isnan(values).all():
        row = np.argmax(~np.isnan(values))
        raise table.error(row, column, f"{table.cell(row, column)} is {mismatch} here too.")
    if not clock.calendar or np.isnan(values).all():
        return values
    zone = "utc" if is_unix else zone_of(table, column, np.where(clock.open_ended(values), np.nan, values))
    if options.time_zone:
        return np.where(clock.open_ended(values), values, in_standard_time(values, zone, options.time_zone))
    _check_zones(table, column, {zone, clock.zone}, clock)
    return values


def _check_zones(table: Table, column: int, zones: set[str], clock: Clock) -> None:
    """Beside UTC, a time without a zone is likely to be in UTC too. Beside another zone, it could be in either."""
    if not (zones & {"offset", "utc"} and zones & {"none", "date"}):
        return
    mixed = f"of '{table.headers[column]}' and the times of {clock.source}, only one states a time zone."
    if zones == {"offset", "none"}:
        own = clock.offset or table.zones[table.headers[column]]
        cases = {own: "if both are local times (with summer time, name the zone, as Europe/Paris)", "UTC": "if not"}
        raise Doubt.of_option(table.name, [], mixed, "time-zone", cases)
    table.notes.append(f"O{mixed[1:]} The other was taken to be in UTC; if it is not, set --time-zone.")


def holds_dates(table: Table, column: int, options: ReadOptions) -> bool:
    """Whether most of a sample of its cells are dates, in any order of day and month."""
    cells = table.columns[column]
    if cells.dtype != object:
        return cells.dtype.kind == "M" and not blank(cells).all()
    sample = [str(cell).strip() for cell in cells[~blank(cells)][:50]]
    return 2 * sum(map(dates.is_date, sample)) > len(sample)


def in_unit(table: Table, column: int, own: str, wanted: str) -> float:
    """The factor from the unit that a column's name states to that of the ages."""
    if (factor := conversion(own, wanted)) is None:
        raise DataError(
            f"{table.name}, column '{table.headers[column]}': {own} cannot become {wanted}, as the ages are. Give it "
            f"in {wanted}."
        )
    return factor


def check_row_order(table: Table, codes: np.ndarray, column: int, options: ReadOptions) -> None:
    """Counting rows would turn a history around whose times say that it begins with the newest."""
    try:
        times = read_time(replace(table, notes=[]), column, replace(options, row_time=False, time_unit=None))[0]
    except DataError:
        return
    order = np.argsort(codes, kind="stable")
    steps = np.diff(times[order])[np.diff(codes[order]) == 0]
    if (steps < 0).sum() > 4 * (steps > 0).sum():
        raise DataError(
            f"{table.name}, column '{table.headers[column]}': the newest rows come first, so --row-time would count "
            "backwards. Sort the table, or leave --row-time out."
        )


def _numbers(table: Table, column: int, options: ReadOptions) -> np.ndarray | None:
    """The column's numbers, or None if it is mostly something else."""
    cells = table.columns[column]
    if cells.dtype.kind == "m":
        return np.asarray(cells / np.timedelta64(1, "D"))
    if is_text(cells, options):
        return None
    values, words = parse(table, column, options)
    if len(words) > np.count_nonzero(~np.isnan(values)):
        return None
    odd = words if len(words) else np.flatnonzero(np.isinf(values))
    if len(odd):
        raise table.error(odd[0], column, f"{table.cell(odd[0], column)} is not a number like the others. Correct it.")
    return values


def _typical(values: np.ndarray) -> float:
    sample = values[:: len(values) // 10_000 + 1]
    sample = sample[~np.isnan(sample)]
    return float(np.sort(sample)[len(sample) // 2]) if len(sample) else 0.0


def _numeric_kind(table: Table, column: int, values: np.ndarray, options: ReadOptions) -> str:
    """Numbers are ages, unless they lie where the dates of recent decades do."""
    header, typical = table.headers[column], _typical(values)
    if not typical > 30_000:
        return "age"
    low = float(np.nanquantile(values[:: len(values) // 10_000 + 1], 0.02))
    if any(low / scale >= 6e8 and typical / scale <= 4.2e9 for scale in (1, 1e3, 1e6, 1e9)):
        kind = "unix"
    elif low >= 19_900_101 and typical <= 20_991_231 and typical % 100 <= 31 and typical // 100 % 100 <= 12:
        kind = "yyyymmdd"
    elif low >= 32_874 and typical <= 54_789 and not names_an_age(header):  # 1990 to 2050
        kind = "excel"
    else:
        return "age"
    if names_a_date(header):
        table.notes.append(f"Read '{header}' as {_KINDS[kind]}. If it holds ages, set --numeric-time age.")
        return kind
    if options.start_column is not None and kind != "yyyymmdd":
        return "age"  # a difference is an age either way
    raise DataError(
        f"{table.name}, column '{header}': numbers such as {typical:.15g} look like {_KINDS[kind]}, not like ages. "
        f"Set --numeric-time {kind} or, if they are ages, --numeric-time age."
    )


def _convert(table: Table, column: int, values: np.ndarray, kind: str) -> np.ndarray:
    """Numbers that stand for dates, as seconds since 1970."""
    if kind == "unix":  # in seconds, or in thousandths, millionths or billionths of one
        values = values / next((scale for scale in (1, 1e3, 1e6) if _typical(values) / scale < 1e11), 1e9)
    wrong = np.abs(values) > _OLDEST
    if kind == "excel" and not wrong.any():
        values = np.round((values - _EXCEL_1970) * DAY, 3)
    elif kind == "yyyymmdd":
        text = pd.Series(values).map("{:.15g}".format)
        parsed = pd.to_datetime(text.where(text.str.len() == 8), format="%Y%m%d", errors="coerce")
        wrong = np.asarray(parsed.isna()) & ~np.isnan(values)
        values = np.asarray((parsed - pd.Timestamp(0)).dt.total_seconds())
    if wrong.any():
        row = np.argmax(wrong)
        raise table.error(row, column, f"{table.cell(row, column)} is not a possible time. Correct it.")
    return values
