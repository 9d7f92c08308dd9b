"""Judging predictions against known lives, from sums: their errors, their risks and their intervals."""

import numpy as np

from ..base.records import record
from ..numerics.linalg import ratio
from ..numerics.survival.distribution import RemainingLife
from ..numerics.survival.outcomes import Outcomes

AGE_KNOTS = np.array([0.0, 0.4, 0.8, 1.2])
"""In typical lives. The coverage is counted near each."""
LEVELS = np.array([0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
NOMINAL = 4
"""The position in LEVELS of the interval that is reported."""
RISK_EDGES = np.array([0.003, 0.01, 0.03, 0.1, 0.3, 0.6, 0.9])
"""Between the classes of predicted risk."""
HORIZONS = np.array([0.025, 0.05, 0.1, 0.2, 0.4, 0.8])
"""In typical lives: those at which the risks are judged."""
_INTERVALS = 8
_HEDGE = 0.02


@record
class ErrorSums:
    """Sums over units, for each candidate. The first candidate is the baseline."""

    units: float
    rows: float
    gain: np.ndarray
    """The candidate's log score less the baseline's. It is hedged with 2% of the baseline, so that one wild miss
    cannot decide."""
    failures: float
    relative: np.ndarray
    """This and `squared` count failed units only, each alike."""
    squared: np.ndarray
    log_errors: np.ndarray
    """Of the last candidate's `log_errors`: their number, their sum, and that of their squares."""

    @staticmethod
    def zeros(candidates: int) -> "ErrorSums":
        blank = np.zeros(candidates)
        return ErrorSums(0.0, 0.0, blank, 0.0, blank, blank, np.zeros(3))

    @staticmethod
    def of(outcomes: Outcomes, candidates: list[RemainingLife], min_units: int) -> "ErrorSums":
        miss = outcomes.remaining - np.array([rul.median() for rul in candidates])
        scores = np.array([outcomes.log_score(rul) for rul in candidates])
        gain = outcomes.per_unit(np.logaddexp(scores - scores[0] + np.log1p(-_HEDGE), np.log(_HEDGE)))
        rows, failed = outcomes.per_unit(np.ones(len(outcomes.unit))), outcomes.per_unit(outcomes.failed) > 0
        shown = failed * (failed.sum() >= min_units) / rows
        relative, squared = (
            outcomes.per_unit(errors * outcomes.failed) @ shown
            for errors in (abs(miss) / (outcomes.age + outcomes.remaining), np.minimum(abs(miss), 1e100) ** 2)
        )
        totals = float(len(rows)), float(rows.sum()), gain.sum(axis=1)
        logs = log_errors(outcomes, miss[-1]) if shown.any() else np.empty(0)
        return ErrorSums(
            *totals, float((shown > 0).sum()), relative, squared, np.array([len(logs), logs.sum(), logs @ logs])
        )


def log_errors(outcomes: Outcomes, miss: np.ndarray) -> np.ndarray:
    """For each failed unit, the log of its mean relative error."""
    errors = outcomes.per_unit(abs(miss) / (outcomes.age + outcomes.remaining)) / outcomes.per_unit(np.ones(len(miss)))
    return np.log(np.clip(errors, 1e-3, 1e3))[outcomes.per_unit(outcomes.failed) > 0]


@record
class RiskSums:
    """For each class of predicted risk: its units and rows, their risk, and a life table of what became of them."""

    units: np.ndarray
    rows: np.ndarray
    predicted: np.ndarray
    at_risk: np.ndarray
    """(classes, intervals of the horizon) A row that is censored within an interval counts for its part of it."""
    failing: np.ndarray

    @staticmethod
    def zeros() -> "RiskSums":
        classes = len(RISK_EDGES) + 1
        return RiskSums(*np.zeros((3, classes)), *np.zeros((2, classes, _INTERVALS)))

    @staticmethod
    def of(outcomes: Outcomes, rul: RemainingLife, horizon: float, min_units: int) -> "RiskSums":
        risk = rul.failure_probability(horizon)
        within = np.searchsorted(RISK_EDGES, risk) == np.arange(len(RISK_EDGES) + 1)[:, None]
        units = (outcomes.per_unit(within) > 0).sum(axis=1, dtype=float)
        units *= units >= min_units
        weights, (lived, ended) = within * outcomes.weight * (units > 0)[:, None], _life_table(outcomes, horizon)
        failing = outcomes.failed[:, None] & ended
        return RiskSums(
            units, weights.sum(axis=1), weights @ risk, weights @ np.maximum(lived, failing), weights @ failing
        )

    @property
    def observed(self) -> np.ndarray:
        """The actuarial estimate of the share that failed within the horizon."""
        return 1 - np.prod(1 - ratio(self.failing, self.at_risk), axis=1)


@record
class BrierSums:
    """For each of HORIZONS and its intervals: the rows' time at risk in one, and those that are censored within it."""

    at_risk: np.ndarray
    censored: np.ndarray
    squares: np.ndarray
    """(2, horizons, intervals + 1) The squared errors of the risks by age alone and by the model, for the rows that
    failed in each interval, and last for those that outlived the horizon."""

    @staticmethod
    def zeros() -> "BrierSums":
        at_risk, censored = np.zeros((2, len(HORIZONS), _INTERVALS))
        return BrierSums(at_risk, censored, np.zeros((2, len(HORIZONS), _INTERVALS + 1)))

    @staticmethod
    def of(outcomes: Outcomes, candidates: list[RemainingLife], life: float) -> "BrierSums":
        sums, failed, weight = BrierSums.zeros(), outcomes.failed[:, None], outcomes.weight
        for j, horizon in enumerate(HORIZONS * life):
            lived, ended = _life_table(outcomes, horizon)
            sums.at_risk[j], sums.censored[j] = weight @ lived, weight @ (ended & ~failed)
            errors = np.array([rul.failure_probability(horizon) for rul in candidates]) - ended.any(axis=1)
            sums.squares[:, j] = (weight * errors**2) @ np.column_stack([ended & failed, ~ended.any(axis=1)])
        return sums

    @property
    def scores(self) -> np.ndarray:
        """(2, horizons) The summed Brier scores. As in Graf et al. (1999), a row makes up for those censored before."""
        watched = np.exp(-np.cumsum(ratio(self.censored, self.at_risk), axis=1))
        watched = np.column_stack([np.ones(len(watched)), watched, watched[:, -1]])
        return ratio(self.squares, (watched[:, 1:] + watched[:, :-1]) / 2).sum(axis=2)

    @property
    def skill(self) -> float | None:
        """The share by which the Brier score lies below that of the age alone."""
        by_age, own = self.scores.sum(axis=1)
        return float(1 - own / by_age) if by_age > 0 else None


@record
class CoverageSums:
    """For each of AGE_KNOTS: its rows, and (knots, levels) those outside each interval."""

    rows: np.ndarray
    misses: np.ndarray

    @staticmethod
    def of(outcomes: Outcomes, rul: RemainingLife, life: float, min_units: int) -> "CoverageSums":
        weights = np.array([np.interp(outcomes.age / life, AGE_KNOTS, hat) for hat in np.eye(len(AGE_KNOTS))])
        shown = (outcomes.per_unit(weights) > 0).sum(axis=1) >= min_units  # at late ages only a few units are left
        weights *= shown[:, None] * outcomes.weight
        return CoverageSums(weights.sum(axis=1), weights @ chance_outside(outcomes, rul, LEVELS[:, None]).T)

    @property
    def coverage(self) -> np.ndarray:
        """(knots, levels) The share of rows inside each interval; NaN where there are none."""
        return 1 - ratio(self.misses, self.rows[:, None], np.nan)


@record
class CheckSums:
    """All that is told of a model's predictions, beside those by the age alone."""

    errors: ErrorSums
    brier: BrierSums
    risks: tuple[RiskSums, ...]
    """At `checked_horizons`."""
    coverage: CoverageSums

    @staticmethod
    def zeros() -> "CheckSums":
        coverage = CoverageSums(np.zeros(len(AGE_KNOTS)), np.zeros((len(AGE_KNOTS), len(LEVELS))))
        return CheckSums(ErrorSums.zeros(2), BrierSums.zeros(), (RiskSums.zeros(),) * (1 + len(HORIZONS)), coverage)

    @staticmethod
    def of(outcomes: Outcomes, both: list[RemainingLife], life: float, horizon: float, min_units: int) -> "CheckSums":
        """`both` are the distributions by the age alone and by the model."""
        risks = tuple(RiskSums.of(outcomes, both[1], each, min_units) for each in checked_horizons(horizon, life))
        coverage = CoverageSums.of(outcomes, both[1], life, min_units)
        return CheckSums(ErrorSums.of(outcomes, both, min_units), BrierSums.of(outcomes, both, life), risks, coverage)


def checked_horizons(horizon: float, life: float) -> np.ndarray:
    """The one that is shown, and then HORIZONS."""
    return np.append(horizon, HORIZONS * life)


def chance_outside(outcomes: Outcomes, rul: RemainingLife, level: np.ndarray) -> np.ndarray:
    """That each row ends outside the central interval. The model fills in what is not known of its end."""
    (early, late), tail = np.exp(rul.log_survival(outcomes.span.T)), (1 - level) / 2
    late = late * outcomes.failed
    return 1 - ratio(np.clip(early, tail, 1 - tail) - np.clip(late, tail, 1 - tail), early - late)


def _life_table(outcomes: Outcomes, horizon: float) -> tuple[np.ndarray, np.ndarray]:
    """(rows, intervals of the horizon) The share of each that a row lived, and whether it ended there."""
    # Off the round numbers, so that rounding does not decide on which side of an edge a failure falls.
    lived = np.clip(outcomes.remaining[:, None] / horizon * _INTERVALS - 1e-9, 1e-12, None) - np.arange(_INTERVALS)
    return np.clip(lived, 0, 1), (lived > 0) & (lived < 1)
