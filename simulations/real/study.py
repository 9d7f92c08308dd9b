"""`python -m simulations real-fleets`: five folds by unit, the same for every model."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from fedprog_flower import Fleet, Settings
from fedprog_flower.base.files import replacing, write_text
from fedprog_flower.fitting import simulate
from fedprog_flower.fleet.split import deal, even_sizes

from ..tables import markdown
from . import peers
from .fleets import FOLDS, QUICK, TASKS, Task, along_lives, as_known, at_ages, folds, load, typical_life

SITES = 5
OURS = "federated"


def run(folder: Path, engine: str, quick: bool) -> str:
    """Returns the tables, as Markdown."""
    fleets = {task: load(task) for task in (QUICK if quick else TASKS)}
    rows = []
    for task, fleet in fleets.items():
        print(f"{task.title}: {len(fleet)} units, {fleet.failed.sum()} failed", file=sys.stderr)
        cases = pd.concat(_fold(task, fleet, fold, engine, quick) for fold in range(2 if quick else FOLDS))
        for model, own in cases.groupby("model", sort=False):
            figures = _risk_figures(own, task.horizon) if task.horizon else _life_figures(own, typical_life(fleet))
            rows.append({"fleet": task.title, "model": model, "cases": len(own)} | figures)
    summary = pd.DataFrame(rows)
    parts = [summary[summary[column].notna()].dropna(axis=1, how="all") for column in ("error", "Brier score")]
    text = f"# Real fleets ({engine} engine)\n\n" + "\n".join(map(markdown, parts))
    write_text(folder / "summary.csv", summary.to_csv(index=False))
    write_text(folder / "table.md", text)
    _plot(summary, folder / "plot.png")
    return text


def _fold(task: Task, fleet: Fleet, fold: int, engine: str, quick: bool) -> pd.DataFrame:
    """A row for each model and held-out case."""
    held_out, life = folds(fleet) == fold, typical_life(fleet)
    train, test = fleet.take(np.flatnonzero(~held_out)), fleet.take(np.flatnonzero(held_out))
    sites = deal(train, even_sizes(len(train), SITES), np.random.default_rng(fold).permutation(len(train)))
    model = simulate(sites, Settings(regression_rounds=6 if quick else None), engine).model
    if task.horizon:
        cases = at_ages(test, np.array(task.ages), task.horizon)
        prediction = model.predict(as_known(test, cases))
        ages = np.array(task.ages) if len(task.ages) > 1 else task.ages[0] * np.array([0.5, 1, 1.5, 2])
        found = {OURS: prediction.failure_probability(task.horizon)} | peers.risks(
            train, test, cases, ages, task.horizon
        )
    else:
        cases = along_lives(test, life / 10, life / 10)
        prediction = model.predict(as_known(test, cases))
        found = {OURS: prediction.median()} | peers.lives(train, test, cases, life)
    lower, upper = prediction.interval()
    own = {"inside": (lower <= cases.remaining) & (cases.remaining <= upper), "warned": prediction.warning != ""}
    known = {"age": cases.age, "remaining": cases.remaining}
    return pd.concat(
        pd.DataFrame(known | {"model": name, "value": value} | (own if name == OURS else {}))
        for name, value in found.items()
    )


def _life_figures(cases: pd.DataFrame, life: float) -> dict[str, float]:
    error = abs(cases["value"] - cases["remaining"]) / (cases["age"] + cases["remaining"])
    shares = cases[["inside", "warned"]].astype(float).mean()
    late = error[cases["remaining"] < life / 4].mean()
    return {"error": error.mean(), "late error": late, "coverage": shares["inside"], "warned": shares["warned"]}


def _risk_figures(cases: pd.DataFrame, horizon: float) -> dict[str, float]:
    failed, risk = cases["remaining"] <= horizon, cases["value"]
    pairs = failed.sum() * (~failed).sum()
    return {
        "observed": failed.mean(),
        "mean risk": risk.mean(),
        "Brier score": ((risk - failed) ** 2).mean(),
        "AUC": stats.mannwhitneyu(risk[failed], risk[~failed]).statistic / pairs,
        "warned": cases["warned"].astype(float).mean(),
    }


def _plot(summary: pd.DataFrame, path: Path) -> None:
    fleets = summary.groupby("fleet", sort=False)
    figure = Figure((2.9 * len(fleets) + 1, 2.7), layout="constrained")
    for axes, (name, rows) in zip(figure.subplots(1, len(fleets), sharey=True), fleets, strict=True):
        column = "error" if rows["error"].notna().all() else "Brier score"
        colours = ["C0" if model == OURS else "0.7" for model in rows["model"]]
        axes.bar_label(axes.barh(rows["model"], rows[column], color=colours), fmt="%.3g", padding=3)
        label = "relative error of the life" if column == "error" else column
        axes.set(title=name, xlabel=label, xlim=(0, 1.3 * rows[column].max()))
        axes.locator_params(axis="x", nbins=3)
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle("Held-out units; lower is better")
    figure.axes[0].invert_yaxis()
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=90)
