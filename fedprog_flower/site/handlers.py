"""A site's answer to each request of the protocol."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from ..fleet.names import column_key, is_setting
from ..fleet.table import Table
from ..methods.census import CensusSums, verdicts
from ..methods.paths import PathSums
from ..methods.rolling import RelevanceSums
from ..methods.survey import SurveySums
from ..methods.usual import SignSums
from ..numerics.calibration import FACTORS, CoverageSums, ErrorSums, RiskSums
from ..numerics.families import FAMILIES
from ..numerics.lls import Design, LikelihoodSums, MomentSums
from ..numerics.ring import RingState
from ..numerics.scores import WeightSums
from ..numerics.subspace import GapSums, GramSums
from ..protocol import requests
from ..protocol.requests import Remarks
from .judging import Judged
from .policy import Refused
from .prepared import Prepared


@singledispatch
def answer(request: object, site: Prepared) -> Any:
    raise Refused("it does not know this request")


def remarks(request: object, site: Prepared) -> Remarks:
    """A site's verdicts on itself, where the request asks for them."""
    if isinstance(request, requests.Survey) and request.pooled is not None:
        if len(set(map(column_key, request.signals.columns))) < len(request.signals.columns):
            raise Refused("the request names a column twice")  # each copy could be held against another limit
        return verdicts(site.census(request.signals.columns), request.pooled, request.signals.columns)
    if isinstance(request, requests.Verdict):
        own = site.census(request.census.columns)
        return verdicts(own, request.others.plus(own), request.census.columns)
    return ()


@answer.register
def _hello(request: requests.Hello, site: Prepared) -> requests.Profile:
    data = site.data
    if isinstance(data, Table):
        columns, complete = tuple(f"x{i + 1}" for i in range(data.x.shape[1])), not np.isnan(data.x).any()
        return replace(request.blank(), columns=columns, ready_made=True, complete=complete)
    if np.count_nonzero(data.end > 0) < site.least:
        raise Refused("too few of its units are older than 0")
    wanted = None if request.columns is None else {column_key(name) for name in request.columns}

    def asked(name: str, text: bool) -> bool:
        return wanted is None or column_key(name) in wanted or is_setting(name, text=text)

    read = ~np.isnan(data.values).all(axis=0)
    columns = tuple(name for name, has in zip(data.columns, read, strict=True) if has and asked(name, False))
    texts = [text for text in data.texts if asked(text.name, True)]
    levels = tuple(text.indicators[code] for text in texts for code in np.unique(text.codes) if code >= 0)
    return replace(request.blank(), columns=columns, levels=levels, leaks=data.leaks, time_unit=data.time_unit)


@answer.register
def _census(request: requests.Census, site: Prepared) -> CensusSums:
    return site.census(request.columns)


@answer.register
def _stamp(request: requests.Stamp, site: Prepared) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(site.fingerprint), "<u4").astype(float)


@answer.register
def _survey(request: requests.Survey, site: Prepared) -> SurveySums:
    return SurveySums.of(site.fleet, request.signals, request.life, site.least)


@answer.register
def _relevance(request: requests.Relevance, site: Prepared) -> RelevanceSums:
    signals = request.signals
    return RelevanceSums.of(
        site.fleet, site.cleaned(signals).z, site.keys(signals), signals, request.life, request.sampling, site.least
    )


@answer.register
def _ring_turn(request: requests.RingTurn, site: Prepared) -> RingState:
    if request.printed and not site.policy.allow_printed:
        raise Refused("its policy does not allow Algorithm 1 as printed, which reveals readings")
    signals = site.matrix(request.feature_map) if request.printed else site.shareable_matrix(request.feature_map)
    return request.state.after_turn(signals, request.rows, request.printed, site.least)


@answer.register
def _gram(request: requests.Gram, site: Prepared) -> GramSums:
    return GramSums.of(site.matrix(request.feature_map))


@answer.register
def _expectation(request: requests.Expectation, site: Prepared) -> GapSums:
    return GapSums.of(site.shareable_matrix(request.feature_map), request.subspace)


@answer.register
def _weights(request: requests.Weights, site: Prepared) -> WeightSums:
    assert request.feature_map.subspace is not None
    return WeightSums.of(request.feature_map.subspace.weights(site.matrix(request.feature_map)))


@answer.register
def _moments(request: requests.Moments, site: Prepared) -> tuple[MomentSums, ...]:
    designs = [site.design(request.feature_map, request.seed, inputs, offset) for inputs, offset, _ in request.designs]
    if FAMILIES[request.family].log and any((design.time <= 0).any() for design in designs):
        raise Refused(f"the {request.family} family needs times above 0")
    by_fold = (wanted for *_, wanted in request.designs)
    return tuple(MomentSums.of(design, request.family, next(by_fold)) for design in designs)


@answer.register
def _likelihood(request: requests.Likelihood, site: Prepared) -> tuple[Any, ...]:
    return tuple(
        trial.sums(site.design(request.feature_map, request.seed, trial.inputs, trial.offset))
        for trial in request.trials
    )


@answer.register
def _comparison(request: requests.Comparison, site: Prepared) -> ErrorSums:
    return Judged(site, request.feature_map, request.candidates, request.seed).errors(site.least)


@answer.register
def _blending(request: requests.Blending, site: Prepared) -> LikelihoodSums:
    predictor = request.predictor
    assert predictor.blend is not None
    inputs, after, fold = site.held_out(request.feature_map, request.seed, predictor.folds)
    if len(np.unique(after.unit)) < site.least:
        return request.blank()
    elapsed, terms = predictor.elapsed(inputs.age), site.terms(request.feature_map, request.seed, predictor)
    design = Design(inputs.x, elapsed + after.remaining, after.failed, fold, after.unit, after.weight, elapsed)
    if after.bounds is not None:
        design = replace(design, bounds=elapsed[:, None] + after.bounds)
    by_age = after.log_score(predictor.by_age.distribution(inputs, fold))
    return predictor.blend.sums(predictor.regression.family, terms, design, by_age)


@answer.register
def _calibration(request: requests.Calibration, site: Prepared) -> tuple[CoverageSums, ...]:
    return Judged(site, request.feature_map, request.candidates, request.seed).coverage(FACTORS)


@answer.register
def _validation(
    request: requests.Validation, site: Prepared
) -> tuple[ErrorSums, tuple[RiskSums, ...], SignSums, PathSums]:
    judged = Judged(site, request.feature_map, request.candidates, request.seed)
    errors, risks = judged.errors(site.least), judged.risks(request.horizon)
    assert request.feature_map.recipe is not None
    return errors, risks, *judged.usual(request.feature_map.recipe, request.all_units)


@answer.register
def _assessment(request: requests.Assessment, site: Prepared) -> tuple[ErrorSums, CoverageSums]:
    model = request.model
    if not any(map(site.fleet.has, model.summary.sensors)):
        raise Refused("it has none of the model's sensors")
    judged = Judged(site, model.feature_map, (model.by_age(folded=False), model.predictor), None)
    return judged.errors(site.least), judged.coverage(np.ones(1))[1]
