from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from fedprog_flower import FedprogError
from fedprog_flower.numerics.survival.distribution import NearHazards, RemainingLife

REFERENCES = {
    "normal": (200, 40, stats.norm(200, 40)),
    "logistic": (200, 25, stats.logistic(200, 25)),
    "sev": (200, 35, stats.gumbel_l(200, 35)),
    "lognormal": (np.log(200), 0.3, stats.lognorm(0.3, scale=200)),
    "loglogistic": (np.log(200), 0.2, stats.fisk(5, scale=200)),
    "weibull": (np.log(200), 0.25, stats.weibull_min(4, scale=200)),
}


def rul(family, age, widening=1.0):
    location, scale, _ = REFERENCES[family]
    return RemainingLife(family, *(np.array([float(v)]) for v in (location, scale, age, widening)))


@pytest.mark.parametrize("family", REFERENCES)
@pytest.mark.parametrize("age", [0, 150, 260])
def test_it_is_scipys_distribution_given_survival(family, age):
    ours, law = rul(family, age), REFERENCES[family][2]
    levels = np.array([0.05, 0.5, 0.95])

    def survival(t):
        return law.sf(age + t) / law.sf(age)

    np.testing.assert_allclose(ours.quantile(levels)[0], law.isf(law.sf(age) * (1 - levels)) - age, rtol=1e-8)
    np.testing.assert_allclose(ours.survival([10, 80])[0], survival(np.array([10, 80])), atol=1e-10)
    np.testing.assert_allclose(ours.mean(), integrate.quad(survival, 0, 20000, points=[100, 500])[0], rtol=1e-4)
    np.testing.assert_allclose(ours.capped(60).mean(), integrate.quad(survival, 0, 60)[0], rtol=1e-4)


@pytest.mark.parametrize("family", REFERENCES)
def test_an_ancient_unit_has_a_finite_answer(family):
    ours = rul(family, 1e5, 2)
    assert np.isfinite([ours.median(), ours.mean(), ours.capped(5).mean(), ours.survival(3), *ours.interval()]).all()


def test_widening_keeps_the_median_and_stays_one_distribution():
    plain, wide = rul("weibull", 150), rul("weibull", 150, 1.7)
    np.testing.assert_allclose(wide.median(), plain.median())
    assert wide.quantile(0.05) < plain.quantile(0.05) < plain.quantile(0.95) < wide.quantile(0.95)
    np.testing.assert_allclose(wide.failure_probability(wide.quantile(0.8)[0]), 0.8)
    np.testing.assert_allclose(wide.sample(40000, seed=0).mean(), wide.mean(), rtol=0.02)


EDGES, FACTORS, RATES = np.array([100.0, 105, 130, 220]), np.array([0.5, 2, 1e-3]), np.array([0.04, 1e-9, 0.002])


def near(family, age):
    return replace(rul(family, age), near=NearHazards(EDGES[None], FACTORS[None], RATES[None]))


@pytest.mark.parametrize("family", REFERENCES)
@pytest.mark.parametrize("age", [100, 110, 230])
def test_near_hazards_give_one_distribution(family, age):
    ours, law = near(family, age), REFERENCES[family][2]

    def hazard(t):
        cell = np.searchsorted(EDGES[1:], t)
        return np.append(FACTORS, 1)[cell] * law.pdf(t) / law.sf(t) + np.append(RATES, 0)[cell]

    for horizon in 2, 20, 80, 140:
        total = integrate.quad(hazard, age, age + horizon, points=EDGES[(age < EDGES) & (age + horizon > EDGES)])[0]
        np.testing.assert_allclose(ours.survival(horizon), np.exp(-total), atol=1e-8)
    levels = np.array([1e-6, 0.01, 0.1, 0.2, 0.25, 0.5, 0.9, 0.999])
    np.testing.assert_allclose(ours.failure_probability(ours.quantile(levels)[0])[0], levels, rtol=1e-6)
    assert ours.quantile([0, 1])[0] == pytest.approx([0, np.inf], abs=1e-9)
    grid = np.linspace(0, 3000, 30001)
    np.testing.assert_allclose(ours.mean(), np.trapezoid(ours.survival(grid)[0], grid), rtol=0.015)


def test_near_hazards_follow_a_change_of_unit_and_of_rows():
    ours = RemainingLife.join([near("weibull", 100), near("weibull", 110)])
    np.testing.assert_allclose(ours.scaled(24).quantile([0.1, 0.7]), 24 * ours.quantile([0.1, 0.7]))
    np.testing.assert_allclose(ours.take(np.array([1])).median(), near("weibull", 110).median())


@pytest.mark.parametrize("call", [lambda d: d.quantile(90), lambda d: d.survival(-1), lambda d: d.capped(0)])
def test_impossible_arguments_are_refused(call):
    with pytest.raises(FedprogError, match="cannot be"):
        call(rul("normal", 0))
