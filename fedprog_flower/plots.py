"""The report's figures, drawn with matplotlib.

`data` is a Fleet or anything that `read` takes, and `truth`, `horizon` and `level` are as in `write_report`. A function
with one panel draws on `ax`, and one with several on `fig`. Either is made if not given, and returned.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from .base.errors import DataError
from .base.files import StrPath
from .base.text import percent
from .methods.diagnostics.usual_path import SHARES
from .model.model import Model
from .report.accuracy import ALPHA, Accuracy
from .report.chart import COLOURS, Chart, Mark, timed
from .report.drawing import draw, draw_all, draw_bars, literal
from .report.outlook import Outlook
from .report.timeline import draw_timeline
from .report.training import training_charts

__all__ = ["accuracy", "drivers", "failure_time", "ranking", "remaining_life", "signals", "timeline", "training"]

_MOST_DRIVERS = 12


def ranking(model: Model, data: Any, *, horizon: float | None = None, top: int = 20, ax: Axes | None = None) -> Axes:
    """The running units with the highest risk of failing within the horizon. An asterisk marks one with a warning.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        horizon: The time within which a failure counts. By default about a fifth of a typical life.
        top: How many units to show.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Raises:
        FedprogError: The data do not suit the model.
    """
    outlook = Outlook.of(model, data, horizon=horizon)
    chosen = outlook.order[~outlook.retired[outlook.order]][:top]
    names = [outlook.now.unit[i] + (" *" if outlook.now.warning[i] else "") for i in chosen]
    risks = outlook.risk[chosen]
    ax = draw_bars(names, risks, [percent(risk) for risk in risks], COLOURS["risk"], ax)
    ax.set_title("Service first", loc="left")
    ax.set_xlabel(literal(f"Risk of failure within {outlook.horizon:g} {outlook.time_unit or 'time units'}"))
    ax.set(xlim=(0, 1.1), xticks=np.linspace(0, 1, 6))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    return ax


def remaining_life(
    model: Model, data: Any, unit: str, *, truth: Any = None, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """A unit's RUL as predicted at each age, with its interval.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        unit: The unit's name.
        truth: The true RULs in the order of the units, or anything that `read_truth` takes.
        level: The probability that a central interval is to hold.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Raises:
        FedprogError: The data do not suit the model, or lack the unit.
    """
    outlook = Outlook.of(model, data, truth, level=level).only(unit)
    age, (low, median, high) = outlook.histories[0].age, outlook.histories[0].values
    marks = [
        Mark("band", age, low=low, high=high, label=outlook.interval_name),
        Mark("line", age, median, label="median"),
        Mark("dots", age[-1:], median[-1:], low[-1:], high[-1:]),
    ]
    if outlook.truth is not None and outlook.known[0]:
        ends = np.array([age[0], age[-1] + outlook.truth[0]])
        rul = ends[1] - ends
        marks.insert(0, Mark("band", ends, low=(1 - ALPHA) * rul, high=(1 + ALPHA) * rul, colour="muted"))
        marks.append(Mark("dashes", ends, rul, colour="truth", label=f"truth ±{ALPHA:.0%}"))
    x_label, y_label = timed("Age", outlook.time_unit), timed("RUL", outlook.time_unit)
    return draw(Chart(f"Remaining life of unit {unit}", x_label, y_label, marks, y_range=(0, None)), ax)


def failure_time(model: Model, data: Any, unit: str, *, horizon: float | None = None, ax: Axes | None = None) -> Axes:
    """The chance that a unit has failed by each age to come.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        unit: The unit's name.
        horizon: The time within which a failure counts. By default about a fifth of a typical life.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Raises:
        FedprogError: The data do not suit the model, or lack the unit.
    """
    outlook = Outlook.of(model, data, horizon=horizon).only(unit)
    now = outlook.now
    times = np.linspace(0, now.quantile(0.99)[0], 201)
    near, label = np.minimum(times, outlook.horizon), f"{percent(outlook.risk[0])} within {outlook.horizon:g}"
    marks = [
        Mark("band", now.age + near, low=0 * near, high=now.failure_probability(near)[0], colour="risk", label=label),
        Mark("line", now.age + times, now.failure_probability(times)[0]),
        *([Mark("dashes", now.age + near[[-1, -1]], [0, 1], colour="risk")] if outlook.horizon < times[-1] else []),
    ]
    title, x_label = f"Failure time of unit {unit}", timed("Age", outlook.time_unit)
    return draw(Chart(title, x_label, "Chance to have failed", marks, y_scale="share", y_range=(0, 1)), ax)


def drivers(model: Model, data: Any, unit: str, *, ax: Axes | None = None) -> Axes:
    """The sensors whose drift moves a unit's median RUL the most, as `Model.explain` has it.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        unit: The unit's name.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Raises:
        FedprogError: The data do not suit the model, or lack the unit.
    """
    outlook = Outlook.of(model, data).only(unit)
    chosen = np.argsort(-abs(outlook.drivers[0]), kind="stable")[:_MOST_DRIVERS]
    names, effects = [model.summary.sensors[i] for i in chosen], outlook.drivers[0, chosen]
    colours = [COLOURS["risk" if effect < 0 else "main"] for effect in effects]
    ax = draw_bars(names, effects, [f"{effect:+.3g}" for effect in effects], colours, ax)
    ax.set_title(literal(f"What drives the prediction for unit {unit}"), loc="left")
    ax.set_xlabel(literal(timed("Change of the median RUL", outlook.time_unit)))
    return ax


def signals(model: Model, data: Any, unit: str, *, fig: Figure | None = None) -> Figure:
    """A unit's signals as the model takes them, with their trends, over the usual path to its predicted failure.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        unit: The unit's name.
        fig: The figure to draw on. By default a new one.

    Returns:
        The figure.

    Raises:
        FedprogError: The data do not suit the model, or lack the unit.
    """
    outlook = Outlook.of(model, data).only(unit)
    track, trend, charts = outlook.signals[0], outlook.trends[0], []
    ages = SHARES * (outlook.now.age + outlook.now.median())
    for sensor in outlook.charted:
        name, (low, middle, high) = outlook.labels[sensor], outlook.path[sensor]
        marks = [
            Mark("band", ages, low=low, high=high, colour="muted"),
            Mark("dashes", ages, middle, colour="muted"),
            Mark("specks", track.age, track.values[sensor]),
            Mark("line", trend.age, trend.values[sensor]),
        ]
        charts.append(Chart(f"{name} (no readings)" if np.isnan(track.values[sensor]).all() else name, "", "", marks))
    fig = draw_all(charts, fig, columns=4, size=(3, 1.9))
    fig.suptitle(literal(f"Signals of unit {unit}; grey is the {outlook.path_name}"))
    fig.supxlabel(literal(timed("Age", outlook.time_unit)), fontsize="medium")
    return fig


def accuracy(model: Model, data: Any, truth: Any, *, level: float = 0.9, fig: Figure | None = None) -> Figure:
    """Predicted against actual RULs and, as far as observable, alpha-lambda accuracy and prognostic horizon.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        truth: The true RULs in the order of the units, or anything that `read_truth` takes.
        level: The probability that a central interval is to hold.
        fig: The figure to draw on. By default a new one.

    Returns:
        The figure.

    Raises:
        FedprogError: The data do not suit the model.
    """
    outlook = Outlook.of(model, data, truth, level=level)
    if outlook.truth is None:
        raise DataError(f"{outlook.fleet.source}: accuracy needs the true RULs. Give them as 'truth'.")
    return draw_all(Accuracy.of(outlook, outlook.truth).charts(), fig, columns=3, size=(4.2, 4.2))


def timeline(source: StrPath | pd.DataFrame, *, top: int = 30, ax: Axes | None = None) -> Axes:
    """Who was waited for in a run.

    Args:
        source: The file that the setting `timeline` wrote, or its table.
        top: Of many sites, so many are shown: those most waited for.
        ax: The axes to draw on. By default new ones.

    Returns:
        The axes.

    Raises:
        FedprogError: The timeline cannot be read.
    """
    return draw_timeline(source, top, ax)


def training(model: Model, *, fig: Figure | None = None) -> Figure:
    """The model's calibration, components and convergence.

    Args:
        model: What `fit` or `load` gave.
        fig: The figure to draw on. By default a new one.

    Returns:
        The figure.
    """
    return draw_all(training_charts(model.summary), fig, columns=2, size=(4.6, 3.6))
