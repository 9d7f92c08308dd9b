"""The rounds before the three stages, which agree on a recipe."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from flwr.app import ArrayRecord

from ...base.constants import DEFAULT, Constants
from ...base.errors import FederationError, FitError
from ...base.text import listing
from ...methods.features.cases import plan_sampling
from ...methods.features.recipe import FeatureMap, Recipe
from ...methods.preprocessing.census import CensusSums
from ...methods.preprocessing.preprocessor import Conditions, Preprocessor
from ...methods.preprocessing.survey import MEDIAN_BINS, AtRiskSums, SpreadSums, SurveySums
from ...numerics.blur import Blur
from ...numerics.linalg import ratio, unpack
from ...protocol.requests import Census, Survey, Verdict
from ..federation.federation import Federation
from ..strategies.arrays import to_arrays
from .agreement import Agreement, agree
from .method_table import METHODS, blur_of
from .recount import Recounts
from .verdicts import Doubt, act, on_time, refuse_drop_if_pinned

log = logging.getLogger("fedprog")
_MOST_RECENTRINGS = 4
_ROUNDING = 1e-11
"""A spread below this share of the centre is none."""


@dataclass
class Standardisation:
    """What the sites have agreed on before the first stage."""

    recipe: Recipe
    preprocessor: Preprocessor
    agreement: Agreement
    census: CensusSums
    watch: AtRiskSums
    fixed: tuple[tuple[str, float], ...]
    """The columns that have one value throughout, and are therefore not among the signals."""
    recounts: Recounts | None
    """Unless all sites are waited for."""
    surveyed: set[str]
    """The sites of the first survey."""
    blur: Blur
    doubted: tuple[str, ...] = ()
    """Those that stay although their sensors are in doubt."""

    def over(self, sites: Collection[str]) -> "Standardisation":
        """With the counts of these sites."""
        if self.recounts is None:
            return self
        census, watch = self.recounts.of(sites)
        return replace(self, census=census, watch=watch)

    def overlooked(self) -> list[str]:
        """Warnings of columns that were left out as constant, by a survey that had missed the sites where they vary."""
        if self.recounts is None:
            return []
        columns, values, found = _census_of(self.agreement).columns, dict(self.fixed), dict[str, list[str]]()
        unused = [(place, name) for place, name in enumerate(columns) if name not in self.preprocessor.columns]
        for site, own in self.recounts.censuses.items():
            for place, name in unused:
                same = np.isclose(own.medians[place], own.counts[place] * values.get(name, np.nan), 1e-9, 0)
                if own.counts[place] and site not in self.surveyed and (own.ranges[place] or not same):
                    found.setdefault(name, []).append(site)
        return [
            f"The model does not use '{name}', which varies at {listing(sites)} but not at the sites that set the "
            "scales. If it matters, train with the participation 'all'."
            for name, sites in found.items()
        ]

    def weigh_recounts(self, federation: Federation) -> None:
        """Act on the verdicts that have come with them."""
        if self.recounts:
            self.doubted = act(federation, self.recounts.verdicts, early=False)

    @property
    def longest(self) -> float:
        return self.watch.longest(self.recipe.life)


@dataclass
class _Surveyed:
    """As in a Standardisation."""

    preprocessor: Preprocessor
    watch: AtRiskSums
    fixed: tuple[tuple[str, float], ...]
    sites: set[str]


def standardise(federation: Federation) -> ArrayRecord:
    """Agree on the sensors and their scales, for the method in the federation's settings.

    Args:
        federation: The sites of the run, which must hold fleets.

    Returns:
        The arrays that a subspace strategy starts from.

    Raises:
        FedprogError: A setting is invalid, the sites disagree or are too few, or the data give no fit.
    """
    federation.connect()
    standardisation = agree_on_scales(federation)
    standardisation.weigh_recounts(federation)
    return to_arrays(FeatureMap(standardisation.recipe))


def agree_on_scales(federation: Federation, constants: Constants = DEFAULT) -> Standardisation:
    refuse_drop_if_pinned(federation)
    settings, doubted, changes = federation.settings, tuple[str, ...](), -1
    while changes != len(federation.dismissals):  # a site that is dropped has no say in the columns either
        agreement, changes = agree(federation.profiles, settings), len(federation.dismissals)
        federation.standing, federation.heard = (), set()
        census = federation.census(request := _census_of(agreement))
        if not federation.policy and len(federation.members) > 1:
            federation.finish(round_ := federation.open(Verdict(request, census, True, len(federation.members))))
            doubted = act(federation, round_.verdicts, early=not federation.surveyed)
    federation.surveyed = True
    for text in agreement.warnings:
        federation.warn(text)
    exact, blur, units, failures = census, blur_of(federation, census, constants), census.units, census.failures
    census = census.blurred(blur)
    if failures < 2:
        raise FitError(
            f"A model needs at least 2 failures, and the sites' {units:.0f} units have {failures:.0f}. Add failed "
            "units, or check the 'failed' column."
        )
    log.info("Standardising: %d sensors, typical life %.4g", len(agreement.sensors), census.life)
    rough = replace(_rough_preprocessor(agreement, census), constants=constants, measures=agreement.measures)
    recounts = (
        Recounts(federation, request, rough, exact, census.life, set(federation.heard)) if federation.policy else None
    )
    found = _survey(federation, agreement, census, rough)
    method, watch, preprocessor = METHODS[settings.method], found.watch, found.preprocessor.blurred(blur)
    span = float(watch.spans / units * blur.factor("span"))
    sampling = plan_sampling(units, failures, span, watch.silence, method.cases_per_life, constants.cases)
    recipe = method.recipe(federation, preprocessor, census, watch, sampling)
    return Standardisation(
        recipe, preprocessor, agreement, exact, watch, found.fixed, recounts, found.sites, blur, doubted
    )


def check_latecomer(federation: Federation, standardisation: Standardisation, name: str) -> None:
    """Raises FederationError if a site that has just joined is at odds with the others."""
    agree(federation.profiles, federation.settings)
    request = Verdict(_census_of(standardisation.agreement), standardisation.census, False, len(federation.members))
    round_ = federation.ask_each(request, [node := federation.members[name].node])
    if not round_.answered:
        raise FederationError(f"Its figures could not be compared: {round_.troubles.get(node, 'it did not answer')}.")
    on_time(round_.verdicts, federation.profiles)
    choice = federation.settings.doubtful_sites
    if (doubt := Doubt.of(round_.verdicts.get(name, ()))).grades and (
        choice == "drop" or (choice == "auto" and doubt.plain)
    ):
        raise FederationError(doubt.text(name))


def _census_of(agreement: Agreement) -> Census:
    return Census(
        agreement.sensors + agreement.conditions, agreement.time_unit, agreement.measures, len(agreement.conditions)
    )


def _survey(federation: Federation, agreement: Agreement, census: CensusSums, preprocessor: Preprocessor) -> _Surveyed:
    """One round. Conditions take two more: to fit their effect again without outliers, and to measure the rest.

    More follow while a few wild units hold a centre far from all the others.
    """
    notes = agreement.notes
    first = sums = federation.finish(round_ := federation.open(Survey(preprocessor, census.life)))
    values = _fixed_values(preprocessor, first.columns)
    where = " at the sites that set the scales" * bool(federation.members.keys() - round_.heard)
    if fixed := [name for name in preprocessor.loads if name in values]:
        notes.append(f"The effect of these conditions is unknown, as they never change{where}: {listing(fixed)}.")
    if (conditions := preprocessor.conditions) is not None:
        scale, step = (part[~preprocessor.measured] for part in (sums.columns.scale, sums.columns.step))
        varies = scale > 1e-9 * abs(conditions.centre)
        if sums.normal[:, 0].any() and not _conditions_matter(sums, conditions):
            if changing := [name for name in conditions.names if name not in values]:
                notes.append(f"The conditions ({listing(changing)}) do not move the sensors.")
            preprocessor = replace(preprocessor, conditions=None)
        else:
            conditions = replace(conditions, lasting=(step < 0.4 * scale) | ~varies)
            settled = np.where(varies, scale, conditions.scale)
            for _ in range(2):
                conditions = sums.fit_conditions(conditions, settled)
                preprocessor = replace(
                    preprocessor, conditions=conditions, scale=_positive(sums.columns.scale, preprocessor.scale)
                )
                sums = federation.ask(Survey(preprocessor, census.life))
    for _ in range(_MOST_RECENTRINGS):
        low, median, high = (
            MEDIAN_BINS.quantile(sums.columns.medians, q) * preprocessor.scale for q in (0.02, 0.5, 0.98)
        )
        width = np.max([high - low, sums.columns.range, sums.columns.move], axis=0)
        if not (lost := _varies(sums.columns, first.columns, preprocessor) & (abs(median) > 2 * width)).any():
            break
        preprocessor = replace(
            preprocessor,
            centre=preprocessor.centre + median * lost,
            scale=np.where(lost, abs(median), preprocessor.scale),
        )
        first = replace(first, columns=replace(first.columns, robust=first.columns.robust * ~lost))
        sums = federation.ask(Survey(preprocessor, census.life))
    settled_one = _settled_preprocessor(
        preprocessor, sums, _varies(sums.columns, first.columns, preprocessor), agreement
    )
    return _Surveyed(settled_one, sums.watch, tuple(values.items()), round_.heard)


def _fixed_values(rough: Preprocessor, spread: SpreadSums) -> dict[str, float]:
    fixed = (spread.units > 0) & (spread.moving == 0) & (spread.scale <= _ROUNDING * abs(rough.centre))
    return {rough.columns[i]: float(rough.centre[i]) for i in np.flatnonzero(fixed)}


def _rough_preprocessor(agreement: Agreement, census: CensusSums) -> Preprocessor:
    """Any rough scale will do until the spreads are known."""
    sensors, loads = agreement.sensors, agreement.conditions
    centre, swing = ratio(census.medians, census.counts), ratio(census.ranges, census.counts)
    rough, conditions = _positive(swing, _positive(abs(centre), 1)), None
    if loads:
        blank, own = np.zeros(((len(loads) + 1) * (len(loads) + 2) // 2, len(sensors))), slice(len(sensors), None)
        conditions = Conditions(loads, centre[own], rough[own], np.zeros(len(loads), dtype=bool), blank)
    none = np.empty(0)
    return Preprocessor(
        sensors, centre, rough, none, none, conditions, loads, none, none, none, none, True, agreement.time_unit
    )


def _positive(values: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
    return np.where(values > 0, values, otherwise)


def _varies(spread: SpreadSums, first: SpreadSums, preprocessor: Preprocessor) -> np.ndarray:
    """Beyond rounding, and beyond what the conditions explain."""
    return (spread.scale > _ROUNDING * abs(preprocessor.centre)) & (spread.scale > 1e-5 * first.scale)


def _settled_preprocessor(
    rough: Preprocessor, sums: SurveySums, keep: np.ndarray, agreement: Agreement
) -> Preprocessor:
    spread, sensors, notes = sums.columns, keep[rough.measured], agreement.notes
    if not sensors.any():
        raise FitError(f"No sensor varies ({listing(rough.sensors)}). Choose sensors that do.")
    if not sensors.all():
        notes.append(f"Left out as constant: {listing(np.compress(~sensors, rough.sensors), 20)}.")
    # One garbled counter must not set the scale of a column that mostly stands still.
    apart = np.diff([MEDIAN_BINS.quantile(spread.medians, level) for level in (0.1, 0.9)], axis=0)[0] * rough.scale
    scale = _positive(
        np.where(spread.move > 0, np.minimum(spread.scale, np.maximum(4 * spread.move, apart)), spread.scale), 1
    )
    span = max(sums.watch.spans / spread.units.max(), 0.05)
    levels = np.array([MEDIAN_BINS.quantile(spread.medians, level) for level in (0, 1)]) * rough.scale / scale
    return Preprocessor(
        sensors=tuple(name for name, wanted in zip(rough.sensors, sensors, strict=True) if wanted),
        centre=rough.centre[keep],
        scale=scale[keep],
        repeats=np.where(np.isin(rough.columns, agreement.levels), 1, spread.repeat_share)[keep],
        steps=(spread.step / scale)[keep],
        conditions=rough.conditions
        and replace(rough.conditions, coefficients=rough.conditions.coefficients[:, sensors]),
        loads=tuple(name for name, wanted in zip(rough.loads, keep[~rough.measured], strict=True) if wanted),
        rates=(np.maximum(spread.range, spread.move * spread.moving / spread.units.max()) / scale / span)[keep]
        * (spread.moving[keep] > 0),
        levels=levels[:, keep],
        counters=(spread.counters & rough.measured)[keep],
        usual=ratio(spread.usual, spread.units)[keep],
        idles=bool(sums.fatal_stops <= 2 + 2 * sums.harmless_stops),
        time_unit=rough.time_unit,
        constants=rough.constants,
        measures=rough.measures,
    )


def _conditions_matter(sums: SurveySums, conditions: Conditions) -> bool:
    """Whether they explain 2% of some sensor's variance, beyond what chance would."""
    coefficients = sums.fit_conditions(conditions, conditions.scale).coefficients
    rows = unpack(sums.normal, len(coefficients))[:, 0, 0]
    explained = ratio((coefficients.T * sums.right_side).sum(axis=1), rows) - ratio(sums.right_side[:, 0], rows) ** 2
    scale = sums.columns.scale[: len(rows)]
    share = 0.02 + ratio(4 * len(coefficients), rows)
    return bool(((explained > np.minimum(share, 0.9) * scale**2) & (scale > 0)).any())
