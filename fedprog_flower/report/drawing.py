"""Charts on matplotlib's axes. The page does not need this module, or matplotlib."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from ..base.text import printable
from .chart import COLOURS, Chart, Mark


def literal(text: str) -> str:
    """Text that matplotlib shows as it is, and not as a formula."""
    return printable(text).replace("$", r"\$")


def draw(chart: Chart, ax: Axes | None) -> Axes:
    ax = new_axes(ax, 4)
    for mark in chart.marks:
        _draw_mark(mark, chart, ax)
    ax.set_title(literal(chart.title), loc="left")
    ax.set(xlabel=literal(chart.x_label), ylabel=literal(chart.y_label))
    for axis, scale in (ax.xaxis, chart.x_scale), (ax.yaxis, chart.y_scale):
        if scale == "share":
            axis.set_major_formatter(PercentFormatter(1, decimals=0))
        elif scale == "count":
            axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if chart.y_scale == "log":
        ax.set_yscale("log")
    elif chart.y_scale == "linear":
        ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylim(*chart.y_range)
    ax.grid(axis="y", color="#edf0f3")
    if any(mark.label for mark in chart.marks):
        scatter = any(mark.label and mark.kind == "dots" for mark in chart.marks)  # "best" overlooks whiskers
        ax.legend(frameon=False, fontsize="small", loc="lower right" if scatter else "best")
    return ax


def draw_all(charts: Sequence[Chart], fig: Figure | None, columns: int, size: tuple[float, float]) -> Figure:
    """A grid of panels, each of `size` inches and with its caption."""
    columns = max(min(columns, len(charts)), 1)
    rows = max(-(-len(charts) // columns), 1)
    if fig is None:
        fig = plt.figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained")
    for place, chart in enumerate(charts):
        ax = draw(chart, fig.add_subplot(rows, columns, place + 1))
        if chart.caption:
            caption = literal(textwrap.fill(chart.caption, 52))
            ax.annotate(caption, (0, 0), (0, -38), "axes fraction", "offset points", va="top", fontsize="small")
    return fig


def draw_bars(
    names: list[str], values: np.ndarray, labels: list[str], colours: str | list[str], ax: Axes | None
) -> Axes:
    """Horizontal bars, the first on top."""
    ax = new_axes(ax, 1.2 + 0.26 * len(names))
    ax.bar_label(ax.barh(range(len(names)), values, color=colours), labels, padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [literal(name) for name in names])
    ax.use_sticky_edges = False
    ax.margins(x=0.12)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def new_axes(ax: Axes | None, height: float) -> Axes:
    if ax is None:
        ax = plt.figure(figsize=(6.8, height), layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    return ax


def _draw_mark(mark: Mark, chart: Chart, ax: Axes) -> None:
    x, y, low, high = (np.asarray(part, dtype=float) for part in (mark.x, mark.y, mark.low, mark.high))
    colour, label = COLOURS[mark.colour], literal(mark.label)
    if mark.kind == "band":
        ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0, label=label)
    elif mark.kind == "bars":
        ax.bar(x, y, 0.075 if chart.x_scale == "share" else 0.75, color=colour, label=label)
    elif mark.kind == "specks":
        ax.plot(x, y, "o", color=colour, alpha=0.35, markersize=2, label=label)
    elif mark.kind == "dots":
        crowded = any(other.kind == "dots" and np.size(other.x) > 150 for other in chart.marks)
        if mark.low is not None:
            ax.vlines(x, low, high, color=colour, alpha=0.08 if crowded else 0.35, linewidth=1)
        ax.plot(x, y, "o", color=colour, markersize=2 if crowded else 4, label=label)
    else:
        ax.plot(x, y, "--" if mark.kind == "dashes" else "-", color=colour, linewidth=1.4, label=label)
