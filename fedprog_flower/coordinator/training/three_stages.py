"""The three strategies, set up as the settings and the method ask, or the user's own in their place."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...base.errors import FitError, SettingsError
from ...base.settings import Settings
from ...base.text import listing
from ...methods.features.context import CONTEXT
from ...methods.features.recipe import AGE_INPUTS, FeatureMap, Recipe
from ...numerics.blur import Blur
from ...numerics.heads.parametric import Linear, Tanh, Traced
from ...numerics.heads.wide import Wide
from ...numerics.regression.lls import Regression
from ...numerics.regression.search import Candidate, HeadSpec
from ..federation.federation import Federation
from ..strategies import LLSRegression, ParallelSubspace, ScoreAggregation, SequentialSubspace
from ..strategies.arrays import to_arrays, to_feature_map
from .method_table import METHODS
from .own_stages import regression_by, scores_by, subspace_by
from .standardisation import Standardisation

_VARIANCE_SHARE_RANK = 20


@dataclass(frozen=True)
class Fits:
    """What the regression has found."""

    baseline: Candidate
    """Without sensors."""
    candidates: list[Candidate]
    sites: tuple[str, ...]


def find_subspace(
    federation: Federation, standardisation: Standardisation, head: Traced | None, own: Any
) -> tuple[FeatureMap, np.ndarray, tuple[str, ...]]:
    """Stage 1. Returns the feature map with its subspace, how far that turned in each sweep, and its sites."""
    recipe, method = standardisation.recipe, METHODS[federation.settings.method]
    _check_head(federation.settings, recipe, head)
    strategy = own or _subspace_strategy(federation, head)
    subspace, result = subspace_by(strategy, federation, FeatureMap(recipe))
    as_planned = getattr(strategy, "printed", False) == (method.subspace == "printed")
    if method.refine and as_planned and "variances" in result.arrays:
        subspace = method.refine(recipe, subspace, standardisation.watch)
    movements = result.arrays["movements"].numpy().ravel() if "movements" in result.arrays else np.empty(0)
    return FeatureMap(recipe, subspace), movements, result.sites


def _subspace_strategy(federation: Federation, head: Traced | None) -> ParallelSubspace | SequentialSubspace:
    settings, method = federation.settings, METHODS[federation.settings.method]
    rank = _given_rank(settings, head) or method.ranks[_head_name(settings)]
    if settings.variance_share:
        rank = _VARIANCE_SHARE_RANK
    kind, sweeps = settings.subspace or method.subspace, settings.sweeps or method.sweeps
    declining = [name for name, profile in federation.profiles.items() if not profile.allows_ring]
    if declining and kind == "ring" and not settings.subspace:
        federation.warn(f"The subspace was found in parallel, as the policy of {listing(declining)} allows no ring.")
        kind = "parallel"
    if kind == "printed" and settings.method == "rolling":
        federation.warn(
            "This is the rolling method with the printed update. For the paper's method, set 'method' paper."
        )
    if kind == "parallel":
        return ParallelSubspace(rank, sweeps=sweeps, seed=settings.seed)
    return SequentialSubspace(
        rank, sweeps=sweeps, printed=kind == "printed", sweep_drops=settings.sweep_drops, seed=settings.seed
    )


def find_scores(
    federation: Federation, feature_map: FeatureMap, own: Any, blur: Blur
) -> tuple[FeatureMap, tuple[str, ...]]:
    """Stage 2. Returns the feature map with its scores, and their sites."""
    if own:
        scores, sites = scores_by(own, federation, feature_map)
    else:
        strategy = ScoreAggregation(variance_share=federation.settings.variance_share)
        found = to_feature_map(strategy.run(federation, to_arrays(feature_map)))
        assert found.scores is not None
        scores, sites = found.scores, strategy.sites
    shift = scores.rotation @ (np.sqrt(scores.variances) * blur.noise("scores", scores.variances.shape))
    return replace(feature_map, scores=replace(scores, mean=scores.mean + shift)), sites


def regress(
    federation: Federation,
    feature_map: FeatureMap,
    head: Traced | None,
    own: Any,
    blur: Blur,
    after_step: Callable[[Fits], None] | None,
) -> Fits:
    """Stage 3. A user's strategy has a linear head, unless it is one of ours and another is asked for."""
    settings, arrays, by_age = federation.settings, to_arrays(feature_map), HeadSpec(Linear(0), validate=True)
    if own and not isinstance(own, LLSRegression):
        if head or settings.head not in (None, "linear"):
            raise SettingsError(f"{type(own).__name__} is to give a linear head's coefficients. Leave 'head' out.")
        ((baseline,),) = LLSRegression(settings.family, seed=settings.seed).fit_heads(federation, arrays, [by_age])
        candidate, sites = regression_by(own, federation, feature_map, blur)
        return Fits(_blurred(baseline, blur), [candidate], sites)
    strategy = own or LLSRegression(
        settings.family,
        penalty=settings.penalty,
        solver=METHODS[settings.method].solver or settings.solver,
        rounds=settings.regression_rounds,
    )

    def fits(found: list[list[Candidate]]) -> Fits:
        (baseline,), candidates = found
        return Fits(
            _blurred(baseline, blur), [candidate for candidate in candidates if candidate.width], strategy.sites
        )

    kind = settings.head or ("linear" if own else _head_name(settings))
    specs, seed = [by_age, replace(_head_spec(settings, feature_map, head, kind), blur=blur)], strategy.seed
    strategy.seed = settings.seed  # the calibrator must hold the same folds out
    try:
        return fits(
            strategy.fit_heads(federation, arrays, specs, (lambda some: after_step(fits(some))) if after_step else None)
        )
    finally:
        strategy.seed = seed


