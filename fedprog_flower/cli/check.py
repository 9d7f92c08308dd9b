"""`fedprog check`: what the reader understood of a site's data."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..base.errors import FedprogError, FedprogWarning
from ..base.files import write_text
from ..base.text import listing, printable, table
from ..coordinator.training.agreement import MOST_CONDITIONS, MOST_SENSORS
from ..fleet.dates import written
from ..fleet.fleet import Fleet
from ..fleet.names import is_setting
from ..model.compatibility import differences
from ..model.loading import load
from ..reading.description.file import Description, describe, is_description
from ..reading.proposal import propose
from ..reading.read import load_part, read_tables
from .common import check_output, log, print_json


def run(args: argparse.Namespace) -> int:
    """Print the units, failures, lifetimes, sensors, gaps and problems of `args.data`."""
    description, model = describe(args.data, args.read_options), load(args.model) if args.model else None
    if args.write:
        _write(description, Path(args.write), args.data)
    tables = [load_part(part, description) for part in description.parts]
    wanted = (model.summary.time_unit, model.inputs) if model else ()
    with warnings.catch_warnings(action="ignore", category=FedprogWarning):  # the notes repeat them
        fleet = read_tables(description, tables, *wanted)
    compared, unusable = differences(model, fleet) if model else ([], False)
    gaps = np.isnan(fleet.values)
    low, high = np.fmin.reduce(fleet.values, axis=0), np.fmax.reduce(fleet.values, axis=0)
    problems, refusals = [*fleet.notes, *_problems(fleet, gaps, low == high)], _refusals(fleet, low == high)
    if args.json:
        roles = [{"kind": own.part.kind, "file": own.table.name, "columns": _spelt(own.table.roles)} for own in tables]
        more: dict[str, Any] = {"tables": roles, "notes": problems, "refusals": refusals}
        more |= {"parts": {name: _outcomes(fleet.part(name)) for name in fleet.part_names}} if fleet.parts else {}
        print_json(_facts(fleet, gaps, low, high) | more | ({"model": compared} if model else {}))
        return int(unusable)
    sensors = [
        (name, len(gaps) - missing, f"{missing / len(gaps):.1%}", f"{least:.6g}", f"{most:.6g}")
        for name, missing, least, most in zip(fleet.columns, gaps.sum(axis=0), low, high, strict=True)
    ]
    print(_line(fleet.source))
    for label, text in _overview(fleet, float(gaps.mean())):
        print(f"  {label:<14}{_line(text)}")
    print(f"\n{table([('sensor', 'readings', 'gaps', 'lowest', 'highest'), *sensors])}\n")
    if fleet.part_names:
        counts = ((name, int(part.failed.sum()), len(part)) for name, part in fleet.parts if name)
        print(table([("part", "failures", "lives"), *counts]), end="\n\n")
    if fleet.texts:
        print(table([("text", "values"), *((text.name, listing(text.levels)) for text in fleet.texts)]), end="\n\n")
    if fleet.measures:
        print(
            _line(f"Units of measure: {listing((f'{name} in {unit}' for name, unit in fleet.measures), 30)}."),
            end="\n\n",
        )
    print("Notes and problems" if problems else "No problems in reading it." if refusals else "No problems found.")
    for problem in problems:
        print(f"  - {_line(problem)}")
    if model:
        print("Compared with the model" if compared else "It suits the model.", *map(_line, compared), sep="\n  - ")
    elif refusals:
        print("`fedprog fit` would refuse it, unless other sites make up for this:", *refusals, sep="\n  - ")
    return int(unusable)


def _write(description: Description, path: Path, data: str | None) -> None:
    """A description that is there may have been corrected by hand, so none is replaced."""
    if not is_description(path):
        raise FedprogError(f"{path}: a description's name ends in .toml. Give --write such a name.")
    if path.exists():
        raise FedprogError(f"{path} exists, and would be lost. Remove it, or give --write another name.")
    check_output(path, [data], "--write")
    text, doubts = propose(description, path.absolute().parent)
    write_text(path, text)
    log.info(
        "Wrote %s%s.", path, f". Settle what is marked DOUBT there ({len(doubts)}), and check that file" * bool(doubts)
    )


def _spelt(roles: dict[str, str]) -> dict[str, str]:
    return {name: role.replace("_", "-") for name, role in roles.items() if role}


def _outcomes(fleet: Fleet) -> dict[str, Any]:
    lives = zip(fleet.units, fleet.end.tolist(), fleet.failed.tolist(), np.diff(fleet.starts).tolist(), strict=True)
    return {
        "failed": int(fleet.failed.sum()),
        "censored": int((~fleet.failed).sum()),
        "lives": [dict(zip(("unit", "end", "failed", "rows"), life, strict=True)) for life in lives],
    }


def _facts(fleet: Fleet, gaps: np.ndarray, low: np.ndarray, high: np.ndarray) -> dict[str, Any]:
    counts, units = len(gaps) - gaps.sum(axis=0), dict(fleet.measures)
    return {
        "source": fleet.source,
        "units": fleet.machines,
        **_outcomes(fleet),
        "as_of": None if fleet.origin is None else written(fleet.today, fleet.zone),
        "outcomes": fleet.outcomes,
        "time_unit": fleet.time_unit,
        "step": fleet.step,
        "rows": len(fleet.age),
        "sensors": [
            {"name": name, "unit": units.get(name, ""), "readings": int(count), "lowest": float(a), "highest": float(b)}
            for name, count, a, b in zip(fleet.columns, counts, np.nan_to_num(low), np.nan_to_num(high), strict=True)
        ],
        "texts": {text.name: text.levels for text in fleet.texts},
        "leaks": fleet.leaks,
    }


def _line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _spread(values: np.ndarray, unit: str = "") -> str:
    if values.min() == values.max():
        return f"{values[0]:.7g} {unit}".rstrip()
    return f"{values.min():.7g} to {values.max():.7g} {unit}".rstrip() + f", median {np.median(values):.7g}"


def _overview(fleet: Fleet, gap_share: float) -> list[tuple[str, str]]:
    failures = int(fleet.failed.sum())
    state = "; ASSUMED, as no column says so: in training, each unit fails at its last row" * (
        fleet.outcomes == "assumed"
    )
    if fleet.slack is not None:
        state += f"; {np.count_nonzero(fleet.slack)} failures lie between two times"
    lives = f", with {len(fleet)} lives" * (fleet.machines < len(fleet))
    lines = [
        ("units", f"{fleet.machines} ({listing(fleet.present().units, 5)}){lives}"),
        ("failures", f"{failures} failed, {len(fleet) - failures} {'censored' if lives else 'still running'}{state}"),
        ("time", f"age in {fleet.time_unit}" if fleet.time_unit else "age, in the table's own unit"),
    ]
    if fleet.origin is not None:
        lines.append(("as of", written(fleet.today, fleet.zone)))
    for label, chosen in (("lifetimes", fleet.failed), ("other lives" if lives else "running ages", ~fleet.failed)):
        if chosen.any():
            lines.append((label, _spread(fleet.end[chosen], fleet.time_unit)))
    return [
        *lines,
        ("rows", f"{len(fleet.age)} (a unit has {_spread(np.diff(fleet.starts))})"),
        ("sensors", f"{len(fleet.columns)}, with {gap_share:.1%} gaps"),
    ]


def _problems(fleet: Fleet, gaps: np.ndarray, constant: np.ndarray) -> list[str]:
    """What is readable, but of little use for training."""
    rows_read = np.add.reduceat(~gaps.all(axis=1), fleet.starts[:-1], dtype=int)
    absent = np.logical_and.reduceat(gaps, fleet.starts[:-1], axis=0).any(axis=0)
    findings = (
        ("Constant, so of no use for prediction", fleet.columns, constant),
        ("Never measured on some units", fleet.columns, absent),
        ("Units with fewer than 3 readings", fleet.units, rows_read < 3),
        ("Units that fail at age 0", fleet.units, fleet.failed & (fleet.end == 0)),
    )
    problems = [
        f"{what}: {listing(names[i] for i in np.flatnonzero(chosen))}."
        for what, names, chosen in findings
        if chosen.any()
    ]
    if fleet.outcomes == "assumed" and (flags := _possible_flags(fleet)):
        problems.append(f"One of two values a unit: {listing(flags)}. If that says which failed, set --failed-column.")
    return problems


def _possible_flags(fleet: Fleet) -> list[str]:
    codes = [np.where(text.codes < 0, np.nan, text.codes) for text in fleet.texts]
    values, firsts = np.column_stack([fleet.values, *codes]), fleet.starts[:-1]
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    names = (*fleet.columns, *(text.name for text in fleet.texts))
    return [name for i, name in enumerate(names) if (low[:, i] == high[:, i]).all() and len(np.unique(low[:, i])) == 2]


def _refusals(fleet: Fleet, constant: np.ndarray) -> list[str]:
    failures, settings = fleet.failed.sum(), sum(map(is_setting, fleet.columns))
    lives = fleet.end[fleet.failed]
    reasons = (
        (failures == 0, "No unit has failed. That suits prediction, but training needs 2 failures."),
        (failures == 1, "Only one unit has failed, and training needs 2 failures."),
        (
            failures > 1 and lives.min() == fleet.end.max(),
            "All failed units have the same life, so its spread cannot be estimated. If the histories were cut "
            "there, give the true ends with --end-column, --failures or --fails-when.",
        ),
        (not (fleet.age < fleet.end[fleet.row_unit]).any(), "No unit has a reading before its end."),
        (constant.all() and all(len(text.levels) < 2 for text in fleet.texts), "No sensor varies."),
        (len(fleet.columns) - settings > MOST_SENSORS, f"There are over {MOST_SENSORS} sensors: set --sensors."),
        (settings > MOST_CONDITIONS, f"There are over {MOST_CONDITIONS} conditions: set --conditions."),
    )
    return [reason for holds, reason in reasons if holds]
