"""The rounds before the three stages, which agree on a recipe."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from flwr.app import ArrayRecord

from ..errors import FitError
from ..federation.federation import Federation
from ..methods import lifetime, rolling
from ..methods.agreement import Agreement, agree
from ..methods.recipe import Recipe, View
from ..methods.signals import Conditions, Signals
from ..methods.survey import LIFE_GRID, SurveySums
from ..numerics.linalg import ratio, unpack
from ..protocol import Relevance, Survey
from ..strategy.arrays import to_arrays
from ..text import listing

log = logging.getLogger("fedprog")
_MOST_MATRIX_COLUMNS = 50_000


@dataclass
class Groundwork:
    recipe: Recipe
    time_unit: str
    running: np.ndarray
    """The units that reached each age of LIFE_GRID."""
    notes: list[str]

    @property
    def longest(self) -> float:
        return _longest(self.running, self.recipe.life)


def standardise(federation: Federation) -> ArrayRecord:
    """Agree on sensors and scales for `federation.settings.method`. A subspace strategy starts from the result."""
    federation.connect()
    return to_arrays(View(lay_groundwork(federation).recipe))


def lay_groundwork(federation: Federation) -> Groundwork:
    settings, notes = federation.settings, list[str]()
    agreement = agree(federation.profiles, settings)
    for text in agreement.warnings:
        federation.warn(text)
    profiles = federation.profiles.values()
    if (failures := sum(profile.failures for profile in profiles)) < 2:
        raise FitError(
            f"A model needs at least 2 failures, and the sites' {sum(p.units for p in profiles):.0f} units have "
            f"{failures:.0f}. Add failed units, or check the 'failed' column."
        )
    log.info("Standardising: %d sensors, typical life %.4g", len(agreement.sensors), agreement.life)
    signals, running = _survey(federation, agreement, notes)
    life = agreement.life
    if settings.method == "rolling":
        per_life = rolling.rows_per_life(sum(profile.units for profile in profiles))
        recipe = federation.ask(Relevance(signals, life, per_life)).recipe(signals, life, per_life)
        return Groundwork(recipe, agreement.time_unit, running, notes)
    finest = lifetime.PRINTED_CELLS_PER_LIFE if settings.subspace == "printed" else lifetime.CELLS_PER_LIFE
    span = min(1.05 * _longest(running, life), 4 * life)
    width = max(life / finest, min(agreement.step, life / 3), span * len(signals.sensors) / _MOST_MATRIX_COLUMNS)
    grid = lifetime.LifetimeRecipe(signals, life, width, int(span / width + 0.37) + 2)
    return Groundwork(grid, agreement.time_unit, running, notes)


def _survey(federation: Federation, agreement: Agreement, notes: list[str]) -> tuple[Signals, np.ndarray]:
    """One round, or three with conditions: fit their effect, fit it again without outliers, measure the rest."""
    sensors, names = agreement.sensors, agreement.conditions
    centre, ones = np.array([agreement.centres[name] for name in sensors]), np.ones(len(sensors))
    conditions = None
    if names:
        blank = np.zeros(((len(names) + 1) * (len(names) + 2) // 2, len(sensors)))
        centres = np.array([agreement.centres[name] for name in names])
        # Any rough scale will do until the spreads are known.
        rough = np.array([agreement.ranges[name] or abs(agreement.centres[name]) or 1 for name in names])
        conditions = Conditions(names, centres, rough, np.zeros(len(names), dtype=bool), blank)
    signals = Signals(sensors, centre, ones, 0 * ones, ones, conditions)
    first = sums = federation.ask(Survey(signals, agreement.life))
    if conditions is not None:
        spread = sums.conditions
        varies = spread.scale > 1e-9 * abs(conditions.centre)
        lasting = (spread.step < 0.4 * spread.scale) | ~varies
        if sums.normal[:, 0].any() and not _conditions_matter(sums, conditions):
            notes.append(f"The conditions ({listing(names)}) do not move the sensors, and are not used.")
            signals = replace(signals, conditions=None)
        else:
            conditions, settled = replace(conditions, lasting=lasting), np.where(varies, spread.scale, conditions.scale)
            for _ in range(2):
                conditions = sums.fit_conditions(conditions, settled)
                signals = replace(signals, conditions=conditions)
                sums = federation.ask(Survey(signals, agreement.life))
    scale = sums.sensors.scale
    keep = (scale > 1e-11 * abs(centre)) & (scale > 1e-5 * first.sensors.scale)
    if not keep.any():
        raise FitError(f"No sensor varies ({listing(sensors)}). Choose sensors that do.")
    if not keep.all():
        notes.append(f"Left out as constant: {listing(np.compress(~keep, sensors), 20)}.")
    effect = signals.conditions and replace(signals.conditions, coefficients=signals.conditions.coefficients[:, keep])
    kept = tuple(name for name, wanted in zip(sensors, keep, strict=True) if wanted)
    repeats, steps = sums.sensors.repeat_share[keep], sums.sensors.step[keep] / scale[keep]
    return Signals(kept, centre[keep], scale[keep], repeats, steps, effect), sums.running


def _conditions_matter(sums: SurveySums, conditions: Conditions) -> bool:
    """Whether they explain 2% of some sensor's variance, beyond what chance would."""
    coefficients = sums.fit_conditions(conditions, conditions.scale).coefficients
    rows = unpack(sums.normal, len(coefficients))[:, 0, 0]
    explained = ratio((coefficients.T * sums.pull).sum(axis=1), rows) - ratio(sums.pull[:, 0], rows) ** 2
    share = 0.02 + ratio(4 * len(coefficients), rows)
    return bool(((explained > np.minimum(share, 0.9) * sums.sensors.scale**2) & (sums.sensors.scale > 0)).any())


def _longest(running: np.ndarray, life: float) -> float:
    return float(life * LIFE_GRID[np.flatnonzero(running).max(initial=0)])
