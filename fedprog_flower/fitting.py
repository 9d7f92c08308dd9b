"""Training on one machine, from files or fleets."""

import logging
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from datetime import date
from typing import Any

from .base.errors import FedprogWarning
from .base.fields import from_mapping
from .base.files import StrPath
from .base.progress import reporting
from .base.settings import Settings
from .base.text import printable
from .coordinator.training.jobs import Outcome, run_training
from .coordinator.training.own_stages import UserStages, as_head
from .engines.flower import check_engine, train_on_flower
from .engines.local import LocalGrid, train_alone
from .fleet.fleet import Fleet
from .fleet.split import site_numbers
from .fleet.today import known_on
from .model.parts import AnyModel, each_part, with_models
from .numerics.heads.parametric import Traced
from .protocol.run_config import site_names
from .reading.options import ReadOptions
from .reading.read import read
from .site.adapting import adapted
from .site.gain import alone_or_reason
from .site.policy import Policy
from .site.site import Site, simulated_site


def fit(
    sites: Sequence[Any] | Mapping[str, Any],
    *,
    engine: str = "flower",
    min_units: int = 1,
    checkpoints: StrPath | None = None,
    progress: bool = False,
    **settings: Any,
) -> AnyModel:
    """Train one model on the data of several sites, all on this machine.

    Args:
        sites: A list, or a mapping from the sites' names, of fleets or of anything that `read` takes.
        engine: 'flower' for Flower's simulation engine, or 'local' for this process. Both give the same model.
        min_units: The sites' policy: the fewest machines behind any sum.
        checkpoints: A folder for each round's total, from which a killed run resumes.
        progress: Whether to show the stages on standard error.
        **settings: The fields of `Settings`, the options of `read`, the arguments of `train`, and the date `until`,
            after which nothing is read.

    Returns:
        A `Model`, or a `PartsModel` if the tables name parts. Its warnings are also issued as `FedprogWarning`.

    Raises:
        FedprogError: A setting is invalid, the sites disagree or are too few, or the data give no fit.
    """
    module, subspace = (
        None if isinstance(settings.get(name), str | None) else settings.pop(name) for name in ("head", "subspace")
    )
    own = UserStages(subspace, *(settings.pop(name, None) for name in ("scores", "regression", "callback")))
    until = settings.pop("until", None) or settings.pop("as_of", None)
    options = {field.name: settings.pop(field.name) for field in fields(ReadOptions) if field.name in settings}
    chosen = from_mapping(Settings, settings)
    check_engine(engine)
    with reporting(None if progress else logging.NullHandler()):
        fleets = named_fleets(sites, **options, as_of=until)
        model = simulate(fleets, chosen, engine, as_head(module, chosen), min_units, checkpoints, own).model
    for text in () if progress else model.summary.warnings:
        warnings.warn(text, FedprogWarning, stacklevel=2)
    return model


def adapt(model: AnyModel, data: Any, *, min_units: int = 1, as_of: str | date | None = None) -> AnyModel:
    """Fit a further calibrator to one site's held-out machines. Nothing leaves the site.

    It weighs the federated model, the site's own lives and, from five failures, a model that the site trains alone.

    Args:
        model: What `fit` or `load` gave.
        data: A `Fleet`, or anything that `read` takes.
        min_units: That of the site's policy, if it took part in training, since its folds follow from that.
        as_of: With timestamps, the date that counts as today. Nothing later is read. By default the latest in the
            tables.

    Returns:
        The adapted model. Its `summary.adapted` says what was gained.

    Raises:
        FedprogError: The data cannot be used, or the model is of an earlier release.
    """
    models, policy = {}, Policy(min_units)
    for part, own, fleet in each_part(model, data, as_of):
        if fleet.outcomes == "assumed":
            text = "does not say which units failed, so each is taken to have failed at its end."
            warnings.warn(printable(f"{fleet.source} {text}"), FedprogWarning, stacklevel=2)
        site = Site("own", fleet.in_unit(own.summary.time_unit), policy=policy).prepared(
            fleet.time_unit and own.summary.time_unit
        )
        models[part] = adapted(site, own, alone_or_reason(site, own, train_alone)[0])
    return with_models(model, models)


def simulate(
    fleets: Mapping[str, Fleet],
    settings: Settings,
    engine: str = "local",
    head: Traced | None = None,
    min_units: int = 1,
    checkpoints: StrPath | None = None,
    own: UserStages | None = None,
) -> Outcome:
    """Train with one simulated node for each fleet."""
    settings, policy = settings.for_sites(len(fleets)), Policy(min_units)
    check_engine(engine)
    if engine == "flower":
        return train_on_flower(fleets, settings, head, min_units, checkpoints, own or UserStages())
    grid = LocalGrid([simulated_site(name, fleet, policy.min_units) for name, fleet in fleets.items()])
    return run_training(grid, settings, head, checkpoints, own=own)


def named_fleets(sites: Sequence[Any] | Mapping[str, Any], **options: Any) -> dict[str, Fleet]:
    """Sites are named after their files or, where those do not tell them apart, numbered."""
    if not isinstance(sites, Mapping):
        listed = [sites] if isinstance(sites, Fleet | str | os.PathLike) or hasattr(sites, "columns") else list(sites)
        paths: list[Any] = [site.source if isinstance(site, Fleet) else site for site in listed]
        given = all(isinstance(site, str | os.PathLike) for site in listed)
        if given or all(isinstance(p, str) and os.path.exists(p) and paths.count(p) == 1 for p in paths):
            names = site_names(paths)
        else:
            names = site_numbers(len(listed))
        sites = dict(zip(names, listed, strict=True))
    return {
        str(name): known_on(site, options.get("as_of")) if isinstance(site, Fleet) else read(site, **options)
        for name, site in sites.items()
    }
