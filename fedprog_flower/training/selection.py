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
    best = 1 if forced else int(np.argmax(errors.gain))
    if not errors.beats_baseline(best):
        best = best if forced else 0
        outcome = "The model is kept as it was asked for" if forced else "The model uses the age alone"
        federation.warn(f"On held-out units the sensors did not clearly improve on age alone. {outcome}.")
    sums = federation.ask(Calibration(view, seed, folded[best]))
    if not sums.rows.any():
        federation.warn("Too few units could be held out to calibrate the intervals. Do not rely on them.")
    widening = sums.widening(0.3 if best else 1.5)  # two parameters hardly overfit
    predictor = replace(folded[best], regression=fits[best].final, widening=widening)
    held_out, age_only = HeldOut.of(errors, best), HeldOut.of(errors, 0)
    return Choice(fits[best], predictor, reach.limits(), held_out, age_only, sums.coverage(widening))
