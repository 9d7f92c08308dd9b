"""Algorithm 1: the basis goes from site to site."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from flwr.app import ArrayRecord

from ...base.errors import FederationError
from ...base.fields import check_range
from ...base.text import listing
from ...methods.features.recipe import FeatureMap
from ...numerics.pca.ring import RingProgress, RingState
from ...numerics.pca.subspace import Subspace, random_subspace
from ...protocol.cohort import Cohort
from ...protocol.requests import SETTLED, RingEnd, RingPlan, RingResult, RingTurn, SealedTurn
from ..federation.federation import Federation
from ..federation.round import Round
from .arrays import given_subspace, to_arrays
from .stage import Stage, log

_MOST_SWEEPS, _ENOUGH_ROWS = 24, 2400
"""By default the ring sweeps until it has folded in so many rows."""
_TRACE = 1e-9
"""The rows that a basis without variances counts for: it fills gaps, and keeps the axes that the first rows lack."""


class SequentialSubspace(Stage):
    """Find the dominant subspace in a ring. A hop is a round, and a site that misses its turn is skipped.

    In a masked run the state is sealed for the next site. So a silent site is asked again, the ring starts afresh if
    one is lost, and there are no arrays before the end.

    Adds the arrays `basis` (columns, rank), `variances`, `noise` and `movements`. A given `basis` is the start.

    Args:
        rank: The number of axes.
        sweeps: The most passes over all sites. By default 24 for a small fleet, and one from 2400 rows on.
        tolerance: It stops when a sweep turns the subspace by less.
        printed: Use the paper's update, which stops on the summed residual norm and **shows the next site a unit's
            readings**. Ours carries singular values.
        sweep_drops: So many random sites sit out each sweep, as in the paper's straggler study.
        seed: Fixes the random start.
        federation: The sites of the run. Without one, each `start` makes its own from the grid.

    Raises:
        FedprogError: An argument is out of range.
    """

    def __init__(
        self,
        rank: int,
        *,
        sweeps: int | None = None,
        tolerance: float = 1e-6,
        printed: bool = False,
        sweep_drops: int = 0,
        seed: int = 0,
        federation: Federation | None = None,
    ) -> None:
        super().__init__(federation)
        check_range("rank", rank, 1)
        check_range("sweeps", sweeps, 1)
        self.rank, self.sweeps, self.tolerance, self.printed = rank, sweeps, tolerance, printed
        self.sweep_drops, self.seed = sweep_drops, seed

    def summary(self) -> None:
        log.info("Subspace: %s ring, rank %d", "printed" if self.printed else "sequential", self.rank)

    def _begin(self) -> None:
        profiles = self._federation.profiles
        if declining := [name for name, profile in profiles.items() if not profile.allows_ring]:
            raise FederationError(
                f"The policy of {listing(declining)} allows no ring, which is the default of a pinned site. Use the "
                "parallel subspace, or have 'allow-ring' set there."
            )
        if self.sweep_drops and any(profile.pinned for profile in profiles.values()):
            raise FederationError("Pinned sites must all have their turn in each sweep. Leave 'sweep-drops' at 0.")
        if self.printed:
            self._federation.warn(
                "Algorithm 1 as printed reveals the readings of each site's last unit to the next site and the "
                "coordinator. Use it to reproduce the paper only."
            )
        self._rng, size, rows = np.random.default_rng(self.seed), self._size(), self._rows()
        start = RingState(random_subspace(size, min(self.rank, size), self._rng), 0.0)
        if given := given_subspace(self._start, start.subspace):
            start = RingState(given, rows if "variances" in self._start else _TRACE)
        self._cohort: Cohort | None = self._federation.cohort() if self._federation.masks else None
        sweeps = int(self.sweeps or min(_MOST_SWEEPS, math.ceil(_ENOUGH_ROWS / rows)))
        feature_map, sites, order = (
            FeatureMap(self._feature_map.recipe),
            len(self._federation.members),
            (int(self.seed), int(self.sweep_drops)),
        )
        self._plan = RingPlan(feature_map, start, rows, bool(self.printed), float(self.tolerance), sweeps, sites, order)
        self._progress, self._ciphertext, self._swept, self._ending = RingProgress.starting(start), b"", 0, False
        self._heard: set[str] = set()
        self._queue = self._sweep()

    def _sweep(self) -> list[str]:
        """The sites that get a turn, the first at the end."""
        members, online = self._federation.members, self._federation.online()
        chosen = self._federation.choose("ring")
        names = [name for name in chosen if self._cohort or members[name].node in online] or chosen
        out = set(self._rng.permutation(len(names))[: min(self.sweep_drops, len(names) - 1)])
        return [name for place, name in enumerate(names) if place not in out][::-1]

    def _open(self) -> Round[Any]:
        (round_ := self._next_round()).needed = False
        return round_

    def _next_round(self) -> Round[Any]:
        federation = self._federation
        if not self._cohort:
            turn = RingTurn(self._plan.feature_map, self._progress.state, self._plan.rows, self.printed)
            return federation.open(turn, self._queue[-1:])
        if federation.cohort() != self._cohort:  # the ciphertext can no longer be opened
            self._begin()
        if not self._ciphertext and (end := federation.open(RingEnd(self._plan))).replayed is not None:
            return end
        if self._ending:
            return self._open_end(complete=True)
        name, ends_sweep = self._queue.pop(), not self._queue
        self._queue = self._queue or self._sweep()
        return federation.open(SealedTurn(self._plan, self._queue[-1], ends_sweep), [name], self._ciphertext)

    def _open_end(self, complete: bool) -> Round[RingResult]:
        if len(self._heard) < min(2, self._plan.sites):
            raise FederationError(
                "Fewer than two sites had a turn in the ring, so its subspace would be one site's own. Allow more "
                "rounds or sweeps."
            )
        return self._federation.open(RingEnd(self._plan, complete), ciphertext=self._ciphertext)

    def _update(self, total: Any, changed: bool) -> dict[str, float]:
        return self._update_sealed(total) if self._cohort else self._update_open(total)

    def _update_open(self, state: RingState | None) -> dict[str, float]:
        name = self._queue.pop()
        if state is not None:
            self._progress = replace(self._progress, state=state)
            self._heard.add(name)
        if self._queue:
            return {}
        residual_norm = self._progress.state.residual_norm
        self._progress, self._swept = self._progress.after_sweep(self.printed, self.tolerance), self._swept + 1
        turned = float(self._progress.movements[-1])
        log.debug("sweep %d of up to %d: the subspace turned by %.2g", self._swept, self._plan.sweeps, turned)
        self._done, self._queue = self._progress.settled or self._swept >= self._plan.sweeps, self._sweep()
        return {"sweep": self._swept, "movement": turned, "residual_norm": residual_norm}

    def _update_sealed(self, total: RingResult | tuple[()] | None) -> dict[str, float]:
        if total is None:
            self._begin()
            return {}
        if isinstance(total, RingResult):
            assert self._cohort is not None
            movements = total.movements[: round(total.sweeps)]
            self._progress = RingProgress(RingState(total.subspace, 0.0), total.subspace.basis, movements)
            self._heard, self._done = set(np.compress(total.visited > 0, self._cohort.names).tolist()), True
            return {}
        ((node, reply),) = self._round.replies.items()
        self._ciphertext, name = reply.sealed, self._round.name(node)
        self._heard.add(name)
        if not (isinstance(turn := self._round.request, SealedTurn) and turn.ends_sweep):
            return {}
        self._swept += 1
        log.debug("sweep %d of up to %d", self._swept, self._plan.sweeps)
        self._ending = SETTLED in self._round.verdicts.get(name, ()) or self._swept >= self._plan.sweeps
        return {"sweep": self._swept}

    def _arrays(self) -> ArrayRecord | None:
        if not self._heard or (self._cohort and not self._done):
            return None
        subspace = self._progress.state.subspace
        if self.printed:  # it knows no variances, and wide ones make the weights least squares
            subspace = Subspace(subspace.basis, np.full_like(subspace.variances, len(subspace.basis)), subspace.noise)
        return to_arrays(FeatureMap(self._feature_map.recipe, subspace), movements=self._progress.movements)

    def _finish(self) -> ArrayRecord | None:
        if self._cohort and not self._done:  # it was stopped short
            (end := self._open_end(complete=self._ending)).needed = False
            self._update_sealed(self._federation.close(end, self._federation.send(end.messages())))
        if not self._heard:
            raise FederationError("No site took its turn in the ring. Raise 'timeout', 'deadline' or 'sweeps'.")
        if absent := sorted(self._federation.members.keys() - self._heard):
            say = log.info if self._federation.policy else self._federation.warn
            say(f"{listing(absent)} missed every turn in the ring, and did not shape the subspace.")
        self.sites = tuple(sorted(self._heard))
        return self._arrays()
