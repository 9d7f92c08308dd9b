"""Choosing among the candidates, calibrating the choice and judging it, on units that each had not seen."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import FitError
from ...methods.cautions import FEW_FAILURES, Limits
from ...methods.predictor import AgeAlone, Predictor
from ...methods.recipe import FeatureMap
from ...methods.survey import WATCH_GRID
from ...model.risks import RiskCheck, default_horizon, faults, verdict
from ...model.scoring import CheckSums, checked_horizons
from ...numerics.calibrator import Calibrator, CalibratorSearch
from ...numerics.lls import Regression
from ...numerics.search import HELD_OUT_FAILURES, Candidate
from ...protocol.requests import Calibration, Comparison, Validation
from ..federation.federation import Federation
from .standardisation import Standardisation

log = logging.getLogger("fedprog")


@dataclass
class Selection:
    """The fit that held-out units chose, calibrated, with what they showed of it."""

    candidate: Candidate
    predictor: Predictor
    folded: Predictor
    limits: Limits
    checks: CheckSums
    risk: RiskCheck | None
    verdict: str
    path: np.ndarray


def choose(
    federation: Federation,
    standardisation: Standardisation,
    feature_map: FeatureMap,
    baseline: Candidate,
    candidates: list[Candidate],
    forced: bool,
) -> Selection:
    """Without candidates, the baseline is the head, unless the user has `forced` a rank."""
    log.info("Calibrating and validating on held-out units")
    if forced and not candidates:
        raise FitError("The units' signals do not differ, so there are no components. Leave the rank unset.")
    assert isinstance(baseline.final, Regression) and isinstance(baseline.folded, Regression)
    life, constants, census = standardisation.recipe.life, standardisation.recipe.constants, federation.census()
    if federation.settings.subspace == "printed":  # its location is to stay as the paper has it
        constants = replace(constants, location_terms=(("bias", 0.0, 0.0),))
    bounds = *_old_age(standardisation, baseline.final), _unwatched(standardisation)
    folded = Predictor(baseline.folded, baseline.folded, life, constants, *bounds)
    fit = _best(federation, feature_map, folded, candidates or [baseline])
    folded = replace(folded, regression=fit.folded)
    folded = replace(folded, calibrator=calibrate(federation, feature_map, folded))
    horizon, all_units = default_horizon(life), census.failures < 2 * HELD_OUT_FAILURES
    checks, signs, paths = federation.ask(Validation(feature_map, federation.settings.seed, folded, horizon, all_units))
    risks, time_unit = RiskCheck.all_of(checks, checked_horizons(horizon, life)), standardisation.agreement.time_unit
    for text in [*_doubts(checks, census.units, census.failures), *faults(risks, time_unit)]:
        federation.warn(text)
    watch, signals = standardisation.watch, standardisation.signals
    widening = 1 + standardisation.recipe.lifetime * constants.leak / census.units**0.5
    return Selection(
        candidate=fit,
        predictor=replace(
            folded, regression=fit.final, baseline=baseline.final, widening=widening, usual=signs.familiar()
        ),
        folded=folded,
        limits=signs.limits(watch.entered - watch.left, signals.analogue, standardisation.fixed),
        checks=checks,
        risk=RiskCheck.of(checks.risks[0], horizon),
        verdict=verdict(risks, checks.brier.skill, round(census.failures), time_unit),
        path=paths.path(signals),
    )


def calibrate(federation: Federation, feature_map: FeatureMap, folded: Predictor) -> Calibrator:
    """Fit the calibrator to the cases that the members of `folded` held out. Without any, it keeps its priors."""
    _, means, deviations = map(np.array, zip(*folded.priors, strict=True))
    search, plain = (
        CalibratorSearch(means, deviations, folded.constants.independent_cases),
        replace(folded, calibrator=None),
    )
    while len(folded.folds) and not search.done:
        changes = federation.changes
        sums = federation.ask(Calibration(feature_map, federation.settings.seed, plain, search.trial))
        search.update(sums, fresh=federation.changes != changes)
    return search.result


def _doubts(checks: CheckSums, units: float, failures: float) -> list[str]:
    """The warnings on what the model stands on."""
    found, skill = [], checks.brier.skill
    if skill is None:
        found.append("Too few units could be held out to calibrate the intervals and the risks. Do not rely on them.")
    elif skill <= 0:
        found.append(
            "On held-out units the sensors did not improve on the age alone, so the model leans on that. Add failed "
            "units, or name the 'conditions'."
        )
    if round(failures) < FEW_FAILURES:
        found.append(
            f"Only {failures:.0f} units have failed, so lives and risks can be far off, often on the hopeful side. Add "
            "failed units, or other sites."
        )
    elif failures < units / 3:
        found.append(
            f"Only {failures / units:.0%} of the units have failed, so long lives are extrapolated. Go by the risk of "
            "failing within a horizon, and not by the median or the far end of an interval."
        )
    return found


def _unwatched(standardisation: Standardisation) -> np.ndarray:
    """As `Predictor.unwatched`. It is 0 once all units have come under watch, however few those are."""
    recipe = standardisation.recipe
    few = 1 / (1 + standardisation.watch.entered / recipe.constants.few_watched[recipe.lifetime])
    now = (few - few[-1]) / (1 - few[-1])
    so_far = np.append(now[0], np.cumsum(now[:-1] * np.diff(WATCH_GRID)) / WATCH_GRID[1:])
    return np.array([WATCH_GRID * recipe.life, now, so_far])


def _old_age(standardisation: Standardisation, baseline: Regression) -> tuple[float, float, float]:
    """The ceiling, the oldest age seen, and the share of units that outlive that.

    The ceiling is somewhat beyond that age; far beyond it, if many units are still running then.
    """
    recipe, longest = standardisation.recipe, standardisation.longest
    lives = AgeAlone(baseline, recipe.life).at(np.zeros(1))
    outliving = float(lives.survival(longest)[0])
    far = float(lives.quantile(0.98)[0]) if outliving > 0.05 else 0.0
    return min(max(recipe.constants.ceiling[0] * longest, far), 1e4 * longest), longest, outliving


def _best(federation: Federation, feature_map: FeatureMap, blank: Predictor, candidates: list[Candidate]) -> Candidate:
    """Of those that converged and could hold out the most folds, the one with the best log score."""
    most = max(len(fit.folded.folds) for fit in candidates)
    whole = [fit for fit in candidates if len(fit.folded.folds) == most]
    candidates = [fit for fit in whole if fit.converged] or whole
    if len(candidates) == 1:
        return candidates[0]
    predictors = tuple(replace(blank, regression=fit.folded) for fit in candidates)
    errors = federation.ask(Comparison(feature_map, federation.settings.seed, predictors))
    as_printed = federation.settings.subspace == "printed" and errors.failures  # the paper goes by the error
    return candidates[int(np.argmax(-errors.relative[1:] if as_printed else errors.gain[1:]))]
