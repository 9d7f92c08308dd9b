"""Running a study's trials, of which each is kept once it is done, and writing the results."""

import hashlib
import json
import logging
import multiprocessing
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import pandas as pd

from fedprog_flower import __version__
from fedprog_flower.base.files import write_text

from . import plots, tables
from .config import Study, Trial
from .trial import run_trial


def run_study(study: Study, folder: Path, jobs: int) -> str:
    """Returns the tables, as Markdown."""
    trials = {folder / "trials" / f"{_key(trial)}.json": trial for trial in study.trials()}
    todo, started = [pair for pair in trials.items() if not pair[0].exists()], time.monotonic()
    print(f"{study.title}: {len(trials)} trials, of which {len(trials) - len(todo)} are done", file=sys.stderr)
    with ExitStack() as stack:
        finished: Iterator[Trial] = map(_complete, todo)
        if jobs > 1:
            finished = stack.enter_context(multiprocessing.get_context("spawn").Pool(jobs)).imap_unordered(
                _complete, todo
            )
        for count, trial in enumerate(finished, 1):
            left = (time.monotonic() - started) / count * (len(todo) - count)
            labels = ", ".join(f"{name} {value}" for name, value in trial.labels.items())
            print(f"[{count}/{len(todo)}, {left / 60:.0f} min left] {trial.method}: {labels}", file=sys.stderr)
    results = [(trial.labels, json.loads(path.read_text())) for path, trial in trials.items()]
    errors, costs = (
        pd.DataFrame([labels | row for labels, result in results for row in result[kind]])
        for kind in ("errors", "costs")
    )
    summary, bill = tables.summarise(study, errors), tables.summarise_costs(study, costs)
    for name, frame in {"errors": errors, "costs": costs, "summary": summary}.items():
        write_text(folder / f"{name}.csv", frame.to_csv(index=False))
    text = f"# {study.title} ({study.engine} engine)\n\n{tables.by_missing(summary)}\n{tables.markdown(bill)}"
    write_text(folder / "table.md", text)
    plots.save(study, errors, costs, folder / "plot.png")
    return text


def _key(trial: Trial) -> str:
    return hashlib.sha256(json.dumps([__version__, vars(trial)], sort_keys=True).encode()).hexdigest()[:20]


def _complete(pair: tuple[Path, Trial]) -> Trial:
    logging.getLogger("fedprog").handlers = [logging.NullHandler()]
    write_text(pair[0], json.dumps(run_trial(pair[1])))
    return pair[1]
