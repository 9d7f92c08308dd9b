"""Statistical behaviour on generated fleets, against fresh units."""

from dataclasses import replace

import numpy as np
import pytest

import fedprog_flower as fp
from fedprog_flower.base.settings import FAMILY_NAMES
from fedprog_flower.fleet.synthetic import cut_short, make_fleet
from tests.tools import quick_fit

pytestmark = pytest.mark.slow


def empirical_error(train, test, truth):
    """The median error of an independent baseline: the median life of the training units that outlived this age."""
    guess = [np.median(train.end[train.end > age]) if (train.end > age).any() else age for age in test.end]
    return np.median(abs(guess - test.end - truth) / (test.end + truth))


def trial(units, seed, kind, change=lambda fleet: fleet, **settings):
    kind = {"readings": 60} | kind
    test, truth = cut_short(
        change(make_fleet(400, seed=seed + 100, **kind | {"censored": 0})), np.random.default_rng(seed)
    )
    model = quick_fit(change(make_fleet(units, seed=seed, **kind)), 2, seed=seed, **settings)
    baseline = empirical_error(make_fleet(units, seed=seed, **kind | {"censored": 0}), test, truth)
    scores = fp.evaluate(model.predict(test), truth)
    return scores["median_error"] / baseline, scores["coverage"]


@pytest.mark.parametrize(
    "kind", [{"modes": 2}, {"censored": 0.5}, {"uneven": True}, {"readings": 12}, {"spikes": 0.01}], ids=str
)
def test_unlike_fleets_beat_age_alone_with_honest_intervals(kind):
    ratios, coverages = zip(*(trial(100, seed, kind) for seed in range(3)), strict=True)
    assert max(ratios) < 1
    assert 0.85 <= np.mean(coverages) <= 0.95


@pytest.mark.parametrize("family", FAMILY_NAMES)
@pytest.mark.parametrize("method", ["rolling", "lifetime"])
def test_every_family_learns_with_censoring(family, method):
    ratio, coverage = trial(100, 0, {"censored": 0.25}, family=family, method=method)
    assert ratio < 0.95
    assert 0.8 <= coverage <= 0.97


@pytest.mark.parametrize(
    "settings",
    [
        {"head": "linear"},
        {"subspace": "ring"},
        {"variance_share": 0.95},
        {"method": "lifetime", "solver": "gradient", "rank": 3},
    ],
    ids=str,
)
def test_the_other_recipes_learn(settings):
    assert trial(80, 0, {}, **settings)[0] < 0.9


@pytest.mark.parametrize(("units", "signal"), [(10, 0), (10, 1), (30, 0), (30, 1)])
def test_small_or_mute_fleets_are_not_clearly_worse_than_age_alone(units, signal):
    assert np.mean([trial(units, seed, {"signal": signal})[0] for seed in range(4)]) < 1.1


def with_columns(fleet, names, values):
    return replace(fleet, columns=(*fleet.columns, *names), values=np.column_stack([fleet.values, values]))


def test_constant_and_useless_sensors_do_no_harm():
    def clutter(fleet):
        rng, rows = np.random.default_rng(len(fleet)), len(fleet.age)
        walks = np.cumsum(rng.normal(size=(rows, 6)), axis=0)
        offsets = rng.normal(size=(len(fleet), 6))[fleet.row_unit] + 0.2 * rng.normal(size=(rows, 6))
        junk = [walks - walks[fleet.starts[fleet.row_unit]], offsets, np.full(rows, 3.3), rng.random(rows) < 0.02]
        return with_columns(fleet, [f"junk{i}" for i in range(14)], np.column_stack(junk))

    assert trial(100, 0, {}, clutter)[0] < 1.1 * trial(100, 0, {})[0]


def test_conditions_are_removed():
    sample = make_fleet(50)
    wear = (sample.values[sample.last_rows] - sample.values[sample.starts[:-1]]).mean(axis=0)  # the load mimics it

    def loaded(fleet):
        load = np.random.default_rng(len(fleet)).choice([20.0, 60, 100], len(fleet.age))[
            np.arange(len(fleet.age)) // 10
        ]
        shifted = fleet.values + np.outer(load / 100 + (load / 100) ** 2, wear)
        return with_columns(replace(fleet, values=shifted), ["load"], load)

    clean = trial(80, 0, {})[0]
    assert trial(80, 0, {}, loaded, conditions=("load",))[0] < 1.1 * clean
    assert trial(80, 0, {}, loaded, sensors=make_fleet(1).columns)[0] > 1.2 * clean


def test_intervals_hold_at_every_age():
    model, fresh = quick_fit(make_fleet(250, readings=40)), make_fleet(600, seed=1, readings=40)
    prediction, truth = model.predict(fresh, history=True), fresh.end[fresh.row_unit] - fresh.age
    lower, upper = prediction.interval()
    for start in range(0, 1200, 300):
        band = (fresh.age >= start) & (fresh.age < start + 300) & (truth > 0)
        assert 0.84 < np.mean(((lower <= truth) & (truth <= upper))[band]) < 0.96
