"""The paper's method: a row is a unit's whole history on a grid of ages, sensor after sensor."""

import numpy as np

from ...base.records import record, stored_as
from ...fleet.fleet import Fleet
from ...numerics.pca.subspace import Subspace
from ..preprocessing.preprocessor import Standardiser
from .context import context
from .recipe import Features, Recipe, Sampling

_NEARLY_HALF = 0.4921
"""Rounds an age to its cell. With exactly a half, round ages would lie on the cells' edges."""


@stored_as("LifetimeRecipe", preprocessor="signals")
@record
class LifetimeRecipe(Recipe):
    """A cell holds the mean of the readings near its age. It is a gap if there are none, as after the unit's end."""

    preprocessor: Standardiser
    life: float
    sampling: Sampling
    width: float
    cells: int

    @property
    def size(self) -> int:
        return len(self.preprocessor.columns) * self.cells

    @property
    def complete(self) -> bool:
        return False

    def sensor_weights(self, axes: np.ndarray) -> np.ndarray:
        return axes.reshape(len(axes), len(self.preprocessor.columns), self.cells)

    def _features(self, fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> Features:
        seen = context(fleet, ~np.isnan(z), rows, self.life, self.sampling.silence, np.ones(z.shape[1]), self.constants)
        return Features(fleet.age[rows], self.matrix(fleet, z, rows), seen, np.empty((len(rows), 0)), None)

    def matrix(self, fleet: Fleet, z: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """(len(rows), size) Each unit as known at these rising rows, from the cleaned signals z."""
        cell = np.minimum(fleet.age / self.width + _NEARLY_HALF, self.cells).astype(int)
        begins = np.diff(cell + fleet.row_unit * (self.cells + 1), prepend=-1) != 0
        firsts, seen = np.flatnonzero(begins), ~np.isnan(z)
        terms = np.stack([np.where(seen, z, 0), seen])
        whole = np.full((len(fleet), z.shape[1], self.cells + 1), np.nan)
        # The cell in which a row lies counts up to that row only.
        edges = np.column_stack([firsts[np.searchsorted(firsts, rows, "right") - 1], rows + 1]).ravel()
        with np.errstate(invalid="ignore"):
            whole[fleet.row_unit[firsts], :, cell[firsts]] = np.divide(*np.add.reduceat(terms, firsts, axis=1))
            padded = np.concatenate([terms, terms[:, :1]], axis=1)
            latest = np.divide(*np.add.reduceat(padded, edges, axis=1)[:, ::2])
        matrix = np.where(np.arange(self.cells + 1) < cell[rows, None, None], whole[fleet.row_unit[rows]], np.nan)
        matrix[np.arange(len(rows)), :, cell[rows]] = latest
        return matrix[:, :, :-1].reshape(len(rows), self.size)

    def smooth(self, subspace: Subspace, running: np.ndarray) -> Subspace:
        """Smooth each axis along age, the more the fewer units were `running` (cells,) at that age.

        The noise is overstated on purpose: what the axes miss is correlated along a history, so its readings say less
        than independent ones would.
        """
        second_differences, weights = np.diff(np.eye(self.cells), 2, axis=0), running + 1e-6
        stiffness, inflation = self.constants.smoothing
        stiffness *= (self.life / self.width / self.constants.cells[0]) ** 3
        smoother = np.linalg.solve(
            np.diag(weights) + stiffness * second_differences.T @ second_differences, np.diag(weights)
        )
        curves = smoother @ subspace.loadings.reshape(len(self.preprocessor.columns), self.cells, -1)
        basis, lengths, _ = np.linalg.svd(curves.reshape(self.size, -1), full_matrices=False)
        return Subspace(basis, lengths**2, subspace.noise * inflation)
