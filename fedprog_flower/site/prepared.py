"""A site's data in the forms that the stages need, each worked out once."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import records
from ..data.fleet import Fleet
from ..data.matrix import Table
from ..methods.recipe import View, spaced_rows
from ..methods.signals import Signals
from ..numerics.calibration import Outcomes
from ..numerics.lls import Design
from .cache import Cache
from .policy import Policy, Refused

_CUTS_PER_LIFE = 8


class Prepared:
    """`stamp` changes whenever what `load` gives may have."""

    def __init__(self, load: Callable[[], Fleet | Table], stamp: str, policy: Policy, cache: Cache) -> None:
        self.stamp, self.policy, self._load, self._cache = stamp, policy, load, cache

    @cached_property
    def data(self) -> Fleet | Table:
        data = self._cache.get("data", self.stamp, self._load)
        if isinstance(data, Table) or self.policy.min_units == 1:
            return data
        has = np.logical_or.reduceat(~np.isnan(data.values), data.starts[:-1])
        kept = self.policy.shared(has, np.lexsort(~has.T))
        return data if (kept == has).all() else replace(data, values=np.where(kept[data.row_unit], data.values, np.nan))

    @cached_property
    def identity(self) -> tuple[int, str]:
        """The number of units, and a hash of all the data."""

        def compute() -> tuple[int, str]:
            data = self.data
            if isinstance(data, Fleet):
                return len(data), data.fingerprint
            return len(data), records.digest(*records.encode((data.x, data.time, data.failed)))[:32]

        units, fingerprint = self._cache.get("identity", self._key(), compute)
        return units, hashlib.sha256(f"{fingerprint}{self.policy}".encode()).hexdigest()[:32]

    @property
    def fleet(self) -> Fleet:
        if not isinstance(self.data, Fleet):
            raise Refused("it holds a ready-made table, and this stage needs sensor histories")
        return self.data

    def signals(self, signals: Signals) -> np.ndarray:
        key = self._key(records.digest(*records.encode(signals)))
        return self._cache.get("signals", key, lambda: signals.clean(self.fleet)[0], on_disk=False)

    def matrix(self, view: View) -> np.ndarray:
        """The site's rows of the signal matrix."""
        recipe = view.recipe
        if recipe is None:
            if not isinstance(self.data, Table):
                raise Refused("it holds sensor histories, so the arrays of `standardise` must come first")
            return self.data.x

        def compute() -> np.ndarray:
            return recipe.matrix(self.fleet, self.signals(recipe.signals), recipe.training_rows(self.fleet))

        return self._cache.get("matrix", self._key(recipe.key), compute)

    def shareable_matrix(self, view: View) -> np.ndarray:
        """For replies that go by column: without the cells, such as late ages, that would single a unit out."""
        matrix = self.matrix(view)
        if self.policy.min_units == 1 or (view.recipe and view.recipe.complete):
            return matrix
        has = ~np.isnan(matrix)
        order = np.argsort(self.data.end if isinstance(self.data, Fleet) else has.sum(axis=1), kind="stable")
        return np.where(self.policy.shared(has, order), matrix, np.nan)

    def folds(self, view: View, seed: int) -> np.ndarray:
        if view.recipe is None:
            return np.zeros(len(self.data), dtype=int)  # nothing is held out of a table
        # Under a minimum the coordinator must not be able to regroup the units by choosing other sensors.
        sensors = view.recipe.signals.sensors if self.policy.min_units == 1 else self.fleet.columns

        def compute() -> np.ndarray:
            return self.policy.folds(_labels(self.fleet, self.fleet.select(sensors)), seed)

        return self._cache.get("folds", self._key(repr((seed, sensors))), compute, on_disk=False)

    def design(self, view: View, seed: int, inputs: int, offset: float | None) -> Design:
        """The rows of a regression on life or, with an offset, on remaining life."""

        def compute() -> Design:
            data, folds = self.data, self.folds(view, seed)
            unit, age = np.arange(len(data)), np.zeros(len(data))
            end = data.end if isinstance(data, Fleet) else data.time
            if view.recipe and (inputs or offset is not None):
                rows = view.recipe.training_rows(self.fleet)
                unit, age = self.fleet.row_unit[rows], self.fleet.age[rows]
            x = view.inputs(self.matrix(view), age)[0][:, :inputs] if inputs else np.empty((len(unit), 0))
            if np.isnan(x).any() or np.isnan(end).any():
                raise Refused("a regression needs a time and complete covariates for each of its units")
            time = end[unit] if offset is None else end[unit] - age + offset
            if view.recipe:
                time = np.maximum(time, 1e-3 * view.recipe.life)  # a unit that was seen once, at age 0
            return Design(x, time, data.failed[unit], folds[unit], unit)

        slot = "design" if inputs else "lives"
        return self._cache.get(slot, self._key(view.key, repr((seed, inputs, offset))), compute)

    def cuts(self, view: View) -> tuple[np.ndarray, np.ndarray | None, Outcomes]:
        """The units cut at ages spread over their lives: regression inputs, their doubt, and what came after."""
        recipe = view.recipe
        assert recipe is not None

        def compute() -> tuple[np.ndarray, np.ndarray | None, Outcomes]:
            fleet = self.fleet
            if recipe.rows_per_unit > 1:
                rows, matrix = recipe.training_rows(fleet), self.matrix(view)
            else:
                rows = spaced_rows(fleet, recipe.life, _CUTS_PER_LIFE)
                matrix = recipe.matrix(fleet, self.signals(recipe.signals), rows)
            running = fleet.age[rows] < fleet.end[fleet.row_unit[rows]]
            unit, age = fleet.row_unit[rows[running]], fleet.age[rows[running]]
            return *view.inputs(matrix[running], age), Outcomes(unit, age, fleet.end[unit] - age, fleet.failed[unit])

        return self._cache.get("cuts", self._key(view.key), compute)

    def _key(self, *parts: str) -> str:
        return "/".join([self.stamp, str(self.policy.min_units), *parts])


def _labels(fleet: Fleet, values: np.ndarray) -> list[str]:
    """What tells units apart whatever their site, their names and the units of measure: their first ups and downs."""
    labels = []
    for name, start, stop in zip(fleet.units, fleet.starts[:-1], fleet.starts[1:], strict=True):
        first = values[start : min(start + 24, stop)].T
        courses = np.where(
            np.isnan(first[:, 1:]), 3, (first[:, 1:] > first[:, :-1]) + 2 * (first[:, 1:] < first[:, :-1])
        )
        varied = sorted(
            course.astype(np.uint8).tobytes().hex()
            for course in courses
            if course.min(initial=3) < course.max(initial=0)
        )
        labels.append(f"{stop - start}/{''.join(varied) or name}")
    return labels
