"""The wide head and the blend, against direct calculations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from fedprog_flower.numerics import wide_search
from fedprog_flower.numerics.blend import Blend, Terms
from fedprog_flower.numerics.distribution import RemainingLife
from fedprog_flower.numerics.families import FAMILIES
from fedprog_flower.numerics.hashing import uniform
from fedprog_flower.numerics.histogram import Bins
from fedprog_flower.numerics.lls import Design, MomentSums
from fedprog_flower.numerics.search import HeadSpec
from fedprog_flower.numerics.wide import WideStep, directions, squash
from fedprog_flower.numerics.wide_search import WideSearch


def sample(rows=1500, censored=True):
    """The log time depends on two of twelve inputs. The first input is the age, and is too great to reweight rows."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, 12)) + np.eye(12)[0] * 9
    truth = np.sin(2 * x[:, 1]) + abs(x[:, 7])
    y, limit = truth + 0.2 * rng.normal(size=rows), rng.normal(1.2 if censored else 99, 1, rows)
    index = np.arange(rows)
    return Design(x, np.exp(np.minimum(y, limit)), y < limit, index % 5, index, np.ones(rows), np.zeros(rows)), truth


def search_for(design, family="lognormal", penalty=None):
    spec = HeadSpec(None, 1e-9, (3, 12), validate=True)
    return WideSearch(spec, family, MomentSums.of(design, family, False), penalty, 14, 0)


def test_it_finds_the_inputs_that_matter_through_censoring():
    design, truth = sample()
    search = search_for(design)
    while not search.done:
        search.update(search.trial.sums(design))
    (fit,) = search.candidates()
    misses = fit.folded.opinions(design.x, None, design.fold).locations[1] - truth
    assert np.sqrt(np.mean(misses[np.isin(design.fold, fit.folded.folds)] ** 2)) < 0.2 * truth.std()
    assert set(np.argsort(fit.final.experts[1][-1].relevance.mean(axis=0))[-2:]) == {1, 7}
    assert fit.converged


def test_it_finds_where_rows_scatter_and_fits_the_quiet_ones_better_for_it(monkeypatch):
    design, truth = sample(3000, censored=False)
    quiet = design.x[:, 4] > 0
    noise = np.where(quiet, 0.03, 0.6) * np.random.default_rng(1).normal(size=len(truth))
    design = replace(design, time=np.exp(truth + noise))

    def held_out():
        search = search_for(design)
        while not search.done:
            search.update(search.trial.sums(design))
        folded = search.candidates()[0].folded
        opinions, held = folded.opinions(design.x, None, design.fold), np.isin(design.fold, folded.folds)
        miss = (opinions.locations[1] - truth)[quiet & held].std()
        return miss, opinions.scatter[~quiet & held].mean() - opinions.scatter[quiet & held].mean()

    miss, contrast = held_out()
    monkeypatch.setattr(wide_search, "_scatter", lambda *_: None)
    assert contrast > 0.5 and miss < 0.9 * held_out()[0]


def test_every_sparse_unit_has_an_input_and_the_last_ones_few():
    taken = directions(3, np.full((2, 200), 0.1), 300) != 0
    assert taken.any(axis=1).all()
    assert taken[..., :30].sum() > 5 * taken[..., -30:].sum()


@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize(("family", "law"), [("lognormal", stats.norm), ("weibull", stats.gumbel_l)])
def test_steps_on_one_layer_end_at_scipys_maximum(family, law, uneven):
    design = sample(400)[0]
    search = search_for(design, family, penalty=0.0)
    drawn = tuple(replace(layer, gains=layer.gains[:, :4], biases=layer.biases[:, :4]) for layer in search.trial.drawn)
    step = WideStep(search.start, drawn)
    scatter = np.tile([1, 0.4, -0.2, 0, 0], (len(search.start.folds), 1)) if uneven else None
    for _ in range(60):
        search._fit(step, step.sums(design))
        experts = tuple((replace(layer, scatter=scatter),) for (layer,) in search.trial.current.experts)
        step = WideStep(replace(search.trial.current, experts=experts), drawn)
    fit, training = step.current, design.fold != 0
    x, y = fit.standardise(design.x)[training], design.responses(family, fit.y_centre, fit.y_scale)[0][training]
    units = drawn[1].units(0, x)

    def loss(p):
        fitted = law(p[0] + units @ p[1:-1], np.exp(p[-1]) * (1 + uneven * (units[:, :2] @ [0.4, -0.2])))
        return -np.where(design.failed[training], fitted.logpdf(y), fitted.logsf(y)).sum()

    best = optimize.minimize(loss, np.zeros(6), method="BFGS", jac="3-point").x
    np.testing.assert_allclose([*fit.experts[1][0].coefficients[0], fit.log_scale[1, 0]], best, atol=1e-4)


