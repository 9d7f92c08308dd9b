"""A feature map as the ArrayRecord that goes from one strategy to the next."""

import numpy as np
from flwr.app import Array, ArrayRecord

from ...base import records
from ...base.errors import SettingsError
from ...methods.features.recipe import FeatureMap
from ...numerics.pca.scores import Scores
from ...numerics.pca.subspace import Subspace


def to_arrays(feature_map: FeatureMap, **more: np.ndarray | float) -> ArrayRecord:
    named: dict[str, np.ndarray | float] = {}
    if feature_map.recipe:
        layout, values = records.encode(feature_map.recipe)
        named |= {"recipe_layout": np.frombuffer(layout.encode(), np.uint8), "recipe_values": values}
    if feature_map.subspace:
        named |= vars(feature_map.subspace)
    if feature_map.scores:
        named |= {f"score_{name}": value for name, value in vars(feature_map.scores).items()}
    return ArrayRecord({name: Array(np.asarray(value)) for name, value in (named | more).items()})


def to_feature_map(arrays: ArrayRecord) -> FeatureMap:
    """A basis alone will do: its weights are then plain least squares."""
    named = {name: array.numpy() for name, array in arrays.items()}
    recipe = subspace = scores = None
    if "recipe_layout" in named:
        recipe = records.decode(named["recipe_layout"].tobytes().decode(), named["recipe_values"])
    if "basis" in named:
        basis = named["basis"].astype(float)
        if basis.ndim != 2 or not basis.size or not np.isfinite(basis).all():
            raise SettingsError(f"The given 'basis' has the shape {basis.shape}. Give a finite matrix (columns, rank).")
        subspace = Subspace(basis, named.get("variances", np.ones(basis.shape[1])), float(named.get("noise", 0.0)))
    if "score_mean" in named:
        scores = Scores(named["score_mean"], named["score_rotation"], named["score_variances"])
    return FeatureMap(recipe, subspace, scores)


def contents(arrays: ArrayRecord) -> dict[str, bytes]:
    """For telling whether arrays have changed."""
    return {name: array.data for name, array in arrays.items()}


def given_subspace(arrays: ArrayRecord, fallback: Subspace) -> Subspace | None:
    """The arrays' basis as a warm start: orthonormal, and cut or filled up to the rank of `fallback`."""
    if (given := to_feature_map(arrays).subspace) is None:
        return None
    size, rank = fallback.basis.shape
    if len(given.basis) != size:
        raise SettingsError(
            f"The given 'basis' has {len(given.basis)} rows, and the signals have {size}. Leave it out."
        )
    basis, triangle = np.linalg.qr(np.hstack([given.basis[:, :rank], fallback.basis])[:, :rank])
    variances = np.append(given.variances[:rank], np.full(rank, given.variances.min()))[:rank]
    variances = np.maximum(variances, 1e-12 * variances.max())  # an axis of no length would never be found again
    return Subspace(basis * np.where(np.diag(triangle) < 0, -1, 1), variances, given.noise)
