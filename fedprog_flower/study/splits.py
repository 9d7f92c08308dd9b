"""Dealing a fleet out to sites. A machine goes to one site, with all its rows and lives."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np

from ..base.errors import SettingsError
from ..base.toml_files import check_keys
from ..fleet.fleet import Fleet
from ..fleet.names import machine_and_life
from ..fleet.split import deal, even_sizes

_KINDS = {"sites": int, "units": int, "by": str, "pattern": str, "partitioner": str, "options": dict}
_LIFE_CLASSES = 4


@dataclass(frozen=True)
class Split:
    sites: int | tuple[int, ...] = 10
    """Their number, or each one's machines."""
    units: tuple[int, ...] = ()
    """The fewest and the most machines of a site."""
    by: str = "random"
    pattern: str = ""
    partitioner: str = ""
    options: dict[str, Any] = field(default_factory=dict)

    @staticmethod
    def of(name: str, table: Mapping[str, Any]) -> "Split":
        given = dict(table)
        try:
            sites, units = (_counts(each, given.pop(each, default)) for each, default in (("sites", 10), ("units", [])))
            check_keys(given, _KINDS)
            if given.get("by", "random") not in ("random", "lifetime", "kind"):
                raise SettingsError(f"'by' cannot be '{given['by']}'. Choose one of: random, lifetime, kind.")
            if given.get("by") == "kind" and "pattern" not in given:
                raise SettingsError("'by' kind needs a 'pattern', which finds the kind in a machine's name. Add one.")
            if not sites or len(units) > 2:
                raise SettingsError(
                    "'sites' needs a number or a list of sizes, and 'units' a number or two. Correct it."
                )
            re.compile(given.get("pattern", ""))
        except re.error as error:
            raise SettingsError(f"in the split '{name}', 'pattern' is no regular expression ({error}).") from None
        except SettingsError as error:
            raise SettingsError(f"in the split '{name}', {error}") from None
        return Split(sites if isinstance(table.get("sites"), list) else sites[0], units, **given)

    def sizes(self, rng: np.random.Generator) -> list[int]:
        """Empty if the whole fleet is dealt out."""
        if isinstance(self.sites, tuple):
            return list(self.sites)
        return rng.integers(min(self.units), max(self.units) + 1, self.sites).tolist() if self.units else []

    def deal(self, fleet: Fleet, sizes: list[int], rng: np.random.Generator) -> dict[str, Fleet]:
        order = rng.permutation(fleet.machines)
        life = np.bincount(fleet.machine, fleet.end) / np.bincount(fleet.machine)
        if self.partitioner:
            shares = self._partitioned(fleet, order, life, int(rng.integers(2**31)))
            return deal(fleet, list(map(len, shares)), np.concatenate(shares))
        if self.by == "kind":
            kinds = self._kinds(fleet)[fleet.machine]
            return {str(kind): fleet.take(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)}
        sizes = sizes or even_sizes(fleet.machines, self._count)
        chosen = order[: sum(sizes)]
        return deal(fleet, sizes, chosen[np.argsort(life[chosen], kind="stable")] if self.by == "lifetime" else chosen)

    @property
    def _count(self) -> int:
        return self.sites if isinstance(self.sites, int) else len(self.sites)

    def _kinds(self, fleet: Fleet) -> np.ndarray:
        """Each machine's: what the pattern's first group, or else all of it, matches in its name."""
        kinds = []
        for name in dict.fromkeys(machine_and_life(unit)[0] for unit in fleet.units):
            if not (match := re.search(self.pattern, name)):
                raise SettingsError(f"{fleet.source}: '{self.pattern}' does not match the name '{name}'. Correct it.")
            kinds.append(match[min(match.re.groups, 1)] or "")
        return np.array(kinds)

    def _partitioned(self, fleet: Fleet, order: np.ndarray, life: np.ndarray, seed: int) -> list[np.ndarray]:
        """By one of flwr-datasets' partitioners, on a table with a row a machine."""
        try:
            known, dataset = import_module("flwr_datasets.partitioner"), import_module("datasets").Dataset
        except ImportError as error:
            raise SettingsError(f"'partitioner' needs flwr-datasets ({error}). Install it with pip.") from None
        if self.partitioner not in known.__all__:
            raise SettingsError(
                f"'partitioner' cannot be '{self.partitioner}'. Choose from: {', '.join(known.__all__)}."
            )
        columns = {
            "machine": np.arange(fleet.machines),
            "life": life,
            "life_class": np.argsort(np.argsort(life, kind="stable")) * _LIFE_CLASSES // len(life),
            "failed": (np.bincount(fleet.machine, fleet.failed) > 0).astype(int),
            "kind": self._kinds(fleet),
        }
        cls = getattr(known, self.partitioner)
        ours = {"num_partitions": self._count, "seed": seed, "partition_by": "kind" if self.pattern else "life_class"}
        ours["min_partition_size"] = 1
        try:
            partitioner = cls(
                **{k: v for k, v in ours.items() if k in inspect.signature(cls).parameters} | self.options
            )
            partitioner.dataset = dataset.from_dict({name: values[order].tolist() for name, values in columns.items()})
            parts = map(partitioner.load_partition, range(partitioner.num_partitions))
            shares = [np.array(list(part["machine"])) for part in parts if len(part)]
        except Exception as error:
            raise SettingsError(
                f"{self.partitioner} failed: {error} Check its 'options'. The columns are {', '.join(columns)}."
            ) from error
        if len(np.unique(dealt := np.concatenate(shares))) < len(dealt):
            raise SettingsError(f"{self.partitioner} gave a machine to two sites. Choose other 'options'.")
        return shares


def _counts(name: str, value: object) -> tuple[int, ...]:
    listed: list[Any] = value if isinstance(value, list) else [value]
    if not all(type(count) is int and count > 0 for count in listed):
        raise SettingsError(f"'{name}' cannot be {value!r}. Give a whole number above 0, or a list of them.")
    return tuple(listed)