@pytest.mark.parametrize("changed", ["x_centre", "x_scale"])
def test_sums_do_not_depend_on_the_fit_that_the_rows_served_before(changed):
    design = sample(100)[0]
    step = search_for(design).trial
    other = replace(step, current=replace(step.current, **{changed: getattr(step.current, changed) + 1}))
    first, second, afresh = (t.sums(d)[1].gram for t, d in ((step, design), (other, design), (other, replace(design))))
    assert not np.allclose(first, second)
    np.testing.assert_array_equal(second, afresh)


def test_the_relevance_is_the_squared_gradient():
    design = sample(100, censored=False)[0]
    search = search_for(design)
    search.update(search.trial.sums(design))
    check = search.trial
    (layer,), x = check.current.experts[1], check.current.standardise(design.x)[design.fold != 0]
    gradient = [(layer.outputs(0, x + h)[0] - layer.outputs(0, x - h)[0]) / 2e-6 for h in 1e-6 * np.eye(12)]
    np.testing.assert_allclose(check.sums(design)[1].relevance[0], np.square(gradient).sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_blends_loss_is_the_predictions_log_score_and_has_its_gradient(family):
    rng, ones = np.random.default_rng(0), np.ones(60)
    terms = Terms(rng.normal(1, 0.3, 60), rng.normal(-0.5, 0.1, 60), ones, *0.2 * rng.normal(size=(2, 60, 2)))
    design = Design(np.empty((60, 0)), rng.uniform(1, 3, 60), rng.random(60) < 0.6, 0 * ones, np.arange(60), ones, ones)
    at, by_age = rng.normal(size=(1, 4)), rng.normal(-2, 1, 60)

    def sums(parameters):
        return Blend(np.array([-1]), parameters).sums(family, terms, design, by_age)

    (location,), (log_scale,) = terms.corrected(at)
    scores = RemainingLife(family, location, np.exp(log_scale), ones, ones).log_score(design.time - 1, design.failed)
    assert sums(at).loss[0] == pytest.approx(-np.log(0.95 * np.exp(scores) + 0.05 * np.exp(by_age)).sum())
    numeric = [(sums(at + h).loss[0] - sums(at - h).loss[0]) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(sums(at).gradient[0], numeric, atol=1e-6)


@pytest.mark.parametrize("rul", [20.0, 150.0])
def test_a_stretched_log_score_is_the_log_density(rul):
    stretched = RemainingLife("weibull", *np.array([[5.3], [0.3], [120], [1.3]]), tail=np.array([2.0]))
    slope = np.diff(stretched.failure_probability([rul - 1e-4, rul + 1e-4]))[0] / 2e-4
    np.testing.assert_allclose(stretched.log_score(np.array([rul]), np.array([True])), np.log(slope), rtol=1e-6)
    np.testing.assert_allclose(stretched.quantile(stretched.failure_probability(rul)[0]), rul)


def test_hashed_numbers_are_uniform_and_unrelated():
    table = uniform(np.arange(300)[:, None], 7, np.arange(300))
    assert stats.kstest(table.ravel(), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(table[:-1].ravel(), table[1:].ravel())[0, 1]) < 0.01


def test_quantiles_from_counts():
    bins, values = Bins(0.01, 0.1, 241, signed=True), np.random.default_rng(0).normal([1, -300], [2, 50], (2000, 2))
    counts = bins.tally(values[:900], 1) + bins.tally(values[900:], 3)
    np.testing.assert_allclose(bins.quantile(counts, 0.8), np.quantile(values, 0.8, axis=0), rtol=0.02)
    assert bins.tally(values[:50], 3)[bins.tally(values[:50], 3) > 0].min() >= 3
    assert not bins.tally(values[:2], 3).any()


def test_squash_is_close_to_tanh_and_never_falls():
    x = np.linspace(-6, 6, 1201)
    values = squash(x.copy())
    assert abs(values - np.tanh(x)).max() < 0.024
    assert (np.diff(values) > -1e-15).all()
