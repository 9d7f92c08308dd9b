"""The fleets, and the moments at which their units are predicted."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fedprog_flower import FedprogError, Fleet, read
from fedprog_flower.fleet.synthetic import make_fleet

FOLDS = 5


@dataclass(frozen=True)
class Task:
    """With a `horizon`, the risk of failing within it at fixed `ages`; without, the RUL all along a life."""

    name: str
    title: str
    ages: tuple[float, ...] = ()
    horizon: float | None = None


TASKS = (
    Task("xjtu", "XJTU cells"),
    Task("tju", "TJU cells"),
    Task("disks_st4000", "Backblaze disks", tuple(range(2000, 20001, 3000)), 3000),
    Task("pbc", "Mayo PBC trial", (730,), 1096),
)
QUICK = Task("pumps", "generated pumps"), Task("pumps", "generated pumps, risk", (400, 700), 300)


@dataclass(frozen=True)
class Cases:
    """Moments in a fleet, by rising row."""

    rows: np.ndarray
    """The latest at each."""
    age: np.ndarray
    remaining: np.ndarray
    """Up to the unit's end, whether that is a failure or not."""


def load(task: Task) -> Fleet:
    if task in QUICK:
        return make_fleet(30, readings=25, censored=0.2)
    return measured(task.name)


def measured(name: str) -> Fleet:
    folder = Path(os.environ.get("FEDPROG_REAL", "real"))
    for path in folder / f"{name}.csv.gz", folder / f"{name}.csv":
        if path.exists():
            return read(path)
    raise FedprogError(
        f"{folder / name}.csv.gz is missing. docs/studies.md says where the real fleets come from; set "
        "FEDPROG_REAL to their folder."
    )


def folds(fleet: Fleet) -> np.ndarray:
    """Each unit's, dealt in a seeded order of the names."""
    order = np.argsort(fleet.units)[np.random.default_rng(0).permutation(len(fleet))]
    return np.argsort(order) % FOLDS


def typical_life(fleet: Fleet) -> float:
    return float(np.exp(np.log(fleet.end).mean()))


def along_lives(fleet: Fleet, step: float, start: float = 0.0) -> Cases:
    """The failed units, each time that their age passes a multiple of `step`."""
    end, passed = fleet.end[fleet.row_unit], np.floor(fleet.age / step + 1e-9)
    new = (np.diff(passed, prepend=-1) != 0) | (np.diff(fleet.row_unit, prepend=-1) != 0)
    rows = np.flatnonzero(new & fleet.failed[fleet.row_unit] & (fleet.age >= start) & (fleet.age < end))
    return Cases(rows, fleet.age[rows], end[rows] - fleet.age[rows])


def at_ages(fleet: Fleet, ages: np.ndarray, horizon: float) -> Cases:
    """The units under watch at each age, whose fate within the horizon is known."""
    unit, age = (grid.ravel() for grid in np.meshgrid(np.arange(len(fleet)), ages, indexing="ij"))
    rows, remaining = fleet.rows_at(unit, age), fleet.end[unit] - age
    known = (rows >= fleet.starts[unit]) & (remaining > 0) & (fleet.failed[unit] | (remaining > horizon))
    return Cases(rows[known], age[known], remaining[known])


def as_known(fleet: Fleet, cases: Cases) -> Fleet:
    """A running unit for each case."""
    copies = fleet.take(fleet.row_unit[cases.rows]).until(cases.age)
    return replace(copies, end=cases.age.astype(float))
