"""Dataclass fields that carry their own help, so that one declaration serves Python, TOML and the command line."""

import dataclasses
import difflib
import math
import os
import types
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

from .errors import SettingsError

T = TypeVar("T")


def option(
    default: T, help: str, *, choices: tuple[str, ...] = (), metavar: str | None = None, objects: bool = False
) -> T:
    """Declare a setting. Its flag and its TOML key are its name with hyphens. In Python, it may take `objects` too."""
    metadata = {"help": help, "choices": choices, "metavar": metavar, "objects": objects}
    return dataclasses.field(default=default, metadata=metadata)


def files(help: str) -> tuple[str, ...]:
    """Declare a setting that names any number of files. Its flag can be repeated, and a comma parts nothing."""
    metadata = {"help": help, "choices": (), "metavar": "FILE", "files": True}
    return dataclasses.field(default=(), metadata=metadata)


def is_object(value: object) -> bool:
    """Whether a setting's value is one that only Python can give."""
    return not isinstance(value, str | os.PathLike | int | float | tuple | list | dict | None)


def key(name: str) -> str:
    """The spelling of a field in flags and TOML."""
    return name.replace("_", "-")


def from_mapping(cls: type[T], values: Mapping[str, Any]) -> T:
    """Build options from keyword arguments, flags or TOML. Text is converted, and lists may be comma-separated."""
    hints = typing.get_type_hints(cls)
    fields = {field.name: field for field in dataclasses.fields(cls)}  # type: ignore[arg-type]
    converted = {}
    for given, value in values.items():
        name = given.replace("-", "_")
        if name not in fields:
            close = difflib.get_close_matches(name, fields, 1)
            remedy = f"Did you mean '{key(close[0])}'?" if close else f"Known: {', '.join(map(key, fields))}."
            raise SettingsError(f"Unknown setting '{given}'. {remedy}")
        if value is None or value == "":  # TOML has no null
            continue
        if fields[name].metadata.get("files"):
            converted[name] = tuple(map(str, value if isinstance(value, list | tuple) else [value]))
            continue
        if fields[name].metadata.get("objects") and is_object(value):
            converted[name] = value
            continue
        converted[name] = _convert(key(name), value, hints[name])
        choices = fields[name].metadata.get("choices")
        if choices and converted[name] not in choices:
            raise SettingsError(f"'{key(name)}' cannot be '{value}'. Choose one of: {', '.join(choices)}.")
    return cls(**converted)


def to_mapping(options: Any) -> dict[str, Any]:
    """The options that differ from their defaults, as flat TOML values. An object leaves only its name."""
    changed = {key(f.name): getattr(options, f.name) for f in dataclasses.fields(options)}
    defaults = {key(f.name): f.default for f in dataclasses.fields(options)}
    for name in (key(f.name) for f in dataclasses.fields(options) if f.metadata.get("files")):
        changed[name] = list(changed[name]) or ()
    return {name: _flat(value) for name, value in changed.items() if value != defaults[name]}


def _flat(value: Any) -> Any:
    if is_object(value):
        return getattr(value, "__name__", type(value).__name__)
    if isinstance(value, tuple):
        return ",".join(value) or "none"
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def check_range(name: str, value: object, least: float, most: float = math.inf) -> None:
    """Refuse a number outside the range. Other values pass."""
    if isinstance(value, int | float) and not (least <= value <= most and math.isfinite(value)):
        wanted = f"of {least:g} or more" if most == math.inf else f"from {least:g} to {most:g}"
        raise SettingsError(f"'{name}' cannot be {value}. Give a number {wanted}.")


def plain_type(hint: Any) -> Any:
    """Without the `| None`."""
    return typing.get_args(hint)[0] if isinstance(hint, types.UnionType) else hint


def _convert(name: str, value: Any, hint: Any) -> Any:
    hint = plain_type(hint)
    try:
        if typing.get_origin(hint) is tuple:
            parts = ([] if value == "none" else value.split(",")) if isinstance(value, str) else value
            parts = [parts] if isinstance(parts, int | float) else parts  # a code may be a number
            return tuple(dict.fromkeys(text for part in parts if (text := str(part).strip())))
        if hint is bool:
            return {"true": True, "false": False}[str(value).lower()]
        return hint(str(value))
    except (ValueError, KeyError, TypeError, AttributeError):
        wanted = {int: "a whole number", float: "a number", bool: "true or false"}.get(hint, "a list of names")
        raise SettingsError(f"'{name}' cannot be {value!r}. Give {wanted}.") from None
