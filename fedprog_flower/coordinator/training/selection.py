"""Choosing among the candidates, and calibrating the selection, on units that each had not seen."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import FitError
from ...methods.cautions import FEW_FAILURES, Limits
from ...methods.margins import NETWORK, WIDE, Margins
from ...methods.predictor import Predictor
from ...methods.reach import Reach
from ...methods.recipe import FeatureMap
from ...methods.survey import WATCH_GRID
from ...methods.usual import SignSums
from ...model.summary import RiskCheck, default_horizon
from ...numerics.blend import Blend, BlendSearch
from ...numerics.calibration import AGE_KNOTS, ErrorSums
from ...numerics.distribution import RemainingLife
from ...numerics.heads import Linear
from ...numerics.lls import Regression
from ...numerics.search import HELD_OUT_FAILURES, Candidate
from ...numerics.wide import Wide
from ...protocol.requests import Blending, Calibration, Comparison, Validation
from ..federation.federation import Federation
from .method_table import METHODS
from .standardisation import Standardisation

log = logging.getLogger("fedprog")

_SPARE_UNITS = 4.0, 1.5
"""The margins of `CoverageSums.widening`: for the baseline, and for the model."""
_LEAKY_FLEET = 16
"""The lifetime method's subspace has seen the held-out units. In fleets near this size, that flatters it much."""


@dataclass
class Selection:
    """The fit that held-out units chose, calibrated, with what they showed of it."""

    candidate: Candidate
    predictor: Predictor
    folded: Predictor
    limits: Limits
    errors: ErrorSums
    place: int
    """The candidate's among the errors. The baseline's is 0."""
    coverage: np.ndarray
    risk: RiskCheck | None
    path: np.ndarray


def choose(
    federation: Federation,
    standardisation: Standardisation,
    feature_map: FeatureMap,
    baseline: Candidate,
    candidates: list[Candidate],
    forced: bool,
) -> Selection:
    """Unless the model is `forced`, the sensors must beat age alone."""
    log.info("Blending, calibrating and validating on held-out units")
    if forced and not candidates:
        raise FitError("The units' signals do not differ, so there are no components. Leave the rank unset.")
    assert isinstance(baseline.final, Regression) and isinstance(baseline.folded, Regression)
    seed, life, census = federation.settings.seed, standardisation.recipe.life, federation.census()
    units, failures = census.units, census.failures
    fits, printed = [baseline], federation.settings.subspace == "printed"  # that one is to stay as the paper has it
    folded = [Predictor(baseline.folded, life, _ceiling(standardisation, baseline.final), np.ones(len(AGE_KNOTS)))]
    if candidates:
        fits.append(_best(federation, feature_map, folded[0], candidates))
        predictor = replace(folded[0], regression=fits[1].folded, baseline=baseline.folded)
        folded.append(
            replace(predictor, blend=None if printed else _blend(federation, feature_map, predictor, units, failures))
        )
    held = federation.ask(Calibration(feature_map, seed, tuple(folded)))
    # A censored unit can hardly contradict an interval, so a fleet of those is left to the likelihood.
    folded = [
        replace(predictor, widening=sums.widening(margin) ** (failures / units))
        for predictor, sums, margin in zip(folded, held, _SPARE_UNITS, strict=False)
    ]
    horizon, all_units = default_horizon(life), failures < 2 * HELD_OUT_FAILURES
    errors, risks, signs, paths = federation.ask(Validation(feature_map, seed, tuple(folded), horizon, all_units))
    best = len(fits) - 1
    if not errors.beats_baseline(best):
        verdict = "On held-out units the sensors did not clearly improve on age alone"
        if errors.units < 3:
            verdict = "Too few units could be held out to tell whether the sensors help"
        forced = forced or (printed and best > 0)
        outcome = "The model is kept as it was asked for" if forced else "The model uses the age alone"
        federation.warn(f"{verdict}. {outcome}.")
        best = best if forced else 0
    if not held[best].rows.any():
        federation.warn("Too few units could be held out to calibrate the intervals. Do not rely on them.")
    if round(failures) < FEW_FAILURES:
        federation.warn(
            f"Only {failures:.0f} units have failed, so lives and risks can be far off, often on the hopeful side. Add "
            "failed units, or other sites."
        )
    elif failures < units / 3:
        federation.warn(
            f"Only {failures / units:.0%} of the units have failed, so long lives are extrapolated. Go by the risk of "
            "failing within a horizon, and not by the median or the far end of an interval."
        )
    final = replace(folded[best], regression=fits[best].final, baseline=baseline.final if best else None)
    final = replace(final, blend=final.blend and final.blend.members(np.array([-1])))
    margins = _margins(final.regression, federation.settings.method)
    margins = replace(margins, near=0.0) if printed else margins  # without a blend its intervals have no such slack
    reach = _reach(standardisation, baseline.final, signs, margins)
    final = with_margins(final, reach, units, failures) if best else final
    watched = standardisation.watch.entered - standardisation.watch.left
    limits = signs.limits(watched, standardisation.signals.analogue, standardisation.constants)
    coverage = held[best].coverage(folded[best].widening)
    risk, path = RiskCheck.of(risks[best], horizon), paths.path(standardisation.signals)
    return Selection(fits[best], final, folded[best], limits, errors, best, coverage, risk, path)


