"""Choosing among the candidates, and calibrating the choice, on units that each had not seen."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ..errors import FitError
from ..federation.federation import Federation
from ..methods.predictor import Predictor
from ..methods.recipe import View
from ..numerics.calibration import AGE_KNOTS
from ..numerics.search import Candidate
from ..protocol import Calibration, Validation
from ..strategy.lls_regression import not_converged
from ..summary import HeldOut
from .standardisation import Groundwork

log = logging.getLogger("fedprog")


@dataclass
class Choice:
    candidate: Candidate
    predictor: Predictor
    limits: np.ndarray
    held_out: HeldOut | None
    age_only: HeldOut | None
    coverage: np.ndarray


def choose(
    federation: Federation,
    groundwork: Groundwork,
    view: View,
    baseline: Candidate,
    candidates: list[Candidate],
    forced: bool,
) -> Choice:
    """Unless the model is `forced`, the sensors must clearly beat age alone."""
    log.info("Validating and calibrating on held-out units")
    seed, profiles = federation.settings.seed, federation.profiles.values()
    if not forced:
        whole = [fit for fit in candidates if len(fit.folded.folds) >= len(baseline.folded.folds)]
        candidates = [fit for fit in whole if fit.converged] or whole
    elif not candidates:
        raise FitError("The units' signals do not differ, so there are no components. Leave the rank unset.")
    fits = [baseline, *candidates]
    # Where most units are still running, lives may be well beyond the longest seen.
    failed_share = sum(profile.failures for profile in profiles) / sum(profile.units for profile in profiles)
    ceiling = 1.25 * groundwork.longest / max(failed_share, 0.25)
    folded = tuple(Predictor(fit.folded, groundwork.recipe.life, ceiling, np.ones(len(AGE_KNOTS))) for fit in fits)
    errors, reach = federation.ask(Validation(view, seed, folded))
    best = 1 + int(np.argmax(errors.gain[1:])) if candidates else 0
    if not errors.beats_baseline(best):
        verdict = "On held-out units the sensors did not clearly improve on age alone"
        if errors.units < 3:
            verdict = "Too few units could be held out to tell whether the sensors help"
        outcome = "The model is kept as it was asked for" if forced else "The model uses the age alone"
        federation.warn(f"{verdict}. {outcome}.")
        if not (forced or fits[best].converged):
            federation.warn(not_converged(fits[best]))
        best = best if forced else 0
    sums = federation.ask(Calibration(view, seed, folded[best]))
    if not sums.rows.any():
        federation.warn("Too few units could be held out to calibrate the intervals. Do not rely on them.")
    widening = sums.widening(0.3 if best else 1.5)  # two parameters hardly overfit
    coverage = sums.coverage(widening)
    if best:  # a censored unit can hardly contradict the model, so calibration sees too few misses
        widening = widening * (1 + max(0.5 - failed_share, 0))
    if failed_share < 1 / 3:
        federation.warn(
            f"Only {failed_share:.0%} of the units have failed, so long lives are extrapolated. The intervals were "
            "widened, and may still hold fewer units than the calibration suggests."
        )
    predictor = replace(folded[best], regression=fits[best].final, widening=widening)
    held_out, age_only = HeldOut.of(errors, best), HeldOut.of(errors, 0)
    return Choice(fits[best], predictor, reach.limits(), held_out, age_only, coverage)
