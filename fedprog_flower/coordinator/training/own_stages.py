"""What a user brings to a run in Python, and running a user's strategy as one of the three stages."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flwr.app import ArrayRecord

from ...base.errors import SettingsError
from ...base.settings import Settings
from ...methods.features.recipe import AGE_INPUTS, FeatureMap
from ...model.model import Model
from ...numerics.blur import Blur
from ...numerics.heads.parametric import Linear, Traced
from ...numerics.pca.scores import Scores
from ...numerics.pca.subspace import Subspace
from ...numerics.regression.lls import NO_FOLD, Regression
from ...numerics.regression.search import Candidate, Estimate, HeadSpec, standardisation, usable_folds
from ...protocol.requests import Moments
from ..federation.federation import Federation
from ..strategies import SumStrategy
from ..strategies.arrays import to_arrays
from ..strategies.stage import Stage

STAGES = "subspace", "scores", "regression"


@dataclass(frozen=True)
class UserStages:
    """Strategies in place of ours, and a callback for the provisional models."""

    subspace: Any = None
    scores: Any = None
    regression: Any = None
    callback: Callable[[Model, float], object] | None = None

    def __post_init__(self) -> None:
        for stage, strategy in self.strategies.items():
            if isinstance(strategy, type) or not callable(getattr(strategy, "start", None)):
                raise SettingsError(f"'{stage}' cannot be {strategy!r}. Give an instance of a Flower strategy.")
        if self.callback is not None and not callable(self.callback):
            raise SettingsError(f"'callback' cannot be {self.callback!r}. Give a function of a model and the seconds.")

    @property
    def strategies(self) -> dict[str, Any]:
        return {stage: getattr(self, stage) for stage in STAGES if getattr(self, stage) is not None}


def as_head(module: Any, settings: Settings) -> Traced | None:
    """A user's torch module, as it travels."""
    if module is None or isinstance(module, Traced):
        return module
    if not hasattr(module, "named_parameters"):
        raise SettingsError(f"'head' cannot be {module!r}. Give a torch module, or name one of ours in the settings.")
    from ...numerics.heads.tracing import trace

    return trace(module, settings.rank and settings.rank + AGE_INPUTS)


class _Result:
    """The arrays that a strategy ended with."""

    def __init__(self, strategy: Any, federation: Federation, feature_map: FeatureMap) -> None:
        self.name, arrays = type(strategy).__name__, to_arrays(feature_map)
        if isinstance(strategy, Stage):
            self.arrays: ArrayRecord = strategy.run(federation, arrays)
            self.sites = strategy.sites
        elif federation.masks:
            raise SettingsError(
                f"{self.name} sends messages of its own, which no mask would hide. Make it a SumStrategy."
            )
        else:
            self.arrays, self.sites = strategy.start(federation.grid, arrays).arrays, tuple(federation.members)

    def get(self, name: str, shape: tuple[int | None, ...], default: Any = None) -> np.ndarray:
        """None in the `shape` stands for any length."""
        value = np.asarray(self.arrays[name].numpy() if name in self.arrays else default)
        fits = value.ndim == len(shape) and all(n in (None, own) for n, own in zip(shape, value.shape, strict=True))
        if not (fits and value.size and value.dtype.kind in "fiub" and np.isfinite(value).all()):
            wanted = ", ".join("any" if length is None else str(length) for length in shape)
            found = f"a '{name}' of the shape {value.shape}" if name in self.arrays else f"no '{name}'"
            raise SettingsError(f"{self.name} gave {found}. Have it give finite numbers of the shape ({wanted}).")
        return value.astype(float)


def subspace_by(strategy: Any, federation: Federation, feature_map: FeatureMap) -> tuple[Subspace, _Result]:
    """Any basis will do. Without `variances`, a row with gaps gets least-squares weights."""
    assert feature_map.recipe is not None
    result = _Result(strategy, federation, feature_map)
    basis = result.get("basis", (feature_map.recipe.size, None))
    variances, noise = result.get("variances", basis.shape[1:], np.ones(basis.shape[1])), result.get("noise", (), 0.0)
    if not np.allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-8):
        axes, lengths, _ = np.linalg.svd(basis * np.sqrt(abs(variances)), full_matrices=False)
        kept = lengths > 1e-12 * lengths[0]
        basis, variances = axes[:, kept], lengths[kept] ** 2
    if not basis.size or (variances < 0).any() or noise < 0:
        raise SettingsError(f"{result.name} gave a basis of zeros, or a negative variance. Correct it.")
    return Subspace(basis, variances, float(noise)), result


def scores_by(strategy: Any, federation: Federation, feature_map: FeatureMap) -> tuple[Scores, tuple[str, ...]]:
    assert feature_map.subspace is not None
    result, rank = _Result(strategy, federation, feature_map), len(feature_map.subspace.variances)
    rotation = result.get("score_rotation", (rank, None))
    if ((variances := result.get("score_variances", rotation.shape[1:])) <= 0).any():
        raise SettingsError(f"{result.name} gave 'score_variances' that are not above 0. Leave those components out.")
    return Scores(result.get("score_mean", (rank,)), rotation, variances), result.sites


def regression_by(
    strategy: Any, federation: Federation, feature_map: FeatureMap, blur: Blur
) -> tuple[Candidate, tuple[str, ...]]:
    """A SumStrategy is run once more for each fold, so that it can be calibrated. Another strategy knows no folds."""
    settings, inputs = federation.settings, feature_map.linear_inputs
    spec = HeadSpec(head := Linear(inputs), feature_map.offset, validate=isinstance(strategy, SumStrategy), blur=blur)
    (moments,) = federation.ask(Moments(feature_map, settings.seed, settings.family, ((inputs, spec.offset, True),)))
    folds, (centre, scale, _), members = (
        np.append(usable_folds(spec, moments), NO_FOLD),
        standardisation(moments, spec),
        [],
    )
    for fold in folds.tolist():
        if isinstance(strategy, SumStrategy):
            strategy.held_out = fold
        result = _Result(strategy, federation, feature_map)
        intercept, *slopes, log_scale = coefficients = result.get("coefficients", (inputs + 2,))
        location = np.append(intercept + centre[:-1] @ slopes - centre[-1], scale[:-1] * slopes) / scale[-1]
        members.append(np.append(location, log_scale - np.log(scale[-1])))
    standards = centre[:-1], scale[:-1], float(centre[-1]), float(scale[-1])
    fit = Regression(settings.family, head, spec.offset, *standards, folds, np.array(members))
    estimate = Estimate(coefficients, np.full(inputs + 2, np.nan), np.nan, np.nan)
    final, folded = fit.members(folds == NO_FOLD), fit.members(folds != NO_FOLD)
    candidate = Candidate(final, folded, inputs, 0.0, bool(result.get("converged", (), True)), np.empty(0), estimate)
    return candidate, result.sites
