"""`python -m simulations validation`: how the defaults do on held-out units, and which margins those would choose."""

import multiprocessing
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fedprog_flower.base.files import write_text
from fedprog_flower.methods.margins import LIFETIME, LINEAR, NETWORK, WIDE, Margins
from fedprog_flower.numerics.calibration import ErrorSums

from ..tables import markdown
from .probes import MODELS, Probe, examine
from .splits import splits

GRID = {
    "averaged": (0.85, 0.9, 0.95, 1.0, 1.05, 1.1),
    "diverse": (0.0, 0.1, 0.2, 0.3, 0.4),
    "refitted": (0.85, 0.9, 0.95, 1.0, 1.05, 1.1),
    "near": (0.0, 0.05, 0.1, 0.15, 0.2, 0.25),
    "tilt": (0.0, 0.25, 0.5, 0.75, 1.0, 1.5),
    "few_entered": (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0),
    "age_alone": (1.0, 1.25, 1.5, 2.0),
    "damage": (0.0, 0.05, 0.1, 0.2, 0.3),
    "novelty": (0.9, 1.0, 1.1, 1.25, 1.5, 2.0, 3.0),
    "discord": (0.7, 0.8, 0.9, 1.0, 1.1, 1.25, 1.5),
    "unfamiliar": (1.25, 1.5, 2.0, 2.5, 3.0, 4.0),
}
_DEFAULTS = {"wide": WIDE, "network": NETWORK, "linear": LINEAR, "lifetime": LIFETIME}
_NEUTRAL = Margins(**{name: values[len(values) // 2] for name, values in GRID.items()})
_FAMILIAR_COVERAGE, _OTHER_COVERAGE = (0.875, 0.925), (0.925, 1.0)
"""What is asked of the 90% interval on whole histories of a familiar fleet, and on all else. Plants have troubles that
are not tried here, and there a miss is worse than a wide interval."""
_COVERAGE_PRICE = 2.0
"""What the distance from those costs, in log score."""
_FALSE_ALARMS = 0.01
"""The share of sound cases that a warning may have, on average over the fleets."""
_STRANGE_LIMITS = 1.25, 1.5, 1.75, 2.0, 2.5, 3.0


def run(folder: Path, jobs: int, quick: bool) -> str:
    """Returns the tables, as Markdown."""
    work = [(split, name) for split in splits(quick) for name in MODELS]
    print(f"Training {len(work)} models", file=sys.stderr)
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        results = pool.map(examine, work, 1)
        groups: dict[str, list[Probe]] = {}
        for probe in (probe for probes, _ in results for probe in probes):
            groups.setdefault(probe.labels["model"], []).append(probe)
        print("Searching the margins", file=sys.stderr)
        found = pool.map(best_margins, groups.values())
    summary = pd.concat(figures(probes, _DEFAULTS[model]) for model, probes in groups.items())
    margins = pd.DataFrame(
        {"model": model, "margins": name, "merit": merit(probes, values)} | vars(values)
        for (model, probes), best in zip(groups.items(), found, strict=True)
        for name, values in (("default", _DEFAULTS[model]), ("best", best))
    )
    recovery, strangeness = _recovery([row for _, rows in results for row in rows]), _strangeness(groups["wide"])
    tables = {"summary": summary, "margins": margins, "recovery": recovery, "strangeness": strangeness}
    for name, table in tables.items():
        write_text(folder / f"{name}.csv", table.to_csv(index=False))
    text = "# Validation\n\n" + "\n".join(map(markdown, tables.values()))
    write_text(folder / "table.md", text)
    return text


def figures(probes: list[Probe], margins: Margins) -> pd.DataFrame:
    """A row for each fleet, kind of split and kind of history. `score` is the log score's gain over age alone."""
    rows = []
    for probe in probes:
        after, rul = probe.outcomes, probe.predicted(margins)
        sums = ErrorSums.of(after, [probe.by_age(), rul], 1)
        totals = {"score": sums.gain[1], "coverage": (1 - after.chance_outside(rul, 1.0, 0.9)).sum()}
        rows.append(probe.labels | {"cases": sums.rows, "failures": sums.failures, "error": sums.relative[1]} | totals)
    table = pd.DataFrame(rows).groupby([*probes[0].labels], sort=False).sum()
    table["error"] /= table.pop("failures")
    table[["score", "coverage"]] = table[["score", "coverage"]].div(table["cases"], axis=0)
    return table.reset_index()


def merit(probes: list[Probe], margins: Margins) -> float:
    """The mean score, less a price for a coverage that is off. The familiar cases count as much as all others."""
    table = figures(probes, margins)
    familiar = (table["split"] == "folds") & (table["history"] == "whole")
    low, high = np.where(familiar.to_numpy()[:, None], _FAMILIAR_COVERAGE, _OTHER_COVERAGE).T
    off = abs(table["coverage"] - table["coverage"].clip(low, high))
    return float((table["score"] - _COVERAGE_PRICE * off).groupby(familiar).mean().mean())


def best_margins(probes: list[Probe]) -> Margins:
    """One margin at a time, from the middle of the grid, until none improves."""
    best, most, before = _NEUTRAL, merit(probes, _NEUTRAL), -np.inf
    while most > before:
        before = most
        for name, values in GRID.items():
            for other in [replace(best, **{name: value}) for value in values if value != getattr(best, name)]:
                if (found := merit(probes, other)) > most:
                    best, most = other, found
    return best


def _recovery(rows: list[dict[str, object]]) -> pd.DataFrame:
    """For each level, means over the fleets and models."""
    counts = pd.DataFrame(rows).groupby(["level", "model", "fleet"]).sum(numeric_only=True)
    shares = {"false alarms": counts["false"] / counts["sound"], "caught": counts["caught"] / counts["misled"]}
    return _lowest_allowed(pd.DataFrame(shares).groupby("level").mean().reset_index())


def _strangeness(probes: list[Probe]) -> pd.DataFrame:
    """For each limit, the shares that are warned of among sound cases, in new batches, and with offsets."""
    kinds = {("folds", "whole"): "false alarms", ("new batch", "whole"): "new batch", ("folds", "offset"): "offset"}
    rows = []
    for probe in probes:
        if kind := kinds.get((probe.labels["split"], probe.labels["history"])):
            shares = (probe.strangeness()[:, None] > _STRANGE_LIMITS).mean(axis=0)
            rows.append(
                {"kind": kind, "fleet": probe.labels["fleet"]}
                | dict(zip(map(str, _STRANGE_LIMITS), shares, strict=True))
            )
    by_kind = pd.DataFrame(rows).groupby(["kind", "fleet"]).mean().groupby("kind").mean()
    return _lowest_allowed(by_kind.T.rename_axis(index="level", columns=None).reset_index())


def _lowest_allowed(table: pd.DataFrame) -> pd.DataFrame:
    """Marks the lowest of the rising levels that has few enough false alarms."""
    allowed = table["false alarms"] <= _FALSE_ALARMS
    return table.assign(level=table["level"].map(str), chosen=np.where(allowed & (allowed.cumsum() == 1), "yes", ""))
