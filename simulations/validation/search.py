"""Searching the margins, and ranking the rules of that search on fleets that it has not seen."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np
import pandas as pd

from fedprog_flower.methods.margins import Margins
from fedprog_flower.numerics.calibration import ErrorSums

from .probes import Probe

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
_NEUTRAL = Margins(**{name: values[len(values) // 2] for name, values in GRID.items()})


@dataclass(frozen=True)
class Band:
    """What is asked of the 90% interval."""

    slack: float
    """How far its coverage may be from 90% on whole histories of a familiar fleet."""
    least: float
    """The least coverage on all else, where a miss is worse than a wide interval."""

    def distance(self, table: pd.DataFrame) -> pd.Series:
        familiar, coverage = _familiar(table), table["coverage"]
        return (abs(coverage - 0.9) - self.slack).where(familiar, self.least - coverage).clip(lower=0)


PROMISE = Band(0.05, 0.85)
"""What a user is to get. A search may have to ask for more, for that to hold on another fleet."""


@dataclass(frozen=True)
class Rule:
    """What a search maximises: the mean log score, less a price for the distance from a band."""

    price: float
    band: Band
    halves: bool
    """Whether the familiar trials count as much as all others. Otherwise each trial counts alike."""

    def merit(self, table: pd.DataFrame) -> float:
        each = table["score"] - self.price * self.band.distance(table)
        return float(each.groupby(_familiar(table)).mean().mean() if self.halves else each.mean())


RULES = [
    Rule(price, band, halves)
    for price in (0.0, 2.0, 8.0)
    for band in ((PROMISE, Band(0.025, 0.9), Band(0.025, 0.925)) if price else (PROMISE,))
    for halves in (False, True)
]
ADOPTED = Rule(2.0, Band(0.025, 0.925), halves=False)
"""The first in the `ranks` whose margins pass the test suite, which holds the models to promises on further fleets."""


def figures(probes: list[Probe], margins: Margins) -> pd.DataFrame:
    """A row for each trial: a fleet, a kind of split and a kind of history. `score` is the gain over age alone."""
    rows = []
    for probe in probes:
        after, rul = probe.outcomes, probe.predicted(margins)
        sums = ErrorSums.of(after, [probe.by_age, rul], 1)
        totals = {"score": sums.gain[1], "coverage": (1 - after.chance_outside(rul, 1.0, 0.9)).sum()}
        rows.append(probe.labels | {"cases": sums.rows, "failures": sums.failures, "error": sums.relative[1]} | totals)
    table = pd.DataFrame(rows).groupby([*probes[0].labels], sort=False).sum()
    table["error"] /= table.pop("failures")
    table[["score", "coverage"]] = table[["score", "coverage"]].div(table["cases"], axis=0)
    return table.reset_index()


class Search:
    """Over one model's probes. Its searches share their work."""

    def __init__(self, probes: list[Probe]) -> None:
        self._probes = probes
        self._tables: dict[tuple[float, ...], pd.DataFrame] = {}

    def table(self, margins: Margins) -> pd.DataFrame:
        if (key := astuple(margins)) not in self._tables:
            self._tables[key] = figures(self._probes, margins)
        return self._tables[key]

    def best(self, rule: Rule, without: str | None = None) -> Margins:
        """One margin at a time, from the middle of the grid, until none improves. `without` names a source."""
        seen = sources(self.table(_NEUTRAL)) != without
        best, most, before = _NEUTRAL, rule.merit(self.table(_NEUTRAL)[seen]), -np.inf
        while most > before:
            before = most
            for name, values in GRID.items():
                for other in [replace(best, **{name: value}) for value in values if value != getattr(best, name)]:
                    if (found := rule.merit(self.table(other)[seen])) > most:
                        best, most = other, found
        return best


def sources(table: pd.DataFrame) -> pd.Series:
    """Fleets that were cut from the same units have the same name up to a comma."""
    return table["fleet"].str.partition(",")[0]


def best_margins(probes: list[Probe]) -> Margins:
    return Search(probes).best(ADOPTED)


def left_out(probes: list[Probe], rules: Sequence[Rule]) -> list[dict[str, float]]:
    """For each rule, the share of trials that keep the promise, and their score.

    Each source gets the margins that were found on the others, and counts alike.
    """
    search, rows = Search(probes), []
    source = sources(search.table(_NEUTRAL))
    for rule in rules:
        trials = pd.concat(search.table(search.best(rule, name))[source == name] for name in source.unique())
        judged = pd.DataFrame({"kept": PROMISE.distance(trials) == 0, "score": trials["score"]})
        rows.append(judged.groupby(source).mean().mean().to_dict())
    return rows


def ranks(results: list[dict[str, float]]) -> list[int]:
    """1 for the rule that keeps the promise most often, and so on. Among equals the score decides."""
    keys = [(round(result["kept"], 9), result["score"]) for result in results]
    return [1 + sum(other > key for other in keys) for key in keys]


def _familiar(table: pd.DataFrame) -> pd.Series:
    return (table["split"] == "folds") & (table["history"] == "whole")
