"""A trial's data: the sites, and the tests."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..base.errors import DataError, SettingsError
from ..base.toml_files import check_keys, from_table
from ..fleet.fleet import Fleet
from ..fleet.names import is_setting
from ..fleet.synthetic import cut_short, make_fleet, paper_fleet, remove_readings
from ..reading.options import ReadOptions
from ..reading.read import read
from ..reading.sources import source_files
from ..reading.truth import read_truth
from .splits import Split

_PUMPS = {name: type(own.default) for name, own in list(inspect.signature(make_fleet).parameters.items())[2:]}
_FILES = "train", "test", "truth"
_KINDS: dict[str, type] = dict.fromkeys((*_FILES, "generate"), str) | {
    "units": int,
    "test-units": int,
    "test-share": float,
    "sensors": list,
    "read": dict,
    "last": int,
}
_AGES = np.arange(1, 41) / 10
"""At which held-out units are predicted, in typical lives."""


@dataclass(frozen=True)
class Test:
    """Units as known at some moment, and their remaining lives."""

    fleet: Fleet
    rul: np.ndarray
    failed: np.ndarray
    site: np.ndarray | None = None
    """The one that each was held out of."""
    whole: bool = False
    """Whether the signals run to failure."""


@dataclass(frozen=True)
class Source:
    """Files, or a generator."""

    train: str = ""
    test: str = ""
    truth: str = ""
    read: ReadOptions = field(default_factory=ReadOptions)
    generate: str = ""
    kind: tuple[tuple[str, Any], ...] = ()
    """What the generator of pumps is told."""
    units: int = 100
    test_units: int = 100
    test_share: float = 0.25
    sensors: tuple[str, ...] = ()
    last: tuple[int, ...] = ()

    @staticmethod
    def of(name: str, table: Mapping[str, Any], located: Callable[[str], str]) -> "Source":
        try:
            given, kinds = dict(table), _KINDS | (_PUMPS if table.get("generate") == "pumps" else {})
            last = given.pop("last", [])
            if not (isinstance(last, list) and all(type(rows) is int and rows > 0 for rows in last)):
                raise SettingsError(f"'last' cannot be {last!r}. Give a list of numbers of rows.")
            given |= {each: float(v) for each, v in given.items() if type(v) is int and kinds.get(each) is float}
            check_keys(given, kinds)
            if ("train" in given) == ("generate" in given) or given.get("generate", "pumps") not in ("pumps", "paper"):
                raise SettingsError("give a table as 'train', or else 'generate' with \"pumps\" or \"paper\".")
            if "test-share" in given and ("generate" in given or "test" in given):
                raise SettingsError("'test-share' is for a table without a 'test'. Remove it.")
            if "truth" in given and "test" not in given:
                raise SettingsError("'truth' needs the units that it is about. Give them as 'test'.")
            if not 0 < given.get("test-share", 0.5) < 1 or min(given.get("units", 1), given.get("test-units", 1)) < 1:
                raise SettingsError("'test-share' must lie between 0 and 1, and the numbers of units above 0.")
            options = from_table(ReadOptions, given.pop("read", {}))
            given |= {each: located(given[each]) for each in _FILES if each in given}
        except SettingsError as error:
            raise SettingsError(f"in the data '{name}', {error}") from None
        sensors = given.pop("sensors", [])
        return Source(
            read=options.located(located),
            kind=tuple((each, given.pop(each)) for each in _PUMPS if each in given),
            sensors=tuple(sensors.split(",") if isinstance(sensors, str) else sensors),
            last=tuple(last),
            **{each.replace("-", "_"): value for each, value in given.items()},
        )

    @property
    def files(self) -> list[str]:
        tables = (str(file) for path in (self.train, self.test) if path for file in source_files(path, self.read))
        return [*tables, *filter(None, [self.truth])]

    def draw(self, split: Split, missing: float, seed: int) -> tuple[dict[str, Fleet], dict[str, Test]]:
        """The same units for every method, and every share of gaps."""
        rng, gaps = (np.random.default_rng([seed, stream]) for stream in range(2))
        sizes, tests = split.sizes(rng), {}

        def thinned(fleet: Fleet) -> Fleet:
            if absent := [name for name in self.sensors if not fleet.has(name)]:
                raise DataError(f"{fleet.source}: it has no column '{absent[0]}'. Correct 'sensors'.")
            if self.sensors:
                fleet = replace(fleet, columns=self.sensors, values=fleet.select(self.sensors), texts=())
            return remove_readings(fleet, missing, gaps, tuple(filter(is_setting, fleet.columns)))

        if self.generate:
            train, whole = map(thinned, self._generated(sum(sizes) if sizes else self.units, seed, rng))
            tests["all"] = Test(*cut_short(whole, rng), whole.failed)
            if self.generate == "paper":
                tests["whole"] = Test(whole, whole.end - whole.age[whole.last_rows], whole.failed, whole=True)
        else:
            train = thinned(_read(self.train, self.read))
            tests |= {"all": self._given_test(thinned, _typical_life(train))} if self.test else {}
        sites = split.deal(train, sizes, rng)
        if not tests:
            sites, tests["all"] = self._held_out(sites, train, rng)
        every = tests["all"]
        for rows in self.last:
            recent = every.fleet.last_rows[every.fleet.row_unit] - np.arange(len(every.fleet.age)) < rows
            tests[f"last {rows}"] = replace(every, fleet=every.fleet.keep(recent), site=None)
        return sites, tests

    def _generated(self, units: int, seed: int, rng: np.random.Generator) -> tuple[Fleet, Fleet]:
        if self.generate == "paper":
            return paper_fleet(units, rng)[0], paper_fleet(self.test_units, rng)[0]
        kind = dict(self.kind)
        train, kind["censored"] = make_fleet(units, seed=2 * seed, **kind), 0.0
        return train, make_fleet(self.test_units, seed=2 * seed + 1, **kind)

    def _given_test(self, thinned: Callable[[Fleet], Fleet], life: float) -> Test:
        if not self.truth:
            return _along_lives(thinned(_read(self.test, self.read)), life)[0]
        options = replace(self.read, failures=(), failed_column=None)
        rul = read_truth(self.truth, fleet := _read(self.test, options).present())
        failed = np.asarray(getattr(rul, "failed", np.ones(len(rul), dtype=bool)))
        return Test(thinned(fleet.until(fleet.end)), np.asarray(rul), failed)

    def _held_out(
        self, sites: dict[str, Fleet], whole: Fleet, rng: np.random.Generator
    ) -> tuple[dict[str, Fleet], Test]:
        """Each site gives up its share of machines, with all their lives, and keeps at least one."""
        kept, owner, due = {}, dict[str, str](), rng.random()
        for name, fleet in sites.items():
            due += self.test_share * fleet.machines
            due -= (count := min(int(due), fleet.machines - 1))
            held = np.isin(fleet.machine, rng.permutation(fleet.machines)[:count])
            kept[name] = fleet.take(np.flatnonzero(~held))
            owner |= {fleet.units[unit]: name for unit in np.flatnonzero(held)}
        if not owner:
            raise DataError(f"{whole.source}: no site can spare a machine to test on. Use fewer sites, or give 'test'.")
        fleet = whole.take(place for place, unit in enumerate(whole.units) if unit in owner)
        test, units = _along_lives(fleet, _typical_life(whole))
        return kept, replace(test, site=np.array([owner[fleet.units[unit]] for unit in units]))


@lru_cache(maxsize=4)
def _read(path: str, options: ReadOptions) -> Fleet:
    return read(path, **options.given)


def _typical_life(fleet: Fleet) -> float:
    return float(np.median(fleet.end))


def _along_lives(fleet: Fleet, life: float) -> tuple[Test, np.ndarray]:
    """Each unit at the same ages, for as long as it ran; and which unit each case is."""
    ages, first = _AGES * life, fleet.age[fleet.starts[:-1]]
    units, moments = np.nonzero((first[:, None] <= ages) & (ages < fleet.end[:, None]))
    if not len(units):
        raise DataError(f"{fleet.source}: no test unit has a reading before its end. Give other data.")
    known = replace(fleet.take(units), units=tuple(f"case-{i}" for i in range(len(units)))).until(ages[moments])
    return Test(known, fleet.end[units] - known.end, fleet.failed[units]), units
