from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn

import fedprog_flower as fp
from fedprog_flower.numerics.heads.parametric import Tanh
from fedprog_flower.numerics.heads.tracing import trace
from fedprog_flower.numerics.linalg import unpack
from fedprog_flower.numerics.regression.lls import Design, LikelihoodSums, Regression
from fedprog_flower.numerics.survival.families import FAMILIES
from tests.tools import age_alone, sites_of


class Residual(nn.Module):
    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(nn.Linear(6, 5), nn.LayerNorm(5), nn.SiLU(), nn.Dropout(), nn.Linear(5, 2))
        self.skip = nn.Linear(6, 1, bias=False)
        self.register_buffer("gain", torch.tensor([1.0, 0.5]))

    def forward(self, x):
        out = self.body(x) * self.gain
        return out[:, 0] + self.skip(x)[:, 0], out[:, 1]


@pytest.mark.slow
def test_the_closed_form_is_the_torch_module():
    rng = np.random.default_rng(0)
    ours, theirs = Tanh(5), trace(fp.TanhHead(5))
    parameters, x, (a, b) = rng.normal(size=(2, len(theirs.start))), rng.normal(size=(9, 5)), rng.normal(size=(2, 2, 9))
    np.testing.assert_allclose(ours.forward(parameters, x), theirs.forward(parameters, x), atol=1e-12)
    np.testing.assert_allclose(
        ours.sensitivity(parameters, x, a, b), theirs.sensitivity(parameters, x, a, b), atol=1e-12
    )


def test_a_traced_module_computes_what_the_module_does():
    module, x = Residual().double().eval(), np.random.default_rng(0).normal(size=(7, 6))
    head = trace(module)
    expected = [part.detach().numpy() for part in module(torch.tensor(x))]
    np.testing.assert_allclose(np.array(head.forward(head.start[None], x))[:, 0], expected, atol=1e-12)


@pytest.mark.parametrize("activation", [nn.ReLU(inplace=True), nn.GELU(), nn.Softplus(), nn.Sigmoid()])
def test_usual_layers_can_be_traced(activation):
    module = nn.Sequential(nn.Linear(3, 4), activation, nn.Linear(4, 2)).double().eval()
    head, x = trace(module), np.random.default_rng(0).normal(size=(5, 3))
    np.testing.assert_allclose(head.forward(head.start[None], x)[0][0], module(torch.tensor(x))[:, 0].detach())
    assert head.sensitivity(head.start[None], x, np.ones((1, 5)), np.ones((1, 5))).any()


@pytest.mark.parametrize(
    "module",
    [
        nn.Linear(4, 3),
        nn.Sequential(nn.Linear(4, 900), nn.Linear(900, 2)),
        nn.Tanh(),
        nn.Sequential(nn.Linear(4, 2), nn.BatchNorm1d(2)),
    ],
)
def test_unfit_modules_are_refused(module):
    with pytest.raises(fp.FedprogError, match="The head"):
        trace(module)


def test_a_graph_cannot_name_an_operation_that_is_not_arithmetic():
    head = trace(fp.TanhHead(3))
    with pytest.raises(fp.FedprogError, match="from_file"):
        replace(head, graph=head.graph.replace("aten.tanh", "aten.from_file")).forward(
            head.start[None], np.ones((1, 3))
        )


@pytest.mark.slow
def test_a_users_module_trains_and_predicts_from_the_file_alone(pumps, running, tmp_path):
    torch.manual_seed(0)
    model = fp.fit(sites_of(pumps, 2), engine="local", head=Residual(), regression_rounds=14, progress=True)
    model.save(tmp_path / "m")
    errors = [
        fp.evaluate(m.predict(running[0]), running[1])["median_error"]
        for m in (fp.load(tmp_path / "m"), age_alone(model))
    ]
    assert (model.summary.head, model.summary.rank) == ("custom", 4)
    assert errors[0] < 0.85 * errors[1]


def regression(family, head, parameters):
    return Regression(family, head, None, np.zeros(2), np.ones(2), 0.0, 1.0, np.array([-1]), parameters)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_networks_gradient_is_that_of_its_loss(family):
    rng, head = np.random.default_rng(0), Tanh(2, 3)
    x, time, failed = rng.normal(size=(40, 2)), rng.uniform(0.3, 2, 40), rng.random(40) < 0.6
    design = Design(x, time, failed, np.zeros(40), np.arange(40), rng.uniform(0.5, 2, 40), np.zeros(40))
    at = head.initial(1, rng)
    losses = [
        [LikelihoodSums.of(design, regression(family, head, at + s * h)).loss[0] for s in (1, -1)]
        for h in 1e-6 * np.eye(at.size)
    ]
    sums = LikelihoodSums.of(design, regression(family, head, at))
    np.testing.assert_allclose(sums.gradient[0], -np.diff(losses)[:, 0] / 2e-6, atol=1e-5)
    assert np.linalg.eigvalsh(unpack(sums.information[0], at.size)).min() > -1e-9


@pytest.mark.parametrize("family", ["normal", "logistic", "sev"])
def test_fishers_constants_are_the_variance_of_the_score(family):
    law = FAMILIES[family].law
    z = law.inverse_hazard(-np.log((np.arange(400_000) + 0.5) / 400_000))
    slope = law.failure_loss(z)[1]
    np.testing.assert_allclose(np.cov(slope, slope * z)[np.triu_indices(2)], law.fisher, atol=2e-3)
    np.testing.assert_allclose([z.mean(), np.median(z), z.std()], [law.mean, law.median, law.deviation], atol=1e-3)
