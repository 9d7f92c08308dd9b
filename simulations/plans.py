"""`python -m simulations plans`: what the plan costs on held-out machines, beside the other policies."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from fedprog_flower import Fleet, fit, replay
from fedprog_flower.base.files import write_text

from .real.fleets import FOLDS, folds, typical_life
from .tables import markdown
from .validation.splits import fleets

_FLEETS = "FD001", "xjtu", "tju", "filter_esrel", "femto", "pumps"


def run(folder: Path, quick: bool) -> str:
    """Returns the table, as Markdown."""
    with warnings.catch_warnings(action="ignore"):
        rows = [{"fleet": name} | _costs(fleet) for name, fleet in fleets(quick).items() if name in _FLEETS]
    write_text(folder / "table.md", text := f"# Plans\n\n{markdown(pd.DataFrame(rows))}")
    return text


def _costs(fleet: Fleet) -> dict[str, float]:
    """For a typical life of running, with a planned renewal at 1 and a failure at 10. Folds count by their time."""
    fold, life, costs, times, falls_back = folds(fleet), typical_life(fleet), [], [], []
    for held in range(FOLDS):
        train, test = (fleet.take(np.flatnonzero(chosen)) for chosen in (fold != held, fold == held))
        figures = replay(fit([train], engine="local"), test, every=life / 20, planned_cost=1, failure_cost=10)
        costs.append(figures["cost"])
        times.append(test.end.sum())
        falls_back.append("falls back" in figures["plan_verdicts"][""])
    means = {name: life * float(np.average([own[name] for own in costs], weights=times)) for name in costs[0]}
    return means | {"share": means["plan"] / means["fixed_interval"], "falls back": float(np.mean(falls_back))}
