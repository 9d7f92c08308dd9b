"""From connected sites to a model."""

import json
import logging
from collections.abc import Callable

import numpy as np

from ..._version import __version__
from ...base import records
from ...base.constants import DEFAULT, Constants
from ...base.fields import to_mapping
from ...base.text import listing
from ...methods.census import CensusSums
from ...methods.recipe import AGE_TERMS, FeatureMap
from ...model.model import Model
from ...model.summary import HeldOut, Summary
from ...numerics.heads import Linear, Tanh, Traced
from ...numerics.lls import Regression
from ...protocol.requests import Profile
from ..federation.federation import Federation
from ..strategies.lls_regression import not_converged
from . import three_stages
from .selection import Selection, choose
from .standardisation import Standardisation, agree_on_scales, check_latecomer

log = logging.getLogger("fedprog")
_HEADS: dict[type, str] = {Linear: "linear", Tanh: "network", Traced: "custom"}


class _SitesChanged(Exception):
    pass


def train(federation: Federation, head: Traced | None = None) -> Model:
    """Train by `federation.settings`.

    If sites left or joined during a stage, training starts afresh, so that the model is exactly the fit on the sites
    that it names. Once the `restarts` are used up it goes on instead, and the model says so.
    """
    return train_with(DEFAULT, federation, head)


def train_with(constants: Constants, federation: Federation, head: Traced | None) -> Model:
    """As `train`. Other constants than the default ones are for finding out what each is worth."""
    federation.connect()
    restarts = federation.settings.restarts
    while True:
        how = ("sites" + ", masked" * federation.masks) if len(federation.members) > 1 else "site"
        log.info("Training on %d %s: %s", len(federation.members), how, listing(federation.members))
        try:
            return _attempt(constants, federation, head, _watch(federation, may_restart=restarts > 0))
        except _SitesChanged:
            log.info("The set of sites has changed, so training starts afresh.")
            restarts -= 1


def _watch(federation: Federation, may_restart: bool) -> Callable[[Standardisation], None]:
    """What to do between two stages."""
    changes = federation.changes

    def between_stages(standardisation: Standardisation) -> None:
        federation.admit(lambda name: check_latecomer(federation, standardisation, name))
        if federation.changes != changes and may_restart:
            raise _SitesChanged

    return between_stages


def _attempt(
    constants: Constants, federation: Federation, head: Traced | None, between_stages: Callable[[Standardisation], None]
) -> Model:
    at_first = set(federation.members)
    standardisation = agree_on_scales(federation, constants)
    between_stages(standardisation)
    feature_map, movements = three_stages.find_subspace(federation, standardisation, head)
    between_stages(standardisation)
    feature_map = three_stages.find_scores(federation, feature_map)
    between_stages(standardisation)
    baseline, candidates = three_stages.regress(federation, feature_map, head)
    census, profiles = federation.census(), federation.profiles
    between_stages(standardisation)
    selection = choose(
        federation,
        standardisation,
        feature_map,
        baseline,
        candidates,
        three_stages.is_forced(federation.settings, head),
    )
    between_stages(standardisation)
    if partly := sorted((at_first ^ profiles.keys()) | (profiles.keys() ^ federation.members.keys())):
        federation.warn(
            f"Sites kept leaving or joining: {listing(partly)} took part in some stages only. The regression is the "
            "fit on the sites that the model names. Raise 'restarts' to have all stages on the same sites."
        )
    if not selection.candidate.converged:
        federation.warn(not_converged(len(selection.candidate.losses)))
    summary = _summarise(federation, profiles, census, standardisation, feature_map, movements, selection)
    assert isinstance(baseline.final, Regression) and isinstance(baseline.folded, Regression)
    model = Model(
        feature_map, selection.predictor, selection.folded, baseline.final, baseline.folded, selection.limits, summary
    )
    stored: Model = records.decode(*records.encode(model))  # laid out as a loaded one, it gives the same last digits
    return stored


def _summarise(
    federation: Federation,
    profiles: dict[str, Profile],
    census: CensusSums,
    standardisation: Standardisation,
    feature_map: FeatureMap,
    movements: np.ndarray,
    selection: Selection,
) -> Summary:
    assert feature_map.scores is not None
    settings, fit, signals = federation.settings, selection.candidate, standardisation.recipe.signals
    ages = () if fit.final.lifetime else AGE_TERMS
    rank, errors = min(fit.width - len(ages), len(feature_map.scores.variances)), selection.checks.errors
    head = _HEADS[type(fit.final.head)] if isinstance(fit.final, Regression) else "wide"
    return Summary(
        method=settings.method,
        family=settings.family,
        head=head if fit.width else "age only",
        rank=rank,
        penalty=float(fit.penalty),
        sensors=signals.sensors,
        conditions=signals.conditions.names if signals.conditions else (),
        time_unit=standardisation.agreement.time_unit,
        sites=tuple(profiles),
        site_units=tuple(profile.units for profile in profiles.values()),
        failures=round(census.failures),
        typical_life=standardisation.recipe.life,
        longest_life=standardisation.longest,
        converged=fit.converged,
        held_out=HeldOut.of(errors, 1),
        age_only=HeldOut.of(errors, 0),
        coverage=selection.checks.coverage.coverage,
        variances=feature_map.scores.variances,
        movements=movements,
        losses=fit.losses,
        terms=("intercept", *ages, *(f"score {k + 1}" for k in range(rank)), "log scale"),
        estimate=fit.estimate,
        settings=json.dumps(to_mapping(settings)),
        version=__version__,
        notes=tuple(standardisation.agreement.notes),
        warnings=tuple(federation.warnings),
        score=float(errors.gain[1] / errors.rows) if errors.rows else None,
        risk=selection.risk,
        skill=selection.checks.brier.skill,
        verdict=selection.verdict,
        units=round(census.units),
        assumed=round(census.assumed),
        levels=standardisation.agreement.levels,
        path=selection.path,
        masked=federation.masked,
        pinned=tuple(name for name, profile in profiles.items() if profile.pinned),
    )
