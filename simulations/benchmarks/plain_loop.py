"""The lifetime method on the local engine, against a plain NumPy loop of the printed algorithm."""

import time

import numpy as np
from threadpoolctl import threadpool_limits

from fedprog_flower import Settings
from fedprog_flower.fitting import simulate
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import cut_short, paper_fleet

from ..baselines import signal_matrix

RANK, SWEEPS, TIMED_SWEEPS, STEP = 3, 100, 3, 15e-4


def run(quick: bool) -> list[dict[str, object]]:
    """1000 sites of 20 units. The loop runs 3 sweeps at one rank, and its time is scaled to 100 sweeps."""
    sites, rng = 5 if quick else 1000, np.random.default_rng(0)
    train, whole = paper_fleet(20 * sites, rng, 0.3)[0], paper_fleet(1000, rng, 0.3)[0]
    running = cut_short(whole, rng)[0]
    outcome = simulate(deal(train, [20] * sites, np.arange(len(train))), Settings(method="lifetime"))
    ours = np.median(abs(running.end + outcome.model.predict(running).median() - whole.end) / whole.end)

    cells = round(train.age.max() / STEP) + 1
    x, new = (signal_matrix(fleet, STEP, cells, np.zeros(1), np.ones(1)) for fleet in (train, running))
    basis = np.linalg.qr(rng.normal(size=(cells, RANK)))[0]
    with threadpool_limits(1):
        started = time.perf_counter()
        for _ in range(TIMED_SWEEPS):
            for signal in x:
                basis = _update(basis, signal)
        seconds = (time.perf_counter() - started) * SWEEPS / TIMED_SWEEPS
    design, unseen = (np.array([[1, *_weights(basis, signal)] for signal in matrix]) for matrix in (x, new))
    life = np.exp(np.clip(unseen @ np.linalg.lstsq(design, np.log(train.end))[0], -10, 10))
    peer = np.median(abs(np.maximum(life, running.end) - whole.end) / whole.end)
    time_row = {"benchmark": "seconds", "ours": outcome.cost.seconds, "peer": seconds}
    return [
        time_row | {"ratio": outcome.cost.seconds / seconds, "target": 1 / 20},
        {"benchmark": "median error", "ours": ours, "peer": peer, "ratio": ours / peer, "target": 1.0},
    ]


def _weights(basis: np.ndarray, signal: np.ndarray) -> np.ndarray:
    seen = ~np.isnan(signal)
    return np.linalg.lstsq(basis[seen], signal[seen])[0]


def _update(basis: np.ndarray, signal: np.ndarray) -> np.ndarray:
    weights = _weights(basis, signal)
    fitted = basis @ weights
    residual = np.where(np.isnan(signal), fitted, signal) - fitted
    length = np.linalg.norm(residual)
    block = np.block([[np.eye(RANK), weights[:, None]], [np.zeros(RANK), length]])
    return (np.column_stack([basis, residual / length]) @ np.linalg.svd(block)[0])[:, :RANK]
