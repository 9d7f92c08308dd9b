"""What several commands do alike."""

import argparse
import json
import logging
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..base.errors import FedprogError, NoOutcomesError
from ..base.fields import from_mapping
from ..base.files import StrPath, replacing
from ..base.settings import Settings
from ..base.text import printable, spreadsheet_cell
from ..fleet.fleet import Fleet
from ..reading.options import ReadOptions
from ..reading.read import read
from ..reading.sources import source_files

if TYPE_CHECKING:
    import pandas as pd

    from ..model.parts import AnyModel

log = logging.getLogger("fedprog")


def read_fleet(path: str, args: argparse.Namespace, model: "AnyModel | None" = None) -> Fleet:
    """Read a table, for training or for a model, and pass on what the reader left out or assumed."""
    fleet = (model.read if model else read)(path, **args.read_options)
    for note in fleet.notes:
        if not any(f"'{name}'" in note for name in fleet.leaks):  # those were warned of
            log.info("note: %s: %s", path or fleet.source, note)
    return fleet


def read_judged(args: argparse.Namespace, model: "AnyModel") -> Fleet:
    """The data of a command that may have a `--truth`, whose column of outcomes the flags may be meant for."""
    try:
        return read_fleet(args.data, args, model)
    except NoOutcomesError:
        if not args.truth:
            raise
    options = {name: value for name, value in args.read_options.items() if not name.startswith("failed")}
    return read_fleet(args.data, argparse.Namespace(read_options=options), model)


def files_of(args: argparse.Namespace, *sources: StrPath) -> list[StrPath | None]:
    """All that reading these opens."""
    options = from_mapping(ReadOptions, args.read_options)
    return [file for source in sources for file in source_files(source, options)]


def check_output(path: StrPath, inputs: Iterable[StrPath | None], flag: str = "--out") -> None:
    """Refuse, before any work, an output that would replace an input or cannot be written."""
    target = Path(path)
    if target.is_dir():
        raise FedprogError(f"{path} is a folder. Give {flag} a file name.")
    if target.exists() and any(given and Path(given).exists() and target.samefile(given) for given in inputs):
        raise FedprogError(f"{path} is also an input, and would be lost. Give {flag} another name.")
    folder = next(parent for parent in target.resolve().parents if parent.exists())
    if (target.is_file() or not target.exists()) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise FedprogError(f"{path}: cannot write into {folder}. Choose another path.")


def site_files(args: argparse.Namespace) -> dict[str, str]:
    """By the sites' names. A lone site may have events and no readings."""
    from ..protocol.run_config import site_names

    args.files = args.files or args.read_options.get("events", [])[:1]
    if not args.files:
        raise FedprogError("No site is named. Give a table, a folder or a description for each.")
    return dict(zip(site_names(args.files), args.files, strict=True))


def check_training_outputs(args: argparse.Namespace, settings: Settings) -> None:
    """The model, and any timeline."""
    check_output(args.out, inputs := [*files_of(args, *args.files), args.settings.get("links")])
    if settings.timeline:
        check_output(settings.timeline, inputs, "--timeline")
        if Path(settings.timeline).resolve() == Path(args.out).resolve():
            raise FedprogError(f"{args.out} is to be both the model and the timeline. Give --timeline another name.")


def write_csv(frame: "pd.DataFrame", path: StrPath | None, digits: str | None = None) -> None:
    """To a file or to standard output, in UTF-8, with no cell that a spreadsheet would run."""
    shown = spreadsheet_cell if path else lambda text: spreadsheet_cell(printable(text))
    texts = {name: cells.map(shown, na_action="ignore") for name, cells in frame.items() if cells.dtype.kind == "O"}
    safe = frame.assign(**texts).rename(columns=spreadsheet_cell)
    if path is None:
        safe.to_csv(sys.stdout, index=False, float_format=digits, lineterminator="\n")
        return
    with replacing(path) as stream:
        safe.to_csv(stream, index=False, float_format=digits, lineterminator="\n")


def print_training(summary: object, facts: dict[str, Any], gains: list[dict[str, Any]] | None, as_json: bool) -> None:
    """What `fit` and its kin print. `gains` are those of `--compare`."""
    if as_json:
        print_json(facts if gains is None else facts | {"comparison": gains})
        return
    print(summary)
    if gains is not None:
        from ..site.gain import gain_table

        print("\n" + gain_table(gains))


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2))
