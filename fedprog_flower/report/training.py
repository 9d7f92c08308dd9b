"""The charts of a model itself: its lives, its calibration, its convergence and its components."""

import numpy as np

from ..model.model import Model
from ..model.scoring import AGE_KNOTS, LEVELS
from ..model.summary import Summary
from ..numerics.linalg import ratio
from ..planning.tables import number
from .chart import Chart, Mark, time_unit_name
from .probability_plot import probability_chart

_SMALLEST_SHOWN_CLASS = 0.002
"""A class of risks is shown if it has at least this share of the held-out samples."""
_SHORTEST_RISK_AXIS = 0.01
_AGE_COLOURS = ("green", "main", "purple", "risk")
"""There is one for each of AGE_KNOTS."""
_LEVEL_RANGE = [0.5, 1]
"""The levels of intervals over which the line of perfect calibration is drawn."""
_SMALLEST_MOVEMENT = 1e-16
"""A logarithmic axis cannot show zero."""
_MOST_DOTTED_STEPS = 40


def training_charts(model: Model) -> list[Chart]:
    """The charts for which the model has figures."""
    summary = model.summary
    charts = [
        probability_chart(model),
        _risk_chart(summary),
        _calibration_chart(summary),
        _variance_chart(summary),
        _movement_chart(summary),
        _loss_chart(summary),
    ]
    return [chart for chart in charts if chart]


def sensor_shares(model: Model) -> np.ndarray:
    """(components, columns) Each sensor's share of the squared weights that make up a component."""
    subspace = model.feature_map.subspace
    scores = model.feature_map.scores
    assert subspace is not None and scores is not None
    components = (subspace.basis @ scores.rotation).T
    squares = np.square(model.recipe.sensor_weights(components)).sum(axis=2)
    return ratio(squares, squares.sum(axis=1, keepdims=True))


def _risk_chart(summary: Summary) -> Chart | None:
    risk = summary.risk
    if risk is None:
        return None
    shown = risk.shares >= _SMALLEST_SHOWN_CLASS
    predicted = risk.predicted[shown]
    observed = risk.observed[shown]
    diagonal = [0, max(predicted.max(), observed.max(), _SHORTEST_RISK_AXIS)]
    caption = (
        "Each dot is a class of held-out predictions, censored units included. "
        "Above the dashes, the risk was understated."
    )
    return Chart(
        title="Risk, predicted and observed",
        x_label=f"Predicted risk within {risk.horizon:g} {time_unit_name(summary.time_unit)}",
        y_label="Share that failed",
        marks=[
            Mark("dashes", diagonal, diagonal, colour="muted"),
            Mark("line", predicted, observed),
            Mark("dots", predicted, observed),
        ],
        caption=caption,
        x_scale="share",
        y_scale="share",
        y_range=(0, None),
    )


def _calibration_chart(summary: Summary) -> Chart | None:
    ages = AGE_KNOTS * summary.typical_life
    lines = []
    for age, coverage, colour in zip(ages, summary.coverage, _AGE_COLOURS, strict=True):
        if np.isfinite(coverage).all():
            label = f"near age {number(age)} {summary.time_unit}".rstrip()
            lines.append(Mark("line", LEVELS, coverage, colour=colour, label=label))
    if not lines:
        return None
    return Chart(
        title="Calibration",
        x_label="Level of the interval",
        y_label="Share of true lives inside",
        marks=[Mark("dashes", _LEVEL_RANGE, _LEVEL_RANGE, colour="muted"), *lines],
        caption="Below the dashes, intervals are too narrow.",
        x_scale="share",
        y_scale="share",
        y_range=(None, 1),
    )


def _variance_chart(summary: Summary) -> Chart | None:
    if not len(summary.variances):
        return None
    components = np.arange(1, len(summary.variances) + 1)
    shares = summary.variances / summary.variances.sum()
    used = components <= summary.rank
    marks = []
    if used.any():
        marks.append(Mark("bars", components[used], shares[used], label="used"))
    if not used.all():
        marks.append(Mark("bars", components[~used], shares[~used], colour="muted", label="not used"))
    return Chart(
        title="Components",
        x_label="Component",
        y_label="Share of variance",
        marks=marks,
        caption="The patterns found in the signals, and each one's share of their joint variance.",
        x_scale="count",
        y_scale="share",
        y_range=(0, None),
    )


def _movement_chart(summary: Summary) -> Chart | None:
    if not len(summary.movements):
        return None
    return Chart(
        title="Convergence of the components",
        x_label="Sweep",
        y_label="Movement",
        marks=_marks_by_step(np.maximum(summary.movements, _SMALLEST_MOVEMENT)),
        caption="How far the components turned in each sweep over the sites.",
        x_scale="count",
        y_scale="log",
    )


def _loss_chart(summary: Summary) -> Chart | None:
    has_a_line = np.isfinite(summary.losses).sum() > 1
    if not has_a_line:
        return None
    if summary.head == "wide":
        meaning = "The held-out loss of the layer that each step began with."
    else:
        meaning = "The training loss after each step."
    state = "It converged." if summary.converged else "It did not converge."
    return Chart(
        title="Convergence of the regression",
        x_label="Step",
        y_label="Loss per row",
        marks=_marks_by_step(summary.losses),
        caption=f"{meaning} {state}",
        x_scale="count",
    )


def _marks_by_step(values: np.ndarray) -> list[Mark]:
    """A line through the values, with a dot at each if they are few."""
    steps = np.arange(1, len(values) + 1)
    marks = [Mark("line", steps, values)]
    if len(values) <= _MOST_DOTTED_STEPS:
        marks.append(Mark("dots", steps, values))
    return marks
