"""Time `read` against `pandas.read_csv` on one large CSV file."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from fedprog_flower.reading.read import read

SENSORS = 20
TARGET = 2.0


def run(quick: bool) -> list[dict[str, object]]:
    """Seconds to load 5 million rows of 20 sensors, in order and shuffled. `quick` takes 10,000 rows."""
    units, cycles = (20, 500) if quick else (5_000, 1_000)
    results: list[dict[str, object]] = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fleet.csv"
        for shuffled in (False, True):
            _write(path, units, cycles, shuffled)
            peer, ours = _seconds(pd.read_csv, path), _seconds(read, path)
            order = "shuffled" if shuffled else "in order"
            name = f"load {units * cycles:,} rows x {SENSORS} sensors, {order} (s, against pandas.read_csv)"
            results.append({"benchmark": name, "ours": ours, "peer": peer, "ratio": ours / peer, "target": TARGET})
    return results


def _write(path: Path, units: int, cycles: int, shuffled: bool) -> None:
    """Readings with three decimals and 5% gaps, drawn from a pool of rows so that writing is quick."""
    rng = np.random.default_rng(0)
    pool = rng.normal(rng.uniform(5, 1500, SENSORS), 3, (min(units * cycles, 50_000), SENSORS))
    pool[rng.random(pool.shape) < 0.05] = np.nan
    readings = pd.DataFrame(pool).to_csv(header=False, index=False, float_format="%.3f").splitlines()
    rows = rng.permutation(units * cycles) if shuffled else np.arange(units * cycles)
    picks = rng.integers(len(readings), size=len(rows))
    with path.open("w", encoding="utf-8") as stream:
        stream.write(",".join(["unit", "time", *(f"sensor_{i + 1}" for i in range(SENSORS))]) + "\n")
        stream.writelines(
            f"pump-{row // cycles},{row % cycles + 1},{readings[pick]}\n"
            for row, pick in zip(rows.tolist(), picks.tolist(), strict=True)
        )


def _seconds(load: Callable[[Path], object], path: Path) -> float:
    start = time.perf_counter()
    load(path)
    return time.perf_counter() - start
