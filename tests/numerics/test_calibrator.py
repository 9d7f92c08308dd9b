"""The calibrator against SciPy, and the skill against Graf's estimate on pooled rows."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from fedprog_flower.base.records import take
from fedprog_flower.model.follow_up import FollowUp
from fedprog_flower.model.scoring import HORIZONS, BrierSums
from fedprog_flower.numerics.survival.calibrator import CalibratorSearch, CalibratorSums, CaseEnds, Terms
from fedprog_flower.numerics.survival.distribution import RemainingLife
from fedprog_flower.numerics.survival.families import FAMILIES
from fedprog_flower.numerics.survival.outcomes import Outcomes

HEDGE = 0.05
TRUE = np.array([0.3, -0.2, 0.2, 0.3, -0.5, 0.2, 0.4, -1.0, 0.3])


def cases(family, rows, horizons=2, seed=0):
    """Rows drawn from the distribution under TRUE, of which some are censored and some found at an inspection."""
    rng, ones, true = np.random.default_rng(seed), np.ones(rows), TRUE[: 9 if horizons else 4]
    on_location, on_scale = (np.column_stack([ones, rng.normal(size=rows)]) for _ in range(2))
    edges, hazards = np.outer(ones, [0.2, 0.4, 1.0][: horizons + 1]), rng.uniform(0.01, 0.4, (rows, horizons))
    terms = Terms(rng.normal(0.5, 0.3, rows), -ones, on_location, on_scale, edges, hazards, ones)
    life, limit = terms.distribution(family, true).sample(1, rng)[:, 0], rng.uniform(0, 8, rows)
    failed = life < limit
    slack = 0.02 * (failed & (rng.random(rows) < 0.2))
    outcomes = Outcomes(np.arange(rows), ones, np.minimum(life, limit), failed, ones, ones > 0, slack)
    by_age = outcomes.log_score(RemainingLife("lognormal", 0 * ones, 2 * ones, 0 * ones))
    return terms, CaseEnds(outcomes.span, failed, ones, np.arange(rows) % 5, by_age), outcomes


def sums(family, terms, ends, trials):
    return CalibratorSums.of(family, terms, ends, np.atleast_2d(trials), HEDGE, len(ends.fold))


def searched(family, terms, ends, deviations):
    search = CalibratorSearch(0 * deviations, deviations, 1.0)
    while not search.done:
        search.update(sums(family, terms, ends, search.trial), fresh=False)
    return search


@pytest.mark.parametrize("horizons", [0, 2])
@pytest.mark.parametrize("family", FAMILIES)
def test_its_loss_is_the_predictions_log_score_and_has_its_gradient(family, horizons):
    terms, ends, outcomes = cases(family, 200, horizons)
    at = 0.2 * np.random.default_rng(1).normal(size=9 if horizons else 4)
    scores, ours = outcomes.log_score(terms.distribution(family, at)), sums(family, terms, ends, at)
    assert ours.loss[0] == pytest.approx(-np.log((1 - HEDGE) * np.exp(scores) + HEDGE * np.exp(ends.by_age)).sum())
    ahead, behind = (sums(family, terms, ends, at + h * np.eye(len(at))).loss for h in (1e-5, -1e-5))
    np.testing.assert_allclose(ours.gradient[0].sum(axis=0), (ahead - behind) / 2e-5, atol=1e-4)


@pytest.mark.parametrize("family", ["lognormal", "weibull"])
def test_the_search_ends_near_scipys_maximum_and_the_truth(family):
    terms, ends, _ = cases(family, 3000)

    def objective(at):
        own = sums(family, terms, ends, at)
        return own.loss[0] + at @ at / 2, own.gradient[0].sum(axis=0) + at

    best, search = (
        optimize.minimize(objective, TRUE, jac=True, method="L-BFGS-B"),
        searched(family, terms, ends, np.ones(9)),
    )
    assert search.converged and objective(search.result.of(None))[0] < best.fun + 2
    np.testing.assert_allclose(search.result.of(None)[:4], TRUE[:4], atol=0.15)


def test_a_folds_coefficients_are_nearly_those_of_a_fit_without_it():
    terms, ends, _ = cases("lognormal", 500, horizons=0)
    ends = replace(ends, span=ends.span * np.where(ends.fold == 2, 1.5, 1)[:, None])
    with_all, others = searched("lognormal", terms, ends, np.ones(4)).result, ends.fold != 2
    without = searched("lognormal", take(terms, others), take(ends, others), np.ones(4)).result.of(None)
    assert abs(with_all.of(np.array([2]))[0] - without).max() < 0.4 * abs(with_all.of(None) - without).max()


def test_the_priors_give_way_by_degrees_and_a_firm_one_not_at_all():
    def bias(rows, deviation=0.1):
        fits = (cases("lognormal", rows, 0, seed)[:2] for seed in range(8))
        return np.mean([searched("lognormal", *fit, np.array([deviation, 1, 1, 1])).result.of(None)[0] for fit in fits])

    assert 0 < bias(5) < 0.5 * TRUE[0] and bias(5) < bias(30) < bias(400) == pytest.approx(TRUE[0], abs=0.05)
    assert bias(30, 0.0) == 0


def test_the_brier_scores_from_sums_are_grafs():
    rng, ones = np.random.default_rng(0), np.ones(5000)
    location, limit = rng.normal(-1, 0.7, 5000), rng.uniform(0, 1.5, 5000)
    life = np.exp(location + 0.4 * rng.normal(size=5000))
    both = [RemainingLife("lognormal", at, scale * ones, 0 * ones) for at, scale in ((-ones, 0.8), (location, 0.4))]
    time, failed = np.minimum(life, limit), life < limit
    ours = BrierSums.of(Outcomes(np.arange(5000), ones, time, failed, ones, ones > 0), both, 1.0)
    graf = np.array(
        [[FollowUp(time, failed).brier_score(rul.failure_probability(h), h) for h in HORIZONS] for rul in both]
    )
    np.testing.assert_allclose(ours.scores / 5000, graf, rtol=0.02)
    assert ours.skill == pytest.approx(1 - graf[1].sum() / graf[0].sum(), abs=0.005)


@pytest.mark.parametrize("family", FAMILIES)
def test_wild_trials_give_sums_that_can_be_masked(family):
    terms, ends, _ = cases(family, 500)
    terms = replace(terms, hazards=np.where(np.random.default_rng(0).random((500, 2)) < 0.5, 1e-6, terms.hazards))
    trials = np.random.default_rng(1).normal(size=(40, 9)) * [1, 1, 1.5, 0.5, 2, 2, 2, 2, 1.5]
    own = sums(family, terms, ends, trials)
    assert max(abs(part).max() for part in (own.loss, own.gradient, own.information)) < 1e20
