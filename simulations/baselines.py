"""What the federated models are compared with. A study runs the first three.

Only `alone` uses the package's numerics.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from scipy import stats

from fedprog_flower import Fleet, Model, Settings
from fedprog_flower.base.errors import FitError
from fedprog_flower.fitting import simulate
from fedprog_flower.model.parts import single

_RANK = 4
_SWEEPS = 15


def alone(sites: Mapping[str, Fleet], settings: Settings, least: int, most: int) -> Model:
    """The model of the first site that has so many units."""
    for name, fleet in sites.items():
        if least <= len(fleet) <= most:
            return single(simulate({name: fleet}, replace(settings, sites=1)).model)
    raise FitError(f"No site has {least} to {most} units.")


def by_age(sites: Mapping[str, Fleet], settings: Settings) -> Callable[[Fleet], np.ndarray]:
    train = _pool(sites)
    return _remaining(lambda fleet, age: age_alone(train, age))


def non_federated(sites: Mapping[str, Fleet], settings: Settings) -> Callable[[Fleet], np.ndarray]:
    return _remaining(Pooled(_pool(sites), settings.seed).life)


def _remaining(life: Callable[[Fleet, np.ndarray], np.ndarray]) -> Callable[[Fleet], np.ndarray]:
    """A signal that runs to failure is not conditioned on survival, which would give its life away."""
    return lambda fleet: life(fleet, fleet.age[fleet.last_rows] * ~fleet.failed) - fleet.age[fleet.last_rows]


def _pool(sites: Mapping[str, Fleet]) -> Fleet:
    fleets = list(sites.values())
    starts = np.cumsum([0, *(rows for fleet in fleets for rows in np.diff(fleet.starts))])
    age, values, end, failed = (
        np.concatenate([getattr(fleet, name) for fleet in fleets]) for name in ("age", "values", "end", "failed")
    )
    units = tuple(unit for fleet in fleets for unit in fleet.units)
    return Fleet(units, fleets[0].columns, starts, age, values, end, failed)


def age_alone(train: Fleet, age: np.ndarray) -> np.ndarray:
    """The median life of the units that outlived each age, from the Kaplan-Meier curve."""
    order = np.argsort(train.end)
    ends = np.append(0, train.end[order])
    survival = np.append(1, np.cumprod(1 - train.failed[order] / np.arange(len(train), 0, -1)))
    half = survival[np.searchsorted(ends, age, "right") - 1] / 2
    return np.maximum(ends[np.minimum(np.searchsorted(-survival, -half), len(train))], age)


class Pooled:
    """The paper's non-federated model, for units that all failed: matrix completion on the grid of time stamps, an
    SVD, and lognormal regression on as many scores as five-fold cross-validation picks."""

    def __init__(self, train: Fleet, seed: int) -> None:
        self.step = float(np.median(np.diff(train.age)))
        self.cells = round(train.age.max() / self.step) + 1
        self.centre, self.spread = np.nanmean(train.values, axis=0), np.nanstd(train.values, axis=0) + 1e-12
        rng, x, y = np.random.default_rng(seed), self._matrix(train), np.log(train.end)
        completed, self.noise = _complete(x, rng)
        self.mean = completed.mean(axis=0)
        _, singular, axes = np.linalg.svd(completed - self.mean, full_matrices=False)
        self.loadings = axes[:_RANK].T * singular[:_RANK] / np.sqrt(len(x))
        design, folds = self._design(train), rng.permutation(len(y)) % 5

        def solve(width: int, rows: np.ndarray) -> np.ndarray:
            return np.linalg.lstsq(design[rows, :width], y[rows])[0]

        def held_out(width: int) -> float:
            return sum(np.square(y - design[:, :width] @ solve(width, folds != k))[folds == k].sum() for k in range(5))

        self.coefficients = solve(min(range(2, design.shape[1] + 1), key=held_out), folds >= 0)
        self.sigma = np.std(y - design[:, : len(self.coefficients)] @ self.coefficients)

    def life(self, test: Fleet, age: np.ndarray) -> np.ndarray:
        """The median life, given survival to `age`."""
        location = self._design(test)[:, : len(self.coefficients)] @ self.coefficients
        passed = np.clip((np.log(np.maximum(age, 1e-300)) - location) / self.sigma, -30, 30)
        return np.maximum(np.exp(location + self.sigma * stats.norm.isf(stats.norm.sf(passed) / 2)), age)

    def _design(self, fleet: Fleet) -> np.ndarray:
        scores = _ridge(self._matrix(fleet) - self.mean, self.loadings, self.noise)
        return np.column_stack([np.ones(len(fleet)), scores])

    def _matrix(self, fleet: Fleet) -> np.ndarray:
        return signal_matrix(fleet, self.step, self.cells, self.centre, self.spread)


def signal_matrix(fleet: Fleet, step: float, cells: int, centre: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """A row a unit, and a column for each time stamp of each sensor."""
    matrix = np.full((len(fleet), cells + 1, len(fleet.columns)), np.nan)
    matrix[fleet.row_unit, np.minimum(np.round(fleet.age / step), cells).astype(int)] = (fleet.values - centre) / spread
    return matrix[:, :-1].reshape(len(fleet), -1)


def _ridge(x: np.ndarray, factor: np.ndarray, penalty: float) -> np.ndarray:
    """Each row's observed entries, regressed on the rows of `factor`."""
    rank = factor.shape[1]
    normal = (np.isfinite(x) @ np.einsum("nk,nl->nkl", factor, factor).reshape(len(factor), -1)).reshape(-1, rank, rank)
    return np.linalg.solve(normal + penalty * np.eye(rank), (np.nan_to_num(x) @ factor)[..., None])[..., 0]


def _complete(x: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Alternating ridge regressions. Returns the filled matrix and the variance of the residuals."""
    right, penalty = rng.normal(size=(x.shape[1], _RANK)), 1.0
    for _ in range(_SWEEPS):
        left = _ridge(x, right, penalty)
        right = _ridge(x.T, left, penalty)
        fitted = left @ right.T
        noise = float(np.nanmean((x - fitted) ** 2))
        penalty = np.sqrt(noise * len(x)) / 2  # in proportion to the singular values of pure noise
    return np.where(np.isnan(x), fitted, x), noise
