"""Held-out units as a plant may hold them: whole, damaged, miscalibrated, or looking younger than they are."""

import logging
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fedprog_flower import Fleet, Model, Settings
from fedprog_flower.base import records
from fedprog_flower.coordinator.training.selection import with_margins
from fedprog_flower.fitting import simulate
from fedprog_flower.methods.margins import Margins
from fedprog_flower.methods.predictor import Predictor
from fedprog_flower.methods.recipe import Inputs
from fedprog_flower.model.model import earlier_predictions, remaining_life
from fedprog_flower.model.recovery import recovered
from fedprog_flower.numerics.blend import Terms
from fedprog_flower.numerics.calibration import Outcomes
from fedprog_flower.numerics.distribution import RemainingLife

from ..real.fleets import Cases, as_known
from .splits import Split

MODELS = {
    "wide": Settings(),
    "network": Settings(head="network"),
    "linear": Settings(head="linear"),
    "lifetime": Settings(method="lifetime"),
}
SURE_LEVELS = 0.7, 0.8, 0.9, 0.95, 0.99, 0.999, 0.9999
_MOST_CASES = 400
_YOUNG = 0.35
"""In typical lives."""


@dataclass
class Probe:
    """Cases that a model has not seen, kept as inputs so that other margins are quickly tried."""

    labels: dict[str, str]
    model: Model
    inputs: Inputs
    outcomes: Outcomes
    _terms: dict[float, Terms] = field(default_factory=dict)

    def predicted(self, margins: Margins) -> RemainingLife:
        final, summary = self.model.predictor, self.model.summary
        assert isinstance(final, Predictor)
        if final.reach is None:
            return self._since(final.distribution(self.inputs))
        calibrated = replace(final, widening=self.model.folded.widening)
        final = with_margins(calibrated, replace(final.reach, margins=margins), summary.units, summary.failures)
        if final.tilt not in self._terms:
            self._terms[final.tilt] = final.terms(self.inputs, None)
        return self._since(final.guarded(self._terms[final.tilt], self.inputs, None)[0])

    @cached_property
    def by_age(self) -> RemainingLife:
        return self._since(self.model.by_age(folded=False).distribution(self.inputs))

    def strangeness(self) -> np.ndarray:
        return self.model.predictor.judged(self.inputs)[1]

    def _since(self, rul: RemainingLife) -> RemainingLife:
        return replace(rul, elapsed=rul.elapsed + self.outcomes.age - self.inputs.age)


def examine(job: tuple[Split, str]) -> tuple[list[Probe], list[dict[str, object]]]:
    """Train one of the MODELS. Returns the probes, and how the warning of a recovery does at each of SURE_LEVELS."""
    logging.getLogger("fedprog").handlers = [logging.NullHandler()]
    split, name = job
    model, rng = simulate({"all": split.train}, MODELS[name]).model, np.random.default_rng(0)
    labels = {"model": name, "fleet": split.fleet, "split": split.kind}
    whole, outcomes = _cases(split.held_out, model.recipe.life, rng)
    probes = []
    histories = {"whole": (whole, outcomes), "damaged": (_damaged(whole, rng), outcomes)}
    if split.kind == "folds":
        histories["offset"] = _offset(whole, model, rng), outcomes
    if split.kind == "late entry":  # these are the ages at which few training units had come under watch
        young = np.flatnonzero(outcomes.age < _YOUNG * model.recipe.life)
        histories["young"] = whole.take(young), records.take(outcomes, young)
    for history, (fleet, after) in histories.items():
        features = model.recipe.features(fleet, model.recipe.signals.clean(fleet).z, fleet.last_rows, fleet.end)
        probes.append(Probe(labels | {"history": history}, model, model.feature_map.inputs(features), after))
    return probes, [labels | row for row in _alarms(model, whole, outcomes, rng) if split.kind == "folds"]


