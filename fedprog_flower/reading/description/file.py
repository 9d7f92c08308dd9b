"""A site's description: which tables it has, and what is stated of them. A TOML file and the options both fill it in.

Nothing here needs pandas.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from ...base.errors import DataError, SettingsError
from ...base.fields import from_mapping, key
from ...base.toml_files import check_keys, from_table, read_toml
from ..options import TABLES, ReadOptions

_SHARED = "time-unit", "resample", "fails-when", "after-failure", "last-reading", "renews", "as-of"
"""The options that are about the lives, and so not about any one table."""


@dataclass(frozen=True)
class Part:
    """One table."""

    kind: str
    source: Any
    """A path or a DataFrame."""
    options: ReadOptions
    """The site's, with this table's own."""
    own: Mapping[str, Any] = field(default_factory=dict)
    """What the file says of this table alone, but for its path."""


@dataclass(frozen=True)
class Sensor:
    """What a site's tag is to the federation."""

    name: str = ""
    unit: str = ""
    """That it is read in."""
    convert_to: str = ""


@dataclass(frozen=True)
class Description:
    name: str
    options: ReadOptions
    parts: tuple[Part, ...]
    sensors: Mapping[str, Sensor] = field(default_factory=dict)


def is_description(source: object) -> bool:
    return (
        isinstance(source, str | os.PathLike)
        and os.fspath(source).lower().endswith(".toml")
        and not os.path.isdir(source)
    )


def describe(source: Any, given: Mapping[str, Any]) -> Description:
    """The options that are `given` add tables to a file's, and win over its other keys."""
    given, tables = {name.replace("-", "_"): value for name, value in given.items()}, []
    for kind in TABLES:
        value = given.pop(kind, None)
        listed = value if isinstance(value, list | tuple) else [value]
        tables += [(kind, each) for each in listed if each is not None and not (isinstance(each, str) and not each)]
    given |= {"as_of": given.pop("until")} if "until" in given else {}
    flags = from_mapping(ReadOptions, given).given
    if is_description(source):
        described = _from_file(Path(source), flags)
    else:
        options, is_path = ReadOptions(**flags), isinstance(source, str | os.PathLike)
        is_other = is_path and any(_same_file(source, each) for kind, each in tables if kind == "events")
        parts = () if source is None or is_other else (Part("readings", source, options),)
        described = Description(os.fspath(source) if is_path else "data", options, parts)
    more = tuple(Part(kind, each, replace(described.options, sheet=None)) for kind, each in tables)
    described = replace(described, parts=described.parts + more)
    if not any(part.kind in ("readings", "events") for part in described.parts):
        raise DataError(f"{described.name}: there are neither readings nor events. Name a table of either.")
    return described


def _same_file(first: Any, second: Any) -> bool:
    return isinstance(second, str | os.PathLike) and Path(first).resolve() == Path(second).resolve()


def _from_file(path: Path, flags: dict[str, Any]) -> Description:
    try:
        values = read_toml(path)
    except SettingsError as error:
        raise DataError(str(error)) from None
    if isinstance(values.get("data"), str) and "name" in values:  # a site's config
        return _of_site(path, values, flags)
    try:
        sections = {kind: values.pop(kind) for kind in ("readings", *TABLES) if kind in values}
        check_keys({"sensors": (sensors := values.pop("sensors", {}))}, {"sensors": dict})
        common, parts = _options(values), []
        for kind, entries in sections.items():
            for entry in entries if isinstance(entries, list) else [entries]:
                parts.append(_part(kind, entry, path.parent, common, flags))
        if sum(part.kind == "readings" for part in parts) > 1:
            raise SettingsError("there are two tables of readings. Put their files into one folder, and name that.")
        return Description(
            str(path), _merged(common, flags), tuple(parts), {t: _sensor(t, s) for t, s in sensors.items()}
        )
    except SettingsError as error:
        raise DataError(f"{path}: {error}") from None


def _of_site(path: Path, values: dict[str, Any], flags: dict[str, Any]) -> Description:
    def located(name: str) -> str:
        return str(path.parent / Path(name).expanduser())

    if Path(data := located(values["data"])).resolve() == path.resolve():
        raise DataError(f"{path}: its 'data' is the config itself. Name the site's table or description.")
    return describe(data, from_table(ReadOptions, values.get("columns", {})).located(located).given | flags)


def _part(kind: str, entry: object, folder: Path, common: dict[str, Any], flags: dict[str, Any]) -> Part:
    own = {"file": entry} if isinstance(entry, str) else dict(entry) if isinstance(entry, dict) else {}
    if not isinstance(file := own.pop("file", None), str):
        raise SettingsError(f'[{kind}] names no file. Add a line file = "{kind}.csv" below it.')
    try:
        if misplaced := [name for name in own if key(name) in (*_SHARED, *TABLES)]:
            raise SettingsError(f"'{misplaced[0]}' is about the whole site. Move it above the first [table].")
        options = _options(own)
    except SettingsError as error:
        raise SettingsError(f"in [{kind}], {error}") from None
    if kind != "readings":
        common, flags = ({name: value for name, value in each.items() if name != "sheet"} for each in (common, flags))
    return Part(kind, str(folder / Path(file).expanduser()), _merged(common, options, flags), own)


def _options(table: Mapping[str, Any]) -> dict[str, Any]:
    """A number will do for a code, as in failed-values = [2]."""
    values = dict(table)
    check_keys({"columns": (columns := values.pop("columns", {}))}, {"columns": dict})
    for name, value in values.items():
        if key(name).endswith("-values") and not isinstance(value, str):
            values[name] = [str(code) for code in (value if isinstance(value, list) else [value])]
    values |= {name: str(values[name]) for name in ("resample", "as-of") if name in values}
    if dotted := [name for name, role in columns.items() if not isinstance(role, str)]:
        raise SettingsError(f"the column '{dotted[0]}' needs its role in quotes, and so does a name with a dot.")
    options = from_table(ReadOptions, values)
    return replace(options, roles=(*options.roles, *(f"{name}={role}" for name, role in columns.items()))).given


def _merged(*layers: dict[str, Any]) -> ReadOptions:
    roles = tuple(role for layer in layers for role in layer.get("roles", ()))
    values = {name: value for layer in layers for name, value in layer.items()}
    return replace(ReadOptions(**values), roles=roles)


def _sensor(tag: str, entry: object) -> Sensor:
    table = {"name": entry} if isinstance(entry, str) else entry
    try:
        if not isinstance(table, dict):
            raise SettingsError('give a name in quotes, or { name = "...", unit = "..." }.')
        check_keys(table, {key(own.name): str for own in fields(Sensor)})
    except SettingsError as error:
        raise SettingsError(f"in [sensors], for '{tag}', {error}") from None
    return from_mapping(Sensor, table)
