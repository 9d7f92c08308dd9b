"""InfluxDB's annotated CSV: tables one below another, each under its annotations and its header."""

import re
from dataclasses import replace

import numpy as np

from ...base.errors import DataError
from ..options import ReadOptions
from .delimited import read_delimited
from .table import Table, distinct

_HEADER = re.compile(rb"(?m)^,?result,table,.*$")
_ANNOTATION = re.compile(rb"(?m)^#(?:group|datatype|default)\b.*$")
_ROLES = {"_time": "time", "_field": "tag", "_value": "value"}


def is_annotated(data: bytes) -> bool:
    header = _HEADER.search(data[:8192].removeprefix(b"\xef\xbb\xbf"))
    return bool(header and b"_time" in header[0])


def read_annotated(data: bytes, name: str, options: ReadOptions) -> Table:
    """Annotations and further headers become blank lines, so that every row keeps its line number."""
    data = _ANNOTATION.sub(b"", data.removeprefix(b"\xef\xbb\xbf").replace(b"\r\n", b"\n"))
    first, *others = _HEADER.finditer(data)
    if odd := next((header for header in others if header[0] != first[0]), None):
        line = data.count(b"\n", 0, odd.start()) + 1
        raise DataError(f"{name}, line {line}: this table has other columns than the first. Export each on its own.")
    table = read_delimited(data[: first.end()] + _HEADER.sub(b"", data[first.end() :]), name, options)
    place = {header: index for index, header in enumerate(table.headers)}
    if {"_measurement", "_field"} <= place.keys():
        (measurements, names), (fields, known) = (
            distinct(table.columns[place[each]]) for each in ("_measurement", "_field")
        )
        if len(np.unique(measurements * len(known) + fields)) > len(known):  # a field such as 'value' is in several
            joined = np.array([[f"{measurement} {field}" for field in known] for measurement in names], dtype=object)
            table.columns[place["_field"]] = joined[measurements, fields]
    spare = (place[header] for header in ("", "result", "table", "_start", "_stop", "_measurement") if header in place)
    return replace(table.without(*spare), stated=_ROLES)
