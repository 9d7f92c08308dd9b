"""Flags made from the declarations of the options."""

import argparse
import math
import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from ..base.fields import key
from ..base.settings import Settings
from ..reading.options import ReadOptions

_GROUPS = {
    "method": "the model",
    "sites": "waiting for sites",
    "drop_rate": "simulated stragglers",
    "participation": "going on without slow sites",
}


def add_read_flags(parser: argparse.ArgumentParser) -> None:
    """They arrive as the dictionary `args.read_options`."""
    group = parser.add_argument_group("reading tables")
    for field in fields(ReadOptions):
        _add(group, field, "read_options")


def add_settings_flags(parser: argparse.ArgumentParser, only: Iterable[str] | None = None) -> None:
    """They arrive as the dictionary `args.settings`."""
    for field in fields(Settings):
        if field.name in _GROUPS:
            group = parser.add_argument_group(_GROUPS[field.name])
        if only is None or field.name in only:
            _add(group, field, "settings")


def add_training_flags(parser: argparse.ArgumentParser) -> None:
    """What `fit` and `rehearse` share."""
    parser.add_argument("files", nargs="*", metavar="SITE_FILE", help="one table, or one folder, for each site")
    parser.add_argument("--out", required=True, metavar="MODEL", help="the model file to write")
    parser.add_argument("--json", action="store_true", help="print the summary as JSON")
    parser.add_argument(
        "--compare", action="store_true", help="add each site's error alone, federated and by age alone"
    )
    parser.add_argument(
        "--min-units",
        type=int,
        default=1,
        metavar="N",
        help="the sites' policy: the fewest units behind a reply (default: 1; a deployed site's is 3)",
    )
    add_settings_flags(parser)
    add_read_flags(parser)


def gather(args: argparse.Namespace) -> argparse.Namespace:
    """Collect the flags that were given into their dictionaries."""
    for target in "settings", "read_options":
        given = {name.split(".")[1]: value for name, value in vars(args).items() if name.startswith(f"{target}.")}
        setattr(args, target, given)
    if names := args.read_options.get("component_column"):
        args.read_options["component_column"] = ",".join(names)
    return args


def positive(text: str) -> float:
    if not 0 < (value := _number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"give a number above 0, not '{text}'")
    return value


def span(text: str) -> float | str:
    """A time, whose unit the data may have to settle."""
    return text if re.fullmatch(r"\s*[\d.]+\s*[^\W\d]+\s*", text) else positive(text)


def share(text: str) -> float:
    if not 0 <= (value := _number(text)) < 1:
        raise argparse.ArgumentTypeError(f"give a share from 0 to below 1, such as 0.3, not '{text}'")
    return value


def whole(text: str) -> int:
    if not text.strip().isdecimal():
        raise argparse.ArgumentTypeError(f"give a whole number of 0 or more, not '{text}'")
    return int(text)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _add(group: Any, field: Any, target: str) -> None:
    choices, shown = field.metadata["choices"], field.default not in (None, (), 0) or field.name == "seed"
    value = {"choices": choices or None, "metavar": field.metadata["metavar"] or (None if choices else "N")}
    value |= {"action": "append"} if field.metadata.get("files") or field.name == "component_column" else {}
    group.add_argument(
        f"--{key(field.name)}",
        *["--until"] * (field.name == "as_of"),
        dest=f"{target}.{field.name}",
        default=argparse.SUPPRESS,
        **({"action": "store_true"} if field.default is False else value),
        help=field.metadata["help"].replace("%", "%%") + (f" (default: {field.default})" if shown else ""),
    )
