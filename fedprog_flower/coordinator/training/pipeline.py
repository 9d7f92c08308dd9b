"""From connected sites to a model."""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._version import __version__
from ...base import records
from ...base.constants import DEFAULT, Constants
from ...base.errors import FitError
from ...base.fields import to_mapping
from ...base.text import listing
from ...methods.diagnostics.warning_limits import FEW_FAILURES
from ...methods.features.recipe import AGE_TERMS
from ...model.model import Model
from ...model.parts import AnyModel, PartsModel
from ...model.summary import HeldOut, Summary
from ...numerics.heads.parametric import Linear, Tanh, Traced
from ...numerics.regression.lls import Regression
from ...protocol.requests import Profile
from ..federation.federation import Federation
from ..federation.round import NotFinite
from ..strategies.lls_regression import not_converged
from . import three_stages
from .own_stages import UserStages, as_head
from .selection import Selection, choose, provisional
from .standardisation import Standardisation, agree_on_scales, check_latecomer
from .three_stages import Fits

log = logging.getLogger("fedprog")
_NUMERICAL = NotFinite, np.linalg.LinAlgError, ArithmeticError, ValueError
_HEADS: dict[type, str] = {Linear: "linear", Tanh: "network", Traced: "custom"}


class _SitesChanged(Exception):
    pass


class _Dismissed(Exception):
    pass


def train(
    federation: Federation,
    head: Any = None,
    *,
    subspace: Any = None,
    scores: Any = None,
    regression: Any = None,
    callback: Callable[[Model, float], object] | None = None,
) -> AnyModel:
    """Run all stages within your own ServerApp. Where the sites name parts, each is trained in turn.

    If all sites are waited for and some left or joined during a stage, training starts afresh, so that the model is
    exactly the fit on the sites that it names. Once the `restarts` are used up it goes on, and the model says so.

    Args:
        federation: The sites and the settings.
        head: A torch module from (rows, 2 + rank) to (rows, 2): the location and the log scale.
        subspace: A strategy in place of the first stage.
        scores: One in place of the second.
        regression: One in place of the third.
        callback: Gets each provisional model and the final one, with the seconds since the start.

    Returns:
        A `Model` or a `PartsModel`.

    Raises:
        FedprogError: A setting is invalid, the sites disagree or are too few, or the data give no fit.
    """
    return train_with(
        DEFAULT, federation, as_head(head, federation.settings), UserStages(subspace, scores, regression, callback)
    )


def train_with(
    constants: Constants, federation: Federation, head: Traced | None, own: UserStages | None = None
) -> AnyModel:
    """As `train`. Other constants than the default ones are for finding out what each is worth."""
    federation.connect()
    if not (parts := federation.parts()):
        return _train_one(constants, federation, head, own)
    models, too_few, common = list[tuple[str, Model]](), list[tuple[str, int]](), list(federation.warnings)
    try:
        for name in parts:
            log.info("Part %d of %d: %s", len(models) + len(too_few) + 1, len(parts), name)
            federation.part, federation.warnings = name, list(dict.fromkeys([*common, *federation.dismissals]))
            try:
                models.append((name, _train_one(constants, federation, head, own)))
            except FitError:
                if (failures := round(federation.census().failures)) >= FEW_FAILURES:
                    raise
                federation.warn(f"It has too few failures ({failures}), and gets no model.")
                too_few.append((name, failures))
    finally:
        federation.part = ""
    if not models:
        counts = listing(f"{name} has {failures}" for name, failures in too_few)
        raise FitError(f"No part has enough failures for a model: {counts}. Add some, or leave 'component-column' out.")
    return PartsModel(tuple(models), tuple(too_few))


