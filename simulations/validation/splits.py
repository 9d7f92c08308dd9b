"""The fleets, each parted into units to train on and units to hold out."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fedprog_flower import Fleet, read
from fedprog_flower.fleet.synthetic import make_fleet, paper_fleet, remove_readings

from ..draws import cmapss_files
from ..real.fleets import measured, typical_life

_PAPER_SENSORS = 4, 15, 17, 20
_YOUTH = 50
"""In cycles: where the cells' records are cut, to foretell a life early."""


@dataclass(frozen=True)
class Split:
    fleet: str
    kind: str
    """'folds', 'new batch' or 'late entry'."""
    train: Fleet
    held_out: Fleet


def splits(quick: bool) -> list[Split]:
    if quick:
        pumps = make_fleet(40, readings=25)
        return [*_folds("pumps", pumps, 2, 1), next(_late_entry("late pumps", pumps))]
    return [*_cells(), *_engines(), *_folds("PBC", measured("pbc"), 3), *_generated()]


def _cells() -> Iterator[Split]:
    """A cell's name begins with its batch. Severson's training cells are numbered batch after batch."""
    for name, words in ("xjtu", 1), ("tju", 2):
        whole = measured(name)
        lasting = whole.take(np.flatnonzero(whole.end > 1.3 * _YOUTH))
        for title, fleet in (name.upper(), whole), (f"{name.upper()}, young", lasting.keep(lasting.age <= _YOUTH)):
            yield from _folds(title, fleet, 3)
            yield from _batches(title, fleet, np.array(["_".join(unit.split("_")[:words]) for unit in fleet.units]))
    xjtu, severson = measured("xjtu"), measured("severson")
    yield from _late_entry("XJTU", xjtu)
    for seed in range(3):
        three = np.random.default_rng(seed).choice(xjtu.columns, 3, replace=False).tolist()
        yield from _folds("XJTU, three sensors", _only(xjtu, three), 3, 1, seed)
    cells = severson.take(i for i, unit in enumerate(severson.units) if unit.startswith("train"))
    yield from _folds("Severson", cells, 5)
    yield from _batches("Severson", cells, np.array([int(unit.split("_")[1]) > 20 for unit in cells.units]))


def _engines() -> Iterator[Split]:
    first, second = (read(cmapss_files(subset)["train"]) for subset in ("FD001", "FD002"))
    yield from _folds("FD001", first, 3)
    yield from _folds("FD002", second, 2, 1)
    yield from _late_entry("FD001", first)
    four = _only(first, [f"sensor_{number}" for number in _PAPER_SENSORS])
    yield from _folds("FD001, four sensors", remove_readings(four, 0.5, np.random.default_rng(0)), 3)


def _generated() -> Iterator[Split]:
    for units, modes, censored in (20, 1, 0.0), (40, 1, 0.0), (80, 2, 0.4):
        train = make_fleet(units, seed=100 + units, readings=50, modes=modes, censored=censored, missing=0.2)
        yield Split("pumps", "folds", train, make_fleet(60, seed=200 + units, readings=50, modes=modes, missing=0.2))
    yield from _late_entry("pumps", make_fleet(200, seed=100, readings=50))
    yield from _folds("Simulation I", paper_fleet(120, np.random.default_rng(100), 0.5)[0], 2)


def _only(fleet: Fleet, columns: list[str]) -> Fleet:
    return replace(fleet, columns=tuple(columns), values=fleet.select(columns))


def _parted(name: str, kind: str, fleet: Fleet, held: np.ndarray) -> Split:
    return Split(name, kind, fleet.take(np.flatnonzero(~held)), fleet.take(np.flatnonzero(held)))


def _folds(name: str, fleet: Fleet, count: int, used: int | None = None, seed: int = 1) -> list[Split]:
    fold = np.random.default_rng(seed).permutation(len(fleet)) % count
    return [_parted(name, "folds", fleet, fold == k) for k in range(used or count)]


def _batches(name: str, fleet: Fleet, batch: np.ndarray) -> list[Split]:
    names, sizes = np.unique(batch, return_counts=True)
    return [_parted(name, "new batch", fleet, batch == one) for one in names[sizes >= 5]]


def _late_entry(name: str, fleet: Fleet) -> Iterator[Split]:
    """Logging began when the training units had all ages, so those that had failed by then are absent."""
    for seed, split in enumerate(_folds(name, fleet, 3, 2)):
        began = np.random.default_rng(seed).uniform(0, 1.2 * typical_life(fleet), len(split.train))
        present = np.flatnonzero(began < 0.95 * split.train.end)
        train = split.train.take(present)
        yield Split(name, "late entry", train.keep(train.age >= began[present][train.row_unit]), split.held_out)
