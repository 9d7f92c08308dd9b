"""`python -m simulations validation`: how the defaults do on held-out units, and which margins those would choose."""

import multiprocessing
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from fedprog_flower.base.files import write_text
from fedprog_flower.methods.margins import LIFETIME, LINEAR, NETWORK, WIDE

from ..tables import markdown
from .probes import MODELS, Probe, examine
from .search import ADOPTED, RULES, best_margins, figures, left_out, ranks
from .splits import splits

_DEFAULTS = {"wide": WIDE, "network": NETWORK, "linear": LINEAR, "lifetime": LIFETIME}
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
        rules = [RULES[0], ADOPTED] if quick else RULES
        print(f"Comparing {len(rules)} rules", file=sys.stderr)
        shares = [(groups["wide"], share) for share in np.array_split(np.array(rules), jobs)]
        compared = [row for rows in pool.starmap(left_out, shares) for row in rows]
        print("Searching the margins", file=sys.stderr)
        found = pool.map(best_margins, groups.values(), 1)
    tables = {
        "summary": pd.concat(figures(probes, _DEFAULTS[model]) for model, probes in groups.items()),
        "rules": pd.DataFrame(
            {"price": rule.price, **vars(rule.band), "halves": rule.halves, **row}
            for rule, row in zip(rules, compared, strict=True)
        ).assign(rank=ranks(compared), adopted=["yes" * (rule == ADOPTED) for rule in rules]),
        "margins": pd.DataFrame(
            {"model": model, "margins": name, "merit": ADOPTED.merit(figures(probes, values))} | vars(values)
            for (model, probes), best in zip(groups.items(), found, strict=True)
            for name, values in (("default", _DEFAULTS[model]), ("best", best))
        ),
        "recovery": _recovery([row for _, rows in results for row in rows]),
        "strangeness": _strangeness(groups["wide"]),
    }
    for name, table in tables.items():
        write_text(folder / f"{name}.csv", table.to_csv(index=False))
    text = "# Validation\n\n" + "\n".join(map(markdown, tables.values()))
    write_text(folder / "table.md", text)
    return text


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
