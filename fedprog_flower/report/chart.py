"""A chart as plain data. The page draws it as SVG (chart.js), and `plots` with matplotlib."""

from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

COLOURS = {
    "main": "#1f5fa8",
    "risk": "#c2410c",
    "truth": "#1a202c",
    "muted": "#8a94a3",
    "green": "#2f855a",
    "purple": "#805ad5",
}


@dataclass(frozen=True)
class Mark:
    """A band lies between `low` and `high`. Dots may have these as whiskers."""

    kind: Literal["line", "dashes", "band", "dots", "specks", "bars"]
    x: ArrayLike
    y: ArrayLike | None = None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    colour: str = "main"
    label: str = ""
    """For the legend."""


@dataclass(frozen=True)
class Chart:
    title: str
    x_label: str
    y_label: str
    marks: list[Mark]
    caption: str = ""
    x_scale: Literal["linear", "count", "share"] = "linear"
    y_scale: Literal["linear", "log", "share"] = "linear"
    y_range: tuple[float | None, float | None] = (None, None)
    """None leaves that end to the data."""


def timed(label: str, time_unit: str) -> str:
    """An axis label with the time unit."""
    return f"{label} ({time_unit or 'time units'})"


def number(value: float) -> str:
    """Three significant digits, or the whole number."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
