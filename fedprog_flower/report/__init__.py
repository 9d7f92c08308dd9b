"""The report: one offline page that ranks a fleet by risk. `plots` draws the same figures with matplotlib."""

from typing import Any

from ..base.files import StrPath, write_text
from ..model.model import Model
from .outlook import Outlook
from .page import render

__all__ = ["write_report"]


def write_report(
    model: Model, data: Any, path: StrPath, *, truth: Any = None, horizon: float | None = None, level: float = 0.9
) -> None:
    """Write one self-contained HTML page on the units in `data`, atomically.

    `data` is a Fleet or anything that `read` takes. `truth` is the true RULs in the order of the units, or anything
    that `read_truth` takes. Units are ranked by their risk of failing within `horizon`, by default about a fifth of a
    typical life. `level` is that of the intervals.
    """
    write_text(path, render(Outlook.of(model, data, truth, horizon, level)))