def with_margins(final: Predictor, reach: Reach, units: float, failures: float) -> Predictor:
    """From the calibration that suits the held-out members to the one that suits the finished model.

    Where units are censored the experts differ in level too, which a tilt would leave uncalibrated.
    """
    averaged, failed = len(final.regression.folds) > 1, failures / units
    factor = reach.finished_factor(averaged) ** failed
    if final.regression.offset is None:
        factor *= min(1 + (_LEAKY_FLEET / units) ** 2, 1.4)
    return replace(final, widening=final.widening * factor, reach=reach, tilt=reach.margins.tilt * failed * averaged)


def _margins(fit: Regression | Wide, method: str) -> Margins:
    if isinstance(fit, Wide):
        return WIDE
    return METHODS[method].margins if isinstance(fit.head, Linear) else NETWORK


def _lives(baseline: Regression) -> RemainingLife:
    location, scale = baseline.predict(np.empty((1, 0)))
    return RemainingLife(baseline.family, location[0], scale[0], np.zeros(1), np.ones(1))


def _reach(standardisation: Standardisation, baseline: Regression, signs: SignSums, margins: Margins) -> Reach:
    entered = standardisation.watch.entered[[*np.searchsorted(WATCH_GRID, AGE_KNOTS + 0.1) - 1, -1]]
    outliving = float(_lives(baseline).survival(standardisation.longest)[0])
    return Reach(margins, entered, standardisation.longest, outliving, *signs.familiar())


def _ceiling(standardisation: Standardisation, baseline: Regression) -> float:
    """Somewhat beyond the longest life seen; far beyond it, if many units are still running at that age."""
    lives, longest = _lives(baseline), standardisation.longest
    far = float(lives.quantile(0.98)[0]) if lives.survival(longest)[0] > 0.05 else 0.0
    return min(max(1.25 * longest, far), 1e4 * longest)


def _best(federation: Federation, feature_map: FeatureMap, by_age: Predictor, candidates: list[Candidate]) -> Candidate:
    """Of those that converged and could hold out the most folds, the one with the best log score."""
    most = max(len(fit.folded.folds) for fit in candidates)
    whole = [fit for fit in candidates if len(fit.folded.folds) == most]
    candidates = [fit for fit in whole if fit.converged] or whole
    if len(candidates) == 1:
        return candidates[0]
    assert isinstance(by_age.regression, Regression)
    predictors = (replace(by_age, regression=fit.folded, baseline=by_age.regression) for fit in candidates)
    errors = federation.ask(Comparison(feature_map, federation.settings.seed, (by_age, *predictors)))
    as_printed = federation.settings.subspace == "printed" and errors.failures  # the paper goes by the error
    return candidates[int(np.argmax(-errors.relative[1:] if as_printed else errors.gain[1:]))]


def _blend(
    federation: Federation, feature_map: FeatureMap, predictor: Predictor, units: float, failures: float
) -> Blend | None:
    """In a small fleet the blend has folds of its own, so that its figures are held-out ones too."""
    if not len(predictor.folds):
        return None
    folds = predictor.folds[: len(predictor.folds) * (failures < HELD_OUT_FAILURES)]
    search = BlendSearch(folds, predictor.blend_size(), units)
    while not search.done:
        changes = federation.changes
        sums = federation.ask(Blending(feature_map, federation.settings.seed, replace(predictor, blend=search.trial)))
        search.update(sums, fresh=federation.changes != changes)
    return search.result
