"""The long-run cost of four policies for maintaining a part, estimated from lives of which some are censored."""

import numpy as np

from ..numerics.linalg import ratio
from .looks import Looks
from .rule import Cycle, Rule

POLICIES = "plan", "fixed_interval", "run_to_failure", "foresight"
_FEW_AT_RISK = 3
"""While lives are still to come under watch, no fewer count as at risk, or one early end would stand for all."""


def cost_rates(
    rule: Rule, looks: Looks, due_in: np.ndarray, weights: np.ndarray, dearer: np.ndarray | float = 1.0
) -> np.ndarray:
    """(POLICIES, draws) For one machine and a unit of time. `weights` are (draws, lives).

    Each life's failure is `dearer` than the rule's by a factor. A life that a policy would have ended before its
    replay began is no evidence on that policy.
    """
    fleet, end, entry = looks.fleet, looks.fleet.end, looks.entry
    due = np.flatnonzero(np.isfinite(due_in))
    lives, firsts = np.unique(looks.life[due], return_index=True)
    planned, at_once = np.full(len(fleet), np.inf), np.zeros(len(fleet), dtype=bool)
    planned[lives] = (looks.age + due_in)[due[firsts]]
    at_once[lives] = (due[firsts] == np.searchsorted(looks.life, lives)) & (entry[lives] > rule.timing.every)

    rng = np.random.default_rng(0)

    def rates(service: np.ndarray | float, counted: np.ndarray, interval: float, failure: float) -> np.ndarray:
        dear = failure * (dearer if failure > rule.planned else 1)
        serviced = np.where(fleet.failed, service < end, service <= end)
        cost, stop = np.where(serviced, rule.planned, dear * fleet.failed), np.minimum(service, end)
        if not (counted := counted & looks.replayed).any():
            return np.full(len(weights), np.nan)
        beyond = rule.cycle(interval, float(stop[counted].max()))
        beyond = Cycle(min(beyond.cost, max(failure, rule.planned * np.isfinite(interval))), beyond.length)
        # Resampling cannot show a failure that was never seen, so each draw but the first gets half of one on average.
        unseen = np.append(0, rng.gamma(0.5, size=len(weights) - 1)) / counted.sum() * max(failure - rule.planned, 0)
        unseen *= np.isfinite(interval) or np.isfinite(service).any()
        return _rates(entry[counted], stop[counted], cost[counted], weights[:, counted], beyond, unseen)

    every = np.ones(len(fleet), dtype=bool)
    return np.array(
        [
            rates(planned, ~at_once, rule.interval, rule.failure),
            rates(rule.interval, entry <= rule.interval, rule.interval, rule.failure),
            rates(np.inf, every, np.inf, rule.failure),
            rates(np.inf, every, np.inf, min(rule.planned, rule.failure)),
        ]
    )


def _rates(
    entry: np.ndarray, stop: np.ndarray, cost: np.ndarray, weights: np.ndarray, beyond: Cycle, more: np.ndarray
) -> np.ndarray:
    """The mean cost of a cycle over its mean length, by the Aalen-Johansen estimator. A censored cycle has no cost.

    The share that outlasts all those seen ends as `beyond`. Each draw's cost is `more`.
    """
    order, by_entry = np.lexsort((cost == 0, stop)), np.argsort(entry)
    stop, cost, own = stop[order], cost[order], weights[:, order]
    entered = np.cumsum(weights[:, by_entry], axis=1)[:, np.searchsorted(entry[by_entry], stop, "right") - 1]
    gone = np.cumsum(own, axis=1) - own
    at_risk = np.maximum(entered - gone, np.minimum(weights.sum(axis=1, keepdims=True) - gone, _FEW_AT_RISK))
    left = np.cumprod(1 - ratio(own * (cost > 0), at_risk), axis=1)
    ending = -np.diff(left, axis=1, prepend=1)
    total, length = ending @ cost + left[:, -1] * beyond.cost, ending @ stop + left[:, -1] * beyond.length
    return (total + more) / np.maximum(length, 1e-9 * beyond.length)
