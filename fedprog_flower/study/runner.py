"""Running a study's trials, of which each is kept once it is done."""

import hashlib
import json
import logging
import multiprocessing
import os
import signal
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from .._version import __version__
from ..base.errors import FedprogError, FedprogWarning
from ..base.files import write_text
from ..base.progress import reporting
from .config import Study, Trial, located
from .plugins import is_reference, module_of
from .trial import run_trial

log = logging.getLogger("fedprog")


def run_study(study: Study, folder: Path, jobs: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The results, and the curves."""
    _hash.cache_clear()
    paths = [folder / "trials" / f"{_key(trial)}.json" for trial in study.trials]
    trials = dict(zip(paths, study.trials, strict=True))
    todo, started = {path: trial for path, trial in trials.items() if _stored(path) is None}, time.monotonic()
    log.info("%s: %d trials, of which %d are done", study.title, len(trials), len(trials) - len(todo))
    for count, trial in enumerate(_finish_all(todo, jobs), 1):
        left = (time.monotonic() - started) / count * (len(todo) - count)
        labels = ", ".join(f"{name} {value}" for name, value in trial.labels.items())
        log.info(
            "[%d/%d, about %s left] %s",
            count,
            len(todo),
            f"{left / 60:.0f} min" if left > 90 else f"{left:.0f} s",
            labels,
        )
    found = [(trial.labels, _stored(path) or {}) for path, trial in zip(paths, study.trials, strict=True)]
    results, curves = (
        pd.DataFrame([labels | row for labels, rows in found for row in rows[kind]]) for kind in ("results", "curves")
    )
    return results, curves


def _finish_all(todo: dict[Path, Trial], jobs: int) -> Iterator[Trial]:
    if jobs < 2:
        yield from map(_finish, todo, todo.values())
        return
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(jobs, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield from (done.result() for done in as_completed([pool.submit(_finish, *pair) for pair in todo.items()]))
        except BrokenProcessPool:
            raise FedprogError("A trial's process died, perhaps for lack of memory. Go on with fewer --jobs.") from None
        finally:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _finish(path: Path, trial: Trial) -> Trial:
    with reporting(logging.NullHandler()), warnings.catch_warnings(action="ignore", category=FedprogWarning):
        write_text(path, json.dumps(run_trial(trial)))
    return trial


def _stored(path: Path) -> dict[str, Any] | None:
    with suppress(OSError, ValueError):
        if isinstance(rows := json.loads(path.read_text("utf-8")), dict) and {"results", "curves"} <= rows.keys():
            return rows
    return None


def _key(trial: Trial) -> str:
    """It changes with the trial's data files and the user's code, and not with its labels or the study's folder."""
    files = [*trial.source.files]
    for name, value in trial.options.items():
        if is_reference(value):
            files.append(module_of(value, trial.folder).__file__)
        elif name == "links":
            files.append(located(str(value), trial.folder))
    source = replace(trial.source, train="", test="", truth="", read=trial.source.read.located(os.path.basename))
    plain = replace(trial, labels={"seed": trial.seed}, folder=Path(), source=source)
    return hashlib.sha256(repr((__version__, plain, list(map(_hash, files)))).encode()).hexdigest()[:24]


@cache
def _hash(path: str) -> str:
    """Of a file or a folder. The reader tells of one that is missing."""
    digest = hashlib.sha256()
    for file in sorted(Path(path).rglob("*")) if Path(path).is_dir() else [Path(path)]:
        with suppress(OSError), file.open("rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()
