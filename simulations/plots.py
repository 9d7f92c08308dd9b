"""A study's picture: the paper's box plots, time against sites, or error and time against a varied setting."""

from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from fedprog_flower.base.files import replacing

from .config import Study
from .tables import factors


def save(study: Study, errors: pd.DataFrame, costs: pd.DataFrame, path: Path) -> None:
    figure = Figure(layout="constrained")
    {"box": _boxes, "time": _times, "rate": _rates}[study.plot](figure, study, errors, costs)
    figure.suptitle(f"{study.title} ({study.engine} engine)")
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="x" if study.plot == "box" else "y", alpha=0.3)
    with replacing(path) as stream:
        figure.savefig(stream, format="png", dpi=90)


def _colour(study: Study, method: str) -> str:
    return f"C{list(study.methods).index(method)}" if method in study.methods else "0.6"


def _boxes(figure: Figure, study: Study, errors: pd.DataFrame, costs: pd.DataFrame) -> None:
    errors = errors[errors["test"] != "whole, noise-free"]
    keys = [name for name in factors(study, errors) if name != "test"] + ["method", "model"]
    keys = [name for name in keys if errors[name].nunique() > 1] or ["method"]
    tests, shares = errors["test"].unique(), errors["missing"].unique()
    grid = figure.subplots(len(tests), len(shares), sharex="row", sharey=True, squeeze=False)
    for row, test in zip(grid, tests, strict=True):
        for axes, share in zip(row, shares, strict=True):
            groups = errors[(errors["test"] == test) & (errors["missing"] == share)].groupby(
                keys, sort=False, dropna=False
            )
            labels = []
            for place, (values, group) in enumerate(groups):
                box = {"facecolor": _colour(study, group["method"].iloc[0]), "alpha": 0.75}
                style: dict[str, Any] = {"boxprops": box, "medianprops": {"color": "k"}, "patch_artist": True}
                axes.boxplot(
                    group["error"],
                    positions=[-place],
                    widths=0.7,
                    orientation="horizontal",
                    showfliers=False,
                    manage_ticks=False,
                    **style,
                )
                labels.append(
                    ", ".join(f"{k} {v}" if k in study.vary else str(v) for k, v in zip(keys, values, strict=True))
                )
            axes.set_yticks(range(0, -len(labels), -1), labels, fontsize=9)
            axes.set(
                title=f"{share:.0%} missing" + f", {test} signals" * (len(tests) > 1),
                xlabel="relative error of the life",
            )
    figure.set_size_inches(3.5 + 3 * len(shares), len(tests) * (1.2 + 0.24 * len(labels)) + 0.4)


def _times(figure: Figure, study: Study, errors: pd.DataFrame, costs: pd.DataFrame) -> None:
    parts = {"site_seconds": "sites, added up", "server_seconds": "server", "communication_seconds": "communication"}
    for axes, (column, title) in zip(figure.subplots(1, 3, sharey=True), parts.items(), strict=True):
        for method, group in costs.groupby("method", sort=False):
            axes.plot(group.groupby("sites")[column].mean(), "o-", color=_colour(study, method), label=method)
        axes.set(title=title, xlabel="sites of 20 units", xscale="log", yscale="log")
        axes.set_xticks(costs["sites"].unique(), costs["sites"].unique(), fontsize=8, rotation=90)
        axes.set_xticks([], minor=True)
    figure.axes[0].set_ylabel("seconds")
    figure.axes[0].legend(frameon=False)
    figure.set_size_inches(11, 3.8)


def _rates(figure: Figure, study: Study, errors: pd.DataFrame, costs: pd.DataFrame) -> None:
    setting, (left, right) = next(iter(study.vary)), figure.subplots(1, 2)
    for axes, frame, column in (
        (left, errors, "error"),
        (right, costs.assign(hours=costs["simulated_seconds"] / 3600), "hours"),
    ):
        for (method, split), group in frame.groupby(["method", "split"], sort=False):
            style = "o-" if split == "random" else "x--"
            axes.plot(
                group.groupby(setting)[column].median(),
                style,
                color=_colour(study, method),
                label=f"{method}, {split} split",
            )
        axes.set(xlabel=setting, ylim=(0, None))
    left.set_ylabel("median relative error of the life")
    right.set_ylabel("simulated wall time, hours")
    left.legend(frameon=False, fontsize=9, loc="lower left")
    figure.set_size_inches(11, 4)
