"""Config files, read strictly."""

import difflib
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from .errors import SettingsError
from .fields import from_mapping, key, plain_type
from .files import StrPath

T = TypeVar("T")
_KINDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_KINDS |= {list: "a list of texts", dict: "a table"}


def read_toml(path: StrPath) -> dict[str, Any]:
    """A TOML file, as editors on Windows save it too."""
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path}: cannot read it ({error.strerror}). Check the path.") from error
    except ValueError as error:
        raise SettingsError(f"{path}: {error}. Correct it, and save it as TOML in UTF-8.") from error


def from_table(cls: type[T], table: Mapping[str, Any]) -> T:
    """Options from a TOML table, whose values must have the right types."""
    hints = {name: plain_type(hint) for name, hint in typing.get_type_hints(cls).items()}
    kinds = {
        key(name): list if typing.get_origin(hint) is tuple else hint if hint in (int, bool) else str
        for name, hint in hints.items()
    }
    check_keys({key(name): value for name, value in table.items()}, kinds)
    return from_mapping(cls, table)


def check_keys(values: Mapping[str, Any], kinds: Mapping[str, type]) -> None:
    """A misspelt key must not pass: the site would run without a rule that its owner believes to be set."""
    for name, value in values.items():
        if name not in kinds:
            close = difflib.get_close_matches(name, kinds, 1)
            remedy = f"Did you mean '{close[0]}'?" if close else f"Known in its place: {', '.join(kinds)}."
            raise SettingsError(f"the key '{name}' is unknown. {remedy}")
        if kinds[name] is list:
            fits = isinstance(value, str | list) and all(isinstance(item, str) for item in value)
        else:
            fits = type(value) is kinds[name]
        if not fits:
            raise SettingsError(f"'{name}' cannot be {value!r}. Give {_KINDS[kinds[name]]}.")
