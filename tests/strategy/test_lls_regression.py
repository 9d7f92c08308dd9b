import numpy as np
import pandas as pd
import pytest
from flwr.app import ArrayRecord
from flwr.serverapp.strategy import Strategy
from scipy import optimize, stats

import fedprog_flower as fp
from fedprog_flower.strategy import LLSRegression
from tests.tools import Tap, run, table_federation

LAWS = {"normal": stats.norm, "logistic": stats.logistic, "sev": stats.gumbel_l}
LOGS = {"lognormal": "normal", "loglogistic": "logistic", "weibull": "sev"}
FAMILIES = [*LAWS, *LOGS]
CENTRE, SPREAD = np.array([0, 20000]), np.array([1, 10])


def sample(family, n=150, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(n, 2))
    y = 5 + u @ [0.4, -0.3] + 0.3 * LAWS[LOGS.get(family, family)].rvs(size=n, random_state=rng)
    seen = np.minimum(y, rng.normal(5.4, 0.5, n))
    return CENTRE + SPREAD * u, np.exp(seen) if family in LOGS else seen, seen == y


def scipy_fit(family, x, time, failed):
    """Coefficients in the data's units, and the log-likelihood."""
    law, y, u = LAWS[LOGS.get(family, family)], np.log(time) if family in LOGS else time, (x - CENTRE) / SPREAD

    def loss(p):
        fitted = law(p[0] + u @ p[1:3], np.exp(p[3]))
        return -np.where(failed, fitted.logpdf(y) - y * (family in LOGS), fitted.logsf(y)).sum()

    best = optimize.minimize(loss, [5, 0, 0, 0], method="BFGS", jac="3-point", options={"gtol": 1e-8})
    slopes = best.x[1:3] / SPREAD
    return np.array([best.x[0] - slopes @ CENTRE, *slopes, best.x[3]]), -best.fun


@pytest.mark.parametrize("family", FAMILIES)
def test_it_equals_scipy_however_the_units_are_split(family):
    data = sample(family)
    coefficients, likelihood = scipy_fit(family, *data)
    for cuts, solver in ((), "newton"), ((1, 2, 90), "newton"), (range(5, 150, 5), "newton"), ((70,), "gradient"):
        _, fit = run(LLSRegression, table_federation(*data, cuts), None, family, solver=solver)
        assert fit["converged"]
        np.testing.assert_allclose(fit["coefficients"], coefficients, rtol=1e-5)
        np.testing.assert_allclose([fit["log_likelihood"], fit["aic"]], [likelihood, 8 - 2 * likelihood], rtol=1e-9)


@pytest.mark.parametrize(
    ("family", "fitter"), [("weibull", "Weibull"), ("lognormal", "LogNormal"), ("loglogistic", "LogLogistic")]
)
def test_standard_errors_equal_lifelines(family, fitter):
    import lifelines

    x, time, failed = sample(family)
    x = x - CENTRE  # its optimiser needs that
    frame = pd.DataFrame({"a": x[:, 0], "b": x[:, 1], "time": time, "failed": failed})
    theirs = getattr(lifelines, f"{fitter}AFTFitter")().fit(frame, "time", "failed", fit_options={"ftol": 1e-14})
    _, ours = run(LLSRegression, table_federation(x, time, failed, (40,)), None, family)
    np.testing.assert_allclose(ours["coefficients"][[1, 2, 0]], theirs.params_.to_numpy()[:3], rtol=1e-5)
    np.testing.assert_allclose(ours["standard_errors"][[1, 2, 0, 3]], theirs.standard_errors_, rtol=1e-4)


def test_the_penalty_is_a_ridge_on_standardised_slopes():
    x, y, _ = sample("normal")
    _, fit = run(LLSRegression, table_federation(x, y, None, (50,)), None, "normal", penalty=300)
    u, noise = (x - x.mean(0)) / x.std(0), np.exp(2 * fit["coefficients"][-1]) / y.var()
    expected = np.linalg.solve(u.T @ u + 300 * noise * np.eye(2), u.T @ y) / x.std(0)
    np.testing.assert_allclose(fit["coefficients"][1:3], expected, rtol=1e-6)


def test_constant_and_doubled_covariates_do_not_change_the_likelihood():
    x, time, failed = sample("weibull")
    wider = np.column_stack([x, np.full(len(x), 7.3), x[:, 0]])
    plain, padded = (run(LLSRegression, table_federation(v, time, failed), None, "weibull")[1] for v in (x, wider))
    np.testing.assert_allclose(padded["log_likelihood"], plain["log_likelihood"], rtol=1e-9)


def test_not_converging_is_said():
    federation = table_federation(*sample("weibull"))
    _, fit = run(LLSRegression, federation, None, "weibull", solver="gradient", rounds=3)
    assert not fit["converged"]
    assert "did not converge" in federation.warnings[0]


@pytest.mark.parametrize("family", FAMILIES)
def test_five_units_with_one_failure_are_refused(family):
    x, time, _ = sample(family, 5)
    with pytest.raises(fp.FedprogError, match="failures, and there are 1"):
        run(LLSRegression, table_federation(x, time, np.arange(5) == 0, (2,)), None, family)


def test_an_exact_fit_is_refused():
    x = np.arange(10.0)[:, None]
    with pytest.raises(fp.FedprogError, match="no maximum"):
        run(LLSRegression, table_federation(x, 3 + 2 * x[:, 0]), None, "normal")


def test_after_losing_a_site_it_is_the_fit_on_the_others():
    x, time, failed = sample("weibull")

    def grid(sites):
        return Tap(sites, lambda name, stage, count, reply: [] if name == "s2" and count > 2 else [reply])

    federation = table_federation(x, time, failed, (50, 100), grid)
    strategy = LLSRegression("weibull", federation=federation)
    arrays = strategy.start(federation.grid).arrays
    assert strategy.sites == ("s0", "s1")
    assert "s2 was left out" in federation.warnings[0]
    np.testing.assert_allclose(
        arrays["coefficients"].numpy(), scipy_fit("weibull", x[:100], time[:100], failed[:100])[0], rtol=1e-5
    )


def test_it_runs_under_flowers_own_loop_and_finds_its_nodes():
    data = sample("sev")
    result = Strategy.start(LLSRegression("sev"), table_federation(*data, (60,)).grid, ArrayRecord(), num_rounds=15)
    np.testing.assert_allclose(result.arrays["coefficients"].numpy(), scipy_fit("sev", *data)[0], rtol=1e-5)
