"""What the reader will not guess. A doubt stops the reading, and names the lines that would settle it."""

import json
import re
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from ...base.errors import DataError
from ..cells.table import Table


class Doubt(DataError):
    """`lines` maps each possible line of a description to when it is the right one."""

    def __init__(
        self, table: Table | str, columns: Sequence[str], problem: str, lines: Mapping[str, str], flag: str
    ) -> None:
        """A name in place of the `table` is for a doubt about the whole site."""
        self.roles = None if isinstance(table, str) else table.roles
        name = table if isinstance(table, str) else table.name
        self.columns, self.problem, self.lines = columns, problem, lines
        choices = "; or ".join(f"{line} {case}" for line, case in lines.items())
        super().__init__(
            f"{name}: {problem} Add a line to its description, which `fedprog check --write FILE` begins: "
            f"{choices}. As a flag, the first is {flag}."
        )

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return DataError, (str(self),)

    @staticmethod
    def of_role(table: Table, column: int, problem: str, roles: Mapping[str, str]) -> "Doubt":
        """`roles` maps each possible one to when it is right."""
        name = table.headers[column]
        lines = {role_line(name, role): case for role, case in roles.items()}
        return Doubt(table, [name], problem, lines, f"--roles {shlex.quote(f'{name}={next(iter(roles))}')}")

    @staticmethod
    def of_option(
        table: Table | str, columns: Sequence[str], problem: str, option: str, values: Mapping[Any, str]
    ) -> "Doubt":
        lines = {f"{option} = {json.dumps(value, ensure_ascii=False)}": case for value, case in values.items()}
        first = next(iter(values))
        flag = f"--{option} {shlex.quote(first if isinstance(first, str) else ','.join(first))}"
        return Doubt(table, columns, problem, lines, flag)


def role_line(column: str, role: str) -> str:
    return f'columns.{toml_key(column)} = "{role.replace("_", "-")}"'


def toml_key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else toml_text(name)


def toml_text(value: object) -> str:
    """JSON's texts, lists and truth values are TOML's too."""
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