def _blurred(baseline: Candidate, blur: Blur) -> Candidate:
    """Without sensors, the location is about the mean of the lives. Each member gets noise of its own."""
    centre = float(baseline.final.y_centre + baseline.final.y_scale * blur.noise("lives"))
    spread = float(baseline.final.y_scale * blur.factor("spread of lives"))

    def moved(fit: Regression | Wide, name: str) -> Regression:
        assert isinstance(fit, Regression)
        (location, scale), shape = (part[:, 0] for part in fit.predict(np.empty((1, 0)))), fit.folds.shape
        location = location + scale * blur.noise(f"{name} location", shape)
        scale = scale * blur.factor(f"{name} scale", shape)
        parameters = np.column_stack([(location - centre) / spread, np.log(scale / spread)])
        return replace(fit, y_centre=centre, y_scale=spread, parameters=parameters)

    return replace(baseline, final=moved(baseline.final, "final"), folded=moved(baseline.folded, "folded"))


def is_forced(settings: Settings, head: Traced | None) -> bool:
    """Whether the user has named the model, so that held-out units do not choose its rank."""
    return bool(head or settings.rank or settings.variance_share)


def _check_head(settings: Settings, recipe: Recipe, head: Traced | None) -> None:
    if head and (recipe.lifetime or settings.variance_share):
        raise SettingsError(
            "A torch head needs the rolling method and a fixed rank. Drop 'method' or 'variance-share'."
        )
    if (name := _head_name(settings)) not in (heads := METHODS[settings.method].ranks):
        raise SettingsError(f"The {settings.method} method has no {name} head. Choose one of: {', '.join(heads)}.")
    if settings.solver == "gradient" and name != "linear":
        raise SettingsError("Gradient descent fits linear heads only. Add 'head' linear.")


def _head_name(settings: Settings) -> str:
    return settings.head or next(iter(METHODS[settings.method].ranks))


def _given_rank(settings: Settings, head: Traced | None) -> int | None:
    if head is None:
        return settings.rank
    if head.inputs <= AGE_INPUTS:
        raise SettingsError(f"The head takes {head.inputs} inputs. Give it two for the age and one for each component.")
    return head.inputs - AGE_INPUTS


def _head_spec(settings: Settings, feature_map: FeatureMap, head: Traced | None, kind: str) -> HeadSpec:
    assert feature_map.recipe is not None and feature_map.scores is not None
    variances = feature_map.scores.variances
    ages = feature_map.recipe.age_inputs(np.zeros(0)).shape[1]
    inputs, wanted = ages + len(variances), _given_rank(settings, head) or 0
    if len(variances) < wanted:
        raise FitError(
            f"The data have {len(variances)} components, not {wanted}. Lower the rank, or add units or sensors."
        )
    if head is None and kind == "linear":
        widths = () if is_forced(settings, head) else tuple(range(ages, inputs + 1))
        return HeadSpec(Linear(inputs), feature_map.recipe.offset, widths, validate=True)
    if head is None and kind == "wide":
        known, recipe = inputs + len(CONTEXT), feature_map.recipe
        widths = known + recipe.shared_details, known + recipe.details
        return HeadSpec(
            None, feature_map.recipe.offset, widths, validate=True, life=recipe.life, constants=recipe.constants
        )
    # Minor components are mostly noise, so they enter smaller and the penalty weighs more on them.
    emphasis = np.concatenate([np.full(ages, 2.0), (variances / variances.max(initial=0)) ** 0.2])
    if head is None:
        emphasis = np.append(emphasis, np.ones(len(CONTEXT)))
    return HeadSpec(head or Tanh(len(emphasis)), feature_map.recipe.offset, emphasis=emphasis, validate=True)
