"""Running one trial: its figures on each test, at the end and as training goes."""

import inspect
import random
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..base.errors import FederationError, FedprogError, FitError, SettingsError
from ..base.settings import Settings
from ..coordinator.federation.links import Link, read_links
from ..coordinator.federation.stragglers import fates
from ..coordinator.training.own_stages import UserStages, as_head
from ..fitting import simulate
from ..fleet.fleet import Fleet
from ..model.model import Model
from .config import Trial
from .data import Test
from .judging import Judge
from .plugins import is_reference, module_of

Rows = list[dict[str, Any]]
_USUAL_BYTES = 1 << 20


def run_trial(trial: Trial) -> dict[str, Rows]:
    """A row for each test under 'results' and, for each provisional model too, under 'curves'."""
    (settings, own), (sites, tests) = trial.resolved(), trial.source.draw(trial.split, trial.missing, trial.seed)
    tests |= _at_slow_sites(tests["all"], sorted(sites), settings)
    judge = Judge(tests, trial.cap)
    drafts: list[tuple[Any, float]] = []

    def callback(predictor: Any, seconds: float) -> None:
        """Our own models are judged afterwards, off the clock. A user's predictor may change as training goes on."""
        drafts.append((predictor if isinstance(predictor, Model) else judge(predictor), seconds))

    with threadpool_limits(1), _as_users(trial):
        try:
            fit = _by_user if "run" in own else _by_us
            predictor, costs = fit(trial, sites, settings, own, callback if trial.curves else None)
        except (FitError, FederationError) as error:
            return {"results": [{"test": name, "problem": str(error)} for name in tests], "curves": []}
        curves = [
            row | {"time": float(seconds)}
            for draft, seconds in drafts
            for row in (judge(draft) if isinstance(draft, Model) else draft)
        ]
        return {"results": [row | costs for row in judge(predictor)], "curves": curves}


@contextmanager
def _as_users(trial: Trial) -> Iterator[None]:
    """An exception in the user's code becomes a message that names its place."""
    references = [value for value in trial.options.values() if is_reference(value)]
    try:
        yield
    except FedprogError:
        raise
    except Exception as error:
        if not references:
            raise
        files, frames = (
            {module_of(each, trial.folder).__file__ for each in references},
            traceback.extract_tb(error.__traceback__),
        )
        where = next((frame for frame in reversed(frames) if frame.filename in files), frames[-1])
        raise SettingsError(
            f"A trial of {references[0]} failed at {where.filename}, line {where.lineno}: {error!r}. Correct it."
        ) from error


def _by_us(
    trial: Trial, sites: dict[str, Fleet], settings: Settings, own: dict[str, Any], callback: Any
) -> tuple[Any, dict[str, float]]:
    head = as_head(own.pop("head", None), settings)
    outcome = simulate(sites, settings, trial.engine, head, own=UserStages(**own, callback=callback))
    cost = outcome.cost
    return outcome.model, {
        "rounds": cost.rounds,
        "messages": cost.messages,
        "megabytes_per_site": cost.bytes / 1e6 / len(sites),
        "virtual_seconds": cost.simulated_seconds,
        "seconds": cost.seconds,
        "site_seconds": cost.site_seconds,
        "coordinator_seconds": cost.seconds - cost.waiting_seconds,
        "sites_kept": len(outcome.model.sites),
    } | ({"coordinator_megabytes": cost.peak_bytes / 1e6} if cost.peak_bytes else {})


def _by_user(
    trial: Trial, sites: dict[str, Fleet], settings: Settings, own: dict[str, Any], callback: Any
) -> tuple[Any, dict[str, float]]:
    """`run(sites, settings, **arguments)` gives a predictor, or that and a dict of further figures."""
    run, started = own.pop("run"), time.perf_counter()
    if "callback" in inspect.signature(run).parameters:
        own["callback"] = callback or (lambda predictor, seconds: None)
    random.seed(trial.seed)  # Flower's strategies draw their nodes from it
    if torch := sys.modules.get("torch"):
        torch.manual_seed(trial.seed)
    given = run(sites, settings.for_sites(len(sites)), **own)
    predictor, figures = given if isinstance(given, tuple) and len(given) == 2 else (given, {})
    if not (isinstance(predictor, Model) or callable(predictor)) or not isinstance(figures, Mapping):
        raise SettingsError(f"{trial.options['run']} must give a Model, or a function from a fleet to its units' RULs.")
    return predictor, {"seconds": time.perf_counter() - started} | {str(k): float(v) for k, v in figures.items()}


def _at_slow_sites(test: Test, sites: list[str], settings: Settings) -> dict[str, Test]:
    """The machines held out of the sites that `slow-share` makes slow, or `links` twice as slow as the quickest."""
    slow = np.compress(fates(settings, len(sites))[0], sites).tolist()
    if isinstance(settings.links, str):
        links = read_links(settings.links, sites)
        delays = {site: replace(links.get(site, Link()), offline=()).delay(0, _USUAL_BYTES) for site in sites}
        slow += [site for site, delay in delays.items() if delay > 2 * min(delays.values())]
    if test.site is None or not test.failed[cases := np.flatnonzero(np.isin(test.site, slow))].any():
        return {}
    return {"slow sites": Test(test.fleet.take(cases), test.rul[cases], test.failed[cases])}
