"""`python -m simulations sites`: which sites the checks name, and what adapting gains at a site."""

import logging
import multiprocessing
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fedprog_flower import Fleet, adapt, backtest, fit
from fedprog_flower.base.files import write_text
from fedprog_flower.fleet.split import deal, even_sizes

from .tables import markdown
from .validation.splits import BATCH_WORDS, batches, fleets

DRAWS = 2
_SITES = 3, 5, 10
_OWN_FAILURES, _OWN_DRAWS = 3, 3


def _telling(fleet: Fleet) -> np.ndarray:
    """The columns, by how closely they follow the share of the life."""
    share = pd.Series(fleet.age / fleet.end[fleet.row_unit])
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.argsort(-pd.DataFrame(fleet.values).corrwith(share).abs().fillna(0).to_numpy())


def _changed(fleet: Fleet, change: Callable[[np.ndarray], np.ndarray], columns: int = 1) -> Fleet:
    values, chosen = fleet.values.copy(), _telling(fleet)[:columns]
    values[:, chosen] = change(values[:, chosen])
    return replace(fleet, values=values)


def _running_as_failed(fleet: Fleet) -> Fleet:
    shares = np.random.default_rng(0).uniform(0.2, 0.9, len(fleet))
    return replace(fleet.until(shares * fleet.end), failed=np.ones(len(fleet), dtype=bool))


def _young(fleet: Fleet) -> Fleet:
    return fleet.until(np.minimum(0.3 * np.median(fleet.end), 0.9 * fleet.end))


FAULTS: dict[str, Callable[[Fleet], Fleet]] = {
    "running marked as failed": _running_as_failed,
    "failed marked as running": lambda fleet: replace(fleet, failed=np.zeros(len(fleet), dtype=bool), slack=None),
    "an offset of two deviations": lambda fleet: _changed(fleet, lambda x: x + 2 * np.nanstd(x)),
    "a gain of 1.1": lambda fleet: _changed(fleet, lambda x: 1.1 * x),
    "two sensors swapped": lambda fleet: _changed(fleet, lambda x: x[:, ::-1], 2),
    "all readings thousandfold": lambda fleet: replace(fleet, values=1000 * fleet.values),
}
SOUND: dict[str, Callable[[Fleet], Fleet]] = {"none": lambda fleet: fleet, "none, but it is young": _young}
BY_KIND = "none, but each site has a kind of its own"


@dataclass(frozen=True)
class Trial:
    fleet: str
    fault: str
    sites: dict[str, Fleet]
    """The last has the fault."""


def run(folder: Path, jobs: int, quick: bool, draws: int | None) -> str:
    """Returns the tables, as Markdown."""
    all_fleets = fleets(quick)
    trials = [trial for item in all_fleets.items() for trial in _trials(*item, draws or (1 if quick else DRAWS), quick)]
    newcomers = [
        (f"{name} {kind}", fleet, batches(name, fleet) == kind)
        for name, fleet in all_fleets.items()
        if name in BATCH_WORDS
        for kind, size in zip(*np.unique(batches(name, fleet), return_counts=True), strict=True)
        if size > 2 * _OWN_FAILURES
    ]
    with multiprocessing.get_context("spawn").Pool(jobs, _quiet) as pool:
        named, adapted = pd.DataFrame(pool.map(_named, trials, 1)), pd.DataFrame(pool.starmap(_adapted, newcomers, 1))
    write_text(folder / "trials.csv", named.to_csv(index=False))
    groups = named.groupby("fault", sort=False)
    shares = groups[["it is named", "another is named", "it is dropped", "another is dropped"]].mean()
    text = f"# Sites\n\n## Shares of the federations\n\n{markdown(shares.assign(fits=groups.size()).reset_index())}"
    text += f"\n## A newcomer's error of the life\n\n{markdown(adapted)}" * bool(newcomers)
    write_text(folder / "table.md", text)
    return text


def _trials(name: str, fleet: Fleet, draws: int, quick: bool) -> list[Trial]:
    trials = []
    for draw in range(draws):
        for count in (count for count in _SITES[: 1 if quick else None] if 3 * count <= len(fleet)):
            sites = deal(fleet, even_sizes(len(fleet), count), np.random.default_rng(draw).permutation(len(fleet)))
            changes = SOUND | FAULTS if count == 5 and not draw else {"none": SOUND["none"]}
            last, changes = max(sites), changes | dict(list(FAULTS.items())[-1:] * quick)
            trials += [Trial(name, fault, sites | {last: change(sites[last])}) for fault, change in changes.items()]
    if name in BATCH_WORDS:
        kinds = batches(name, fleet)
        trials.append(Trial(name, BY_KIND, {f"{k} site": fleet.take(np.flatnonzero(kinds == k)) for k in set(kinds)}))
    return trials


def _quiet() -> None:
    logging.getLogger("fedprog").handlers = [logging.NullHandler()]
    warnings.simplefilter("ignore")
    threadpool_limits(1)


def _named(trial: Trial) -> dict[str, Any]:
    model, last = fit(trial.sites, engine="local"), max(trial.sites)
    about = [text for text in model.summary.warnings if "missing at" not in text]
    named = {site for site in trial.sites if any(site in text for text in about)}
    dropped = trial.sites.keys() - model.sites
    return {"fleet": trial.fleet, "sites": len(trial.sites), "fault": trial.fault} | {
        "it is named": last in named,
        "another is named": bool(named - {last}),
        "it is dropped": last in dropped,
        "another is dropped": bool(dropped - {last}),
        "warnings": " | ".join(text for text in about if any(site in text for site in named)),
    }


def _adapted(name: str, fleet: Fleet, own: np.ndarray) -> dict[str, Any]:
    """A kind that training never saw adapts the model on three of its units, and is judged on the others."""
    model, figures = fit([fleet.take(np.flatnonzero(~own))], engine="local"), []
    for draw in range(_OWN_DRAWS):
        known, rest = np.split(np.random.default_rng(draw).permutation(np.flatnonzero(own)), [_OWN_FAILURES])
        both = (backtest(each, fleet.take(rest)) for each in (model, adapt(model, fleet.take(known))))
        figures.append([[scores["mean_error"], scores["coverage"]] for scores in both])
    columns = "federated", "its coverage", "adapted", "its coverage, adapted"
    return {"kind": name} | dict(zip(columns, np.mean(figures, axis=0).ravel().tolist(), strict=True))
