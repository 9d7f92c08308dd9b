"""Choosing among the candidates, calibrating the choice and judging it, on units that each had not seen."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...base.errors import FitError
from ...methods.diagnostics.warning_limits import FEW_FAILURES, WarningLimits
from ...methods.features.recipe import FeatureMap
from ...methods.predictor import AgeAlone, Predictor
from ...methods.preprocessing.survey import WATCH_GRID
from ...model.lead_times import LeadTimes
from ...model.risks import RiskCheck, default_horizon, faults, verdict
from ...model.scoring import CheckSums, checked_horizons
from ...numerics.regression.incremental import IncrementalCalibration
from ...numerics.regression.lls import Regression
from ...numerics.regression.search import HELD_OUT_FAILURES, Candidate
from ...numerics.survival.calibrator import Calibrator
from ...protocol.requests import Calibration, Comparison, LastVerdict, Validation
from ..federation.federation import Federation
from .standardisation import Standardisation
from .three_stages import Fits
from .verdicts import act

log = logging.getLogger("fedprog")


@dataclass
class Selection:
    """The fit that held-out units chose, calibrated, with what they showed of it."""

    candidate: Candidate
    predictor: Predictor
    folded: Predictor
    limits: WarningLimits | None
    checks: CheckSums
    risk: RiskCheck | None
    verdict: str
    path: np.ndarray | None
    sites: dict[str, tuple[str, ...]]
    """Those behind the calibration and the validation."""
    lead_times: LeadTimes | None = None


def choose(
    federation: Federation,
    standardisation: Standardisation,
    feature_map: FeatureMap,
    fits: Fits,
    forced: bool,
    after_step: Callable[[Selection], None] | None,
) -> Selection:
    """Without candidates, the baseline is the head, unless the user has `forced` a rank."""
    log.info("Calibrating and validating on held-out units")
    if forced and not fits.candidates:
        raise FitError("The units' signals do not differ, so there are no components. Leave the rank unset.")
    life, census = standardisation.recipe.life, standardisation.census
    blank = provisional(federation, standardisation, fits.baseline, fits.baseline).folded
    fit = _best(federation, feature_map, blank, fits.candidates or [fits.baseline])
    draft, federation.heard = provisional(federation, standardisation, fits.baseline, fit), set()

    def calibrated(calibrator: Calibrator) -> Selection:
        both = {name: replace(getattr(draft, name), calibrator=calibrator) for name in ("predictor", "folded")}
        return replace(draft, **both)

    steps = (lambda calibrator: after_step(calibrated(calibrator))) if after_step else None
    draft = calibrated(calibrate(federation, feature_map, draft.folded, steps))
    calibrating, federation.heard = tuple(sorted(federation.heard)), set()
    horizon, all_units = default_horizon(life), census.failures < 2 * HELD_OUT_FAILURES
    request = Validation(
        feature_map, federation.settings.seed, draft.folded, horizon, all_units, standardisation.doubted
    )
    checks, anomalies, paths, lead_times = federation.ask(request, last=True)
    validating = tuple(sorted(federation.heard))
    if not federation.policy and (sites := len(federation.members)) > 2 and checks.errors.failures >= 2 * FEW_FAILURES:
        last = LastVerdict(feature_map, federation.settings.seed, draft.folded, checks.errors.log_errors, sites)
        federation.finish(round_ := federation.open(last))
        act(federation, round_.verdicts, early=False)
    risks, time_unit = RiskCheck.all_of(checks, checked_horizons(horizon, life)), standardisation.agreement.time_unit
    for text in [*_doubts(checks, census.units, census.failures), *faults(risks, time_unit)]:
        federation.warn(text)
    watch, preprocessor = standardisation.watch, standardisation.preprocessor
    return replace(
        draft,
        predictor=replace(draft.predictor, usual=anomalies.familiar()),
        limits=anomalies.limits(watch.entered - watch.left, preprocessor.analogue, standardisation.fixed),
        checks=checks,
        risk=RiskCheck.of(checks.risks[0], horizon),
        verdict=verdict(risks, checks.brier.skill, round(census.failures), time_unit),
        path=paths.path(preprocessor, standardisation.blur),
        lead_times=lead_times.lead_times(),
        sites={"calibration": calibrating, "validation": validating},
    )


def provisional(
    federation: Federation, standardisation: Standardisation, baseline: Candidate, fit: Candidate
) -> Selection:
    """With the calibrator's priors, and without checks or limits."""
    assert isinstance(baseline.final, Regression) and isinstance(baseline.folded, Regression)
    recipe, settings = standardisation.recipe, federation.settings
    constants = recipe.constants
    if settings.printed:  # its location is to stay as the paper has it
        constants = replace(constants, location_terms=(("bias", 0.0, 0.0),))
    if settings.method == "paper":  # and its scale
        constants = replace(constants, scale_terms=(("the head's own scale", 1.0, 0.0),), leak=0.0)
    bounds = *_old_age(standardisation, baseline.final), _unwatched(standardisation)
    folded = Predictor(fit.folded, baseline.folded, recipe.life, constants, *bounds)
    widening = 1 + recipe.lifetime * constants.leak / standardisation.census.units**0.5
    final = replace(folded, regression=fit.final, baseline=baseline.final, widening=widening)
    unchecked = "The model is provisional, and its risks have not been checked."
    return Selection(fit, final, folded, None, CheckSums.zeros(), None, unchecked, None, {})


def calibrate(
    federation: Federation,
    feature_map: FeatureMap,
    folded: Predictor,
    after_step: Callable[[Calibrator], None] | None = None,
) -> Calibrator:
    """Fit the calibrator to the cases that the members of `folded` held out. Without any, it keeps its priors."""
    search, plain = folded.search(), replace(folded, calibrator=None)
    request = partial(Calibration, feature_map, federation.settings.seed, plain)
    incremental, late, may_catch_up = (
        IncrementalCalibration(search) if federation.policy else None,
        list[str](),
        federation.catches_up,
    )
    while len(folded.folds) and search.deviations.any() and not (incremental or search).done:
        changes = federation.changes
        if incremental and late:
            round_ = federation.open(request(search.trial, incremental.without(late, search.trial)), late, last=True)
        else:
            round_ = federation.open(request(search.trial))
        if incremental:
            round_.each = incremental.note
            incremental.update(federation.finish(round_))
        else:
            search.update(federation.finish(round_), fresh=federation.changes != changes)
        if after_step:
            after_step(search.result)
        if late := sorted(federation.members.keys() - round_.heard) * (may_catch_up and (incremental or search).done):
            may_catch_up = False
            search.reopen()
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
    as_printed = federation.settings.printed and errors.failures  # the paper goes by the error
    return candidates[int(np.argmax(-errors.relative[1:] if as_printed else errors.gain[1:]))]
