"""Each margin does what it says, and no more."""

from dataclasses import replace

import numpy as np
import pytest

import fedprog_flower as fp
from fedprog_flower.methods import margins

from .machines import lives, watch


@pytest.fixture(scope="module")
def trained():
    """A predictor, and its inputs along the histories of other machines."""
    model, fleet = fp.fit([watch(lives(30, 0))], engine="local", regression_rounds=8), watch(lives(6, 1), seed=1)
    rows = np.arange(0, len(fleet.age), 3)
    features = model.recipe.features(fleet, model.recipe.signals.clean(fleet).z, rows, fleet.age[rows])
    return model.predictor, model.feature_map.inputs(features)


def test_a_tilt_leans_towards_the_second_expert_but_not_beyond_it(trained):
    predictor, inputs = trained
    first, second = predictor.regression.opinions(inputs.x, None, None).locations
    apart = abs(second - first) > 0.02

    def weight(tilt):
        terms = replace(predictor, tilt=tilt).terms(inputs, None)
        location = terms.corrected(predictor.blend.parameters)[0][0]
        return ((location - first) / (second - first))[apart]

    none, some, most = (weight(tilt) for tilt in (0.0, 0.3, 1e6))
    assert np.median(none) + 0.02 < np.median(some) <= np.median(most)
    assert np.median(most) == pytest.approx(1, abs=0.2)


def test_the_narrowing_near_failure_spares_young_units_and_moves_no_location(trained):
    predictor, inputs = trained

    def predicted(near):
        reach = replace(predictor.reach, margins=replace(predictor.reach.margins, near=near))
        return replace(predictor, reach=reach).distribution(inputs)

    plain, narrowed = predicted(0.0), predicted(0.2)
    share, rul = narrowed.scale / plain.scale, plain.median() / predictor.life
    assert (rul < 0.2).any() and (rul > 0.7).any()
    np.testing.assert_allclose(share[rul < 0.2], 0.8)
    np.testing.assert_allclose(share[rul > 0.7], 1)
    np.testing.assert_array_equal(narrowed.location, plain.location)


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"regression_rounds": 2}, margins.WIDE),
        ({"head": "network", "regression_rounds": 2}, margins.NETWORK),
        ({"head": "linear"}, margins.LINEAR),
        ({"method": "lifetime", "sweeps": 1}, margins.LIFETIME),
    ],
)
@pytest.mark.filterwarnings("ignore::fedprog_flower.FedprogWarning")
def test_a_model_stores_the_margins_of_its_head(settings, expected, tmp_path):
    fp.fit([watch(lives(12, 0))], engine="local", rank=2, **settings).save(tmp_path / "model")
    assert vars(fp.load(tmp_path / "model").predictor.reach.margins) == vars(expected)
