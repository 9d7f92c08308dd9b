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
        if isinstance(data, Table):
            return data
        values = self.policy.thin(data.values, data.starts[:-1])
        return data if values is data.values else replace(data, values=values)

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
        """For replies that go by column: without the columns, such as late ages, that only a few units reached."""
        matrix = self.matrix(view)
        return matrix if view.recipe and view.recipe.complete else self.policy.thin(matrix, np.arange(len(matrix)))

    def folds(self, seed: int) -> np.ndarray:
        def compute() -> np.ndarray:
            if isinstance(self.data, Table):
                return np.zeros(len(self.data), dtype=int)  # nothing is held out of a table
            sizes = np.diff(self.data.starts)  # sites may use the same names
            return self.policy.folds([f"{name}/{n}" for name, n in zip(self.data.units, sizes, strict=True)], seed)

        return self._cache.get("folds", self._key(str(seed)), compute, on_disk=False)

    def design(self, view: View, seed: int, inputs: int, offset: float | None) -> Design:
        """The rows of a regression on life or, with an offset, on remaining life."""

        def compute() -> Design:
            data, folds = self.data, self.folds(seed)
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
