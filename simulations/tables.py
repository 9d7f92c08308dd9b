"""A study's figures, beside the paper's."""

from typing import Any

import numpy as np
import pandas as pd

from .config import Study

_FIGURES = ["predictions", "median", "iqr", "rmse", "coverage", "width", "paper"]
_COSTS = ["rounds", "messages", "megabytes", "seconds", "site_seconds", "server_seconds", "communication_seconds"]


def factors(study: Study, frame: pd.DataFrame) -> list[str]:
    """The labels that differ within the study, apart from the share of gaps."""
    return [
        name for name in ("data", "sites", "split", "test", *study.vary) if name in frame and frame[name].nunique() > 1
    ]


def summarise(study: Study, errors: pd.DataFrame) -> pd.DataFrame:
    """Quantiles pool all repeats, as the paper's box plots do. RMSE is the mean of the repeats' own."""
    keys, rows = [*factors(study, errors), "method", "model", "missing"], []
    for _, group in errors.groupby(keys, sort=False, dropna=False):
        first, (low, median, high) = group.iloc[0], group["error"].quantile([0.25, 0.5, 0.75])
        rmse = np.sqrt((group["rul_error"] ** 2).groupby(group["seed"]).mean()).mean()
        figures = len(group), median, high - low, rmse, group["inside"].mean(), group["width"].mean()
        rows.append(dict(first[keys]) | dict(zip(_FIGURES, (*figures, _paper(study, first)), strict=True)))
    summary = pd.DataFrame(rows)
    order = {name: pd.factorize(summary[name])[0] for name in keys}
    return summary.iloc[np.lexsort([order[name] for name in reversed(keys)])]


def summarise_costs(study: Study, costs: pd.DataFrame) -> pd.DataFrame:
    """The federated fits' means over the repeats and the shares of gaps."""
    shown = _COSTS + (
        ["simulated_seconds", "sites_kept"] if (costs["simulated_seconds"] != costs["rounds"]).any() else []
    )
    groups = costs.assign(megabytes=costs["bytes"] / 1e6).groupby([*factors(study, costs), "method"], sort=False)
    return groups[shown].mean().reset_index()


def by_missing(summary: pd.DataFrame) -> str:
    """Median error (IQR), a column for each share of gaps. With one share, the other figures too."""
    keys = [name for name in summary if name not in (*_FIGURES, "missing")]
    rows = []
    for _, group in summary.groupby(keys, sort=False, dropna=False):
        row = dict(group.iloc[0][keys])
        row |= {f"{r.missing:.0%} missing": f"{r.median:.3f} ({r.iqr:.3f})" for r in group.itertuples()}
        if summary["missing"].nunique() == 1:
            row |= dict(group.iloc[0][["rmse", "width"]])
        row["coverage"] = " / ".join(f"{share:.2f}" for share in group["coverage"].dropna())
        rows.append(row | {"paper": " / ".join(f"{value:.3f}" for value in group["paper"].dropna())})
    frame = pd.DataFrame(rows)
    return markdown(frame.loc[:, (frame != "").any()])


def markdown(frame: pd.DataFrame) -> str:
    rows = [list(frame.columns), ["---"] * len(frame.columns), *frame.astype(object).to_numpy().tolist()]
    return "".join(f"| {' | '.join(map(_cell, row))} |\n" for row in rows)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)


def _paper(study: Study, row: pd.Series) -> float:
    """An entry of `paper` applies to the rows that have its labels."""
    for entry in study.paper:
        if all(row.get(name) == value for name, value in entry.items() if name != "median"):
            return float(entry["median"].get(f"{row['missing']:g}", np.nan))
    return np.nan
