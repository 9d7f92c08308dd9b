"""The three strategies, set up as the settings and the method ask."""

from dataclasses import replace

import numpy as np

from ...base.errors import FitError, SettingsError
from ...base.settings import Settings
from ...base.text import listing
from ...methods.context import CONTEXT
from ...methods.recipe import AGE_INPUTS, FeatureMap, Recipe
from ...numerics.heads import Linear, Tanh, Traced
from ...numerics.search import Candidate, HeadSpec
from ..federation.federation import Federation
from ..strategies import LLSRegression, ParallelSubspace, ScoreAggregation, SequentialSubspace
from ..strategies.arrays import to_arrays, to_feature_map
from .method_table import METHODS
from .standardisation import Standardisation

_VARIANCE_SHARE_RANK = 20


def find_subspace(
    federation: Federation, standardisation: Standardisation, head: Traced | None
) -> tuple[FeatureMap, np.ndarray]:
    """Stage 1. Returns the feature map with its subspace, and how far that turned in each sweep."""
    settings, recipe, method = federation.settings, standardisation.recipe, METHODS[federation.settings.method]
    _check_head(settings, recipe, head)
    rank = _given_rank(settings, head) or method.ranks[_head_name(settings)]
    if settings.variance_share:
        rank = _VARIANCE_SHARE_RANK
    kind = settings.subspace or method.subspace
    declining = [name for name, profile in federation.profiles.items() if not profile.allows_ring]
    if declining and kind == "ring" and not settings.subspace:
        federation.warn(f"The subspace was found in parallel, as the policy of {listing(declining)} allows no ring.")
        kind = "parallel"
    strategy: ParallelSubspace | SequentialSubspace
    if kind == "parallel":
        strategy = ParallelSubspace(rank, sweeps=settings.sweeps, seed=settings.seed, federation=federation)
    else:
        strategy = SequentialSubspace(
            rank,
            sweeps=settings.sweeps,
            printed=kind == "printed",
            sweep_drops=settings.sweep_drops,
            seed=settings.seed,
            federation=federation,
        )
    arrays = strategy.run(to_arrays(FeatureMap(recipe)))
    feature_map = to_feature_map(arrays)
    if method.refine and kind != "printed" and feature_map.subspace:
        feature_map = replace(feature_map, subspace=method.refine(recipe, feature_map.subspace, standardisation.watch))
    return feature_map, arrays["movements"].numpy()


def find_scores(federation: Federation, feature_map: FeatureMap) -> FeatureMap:
    """Stage 2."""
    strategy = ScoreAggregation(variance_share=federation.settings.variance_share, federation=federation)
    return to_feature_map(strategy.run(to_arrays(feature_map)))


def regress(federation: Federation, feature_map: FeatureMap, head: Traced | None) -> tuple[Candidate, list[Candidate]]:
    """Stage 3. Returns the fit without sensors, and the fits with them."""
    settings = federation.settings
    strategy = LLSRegression(
        settings.family,
        penalty=settings.penalty,
        solver=settings.solver,
        rounds=settings.regression_rounds,
        seed=settings.seed,
        federation=federation,
    )
    specs = [HeadSpec(Linear(0), validate=True), _head_spec(federation, feature_map, head)]
    (baseline,), candidates = strategy.fit_heads(to_arrays(feature_map), specs)
    return baseline, [candidate for candidate in candidates if candidate.width]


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


def _head_spec(federation: Federation, feature_map: FeatureMap, head: Traced | None) -> HeadSpec:
    assert feature_map.recipe is not None and feature_map.scores is not None
    settings, variances = federation.settings, feature_map.scores.variances
    ages = feature_map.recipe.age_inputs(np.zeros(0)).shape[1]
    inputs, wanted = ages + len(variances), _given_rank(settings, head) or 0
    if len(variances) < wanted:
        raise FitError(
            f"The data have {len(variances)} components, not {wanted}. Lower the rank, or add units or sensors."
        )
    if head is None and _head_name(settings) == "linear":
        widths = () if is_forced(settings, head) else tuple(range(ages, inputs + 1))
        return HeadSpec(Linear(inputs), feature_map.recipe.offset, widths, validate=True)
    if head is None and _head_name(settings) == "wide":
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
