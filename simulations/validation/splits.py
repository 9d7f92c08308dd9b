"""The fleets, each parted into units to train on and units to hold out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fedprog_flower import Fleet, read
from fedprog_flower.fleet.synthetic import make_fleet, paper_fleet, remove_readings

from ..real.fleets import measured, typical_life
from ..turbofans import cmapss_files

SIZES = 5, 8, 16
ALL, NEW_BATCH, LATE_ENTRY, FALSE_FAILURES = "all", "new batch", "late entry", "false failures"
_MEASURED = "xjtu", "tju", "filter_esrel", "femto", "coating", "milling", "pbc"
BATCH_WORDS = {"xjtu": 1, "tju": 2}
"""So many words at the start of a cell's name are its batch."""
_PAPER_SENSORS = 4, 15, 17, 20
_YOUTH = 0.35
"""In typical lives."""
_FOLDS, _MOST_HELD_OUT = 3, 40


@dataclass(frozen=True)
class Split:
    fleet: str
    kind: str
    """The number of training units, or one of the four names above."""
    draw: int
    train: Fleet
    held_out: Fleet


def splits(quick: bool, draws: int) -> list[Split]:
    found = []
    for name, fleet in fleets(quick).items():
        fold = np.random.default_rng(1).permutation(len(fleet)) % _FOLDS
        whole = [_parted(name, ALL, k, fleet, fold == k) for k in range(min(_FOLDS, draws))]
        found += [*whole, *_small(name, fleet, SIZES[1:2] if quick else SIZES, draws)]
        if len(fleet) >= 50:
            found += [_late_entry(whole[0]), _false_failures(whole[0])]
        if name in BATCH_WORDS:
            batch = batches(name, fleet)
            names, sizes = np.unique(batch, return_counts=True)
            found += [_parted(name, NEW_BATCH, k, fleet, batch == one) for k, one in enumerate(names[sizes >= 5])]
    return found


def batches(name: str, fleet: Fleet) -> np.ndarray:
    """That of each unit of a fleet in BATCH_WORDS."""
    return np.array(["_".join(unit.split("_")[: BATCH_WORDS[name]]) for unit in fleet.units])


def fleets(quick: bool) -> dict[str, Fleet]:
    if quick:
        return {"pumps": make_fleet(18, readings=12), "abrupt": _abrupt(18, 12)}
    engines, cells = replace(read(cmapss_files("FD001")["train"]), outcomes="stated"), measured("severson")
    four = [f"sensor_{number}" for number in _PAPER_SENSORS]
    gappy = remove_readings(
        replace(engines, columns=tuple(four), values=engines.select(four)), 0.5, np.random.default_rng(0)
    )
    return {name: measured(name) for name in _MEASURED} | {
        "severson": cells.take(i for i, unit in enumerate(cells.units) if unit.startswith("train")),
        "FD001": engines,
        "FD001, four sensors": gappy,
        "Simulation I": paper_fleet(60, np.random.default_rng(100), 0.5)[0],
        "pumps": make_fleet(100, seed=100, readings=50, modes=2, censored=0.4, missing=0.2),
        "pumps, mute": make_fleet(80, seed=101, readings=50, signal=0),
        "abrupt": _abrupt(120, 80),
    }


def _abrupt(units: int, readings: int) -> Fleet:
    """Pumps that show nothing until two sensors shift in their last 60 hours."""
    fleet = make_fleet(units, seed=102, readings=readings, signal=0)
    late = fleet.end[fleet.row_unit] - fleet.age < 60
    return replace(fleet, values=fleet.values + np.outer(late, 3 * fleet.values.std(axis=0) * (np.arange(8) < 2)))


def _parted(name: str, kind: str, draw: int, fleet: Fleet, held: np.ndarray) -> Split:
    return Split(name, kind, draw, fleet.take(np.flatnonzero(~held)), fleet.take(np.flatnonzero(held)))


def _small(name: str, fleet: Fleet, sizes: tuple[int, ...], draws: int) -> Iterator[Split]:
    """Draws with fewer than two failures give no model, and are passed over."""
    for size in (size for size in sizes if size + 5 <= len(fleet)):
        for draw in range(draws):
            train, rest = np.split(np.random.default_rng([size, draw]).permutation(len(fleet)), [size])
            if fleet.failed[train].sum() >= 2:
                yield Split(
                    name, str(size), draw, fleet.take(np.sort(train)), fleet.take(np.sort(rest[:_MOST_HELD_OUT]))
                )


def _false_failures(split: Split) -> Split:
    """One training unit in twenty was taken out in mid-life, and logged as failed."""
    train, wrong = split.train, np.arange(len(split.train)) % 20 == 0
    ends = np.maximum(0.6 * train.end, train.age[train.starts[:-1]])
    cut = train.keep(~wrong[train.row_unit] | (train.age <= ends[train.row_unit]))
    return replace(
        split,
        kind=FALSE_FAILURES,
        train=replace(cut, end=np.where(wrong, ends, train.end), failed=train.failed | wrong),
    )


def _late_entry(split: Split) -> Split:
    """Logging began when the training units had all ages, so those that had failed by then are absent.

    The held-out units are judged in their youth, which few training units were watched in.
    """
    began = np.random.default_rng(0).uniform(0, 1.2 * typical_life(split.train), len(split.train))
    present = np.flatnonzero(began < 0.95 * split.train.age[split.train.last_rows])
    train = split.train.take(present)
    young = split.held_out.keep(split.held_out.age <= _YOUTH * typical_life(split.train))
    return Split(split.fleet, LATE_ENTRY, 0, train.keep(train.age >= began[present][train.row_unit]), young)
