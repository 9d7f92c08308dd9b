"""The simulated link to each site: how long a reply takes, and when the site is offline."""

import csv
import difflib
import io
import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

from ...base.errors import SettingsError
from ...base.files import StrPath
from ...base.text import listing

LATENCY = 1.0
"""The virtual seconds that an ordinary site takes to reply."""
_COLUMNS = "site", "seconds", "bytes_per_second", "offline_from", "offline_until"


@dataclass(frozen=True)
class Link:
    seconds: float = LATENCY
    bytes_per_second: float = math.inf
    offline: tuple[tuple[float, float], ...] = ()
    """From and until, by rising start."""

    def online(self, now: float) -> bool:
        return not any(start <= now < end for start, end in self.offline)

    def delay(self, sent: float, size: int) -> float:
        """Until the reply is back, with `size` bytes both ways together. Nothing moves while the site is offline."""
        now, left = sent, self.seconds + size / self.bytes_per_second
        for start, end in self.offline:
            if end > now and start - now < left:
                now, left = end, left - max(start - now, 0)
        return now - sent + left


def read_links(path: StrPath, sites: Collection[str]) -> dict[str, Link]:
    """A site has a row, and one more for each further time offline."""
    rows = _rows(path)
    header = [cell.strip().lower().replace("-", "_").replace(" ", "_") for cell in rows[0][1]] if rows else []
    odd = [name for name in header if name not in _COLUMNS or header.count(name) > 1]
    if odd or not {"site", "seconds"} <= set(header):
        fault = f"the column '{odd[0]}' is unknown or repeated" if odd else "it lacks 'site' or 'seconds'"
        raise SettingsError(f"{path}, line 1: {fault}. Give site and seconds, and any of {', '.join(_COLUMNS[2:])}.")
    stated: dict[str, dict[str, float]] = {}
    offline: dict[str, list[tuple[float, float]]] = {}
    for line, cells in rows[1:]:
        place = f"{path}, line {line}"
        if len(cells) > len(header):
            raise SettingsError(f"{place}: it has more cells than the header. Write numbers with a decimal point.")
        row = {name: cell.strip() for name, cell in zip(header, cells, strict=False) if cell.strip()}
        if (site := row.pop("site", "")) not in sites:
            close = difflib.get_close_matches(site, sites, 1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"The sites are {listing(sites)}."
            raise SettingsError(f"{place}: no site is called '{site}'. {remedy}")
        numbers = {name: _number(place, name, cell) for name, cell in row.items()}
        if "offline_from" in row or "offline_until" in row:
            start, end = numbers.pop("offline_from", 0.0), numbers.pop("offline_until", math.inf)
            if end <= start:
                raise SettingsError(f"{place}: 'offline_until' is not after 'offline_from'. Correct one of them.")
            offline.setdefault(site, []).append((start, end))
        for name, number in numbers.items():
            if stated.setdefault(site, {}).setdefault(name, number) != number:
                raise SettingsError(f"{place}: an earlier line gives {site} another '{name}'. Give it once.")
    return {
        site: replace(Link(offline=tuple(sorted(offline.get(site, ())))), **stated.get(site, {}))  # type: ignore[arg-type]
        for site in stated | offline
    }


def _rows(path: StrPath) -> list[tuple[int, list[str]]]:
    """Those that are not blank, with their line numbers."""
    try:
        data = Path(path).read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
        return [(reader.line_num, cells) for cells in map(_trimmed, reader) if cells]
    except OSError as error:
        raise SettingsError(f"{path}: cannot read the links ({error.strerror}). Check the path.") from error
    except (UnicodeError, csv.Error) as error:
        raise SettingsError(f"{path}: this is not a CSV file in UTF-8. Save it as one.") from error


def _trimmed(cells: list[str]) -> list[str]:
    """Spreadsheets pad their rows."""
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)]


def _number(place: str, column: str, cell: str) -> float:
    try:
        value = float(cell)
    except ValueError:
        value = math.nan
    if not value >= 0 or (column == "bytes_per_second" and not value):
        raise SettingsError(f"{place}: '{column}' cannot be '{cell}'. Give a positive number, with a decimal point.")
    return value
