"""The description that the reader proposes for some tables, with its doubts as comments."""

import os
import textwrap
import warnings
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ..base.errors import DataError, FedprogWarning
from ..base.fields import key
from ..base.text import printable
from ..fleet.names import column_key
from .description.doubts import Doubt, role_line, toml_key, toml_text
from .description.file import Description, Part
from .lives.assembly import Loaded
from .options import ROLES, TABLES
from .read import load_part, read_tables

_MOST_DOUBTS = 20
_OPENING = f"Paths count from this file. A column's role is one of: {', '.join(ROLES)}."


def propose(description: Description, folder: Path) -> tuple[str, list[DataError]]:
    """The text of a file in this folder, and what keeps the tables from being read.

    After a doubt about a column, the reading goes on without it, so that one look shows as many as can be found.
    """
    parts, troubles = list(description.parts), list[tuple[int | None, DataError]]()
    while True:
        tables: list[Loaded] = []
        try:
            for part in parts:
                tables.append(load_part(part, description))
            with warnings.catch_warnings(action="ignore", category=FedprogWarning):
                read_tables(description, tables)
            break
        except Doubt as doubt:
            place = next(
                (i for i, each in enumerate(tables) if each.table.roles is doubt.roles), len(tables) % len(parts)
            )
            troubles.append((None if doubt.roles is None else place, doubt))
            if not doubt.columns or len(troubles) >= _MOST_DOUBTS or "time" in doubt.problem.split("'")[0]:
                break
            ignored = (*parts[place].options.roles, *(f"{name}=ignore" for name in doubt.columns))
            parts[place] = replace(parts[place], options=replace(parts[place].options, roles=ignored))
        except DataError as error:
            troubles += [] if troubles else [(None, error)]  # else it may come of a column that was passed over
            break
    lines = _comment(_OPENING)
    lines += [line for place, error in troubles if place is None for line in _trouble(error)]
    common = {name: value for name, value in description.options.given.items() if name not in (*TABLES, "roles")}
    lines += [f"{key(name)} = {toml_text(value)}" for name, value in common.items()]
    for place, (part, loaded) in enumerate(zip_longest(description.parts, tables)):
        own = [error for at, error in troubles if at == place]
        lines += ["", *_section(part, loaded, own, folder, settled=not troubles)]
    if description.sensors:
        lines += ["", "[sensors]"]
    for tag, sensor in description.sensors.items():
        facts = ", ".join(f"{key(name)} = {toml_text(value)}" for name, value in vars(sensor).items() if value)
        lines.append(f"{toml_key(tag)} = {{ {facts} }}")
    return "\n".join(lines) + "\n", [error for _, error in troubles]


def _section(part: Part, loaded: Loaded | None, doubts: list[Any], folder: Path, settled: bool) -> list[str]:
    path = Path(os.path.relpath(part.source, folder)).as_posix()
    lines = ["[readings]" if part.kind == "readings" else f"[[{part.kind}]]", f"file = {toml_text(path)}"]
    lines += [
        f"{key(name)} = {toml_text(value)}" for name, value in part.own.items() if name not in ("columns", "roles")
    ]
    doubted = {name for doubt in doubts for name in doubt.columns}
    for name, role in loaded.table.roles.items() if loaded else ():
        # While there are doubts, a column may have been passed over only for those.
        stated = column_key(name) in (*part.options.stated, *map(column_key, part.options.ignore_columns))
        if role and name not in doubted and (settled or role != "ignore" or stated):
            lines.append(role_line(name, role))
    return lines + [line for doubt in doubts for line in _trouble(doubt)]


def _trouble(error: DataError) -> list[str]:
    if not isinstance(error, Doubt):
        return _comment(f'DOUBT: {error} Here a flag is a key, as in --decimal comma: decimal = "comma".')
    return [*_comment(f"DOUBT: {error.problem}"), *(f"# {line}  # {case}" for line, case in error.lines.items())]


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 110)]
