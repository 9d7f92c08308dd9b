"""`fedprog check`: what the reader understood of a site's data."""

import argparse
import warnings

import numpy as np

from ..data.fleet import Fleet
from ..data.read import read
from ..errors import FedprogWarning
from ..text import listing, printable, table


def run(args: argparse.Namespace) -> int:
    """Print the units, failures, lifetimes, sensors, gaps and problems of `args.data`."""
    with warnings.catch_warnings(action="ignore", category=FedprogWarning):  # the notes repeat them
        fleet = read(args.data, **args.read_options)
    gaps = np.isnan(fleet.values)
    low, high = np.fmin.reduce(fleet.values, axis=0), np.fmax.reduce(fleet.values, axis=0)
    sensors = [
        (name, len(gaps) - missing, f"{missing / len(gaps):.1%}", f"{least:.6g}", f"{most:.6g}")
        for name, missing, least, most in zip(fleet.columns, gaps.sum(axis=0), low, high, strict=True)
    ]
    print(_line(fleet.source))
    for label, text in _overview(fleet, float(gaps.mean())):
        print(f"  {label:<14}{_line(text)}")
    print(f"\n{table([('sensor', 'readings', 'gaps', 'lowest', 'highest'), *sensors])}\n")
    problems = [*fleet.notes, *_problems(fleet, gaps, low == high)]
    print("Notes and problems" if problems else "No problems found.")
    for problem in problems:
        print(f"  - {_line(problem)}")
    return 0


def _line(text: str) -> str:
    return printable(text).replace("\n", "\\n")


def _spread(values: np.ndarray, unit: str = "") -> str:
    if values.min() == values.max():
        return f"{values[0]:.7g} {unit}".rstrip()
    return f"{values.min():.7g} to {values.max():.7g} {unit}".rstrip() + f", median {np.median(values):.7g}"


def _overview(fleet: Fleet, gap_share: float) -> list[tuple[str, str]]:
    failures = int(fleet.failed.sum())
    at_last_row = failures == len(fleet) and np.array_equal(fleet.end, fleet.age[fleet.last_rows])
    state = "; in training, each unit fails at its last row" if at_last_row else ""
    lines = [
        ("units", f"{len(fleet)} ({listing(fleet.units, 5)})"),
        ("failures", f"{failures} failed, {len(fleet) - failures} still running{state}"),
        ("time", f"age in {fleet.time_unit}" if fleet.time_unit else "age, in the table's own unit"),
    ]
    for label, chosen in (("lifetimes", fleet.failed), ("running ages", ~fleet.failed)):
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
    if not fleet.failed.any():
        problems.append("No unit has failed. That suits prediction, but training needs failures at some site.")
    return problems