def _train_one(constants: Constants, federation: Federation, head: Traced | None, own: UserStages | None) -> Model:
    restarts = 0 if federation.policy else federation.settings.restarts
    before = [text for text in federation.warnings if text not in federation.dismissals]
    while True:
        how = ("sites" + ", masked" * federation.masks) if len(federation.members) > 1 else "site"
        log.info("Training on %d %s: %s", len(federation.members), how, listing(federation.members))
        try:
            return _Attempt(federation, head, own or UserStages(), restarts > 0, federation.changes).run(constants)
        except _SitesChanged:
            log.info("The set of sites has changed, so training starts afresh.")
            restarts -= 1
        except _Dismissed:
            log.info("Training starts afresh without that site.")
            federation.warnings = [*before, *federation.dismissals]
        except _NUMERICAL as error:
            federation.blame(error)
            federation.warnings = [*before, *federation.dismissals]
        finally:
            federation.standing = ()
            federation.save_timeline()


@dataclass
class _Attempt:
    federation: Federation
    head: Traced | None
    own: UserStages
    may_restart: bool
    changes: int
    """The federation's, at the start."""
    behind: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The sites of each stage so far."""

    def run(self, constants: Constants) -> Model:
        federation, head, own, behind = self.federation, self.head, self.own, self.behind
        at_first, before = set(federation.members), len(federation.dismissals)
        self.agreed = agree_on_scales(federation, constants)
        self.dismissed, blur = len(federation.dismissals), self.agreed.blur
        if self.dismissed > before:  # the census was taken anew without them, so nothing need start afresh
            self.changes += self.dismissed - before
            at_first &= federation.members.keys()
        behind["standardisation"] = tuple(sorted(federation.heard))
        self._between_stages()
        found = three_stages.find_subspace(federation, self.agreed, head, own.subspace)
        self.feature_map, self.movements, behind["subspace"] = found
        self._between_stages()
        self.feature_map, behind["scores"] = three_stages.find_scores(federation, self.feature_map, own.scores, blur)
        self._between_stages()
        fits = three_stages.regress(
            federation, self.feature_map, head, own.regression, blur, own.callback and self._show
        )
        self._stand_on(fits)
        self._between_stages()
        forced, show = three_stages.is_forced(federation.settings, head), own.callback and self._show_calibrated
        selection = choose(federation, self.counted, self.feature_map, fits, forced, show)
        self._between_stages()
        self._warn_of_sites(at_first)
        if not selection.candidate.converged:
            federation.warn(not_converged(len(selection.candidate.losses)))
        model: Model = records.decode(*records.encode(self._model(selection)))  # as a loaded one, to the last digit
        if own.callback:
            own.callback(model, federation.seconds)
        return model

    def _between_stages(self) -> None:
        federation = self.federation
        self.agreed.weigh_recounts(federation)
        if len(federation.dismissals) > self.dismissed:
            raise _Dismissed
        federation.admit(lambda name: check_latecomer(federation, self.agreed, name))
        if federation.changes != self.changes and self.may_restart:
            raise _SitesChanged

    def _stand_on(self, fits: Fits) -> None:
        """The model names and counts the sites of its regression."""
        federation, self.fits = self.federation, fits
        self.behind["regression"] = sites = tuple(name for name in fits.sites if name in federation.members)
        self.profiles: dict[str, Profile] = {name: federation.members[name].profile for name in sites}
        self.counted: Standardisation = (
            self.agreed.over(sites) if federation.policy else replace(self.agreed, census=federation.census())
        )

    def _show(self, fits: Fits) -> None:
        self._stand_on(fits)
        fit = (fits.candidates or [fits.baseline])[-1]
        self._show_calibrated(provisional(self.federation, self.counted, fits.baseline, fit))

    def _show_calibrated(self, selection: Selection) -> None:
        assert self.own.callback is not None
        self.own.callback(self._model(selection), self.federation.seconds)

    def _warn_of_sites(self, at_first: set[str]) -> None:
        federation, named = self.federation, self.profiles.keys()
        for text in self.agreed.overlooked():
            federation.warn(text)
        if federation.policy and (absent := sorted(federation.members.keys() - named)):
            federation.warn(
                f"{listing(absent)} had no part in the regression. Machines there that differ from the others' can be "
                "far off." + " The participation 'catch-up' counts slow sites in full." * (not federation.catches_up)
            )
        if not federation.policy and (partly := sorted((at_first ^ named) | (named ^ federation.members.keys()))):
            federation.warn(
                f"Sites kept leaving or joining: {listing(partly)} took part in some stages only. The regression is "
                "the fit on the sites that the model names. Raise 'restarts' to have all stages on the same sites."
            )

    def _model(self, selection: Selection) -> Model:
        baseline, summary = self.fits.baseline, self._summary(selection)
        assert isinstance(baseline.final, Regression) and isinstance(baseline.folded, Regression)
        predictors = selection.predictor, selection.folded, baseline.final, baseline.folded
        return Model(self.feature_map, *predictors, selection.limits, summary)

    def _summary(self, selection: Selection) -> Summary:
        federation, counted, profiles, scores = self.federation, self.counted, self.profiles, self.feature_map.scores
        assert scores is not None
        fit, preprocessor, census = selection.candidate, counted.recipe.preprocessor, counted.census
        ages = () if fit.final.lifetime else AGE_TERMS
        rank, errors = min(fit.width - len(ages), len(scores.variances)), selection.checks.errors
        head = _HEADS[type(fit.final.head)] if isinstance(fit.final, Regression) else "wide"
        stages = self.behind | selection.sites
        return Summary(
            method=federation.settings.method,
            family=fit.final.family,
            head=head if fit.width else "age only",
            rank=rank,
            penalty=float(fit.penalty),
            sensors=preprocessor.sensors,
            conditions=preprocessor.conditions.names if preprocessor.conditions else (),
            time_unit=counted.agreement.time_unit,
            sites=tuple(profiles),
            site_units=tuple(profile.units for profile in profiles.values()),
            failures=round(census.failures),
            typical_life=counted.recipe.life,
            longest_life=counted.longest,
            converged=fit.converged,
            held_out=HeldOut.of(errors, 1),
            age_only=HeldOut.of(errors, 0),
            coverage=selection.checks.coverage.coverage,
            variances=scores.variances,
            movements=self.movements,
            losses=fit.losses,
            terms=("intercept", *ages, *(f"score {k + 1}" for k in range(rank)), "log scale"),
            estimate=fit.estimate,
            settings=json.dumps(self._settings()),
            version=__version__,
            notes=self._notes(),
            warnings=tuple(federation.warnings),
            score=float(errors.gain[1] / errors.rows) if errors.rows else None,
            risk=selection.risk,
            skill=selection.checks.brier.skill,
            verdict=selection.verdict,
            units=round(census.units),
            assumed=round(census.assumed),
            levels=counted.agreement.levels,
            path=selection.path,
            masked=federation.masked,
            pinned=tuple(name for name, profile in profiles.items() if profile.pinned),
            step=census.step,
            dates=(min(dates), max(dates))
            if (dates := [day for own in profiles.values() for day in own.dates])
            else (),
            lead_times=selection.lead_times,
            dropped=tuple(federation.dismissals),
            other_sites=tuple((stage, sites) for stage, sites in stages.items() if sites != tuple(profiles)),
        )

    def _settings(self) -> dict[str, Any]:
        """The sites get the model, and have no business with the coordinator's paths."""
        given = to_mapping(replace(self.federation.settings, timeline=None))
        return given | ({"links": Path(str(given["links"])).name} if "links" in given else {})

    def _notes(self) -> tuple[str, ...]:
        notes, census = list(self.counted.agreement.notes), self.counted.census
        if census.assumed:
            notes.append(
                f"No table says which units failed, so {'all ' * (census.assumed == census.units)}{census.assumed:.0f} "
                "were taken to have failed at their last row. If some were still running, mark them: see "
                "'failed-column'."
            )
        notes += [
            f"The stage '{stage}' was that of {type(own).__name__}." for stage, own in self.own.strategies.items()
        ]
        return tuple(notes)
