"""Algorithm 1: the basis goes from site to site."""

import math
from dataclasses import replace

import numpy as np
from flwr.app import ArrayRecord

from ...base.errors import FederationError
from ...base.fields import check_range
from ...base.text import listing
from ...methods.recipe import View
from ...numerics.subspace import Subspace, movement, random_subspace
from ...protocol.requests import RingState, RingTurn
from ..federation.federation import Federation
from ..federation.round import Round
from .arrays import to_arrays
from .stage import Stage, log


class SequentialSubspace(Stage):
    """Find the dominant subspace in a ring. A hop is a round, and a site that misses its turn is skipped.

    The update carries singular values, and stops when a sweep turns the subspace by less than `tolerance`. With
    `printed` it is the paper's, which stops on the summed residual norm and **shows the next site a unit's readings**.
    By default a small fleet gets up to 24 `sweeps`, and one of 2400 rows or more a single one. `sweep_drops` random
    sites sit out each sweep, as in the paper's straggler study.

    Adds the arrays `basis` (N, rank), `variances`, `noise` and `movements`.
    """

    _patient = False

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
        if self.printed:
            self._federation.warn(
                "Algorithm 1 as printed reveals the readings of each site's last unit to the coordinator and the next "
                "site. Use it to reproduce the paper only."
            )
        self._rng, size = np.random.default_rng(self.seed), self._size()
        self._most = self.sweeps or min(24, math.ceil(2400 / self._rows()))
        self._total_rows = self._rows()
        self._state = RingState(random_subspace(size, min(self.rank, size), self._rng), 0.0, 0.0, 0.0, 0.0)
        self._movements: list[float] = []
        self._heard: set[str] = set()
        self._new_sweep()

    def _new_sweep(self) -> None:
        online = self._federation.online()
        names = [name for name, member in self._federation.members.items() if member.node in online] or list(self.sites)
        out = set(self._rng.permutation(len(names))[: min(self.sweep_drops, len(names) - 1)])
        self._queue = [name for place, name in enumerate(names) if place not in out][::-1]
        self._before = self._state.subspace.basis
        self._state = replace(self._state, squares=0.0, readings=0.0, residual_norm=0.0)

    def _open(self) -> Round[RingState]:
        turn = RingTurn(View(self._view.recipe), self._state, self._total_rows, self.printed)
        return self._federation.open(turn, self._queue[-1:])

    def _update(self, total: RingState | None, changed: bool) -> dict[str, float]:
        name = self._queue.pop()
        if total is not None:
            self._state = total
            self._heard.add(name)
        if self._queue:
            return {}
        state, turned = self._state, movement(self._before, self._state.subspace.basis)
        if state.readings:
            self._state = replace(state, subspace=replace(state.subspace, noise=state.squares / state.readings))
        settled = state.readings > 0 and (state.residual_norm if self.printed else turned) < self.tolerance
        self._movements.append(turned)
        log.debug("sweep %d of up to %d: the subspace turned by %.2g", len(self._movements), self._most, turned)
        self._done = settled or len(self._movements) >= self._most
        self._new_sweep()
        return {"sweep": len(self._movements), "movement": turned, "residual_norm": state.residual_norm}

    def _finish(self) -> ArrayRecord:
        if not self._heard:
            raise FederationError("No site took its turn in the ring. Raise 'timeout' or 'sweeps'.")
        if absent := sorted(set(self.sites) - self._heard):
            self._federation.warn(f"{listing(absent)} missed every turn in the ring, and did not shape the subspace.")
        self.sites, subspace = tuple(sorted(self._heard)), self._state.subspace
        if self.printed:  # it knows no variances, and wide ones make the weights least squares
            subspace = Subspace(subspace.basis, np.full_like(subspace.variances, len(subspace.basis)), subspace.noise)
        return to_arrays(View(self._view.recipe, subspace), movements=np.array(self._movements))
