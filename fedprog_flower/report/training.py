"""The charts of a model itself: its calibration, convergence and components."""

import numpy as np

from ..model.model import Model
from ..model.scoring import AGE_KNOTS, LEVELS
from ..model.summary import Summary
from ..numerics.linalg import ratio
from .chart import Chart, Mark, number


def training_charts(summary: Summary) -> list[Chart]:
    """Those for which the model has figures."""
    charts = _risk(summary), _calibration(summary), _variances(summary), _movements(summary), _losses(summary)
    return [chart for chart in charts if chart]


def sensor_shares(model: Model) -> np.ndarray:
    """(components, columns) Each sensor's share of the squared weights that make up a component."""
    recipe, subspace, scores = model.recipe, model.feature_map.subspace, model.feature_map.scores
    assert subspace is not None and scores is not None
    squares = np.square(recipe.sensor_weights((subspace.basis @ scores.rotation).T)).sum(axis=2)
    return ratio(squares, squares.sum(axis=1, keepdims=True))


def _risk(summary: Summary) -> Chart | None:
    if (risk := summary.risk) is None:
        return None
    shown = risk.shares >= 0.002
    predicted, observed = risk.predicted[shown], risk.observed[shown]
    ends = [0, max(predicted.max(), observed.max(), 0.01)]
    return Chart(
        "Risk, predicted and observed",
        f"Predicted risk within {risk.horizon:g} {summary.time_unit or 'time units'}",
        "Held-out cases that failed",
        [
            Mark("dashes", ends, ends, colour="muted"),
            Mark("line", predicted, observed),
            Mark("dots", predicted, observed),
        ],
        "Each dot is a class of held-out cases, censored units included. Above the dashes, the risk was understated.",
        x_scale="share",
        y_scale="share",
        y_range=(0, None),
    )


def _calibration(summary: Summary) -> Chart | None:
    rows = zip(AGE_KNOTS * summary.typical_life, summary.coverage, ("green", "main", "purple", "risk"), strict=True)
    marks = [
        Mark("line", LEVELS, shares, colour=colour, label=f"near age {number(age)} {summary.time_unit}".rstrip())
        for age, shares, colour in rows
        if np.isfinite(shares).all()
    ]
    if not marks:
        return None
    return Chart(
        "Calibration",
        "Level of the interval",
        "Held-out cases inside",
        [Mark("dashes", [0.5, 1], [0.5, 1], colour="muted"), *marks],
        "Below the dashes, intervals are too narrow.",
        x_scale="share",
        y_scale="share",
        y_range=(None, 1),
    )


def _variances(summary: Summary) -> Chart | None:
    if not len(summary.variances):
        return None
    index, shares, rank = (
        np.arange(len(summary.variances)) + 1,
        summary.variances / summary.variances.sum(),
        summary.rank,
    )
    parts = (slice(rank), "main", "used"), (slice(rank, None), "muted", "not used")
    marks = [Mark("bars", index[at], shares[at], colour=c, label=label) for at, c, label in parts if len(index[at])]
    caption = "The patterns found in the signals, and each one's share of their joint variance."
    return Chart("Components", "Component", "Share of variance", marks, caption, "count", "share", (0, None))


def _movements(summary: Summary) -> Chart | None:
    if not len(summary.movements):
        return None
    marks = _steps(np.maximum(summary.movements, 1e-16))
    caption = "How far the components turned in each sweep over the sites."
    return Chart("Convergence of the components", "Sweep", "Movement", marks, caption, "count", "log")


def _losses(summary: Summary) -> Chart | None:
    if np.isfinite(summary.losses).sum() < 2:
        return None
    state = "It converged." if summary.converged else "It did not converge."
    marks = _steps(summary.losses)
    caption = f"The training loss after each step. {state}"
    if summary.head == "wide":
        caption = f"The held-out loss of the layer that each step began with. {state}"
    return Chart("Convergence of the regression", "Step", "Loss per row", marks, caption, "count")


def _steps(values: np.ndarray) -> list[Mark]:
    steps = np.arange(len(values)) + 1
    return [Mark("line", steps, values), *([Mark("dots", steps, values)] if len(values) <= 40 else [])]
