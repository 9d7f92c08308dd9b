"""A site's answer to each request of the protocol."""

from dataclasses import replace
from functools import singledispatch
from typing import Any

import numpy as np

from .. import protocol
from ..data.fleet import column_key
from ..data.matrix import Table
from ..methods.agreement import is_setting
from ..methods.predictor import ReachSums
from ..methods.rolling import RelevanceSums
from ..methods.survey import SurveySums, unit_quantiles
from ..numerics.calibration import FACTORS, CoverageSums, ErrorSums
from ..numerics.families import FAMILIES
from ..numerics.lls import LikelihoodSums, MomentSums
from ..numerics.scores import WeightSums
from ..numerics.subspace import GapSums, GramSums, memory_update, printed_update
from .judging import coverage_sums, error_sums, new_data_predictors
from .policy import Refused
from .prepared import Prepared


@singledispatch
def answer(request: object, site: Prepared) -> Any:
    raise Refused("it does not know this request")


@answer.register
def _hello(request: protocol.Hello, site: Prepared) -> protocol.Profile:
    data = site.data
    profile = replace(request.blank(), units=float(len(data)), failures=float(data.failed.sum()))
    if isinstance(data, Table):
        blank, columns = np.zeros(data.x.shape[1]), tuple(f"x{i + 1}" for i in range(data.x.shape[1]))
        complete = not np.isnan(data.x).any()
        return replace(
            profile, columns=columns, ready_made=True, complete=complete, counts=blank, medians=blank, ranges=blank
        )
    wanted = None if request.columns is None else {column_key(name) for name in request.columns}
    columns = tuple(name for name in data.columns if wanted is None or column_key(name) in wanted or is_setting(name))
    low, median, high = unit_quantiles(data, data.select(columns), [0.1, 0.5, 0.9])
    lives, steps = data.end[data.end > 0], np.diff(data.starts) - 1
    spans = (data.age[data.last_rows] - data.age[data.starts[:-1]]) / np.maximum(steps, 1)
    if len(lives) < site.policy.min_units:
        raise Refused("too few of its units are older than 0")
    spans = np.where(steps > 0, spans, data.end)[data.end > 0]
    return replace(
        profile,
        columns=columns,
        leaks=data.leaks,
        time_unit=data.time_unit,
        log_life=float(np.log(lives).mean()),
        log_step=float(np.log(spans).mean()),
        counts=(~np.isnan(median)).sum(axis=0).astype(float),
        medians=np.nansum(median, axis=0),
        ranges=np.nansum(high - low, axis=0),
    )


@answer.register
def _survey(request: protocol.Survey, site: Prepared) -> SurveySums:
    return SurveySums.of(site.fleet, request.signals, request.life, site.policy.min_units)


@answer.register
def _relevance(request: protocol.Relevance, site: Prepared) -> RelevanceSums:
    return RelevanceSums.of(site.fleet, site.signals(request.signals), request.life, request.per_life)


@answer.register
def _ring_turn(request: protocol.RingTurn, site: Prepared) -> protocol.RingState:
    if request.printed and not site.policy.allow_printed:
        raise Refused("its policy does not allow Algorithm 1 as printed, which reveals readings")
    signals = site.matrix(request.view) if request.printed else site.shareable_matrix(request.view)
    state = request.state
    signals = signals[~np.isnan(signals).all(axis=1)]
    subspace, held, residuals = state.subspace, state.held, np.zeros_like(signals)
    if request.printed:
        basis = subspace.basis
        for row, signal in enumerate(signals):
            basis, residuals[row] = printed_update(basis, signal)
        subspace = replace(subspace, basis=np.linalg.qr(basis)[0])  # against the drift of rounding
    elif len(signals):
        block = max(np.clip(request.rows // 10, 1, 64), site.policy.min_units)
        for rows in np.array_split(np.arange(len(signals)), max(len(signals) // int(block), 1)):
            keep = (1 - 1 / max(request.rows, 2)) ** len(rows)
            subspace, held, residuals[rows] = memory_update(subspace, held, signals[rows], keep)
    squares = np.square(residuals).sum(axis=1)
    norms = np.sqrt(squares / np.maximum(np.nansum(signals**2, axis=1), 1e-300))
    totals = (
        state.squares + squares.sum(),
        state.readings + (~np.isnan(signals)).sum(),
        state.residual_norm + norms.sum(),
    )
    return protocol.RingState(subspace, held, *map(float, totals))


@answer.register
def _gram(request: protocol.Gram, site: Prepared) -> GramSums:
    return GramSums.of(site.matrix(request.view))


@answer.register
def _expectation(request: protocol.Expectation, site: Prepared) -> GapSums:
    return GapSums.of(site.shareable_matrix(request.view), request.subspace)


@answer.register
def _weights(request: protocol.Weights, site: Prepared) -> WeightSums:
    assert request.view.subspace is not None
    return WeightSums.of(request.view.subspace.weights(site.matrix(request.view)))


@answer.register
def _moments(request: protocol.Moments, site: Prepared) -> tuple[MomentSums, ...]:
    designs = [site.design(request.view, request.seed, inputs, offset) for inputs, offset in request.designs]
    if FAMILIES[request.family].log and any((design.time <= 0).any() for design in designs):
        raise Refused(f"the {request.family} family needs times above 0")
    return tuple(MomentSums.of(design, request.family) for design in designs)


@answer.register
def _likelihood(request: protocol.Likelihood, site: Prepared) -> tuple[LikelihoodSums, ...]:
    return tuple(
        LikelihoodSums.of(site.design(request.view, request.seed, fit.head.inputs, fit.offset), fit)
        for fit in request.regressions
    )


@answer.register
def _validation(request: protocol.Validation, site: Prepared) -> tuple[ErrorSums, ReachSums]:
    assert request.view.recipe is not None
    x, _, outcomes = site.cuts(request.view)
    reach = ReachSums.of(site.fleet, site.signals(request.view.recipe.signals), outcomes.unit, request.view.distance(x))
    return error_sums(site, request.view, request.candidates, request.seed, site.policy.min_units), reach


@answer.register
def _calibration(request: protocol.Calibration, site: Prepared) -> CoverageSums:
    return coverage_sums(site, request.view, request.predictor, request.seed, FACTORS)


@answer.register
def _assessment(request: protocol.Assessment, site: Prepared) -> tuple[ErrorSums, CoverageSums]:
    model = request.model
    if not {column_key(name) for name in model.summary.sensors} & {column_key(name) for name in site.fleet.columns}:
        raise Refused("it has none of the model's sensors")
    errors = error_sums(site, model.view, new_data_predictors(model), None, site.policy.min_units)
    return errors, coverage_sums(site, model.view, model.predictor, None, np.ones(1))
