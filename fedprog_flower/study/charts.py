"""A study's plots: a line or a dot for each method and policy, with its confidence interval."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ..base.errors import SettingsError
from ..base.files import replacing
from ..report.drawing import literal
from .config import Plot
from .tables import COSTS, FIGURES, half_width, varying

_MARKERS = "osD^vP*X"


def save_plot(plot: Plot, title: str, frame: pd.DataFrame, factors: Sequence[str], path: Path) -> None:
    """`frame` has the results or, for a plot against time, the curves.

    There is a row of panels for each data, split and test, and a column for each figure and each other setting.
    """
    if frame.empty:
        raise SettingsError(f"The plot '{plot.name}' is against time, and no method called its callback. Remove it.")
    if unknown := [name for name in plot.tests if name not in set(frame.get("test", ()))]:
        raise SettingsError(f"The plot '{plot.name}' asks for the test '{unknown[0]}', which no trial has. Remove it.")
    if not (figures := [name for name in plot.y if name in frame]):
        raise SettingsError(f"The plot '{plot.name}' asks for '{plot.y[0]}', which no trial has. Remove it.")
    tests = plot.tests or (("all",) if set(figures) <= COSTS.keys() else frame["test"].unique())
    frame = frame[frame["test"].isin(tests)]
    down, lines = varying(frame, ["data", "split", "test"]), varying(frame, ["method", "policy"]) or ["method"]
    across = [name for name in varying(frame, factors) if name not in (*down, *lines, plot.x)]
    rows, names = _groups(frame, down), list(_groups(frame, lines))
    columns = [(figure, label) for figure in figures for label in _groups(frame, across, named=True)]
    height = 2.7 if plot.x else 1.1 + 0.25 * len(names)
    picture = Figure((max(3.3 * len(columns) + 1.5 * (not plot.x), 6), height * len(rows) + 0.9), layout="constrained")
    panels = picture.subplots(len(rows), len(columns), squeeze=False, sharex=bool(plot.x), sharey=not plot.x)
    for row, (above, part) in zip(panels, rows.items(), strict=True):
        parts = _groups(part, across, named=True)
        for place, (ax, (figure, label)) in enumerate(zip(row, columns, strict=True)):
            for name, own in _groups(parts[label], lines).items() if label in parts else ():
                _draw(ax, plot, own.dropna(subset=figure), figure, names.index(name))
            if plot.x and (first := [each for each, _ in columns].index(figure)) < place:
                ax.sharey(row[first])
            ax.set_title(literal("\n".join(filter(None, [above, label]))), loc="left", fontsize="medium")
            _label(ax, plot, figure, names)
            _scale(ax, plot, figure)
            ax.set_visible(ax.has_data())
        for ax in row:
            ax.autoscale(axis="y" if plot.x else "x")
    if plot.x:
        keys = [Line2D([], [], **_style(place)) for place in range(len(names))]
        picture.legend(keys, map(literal, names), loc="outside lower center", ncols=min(len(names), 4), frameon=False)
    picture.suptitle(literal(title))
    with replacing(path) as stream:
        picture.savefig(stream, format="png", dpi=90)


def _groups(frame: pd.DataFrame, keys: Sequence[str], named: bool = False) -> dict[str, pd.DataFrame]:
    def label(key: str, value: object) -> str:
        return f"{key} {value}" if named else f"test: {value}" if key == "test" else str(value)

    groups = frame.groupby(list(keys), sort=False) if keys else [((), frame)]
    return {", ".join(map(label, keys, values)): part for values, part in groups}


def _style(place: int) -> dict[str, Any]:
    return {"color": f"C{place % 10}", "marker": _MARKERS[place % len(_MARKERS)], "markersize": 4.5}


def _draw(ax: Axes, plot: Plot, frame: pd.DataFrame, figure: str, place: int) -> None:
    if frame.empty:
        return
    style, values = _style(place), frame[figure]
    if plot.x is None:
        ax.errorbar(values.mean(), -place, xerr=np.nan_to_num(half_width(values.sem(), len(values))), **style)
        return
    if plot.x == "time":
        by_seed, style = _by_progress(frame, figure), style | {"markevery": [-1], "drawstyle": "steps-post"}
    else:
        by_seed = frame.pivot_table(figure, plot.x, "seed", aggfunc="last", sort=False)
        by_seed = by_seed.sort_index() if by_seed.index.dtype.kind in "fi" else by_seed
    x = by_seed.index if by_seed.index.dtype.kind in "fi" else [literal(str(value)) for value in by_seed.index]
    mean, margin = by_seed.mean(axis=1), half_width(by_seed.sem(axis=1).to_numpy(), by_seed.count(axis=1).to_numpy())
    ax.plot(x, mean, **style)
    step: Any = "post" if plot.x == "time" else None
    low = (mean - margin).clip(lower=None if figure == "skill" else mean / 10 if plot.log and not step else 0)
    ax.fill_between(x, low, mean + margin, step=step, color=style["color"], alpha=0.13, linewidth=0)


def _by_progress(frame: pd.DataFrame, figure: str) -> pd.DataFrame:
    """A column a seed, and a row for each share of its models, at their mean time. So a curve ends at the means."""
    runs = [run[["time", figure]].to_numpy(float) for _, run in frame.groupby("seed")]
    steps = max(map(len, runs))
    aligned = np.stack([run[np.linspace(0, len(run) - 1, steps).round().astype(int)] for run in runs], axis=1)
    return pd.DataFrame(aligned[..., 1], index=aligned[..., 0].mean(axis=1))


def _label(ax: Axes, plot: Plot, figure: str, names: list[str]) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y" if plot.x else "x", alpha=0.3)
    if plot.x is None:
        ax.set_yticks(range(0, -len(names), -1), map(literal, names))
        ax.set(
            xlabel=literal(FIGURES.get(figure, figure)),
            ylim=(0.4 - len(names), 0.6),
            xscale="log" if plot.log else "linear",
        )
        return
    ax.set(
        xlabel="virtual seconds" if plot.x == "time" else literal(plot.x), ylabel=literal(FIGURES.get(figure, figure))
    )
    ax.set_xscale("log" if plot.log else "linear")


def _scale(ax: Axes, plot: Plot, figure: str) -> None:
    """A cost is shown from zero or, if it spans orders of magnitude in a plot that asks for that, by its logarithm."""
    if plot.x and figure in COSTS:
        low, high = ax.dataLim.intervaly
        if plot.log and high > 20 * low > 0:
            ax.set_yscale("log")
        else:
            ax.update_datalim([(ax.dataLim.x0, 0)])
