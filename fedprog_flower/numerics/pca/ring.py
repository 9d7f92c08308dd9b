"""Algorithm 1 from site to site: what is handed on, a site's turn, and the end of a sweep."""

from dataclasses import replace

import numpy as np

from ...base.records import record
from .subspace import Subspace, memory_update, movement, printed_update

_MOST_BLOCK_ROWS, _BLOCKS = 64, 10
"""Rows are folded in by blocks, which is quicker. A small fleet still gets so many blocks a sweep."""


@record
class RingState:
    """What one site hands to the next. The last three add up over a sweep."""

    subspace: Subspace
    held: float
    """The rows that the subspace remembers."""
    squares: float = 0.0
    readings: float = 0.0
    residual_norm: float = 0.0
    """The paper's convergence measure e."""

    def after_turn(self, signals: np.ndarray, rows: float, printed: bool, least: int) -> "RingState":
        """With a site's signals (rows, N) folded in, `least` or more at a time. `rows` are the whole federation's."""
        signals = signals[~np.isnan(signals).all(axis=1)]
        subspace, held, residuals = self.subspace, self.held, np.zeros_like(signals)
        if printed:
            basis = subspace.basis
            for row, signal in enumerate(signals):
                basis, residuals[row] = printed_update(basis, signal)
            subspace = replace(subspace, basis=np.linalg.qr(basis)[0])  # against the drift of rounding
        elif len(signals):
            size = int(max(np.clip(rows // _BLOCKS, 1, _MOST_BLOCK_ROWS), least))
            for block in np.array_split(np.arange(len(signals)), max(len(signals) // size, 1)):
                keep = (1 - 1 / max(rows, 2)) ** len(block)
                subspace, held, residuals[block] = memory_update(subspace, held, signals[block], keep)
        squares = np.square(residuals).sum(axis=1)
        norms = np.sqrt(squares / np.maximum(np.nansum(signals**2, axis=1), 1e-300))
        return RingState(
            subspace,
            held,
            float(self.squares + squares.sum()),
            float(self.readings + (~np.isnan(signals)).sum()),
            float(self.residual_norm + norms.sum()),
        )


@record
class RingProgress:
    """The state with its history. The coordinator keeps it or, in a masked run, the sites hand it on sealed."""

    state: RingState
    before: np.ndarray
    """The basis at the start of the sweep."""
    movements: np.ndarray
    """How far each finished sweep turned it."""
    settled: bool = False

    @staticmethod
    def starting(state: RingState) -> "RingProgress":
        return RingProgress(state, state.subspace.basis, np.empty(0))

    def after_sweep(self, printed: bool, tolerance: float) -> "RingProgress":
        state, subspace = self.state, self.state.subspace
        turned = movement(self.before, subspace.basis)
        if state.readings:
            subspace = replace(subspace, noise=state.squares / state.readings)
        settled = bool(state.readings > 0 and (state.residual_norm if printed else turned) < tolerance)
        return RingProgress(RingState(subspace, state.held), subspace.basis, np.append(self.movements, turned), settled)
