"""A study's figures: their means over the seeds, with confidence intervals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import stats

from ..base.text import table

ERRORS = {
    "median_error": "median error of the life",
    "iqr_error": "IQR of the error",
    "rmse": "RMSE of the RUL",
    "coverage": "coverage of 90% intervals",
    "width": "width of 90% intervals",
    "skill": "skill over the age alone",
}
COSTS = {
    "rounds": "rounds",
    "messages": "messages",
    "megabytes_per_site": "MB a site",
    "virtual_seconds": "virtual seconds",
    "seconds": "real seconds",
    "site_seconds": "the sites' seconds, added up",
    "coordinator_seconds": "the coordinator's seconds",
    "coordinator_megabytes": "the coordinator's memory, MB",
    "sites_kept": "sites in the model",
}
FIGURES = ERRORS | COSTS
"""With the label that each has in a plot."""
_LEVEL = 0.95
_PRINTED = "median_error", "coverage", "skill", "rounds", "virtual_seconds"


def summarise(results: pd.DataFrame, factors: Sequence[str]) -> pd.DataFrame:
    """A row for each combination of the factors and each figure. One seed gives no interval."""
    figures = [name for name in results if name not in (*factors, "seed", "problem")]
    long = results.melt(list(factors), figures, var_name="figure").dropna(subset="value").astype({"value": float})
    groups = long.groupby([*factors, "figure"], sort=False)["value"]
    summary = groups.agg(seeds="count", mean="mean", error="sem").reset_index()
    margin = half_width(summary.pop("error").to_numpy(), summary["seeds"].to_numpy())
    summary = summary.assign(low=summary["mean"] - margin, high=summary["mean"] + margin)
    order = [pd.Index(results[name].unique()).get_indexer(summary[name]) for name in factors]
    return summary.iloc[np.lexsort(order[::-1])]


def half_width(standard_error: np.ndarray, seeds: np.ndarray | int) -> np.ndarray:
    """Of Student's interval for a mean."""
    return np.asarray(standard_error * stats.t.ppf((1 + _LEVEL) / 2, np.maximum(seeds - 1, 1)))


def varying(frame: pd.DataFrame, factors: Sequence[str]) -> list[str]:
    return [name for name in factors if frame[name].nunique() > 1]


def as_text(summary: pd.DataFrame, factors: Sequence[str]) -> str:
    """The main figures, for a terminal."""
    keys = varying(summary, factors) or ["method"]
    shown, rows = [name for name in _PRINTED if name in set(summary["figure"])], []
    for labels, group in summary.groupby(keys, sort=False):
        cells = {row.figure: _cell(row.mean, row.high - row.mean) for row in group.itertuples()}
        rows.append((*labels, *(cells.get(name, "") for name in shown)))
    return table([(*keys, *shown), *rows]) + f"\nMeans over the seeds, with {_LEVEL:.0%} confidence intervals."


def _cell(mean: float, margin: float) -> str:
    digits = 0 if abs(mean) >= 10 else 3
    return f"{mean:.{digits}f}" + f" ± {margin:.{digits}f}" * bool(margin > 0)
