"""What a site has added to the federated model from its own machines. It stays at the site."""

from dataclasses import replace

import numpy as np

from ..base.records import record
from ..fleet.fleet import Fleet
from ..methods.features.recipe import FeatureMap, Inputs
from ..methods.predictor import AgeAlone, Forecaster, Predictor
from ..numerics.survival.calibrator import Terms
from ..numerics.survival.distribution import RemainingLife


@record
class OwnLives(AgeAlone):
    """The federation's family of lives, moved to a site's own."""

    parameters: np.ndarray
    """(folds + 1, 2) The location and the scale without each fold, and last with all."""

    def at(self, age: np.ndarray, fold: np.ndarray | None = None) -> RemainingLife:
        location, scale = self.parameters[np.full(len(age), -1) if fold is None else fold].T
        return RemainingLife(self.regression.family, location, scale, age)


@record
class OwnModel:
    """The one that the site trained alone."""

    feature_map: FeatureMap
    predictor: Forecaster

    def cleaned(self, fleet: Fleet) -> np.ndarray:
        assert self.feature_map.recipe is not None
        return self.feature_map.recipe.preprocessor.clean(fleet).z

    def at(
        self, fleet: Fleet, z: np.ndarray, rows: np.ndarray, age: np.ndarray, fold: np.ndarray | None = None
    ) -> RemainingLife:
        assert self.feature_map.recipe is not None
        inputs = self.feature_map.inputs(self.feature_map.recipe.features(fleet, z, rows, age))
        rul = self.predictor.distribution(inputs, fold)
        return replace(rul, elapsed=rul.elapsed + (age - inputs.age))


@record
class Adaptation:
    lives: OwnLives
    alone: OwnModel | None
    coefficients: np.ndarray
    """In the order of `own_priors`."""

    def applied(self, predictor: Predictor, inputs: Inputs, alone: RemainingLife | None) -> RemainingLife:
        terms, federated = own_terms(predictor, inputs, None, self.lives.at(inputs.age), alone)
        return replace(terms.distribution(federated.family, self.coefficients), tail=federated.tail)


def own_priors(predictor: Predictor) -> tuple[np.ndarray, np.ndarray]:
    """The means and the deviations of a site's coefficients. Those of the near hazards begin at the federation's."""
    constants, shared = predictor.constants, len(predictor.constants.location_terms + predictor.constants.scale_terms)
    own = np.array([prior for _, *prior in constants.own_location_terms + constants.own_scale_terms])
    assert predictor.calibrator is not None
    deviations = np.array([deviation for *_, deviation in predictor.priors[shared:]]) / 2
    return np.append(own[:, 0], predictor.calibrator.of(None)[shared:]), np.append(own[:, 1], deviations)


def own_terms(
    predictor: Predictor, inputs: Inputs, fold: np.ndarray | None, lives: RemainingLife, alone: RemainingLife | None
) -> tuple[Terms, RemainingLife]:
    """What a site's calibrator goes by, and the federated distribution from which it starts."""
    rul = predictor.calibrated(terms := predictor.terms(inputs, fold), inputs, fold)
    far, zeros = predictor.far(rul.location, inputs.age), np.zeros(len(inputs.age))

    def against(other: RemainingLife | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """How far another's location and log scale lie from the federated ones, and its share by precision."""
        if other is None:
            return zeros, zeros, zeros
        location, scale = predictor.as_response(other, inputs.age)
        scale = np.maximum(scale, 1e-3 * rul.scale)
        return location - rul.location, np.log(scale / rul.scale), rul.scale**2 / (rul.scale**2 + scale**2)

    (to_lives, _, by_lives), (to_alone, wider, by_alone) = against(lives), against(alone)
    to_lives = np.minimum(to_lives, far * to_lives)  # no age makes a worn machine look healthy
    on_location = {
        "bias": np.exp(terms.log_scale) * far,
        "own lives": to_lives,
        "own lives, where they are sharper": by_lives * to_lives,
        "own model": to_alone,
        "own model, where it is sharper": by_alone * to_alone,
    }
    on_scale = {
        "width": zeros + 1,
        "far from failure": far,
        "own lives": np.log1p(-by_lives * far) / 2,
        "own model": wider,
        "disagreement": np.log1p(np.square(to_alone / rul.scale) * (1 - by_alone)) / 2,
    }
    own = replace(
        terms,
        location=rul.location,
        log_scale=np.log(rul.scale),
        on_location=np.column_stack([on_location[name] for name, *_ in predictor.constants.own_location_terms]),
        on_scale=np.column_stack([on_scale[name] for name, *_ in predictor.constants.own_scale_terms]),
    )
    return own, rul
