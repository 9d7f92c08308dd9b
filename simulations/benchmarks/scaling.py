"""Ten times the sites, the units or the readings, on the local engine."""

import tracemalloc

import numpy as np

from fedprog_flower import Settings
from fedprog_flower.fitting import simulate
from fedprog_flower.fleet.split import deal
from fedprog_flower.fleet.synthetic import make_fleet


def run(quick: bool) -> list[dict[str, object]]:
    """From 10 sites of 10 units with 200 readings. Memory is the peak that a fit allocates, in a run of its own."""
    base = {"sites": 2, "units": 4, "readings": 10} if quick else {"sites": 10, "units": 10, "readings": 200}
    rows: list[dict[str, object]] = []
    for method in "rolling", "lifetime":
        settings = Settings(method=method, regression_rounds=2 if quick else None, sweeps=1 if quick else None)
        small = _measure(settings, **base)
        for name, size in base.items():
            large = _measure(settings, **base | {name: 10 * size})
            for what, ours, peer in zip(("seconds", "MB"), large, small, strict=True):
                label = f"{method}, 10 times the {name}, {what}"
                rows.append({"benchmark": label, "ours": ours, "peer": peer, "ratio": ours / peer, "target": 12.0})
    return rows


def _measure(settings: Settings, sites: int, units: int, readings: int) -> tuple[float, float]:
    fleets = deal(make_fleet(sites * units, readings=readings, missing=0.3), [units] * sites, np.arange(sites * units))
    tracemalloc.start()
    simulate(fleets, settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return simulate(fleets, settings).cost.seconds, peak / 1e6
