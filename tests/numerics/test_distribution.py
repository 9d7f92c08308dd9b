import numpy as np
import pytest
from scipy import integrate, stats

from fedprog_flower import FedprogError
from fedprog_flower.numerics.distribution import RemainingLife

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


@pytest.mark.parametrize("call", [lambda d: d.quantile(90), lambda d: d.survival(-1), lambda d: d.capped(0)])
def test_impossible_arguments_are_refused(call):
    with pytest.raises(FedprogError, match="cannot be"):
        call(rul("normal", 0))
