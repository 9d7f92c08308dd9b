"""Fitting a site's own calibrator to its held-out machines. Nothing leaves the site."""

import json
from dataclasses import replace

import numpy as np

from ..base import records
from ..base.errors import DataError
from ..fleet.fleet import Fleet
from ..methods.diagnostics.warning_limits import FEW_FAILURES
from ..methods.features.recipe import Inputs
from ..methods.predictor import AgeAlone, Predictor
from ..model.adapted import Adaptation, OwnLives, OwnModel, own_priors, own_terms
from ..model.model import Model
from ..model.risks import ROUGH
from ..model.scoring import ErrorSums
from ..model.summary import AdaptationGain
from ..numerics.regression.lls import FOLDS
from ..numerics.survival.calibrator import Calibrator, CalibratorSearch, CalibratorSums, CaseEnds, Terms
from ..numerics.survival.distribution import RemainingLife
from ..numerics.survival.outcomes import Outcomes
from .cache import Cache
from .policy import OPEN
from .prepared import SiteData


def adapted(site: SiteData, model: Model, alone: Model | None) -> Model:
    """The model with a calibrator that weighs it, the site's own lives and, if any good, its model `alone`."""
    if not isinstance(predictor := model.folded, Predictor) or predictor.calibrator is None:
        raise DataError("A model of an earlier release cannot be adapted. Train it again with this one.")
    fleet, (inputs, after, member) = site.fleet, _held_out(site, model)
    fold = _dealt(fleet)
    lives, fold = _own_lives(fleet, fold, model, predictor), fold[after.unit]
    own = _by_itself(fleet, alone, inputs, after)
    by_lives = lives.at(inputs.age, fold)
    terms, federated = own_terms(predictor, inputs, member, by_lives, own)
    ends, units = (
        CaseEnds(after.span, after.failed, after.weight, fold, after.log_score(by_lives)),
        len(np.unique(after.unit)),
    )
    calibrator = _calibrator(predictor, terms, ends, units)
    result = replace(terms.distribution(federated.family, calibrator.of(fold)), tail=federated.tail)
    compared = {"federated": federated, "own lives": by_lives, **({"own model": own} if own else {}), "adapted": result}
    lead_times = model.summary.lead_times and replace(
        model.summary.lead_times, lives=model.summary.lead_times.lives * np.nan
    )
    return replace(
        model,
        adaptation=Adaptation(
            lives, OwnModel(alone.feature_map, alone.predictor) if alone and own else None, calibrator.of(None)
        ),
        summary=replace(model.summary, adapted=_gained(after, compared), lead_times=lead_times),
    )


def _calibrator(predictor: Predictor, terms: Terms, ends: CaseEnds, units: int) -> Calibrator:
    """Another prediction may be given no weight, but not less: to lean away from it only fits the noise."""
    (means, deviations), constants = own_priors(predictor), predictor.constants
    weights = np.isin(np.arange(len(means)), np.arange(1, len(constants.own_location_terms)))
    while True:
        search = CalibratorSearch(means, deviations, constants.independent_cases)
        while not search.done:
            sums = CalibratorSums.of(predictor.regression.family, terms, ends, search.trial, constants.hedge, units)
            search.update(sums, fresh=False)
        if not (negative := weights & (search.result.of(None) < 0)).any():
            return search.result
        means, deviations = means * ~negative, deviations * ~negative


def _seed(model: Model) -> int:
    return int(json.loads(model.summary.settings).get("seed", 0))


def _held_out(site: SiteData, model: Model) -> tuple[Inputs, Outcomes, np.ndarray]:
    """The cases of whole histories, each with the member that held its unit out, had that been in training.

    A very large federation has members for only some folds. A small site's other units then go to any of them.
    """
    fold, folds = site.folds(model.feature_map, _seed(model)), model.folded.folds
    if not len(folds):
        raise DataError("The model was trained on too few failures to hold any out, so it cannot be adapted.")
    inputs, after = site.inputs(model.feature_map)
    if np.count_nonzero((held := np.isin(fold, folds)) & site.fleet.failed) < ROUGH:
        fold, held = np.where(held, fold, folds[fold % len(folds)]), np.ones(len(fold), dtype=bool)
    if not (kept := after.whole & held[after.unit]).any():
        raise DataError(f"{site.fleet.source}: its histories are too short to adapt to. Give more of them.")
    return records.take(inputs, kept), records.take(after, kept), fold[after.unit[kept]]


