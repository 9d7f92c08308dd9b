"""`python -m simulations validation`: how the defaults do on held-out units, and what each part of them is worth."""

import multiprocessing
import sys
from pathlib import Path

import pandas as pd

from fedprog_flower.base.files import write_text

from ..tables import markdown
from .parts import OF_THE_HEAD
from .splits import ALL, FALSE_FAILURES, LATE_ENTRY, NEW_BATCH, SIZES, Split, splits
from .trial import DEFAULT_MODEL, MODELS, Trial, run_trial

DRAWS = 4
_KINDS = [*map(str, SIZES), ALL, LATE_ENTRY, NEW_BATCH, FALSE_FAILURES]
_FIGURES = ["skill", "coverage", "skill, damaged", "coverage, damaged", "warned"]
_GAINS = ["skill", "near skill", "log score", "log score, damaged"]


def run(folder: Path, jobs: int, quick: bool, draws: int | None) -> str:
    """Returns the tables, as Markdown."""
    trials = [trial for split in splits(quick, draws or (1 if quick else DRAWS)) for trial in _trials(split, quick)]
    print(f"Training {len(trials)} models", file=sys.stderr)
    with multiprocessing.get_context("spawn").Pool(jobs) as pool:
        results = pd.DataFrame([row for rows in pool.map(run_trial, trials, 1) for row in rows])
    write_text(folder / "trials.csv", results.to_csv(index=False))
    text = "# Validation\n\n" + "\n".join(
        f"## {title}\n\n{markdown(table)}" for title, table in tables(results).items()
    )
    write_text(folder / "table.md", text)
    return text


def tables(results: pd.DataFrame) -> dict[str, pd.DataFrame]:
    results = results.assign(kind=pd.Categorical(results["kind"], _KINDS))
    whole = results[results["without"] == ""]
    default = whole[whole["model"] == DEFAULT_MODEL]
    gains = _gains(results[results["without"] != ""], whole)
    by_fleet = default.pivot_table("skill", "fleet", "kind", observed=True).map("{:.2f}".format, na_action="ignore")
    return {
        "Means over the fleets, with their standard errors": _over_fleets(whole, ["model", "kind"], _FIGURES, "{:.2f}"),
        "The default model's skill": by_fleet.rename_axis(columns=None).reset_index(),
        "What each part adds to the default model": _ablation(gains[gains["model"] == DEFAULT_MODEL]),
        "What the calibrator's parts add to the log score of the other models": _of_the_others(gains),
    }


def _trials(split: Split, quick: bool) -> list[Trial]:
    """The other models and the ablation take fewer splits, as they are many."""
    if split.kind == FALSE_FAILURES:
        return [Trial(split, ablate=True)]
    compared = split.draw < {str(SIZES[1]): 2, ALL: 1, LATE_ENTRY: 1, NEW_BATCH: 2}.get(split.kind, 0)
    if not compared or (quick and split.kind != ALL):
        return [Trial(split)]
    parts = list(OF_THE_HEAD)[: 1 if quick else None] if split.kind in (str(SIZES[1]), ALL) else []
    others = [Trial(split, model, ablate=True) for model in MODELS if model != DEFAULT_MODEL]
    return [Trial(split, ablate=True), *others, *(Trial(split, without=part) for part in parts)]


def _over_fleets(results: pd.DataFrame, keys: list[str], figures: list[str], form: str) -> pd.DataFrame:
    """Each fleet counts once, so a standard error says how a figure would vary with the choice of fleets."""
    fleets = results.groupby([*keys, "fleet"], observed=True)[figures].mean().groupby(keys, observed=True)
    means, errors = fleets.mean(), fleets.sem()
    cells = means.map(form.format) + (" ± " + errors.map(form.replace("+", "").format)).where(errors.notna(), "")
    return cells.where(means.notna(), "").assign(fleets=fleets.size()).reset_index()


def _gains(without: pd.DataFrame, whole: pd.DataFrame) -> pd.DataFrame:
    """A model's figures less those without a part, on the same split."""
    pairs = without.merge(whole, on=["fleet", "kind", "draw", "model"], suffixes=("", " with"))
    part = pd.Categorical(pairs["without"], pairs["without"].unique())
    return pairs.assign(part=part, **{name: pairs[f"{name} with"] - pairs[name] for name in _GAINS})


def _ablation(gains: pd.DataFrame) -> pd.DataFrame:
    table = _over_fleets(gains, ["part", "kind"], _GAINS, "{:+.3f}").set_index(["part", "kind"])[_GAINS].unstack()
    shown = [("skill", str(SIZES[1])), ("skill", ALL), ("near skill", ALL), *(("log score", kind) for kind in _KINDS)]
    columns = [column for column in [*shown, ("log score, damaged", ALL)] if column in table]
    return pd.DataFrame({f"{figure}: {kind}": table[figure, kind] for figure, kind in columns}).reset_index()


def _of_the_others(gains: pd.DataFrame) -> pd.DataFrame:
    table = _over_fleets(gains[gains["model"] != DEFAULT_MODEL], ["part", "model"], ["log score"], "{:+.3f}")
    return table.pivot(index="part", columns="model", values="log score").rename_axis(columns=None).reset_index()
