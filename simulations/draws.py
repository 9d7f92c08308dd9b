"""A trial's data: the sites, and the tests."""

import os
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fedprog_flower import FedprogError, Fleet, read, read_truth
from fedprog_flower.fleet.names import is_setting
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import cut_short, make_fleet, paper_fleet, remove_readings

from .config import Trial


@dataclass(frozen=True)
class Test:
    name: str
    fleet: Fleet
    life: np.ndarray
    running: bool = True
    """False where the signals run to failure, so that conditioning on survival would give the answer away."""


@dataclass(frozen=True)
class Draw:
    pooled: Fleet
    sites: dict[str, Fleet]
    tests: list[Test]


def draw(trial: Trial) -> Draw:
    """The same units for every method and every share of gaps."""
    rng, gaps = (np.random.default_rng([trial.seed, stream]) for stream in range(2))
    plan = trial.sites
    sizes = plan if isinstance(plan, list) else rng.integers(plan["least"], plan["most"] + 1, plan["count"]).tolist()

    def thin(fleet: Fleet) -> Fleet:
        if trial.sensors:
            fleet = replace(fleet, columns=tuple(trial.sensors), values=fleet.select(trial.sensors))
        return remove_readings(fleet, trial.missing, gaps, tuple(filter(is_setting, fleet.columns)))

    if trial.data == "simulation":
        train, (whole, noise_free) = thin(paper_fleet(sum(sizes), rng)[0]), paper_fleet(trial.test_units, rng)
        whole = thin(whole)
        tests = [Test("whole", whole, whole.end, False), Test("whole, noise-free", whole, noise_free, False)]
        tests.append(Test("cut", cut_short(whole, rng)[0], whole.end))
    elif isinstance(trial.data, dict) and "train" not in trial.data:
        kind: dict[str, Any] = {key: value for key, value in trial.data.items() if key != "name"}
        train = thin(make_fleet(sum(sizes), seed=2 * trial.seed, **kind))
        kind.pop("censored", None)
        whole = thin(make_fleet(trial.test_units, seed=2 * trial.seed + 1, **kind))
        tests = [Test("cut", cut_short(whole, rng)[0], whole.end)]
    else:
        files = trial.data if isinstance(trial.data, dict) else cmapss_files(trial.data)
        train, test, rul = read_files(files["train"], files["test"], files["truth"])
        train, tests = thin(train), [Test("cut", thin(test), test.age[test.last_rows] + rul)]
        if isinstance(plan, dict):  # a given fleet is dealt out whole, in these proportions
            sizes = np.diff(np.cumsum([0, *sizes]) * len(train) // sum(sizes)).tolist()
    cut = tests[-1]
    tests += [Test(f"last {rows}", _last_rows(cut.fleet, rows), cut.life) for rows in trial.last]
    order = np.argsort(train.end, kind="stable") if trial.split == "lifetime" else rng.permutation(len(train))
    return Draw(train.take(np.sort(order[: sum(sizes)])), deal(train, sizes, order), tests)


def _last_rows(fleet: Fleet, count: int) -> Fleet:
    return fleet.keep(fleet.last_rows[fleet.row_unit] - np.arange(len(fleet.age)) < count)


def cmapss_files(subset: str) -> dict[str, str]:
    folder = Path(os.environ.get("FEDPROG_CMAPSS", "cmapss"))
    if not (folder / f"train_{subset}.txt").exists():
        raise FedprogError(
            f"{folder / f'train_{subset}.txt'} is missing. Get the C-MAPSS turbofan files from NASA's Prognostics "
            "Center of Excellence, and set FEDPROG_CMAPSS to their folder."
        )
    stems = {"train": "train", "test": "test", "truth": "RUL"}
    return {role: str(folder / f"{stem}_{subset}.txt") for role, stem in stems.items()}


@cache
def read_files(train: str, test: str, truth: str) -> tuple[Fleet, Fleet, np.ndarray]:
    running = read(test)
    return read(train), running, read_truth(truth, running)
