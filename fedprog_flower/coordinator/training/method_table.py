"""What the pipeline needs to know of each method: how to build its recipe, and its defaults."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...base.constants import Constants
from ...base.errors import FitError
from ...methods.features import lifetime, rolling
from ...methods.features.recipe import Recipe, Sampling
from ...methods.preprocessing.census import CensusSums
from ...methods.preprocessing.preprocessor import Preprocessor
from ...methods.preprocessing.survey import LIFE_GRID, WATCH_GRID, WATCH_MARGIN, AtRiskSums
from ...numerics.blur import Blur
from ...numerics.pca.subspace import Subspace
from ...protocol.requests import Relevance
from ..federation.federation import Federation

_MOST_MATRIX_COLUMNS = 50_000
_MOST_LIVES, _BEYOND_LONGEST = 4, 1.05
"""The lifetime method's grid reaches a little beyond the longest life, but over no more typical lives than this."""
_OFF_WHOLE = 0.37
"""The span is often a whole number of cells, and rounding must not decide their count. Any odd fraction will do."""


@dataclass(frozen=True)
class Method:
    recipe: Callable[[Federation, Preprocessor, CensusSums, AtRiskSums, Sampling], Recipe]
    """Builds it, once the scales are agreed. It may ask the sites for further sums."""
    ranks: dict[str, int]
    """The heads that it takes, the default first, each with its rank. Without an offset, only a linear one will do."""
    subspace: str = "parallel"
    cases_per_life: int = 96
    """At how many ages in a typical life a unit is looked at. A large fleet gets fewer."""
    refine: Callable[[Recipe, Subspace, AtRiskSums], Subspace] | None = None
    """What is done to the subspace once it is found."""
    sweeps: int | None = None
    solver: str | None = None
    """In place of the settings'."""


def blur_of(federation: Federation, census: CensusSums, constants: Constants) -> Blur:
    """For the means that the model is to hold. The paper's method has them exact."""
    return Blur(round(census.hashes), constants.blur * (federation.settings.method != "paper"), census.units)


def _rolling_recipe(
    federation: Federation, preprocessor: Preprocessor, census: CensusSums, watch: AtRiskSums, sampling: Sampling
) -> Recipe:
    relevance = federation.ask(Relevance(preprocessor, census.life, sampling))
    if not relevance.pairs.any():
        raise FitError("No unit has a reading before its end. Check the time column, or use the lifetime method.")
    return relevance.recipe(preprocessor, census.life, sampling, blur_of(federation, census, preprocessor.constants))


def _lifetime_recipe(
    federation: Federation, preprocessor: Preprocessor, census: CensusSums, watch: AtRiskSums, sampling: Sampling
) -> Recipe:
    life, printed = census.life, federation.settings.printed
    finest = preprocessor.constants.cells[printed]
    span = min(_BEYOND_LONGEST * watch.longest(life), _MOST_LIVES * life)
    width = max(life / finest, min(census.step, life / 3), span * len(preprocessor.columns) / _MOST_MATRIX_COLUMNS)
    return lifetime.LifetimeRecipe(preprocessor, life, sampling, width, int(span / width + _OFF_WHOLE) + 2)


def _smoothed(recipe: Recipe, subspace: Subspace, watch: AtRiskSums) -> Subspace:
    assert isinstance(recipe, lifetime.LifetimeRecipe)
    ages = np.arange(recipe.cells) * recipe.width / recipe.life
    to_come = watch.entered[-1] - watch.entered[np.searchsorted(WATCH_GRID, ages + WATCH_MARGIN, "right") - 1]
    return recipe.smooth(subspace, np.maximum(np.interp(ages, LIFE_GRID, watch.running) - to_come, 0))


def _least_squares(recipe: Recipe, subspace: Subspace, watch: AtRiskSums) -> Subspace:
    """Without noise, a row's weights are the paper's."""
    return replace(subspace, noise=0.0)


METHODS = {
    # The wide head also sees single sensors, so its scores need only hold what they share.
    "rolling": Method(_rolling_recipe, {"wide": 8, "network": rolling.MOST_RANK, "linear": rolling.MOST_RANK}),
    # Its cases serve the calibrator alone.
    "lifetime": Method(_lifetime_recipe, {"linear": 6}, "ring", cases_per_life=24, refine=_smoothed),
    # Noise keeps the printed update from ever meeting its criterion, so the sweeps end it.
    "paper": Method(
        _lifetime_recipe,
        {"linear": 6},
        "printed",
        cases_per_life=24,
        refine=_least_squares,
        sweeps=100,
        solver="gradient",
    ),
}
