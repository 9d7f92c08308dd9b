"""A program written against release 0.1, with its public names alone. It is never changed: it stands for users' own.

Run in an empty folder, it prints the names that the release had, as JSON.
"""

import contextlib
import inspect
import io
import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from flwr.app import Context, Message, RecordDict
from torch import nn

import fedprog_flower as fp
from fedprog_flower import client_app, plots, server_app, strategy

rng, rows = np.random.default_rng(0), []
for unit, life in enumerate(rng.uniform(60, 140, 36)):
    age = np.append(np.arange(0, life - 1, 4), life)
    wear = np.outer((age / life) ** 2, [8, -5, 0]) + rng.normal(size=(len(age), 3))
    rows.append(pd.DataFrame(wear, columns=list("abc")).assign(unit=f"u{unit}", time=age))
for site in range(3):
    pd.concat(rows[site::3]).to_csv(f"site-{site}.csv", index=False)
sites = [fp.read(f"site-{site}.csv", unit_column="unit") for site in range(3)]
assert len(sites[0].take([0, 1]).units) == 2 and sites[0].failed.all() and sites[0].columns == ("a", "b", "c")
running = sites[0].to_frame().query("time < 50")
pd.DataFrame({"unit": sites[0].units, "rul": sites[0].end - 48}).to_csv("truth.csv", index=False)

fp.fit(sites, engine="local", min_units=3, checkpoints="rounds", head="network", rank=2).save("model")
model = fp.load("model")
prediction = model.predict(running)
assert prediction.quantile([0.1, 0.9]).shape == prediction.failure_probability([9, 20]).shape == (12, 2)
assert (prediction.capped(30).mean() <= prediction.mean() + 1e-9).all() and prediction.sample(5, seed=0).size == 60
assert model.explain(running).shape == (12, 3) and len(model.predict(running, history=True).age) == len(running)
truth = fp.read_truth("truth.csv", fp.read(running))
scores = fp.evaluate(prediction, truth, 100, 0.8)
fp.write_report(model, running, "report.html", truth=truth, horizon=20)
fp.fit(sites, engine="local", head=nn.Sequential(fp.TanhHead(4, hidden=2)), family="weibull", regression_rounds=3)

settings = fp.Settings(method="lifetime", sites=3, sweeps=2, drop_rate=0.1)
grid = fp.StragglerGrid(
    fp.LocalGrid([fp.Site(f"s{i}", f, policy=fp.Policy(2, False)) for i, f in enumerate(sites)]), settings
)
federation = fp.Federation(grid, settings)
arrays = fp.standardise(federation)
stages = (
    strategy.SequentialSubspace(2, sweeps=2, federation=federation),
    strategy.ParallelSubspace(2, federation=federation),
)
for stage in (
    *stages,
    strategy.ScoreAggregation(federation=federation),
    strategy.LLSRegression("weibull", federation=federation),
):
    arrays = stage.start(grid, arrays).arrays
    assert stage.sites == tuple(federation.members)
assert arrays["converged"].numpy() and grid.monotonic() > 0 and fp.train(federation).sites == ("s0", "s1", "s2")

x = rng.normal(size=(200, 2))
table = fp.Table(x, np.exp(5 + x @ [0.3, -0.2] + 0.01 * rng.normal(size=200)), np.ones(200))
fitted = strategy.LLSRegression().start(fp.LocalGrid([fp.Site("one", table)])).arrays["coefficients"].numpy()
np.testing.assert_allclose(fitted[:3], [5, 0.3, -0.2], atol=0.01)
app = fp.make_client_app(lambda context: fp.Site("one", table))
with contextlib.redirect_stderr(io.StringIO()):
    assert app(Message(RecordDict(), 1, "train.fedprog"), Context(1, 1, {}, RecordDict(), {})).has_error()
assert client_app.app and server_app.app and Path("report.html").stat().st_size


def flags(command):
    text = subprocess.check_output([sys.executable, "-m", "fedprog_flower", *command.split(), "--help"], text=True)
    return sorted(set(re.findall(r"--[a-z][a-z-]*[a-z](?=[ \],\n])", text)))


def parameters(thing):
    return list(inspect.signature(thing).parameters)


actions = "init", "add-site", "start", "train", "deliver", "evaluate"
commands = [
    "demo",
    "check",
    "split",
    "fit",
    "predict",
    "evaluate",
    "show",
    "report",
    "rehearse",
    "site init",
    "site start",
]
things = {name: getattr(module, name) for module in (fp, strategy) for name in module.__all__}
things |= {
    f"plots.{n}": f for n, f in vars(plots).items() if n[0] != "_" and getattr(f, "__module__", "") == plots.__name__
}
unlisted = (
    "FedprogError",
    "FedprogWarning",
    "Fleet",
    "Model",
    "Prediction",
    "Settings",
)  # these are not made by position
names = {
    "ordered": {name: parameters(thing) for name, thing in things.items() if name not in unlisted},
    "sets": {command: flags(command) for command in commands + [f"coordinator {action}" for action in actions]}
    | {"Settings": parameters(fp.Settings), "summary": list(model.summary.to_dict()), "evaluate()": list(scores)}
    | {"arrays": list(arrays), "columns": list(prediction.to_frame(horizon=5))},
}
print(json.dumps(names))
