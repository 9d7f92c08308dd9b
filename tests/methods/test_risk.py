"""Rare failures, logs that are written on change, and what else real fleets have."""

from dataclasses import replace

import lifelines
import numpy as np
import pytest

import fedprog_flower as fp
from fedprog_flower.model.scoring import RiskSums
from fedprog_flower.numerics.survival.distribution import RemainingLife
from fedprog_flower.numerics.survival.outcomes import Outcomes
from tests.methods.machines import judge, lives, running, trained, watch
from tests.tools import age_alone, quick_fit

pytestmark = pytest.mark.slow


def drives(count, seed):
    """One in twenty fails, most after a burst of errors. A row is written when the errors or the starts go up."""
    rng, ages, blocks = np.random.default_rng(seed), [], []
    onset, sudden = rng.exponential(3e5, count), rng.exponential(1e6, count)
    life, watched = np.minimum(onset + rng.exponential(1200, count), sudden), rng.uniform(6000, 20000, count)
    end = np.minimum(life, watched)
    for first, last in zip(onset, end, strict=True):
        starts = np.append(0, rng.uniform(0, last, rng.poisson(last / 4000)))
        errors = rng.uniform(min(first, last), last, rng.poisson(max(last - first, 0) / 150))
        ages.append(np.sort(np.append(starts, errors)))
        blocks.append([np.searchsorted(np.sort(times), ages[-1], "right") for times in (errors, starts)])
    values, starts = np.concatenate(blocks, axis=1).T * [8.0, 1], np.cumsum([0, *map(len, ages)])
    values[: starts[1], 0] += 4e9  # a garbled counter
    names = tuple(map(str, range(count)))
    return fp.Fleet(names, ("errors", "starts"), starts, np.concatenate(ages), values, end, life < watched)


def test_the_risk_is_right_where_few_fail_and_only_changes_are_logged():
    model, fresh = quick_fit(drives(3000, 0), 3), drives(20000, 1)
    fleet = fresh.take(np.flatnonzero((fresh.end > 4000) & (fresh.failed | (fresh.end > 6000))))
    prediction = model.predict(replace(fleet.until(np.full(len(fleet), 4000.0)), end=np.full(len(fleet), 4000.0)))
    risk, failed = prediction.failure_probability(2000), fleet.end <= 6000
    assert 0.75 < risk.mean() / failed.mean() < 1.33
    assert np.mean((risk - failed) ** 2) < 0.8 * failed.var()
    assert np.mean(prediction.warning != "") < 0.05
    facts = model.summary.to_dict()
    assert facts["risk"]["predicted"] == pytest.approx(facts["risk"]["observed"], rel=0.2)
    assert facts["log_score_gain"] > 0
    assert "predicted  observed" in str(model.summary)


def test_the_observed_risk_is_kaplan_meiers():
    rng, ones = np.random.default_rng(0), np.ones(4000)
    life, censoring = rng.weibull(1.5, 4000), rng.uniform(0, 1.5, 4000)
    outcomes = Outcomes(np.arange(4000), 0 * ones, np.minimum(life, censoring), life < censoring, ones, ones > 0)
    sums = RiskSums.of(outcomes, RemainingLife("weibull", 0 * ones, ones / 1.5, 0 * ones, ones), 0.8, 1)
    expected = 1 - lifelines.KaplanMeierFitter().fit(outcomes.remaining, outcomes.failed).predict(0.8)
    assert sums.observed[sums.rows > 0] == pytest.approx([expected], abs=0.003)


@pytest.mark.parametrize("as_condition", [False, True])
def test_a_rating_that_shortens_life_counts_from_the_first_row(as_condition):
    def rated(count, seed, until=None):
        load = np.arange(count) % 2
        life = lives(count, seed, 0.1) * np.where(load, 0.5, 1.2)
        fleet = watch(life, until, seed=seed)
        return replace(fleet, columns=(*fleet.columns, "load"), values=np.c_[fleet.values, load[fleet.row_unit]]), life

    model = quick_fit(rated(50, 0)[0], 2, conditions=("load",) * as_condition)
    fleet, life = rated(200, 1, 30.0)
    assert judge(model, fleet, life - 30)["error"] < 0.3 * judge(age_alone(model), fleet, life - 30)["error"]


def test_one_sharp_sensor_among_noisy_ones_is_found():
    def gauged(fleet, life):
        gauge = 1 - (fleet.age / life[fleet.row_unit]) ** 2
        return replace(fleet, columns=(*fleet.columns, "gauge"), values=np.c_[fleet.values, gauge])

    (fleet, rul), life = running(), lives(40, 0)
    sharp = judge(quick_fit(gauged(watch(life), life)), gauged(fleet, fleet.end + rul), rul)
    assert sharp["error"] < 0.4 * judge(trained(), fleet, rul)["error"]