def _cases(fleet: Fleet, life: float, rng: np.random.Generator) -> tuple[Fleet, Outcomes]:
    """A running unit for each time that a unit passes a twentieth of the typical life."""
    passed, end = np.floor(20 * fleet.age / life), fleet.end[fleet.row_unit]
    rows = np.flatnonzero((np.diff(passed, prepend=0) > 0) & (fleet.age < end))
    rows = np.sort(rng.permutation(rows)[:_MOST_CASES])
    cases, unit = Cases(rows, fleet.age[rows], (end - fleet.age)[rows]), fleet.row_unit[rows]
    each = np.ones(len(rows))
    return as_known(fleet, cases), Outcomes(unit, cases.age, cases.remaining, fleet.failed[unit], each, each > 0)


def _damaged(fleet: Fleet, rng: np.random.Generator) -> Fleet:
    """Each unit has only its latest rows, or lacks its youth or its middle, or half its sensors have fallen silent."""
    kind, amount = (draws[fleet.row_unit] for draws in (rng.integers(4, size=len(fleet)), rng.random(len(fleet))))
    share = fleet.age / fleet.end[fleet.row_unit]
    silent = (rng.random((len(fleet), len(fleet.columns))) < 0.5)[fleet.row_unit]
    silent &= ((kind == 3) & (share > 1 - 0.3 * amount))[:, None]
    lost = (kind == 0) & (share < 0.95 - 0.25 * amount)
    lost |= (kind == 1) & (share < 0.1 + 0.4 * amount)
    lost |= (kind == 2) & (share > 0.5 * amount) & (share < 0.9)
    return replace(fleet, values=np.where(silent, np.nan, fleet.values)).keep(~lost)


def _offset(fleet: Fleet, model: Model, rng: np.random.Generator) -> Fleet:
    """A third of each unit's sensors were calibrated otherwise, by about one of their scales."""
    signals = model.recipe.signals
    scales = dict(zip(signals.sensors, signals.scale, strict=False))
    shape = len(fleet), len(fleet.columns)
    offsets = rng.normal(size=shape) * (rng.random(shape) < 1 / 3) * [scales.get(name, 0) for name in fleet.columns]
    return replace(fleet, values=fleet.values + offsets[fleet.row_unit])


def _rejuvenated(fleet: Fleet, life: float, rng: np.random.Generator) -> Fleet:
    """Over its latest rows, each unit's readings ease back to what they were at half its age or less."""
    over, back_to = (rng.uniform(*bounds, len(fleet))[fleet.row_unit] for bounds in ((0.02, 0.15), (0.1, 0.5)))
    eased = np.clip(1 - (fleet.end[fleet.row_unit] - fleet.age) / (over * life), 0, 1)
    rows = fleet.rows_at(fleet.row_unit, fleet.age * (1 - eased * (1 - back_to)))
    return replace(fleet, values=fleet.values[np.maximum(rows, fleet.starts[fleet.row_unit])])


def _alarms(model: Model, whole: Fleet, outcomes: Outcomes, rng: np.random.Generator) -> list[dict[str, object]]:
    """Counts of the sound cases that are warned of, and of the worn ones that were made to look healthy."""
    life = model.recipe.life

    def warned(fleet: Fleet) -> tuple[RemainingLife, list[np.ndarray]]:
        at = fleet, model.recipe.signals.clean(fleet).z, fleet.last_rows, fleet.end
        now = remaining_life(model, *at)[0]
        before = earlier_predictions(model, *at, now)
        return now, [recovered(before, now, life, level) for level in SURE_LEVELS]

    (_, sound), (now, eased) = warned(whole), warned(_rejuvenated(whole, life, rng))
    misled = outcomes.failed & (outcomes.remaining < life / 4) & (outcomes.remaining < now.interval()[0])
    return [
        {
            "level": level,
            "sound": len(whole),
            "false": false.sum(),
            "misled": misled.sum(),
            "caught": true[misled].sum(),
        }
        for level, false, true in zip(SURE_LEVELS, sound, eased, strict=True)
    ]