def _dealt(fleet: Fleet) -> np.ndarray:
    """(units,) Folds of the site's own, over which its machines with failures are spread evenly."""
    order = np.lexsort((np.bincount(fleet.machine, fleet.end), np.bincount(fleet.machine, fleet.failed)))
    return np.argsort(order)[fleet.machine] % FOLDS


def _own_lives(fleet: Fleet, fold: np.ndarray, model: Model, predictor: Predictor) -> OwnLives:
    """The most probable location and scale, given the federation's."""
    from scipy import optimize  # slow to import, and no reply needs it

    usual, (away, share, leeway) = (
        AgeAlone(model.baseline, model.recipe.life).at(np.zeros(1)),
        predictor.constants.own_lives,
    )
    ones, watched = np.ones(len(fleet)), fleet.end - fleet.entry
    ends = Outcomes(np.arange(len(fleet)), fleet.entry, watched, fleet.failed, ones, ones > 0, fleet.slack)

    def parameters(moves: np.ndarray) -> tuple[float, float]:
        return usual.location[0] + away * usual.scale[0] * moves[0], share * usual.scale[0] * np.exp(leeway * moves[1])

    def loss(moves: np.ndarray, counted: np.ndarray) -> float:
        location, scale = parameters(moves)
        scores = ends.log_score(RemainingLife(usual.family, location * ones, scale * ones, fleet.entry))
        return float(moves @ moves / 2 - scores @ counted)

    def fitted(counted: np.ndarray) -> tuple[float, float]:
        location, scale = parameters(optimize.minimize(loss, [0, 1], (counted,), "Nelder-Mead").x)
        if not (failures := counted @ fleet.failed.astype(float)):
            return max(location, usual.location[0]), usual.scale[0]
        return location, scale * np.sqrt(1 + 1 / failures)  # the location is itself uncertain

    return OwnLives(model.baseline, model.recipe.life, np.array([fitted(fold != k) for k in range(FOLDS + 1)]))


def _by_itself(fleet: Fleet, alone: Model | None, inputs: Inputs, after: Outcomes) -> RemainingLife | None:
    """The own model's held-out predictions of the same cases."""
    if alone is None or alone.summary.failures < FEW_FAILURES or alone.summary.doubt:
        return None
    fold = SiteData(lambda: fleet, "", OPEN, Cache(None)).folds(alone.feature_map, _seed(alone))[after.unit]
    if not np.isin(fold, alone.folded.folds).all():
        fold = np.where(np.isin(fold, alone.folded.folds), fold, alone.folded.folds[0])
    rows = np.maximum(fleet.rows_at(after.unit, inputs.age * (1 + 1e-9)), fleet.starts[after.unit])
    own, order = OwnModel(alone.feature_map, alone.folded), np.argsort(rows, kind="stable")
    rul = own.at(fleet, own.cleaned(fleet), rows[order], inputs.age[order], fold[order])
    return rul.take(np.argsort(order))


def _gained(after: Outcomes, compared: dict[str, RemainingLife]) -> AdaptationGain:
    sums = ErrorSums.of(after, list(compared.values()), 1)
    errors = zip(compared, (sums.relative / sums.failures).tolist(), strict=True) if sums.failures else ()
    (low, high), failed = compared["adapted"].interval(), after.weight * after.failed
    inside = (
        float(((low <= after.remaining) & (after.remaining <= high)) @ failed / failed.sum()) if failed.any() else None
    )
    return AdaptationGain(
        round(sums.units), round(sums.failures), tuple(errors), float(sums.gain[-1] / sums.rows), inside
    )
