"""The LLS strategy on the local engine, against lifelines on the pooled rows."""

import timeit

import lifelines
import numpy as np
import pandas as pd

from fedprog_flower import Federation, LocalGrid, Settings, Site, Table
from fedprog_flower.strategy import LLSRegression

FITTERS = {"weibull": "WeibullAFTFitter", "lognormal": "LogNormalAFTFitter", "loglogistic": "LogLogisticAFTFitter"}


def run(quick: bool) -> list[dict[str, object]]:
    """20,000 rows of 5 covariates at 3 sites, a third censored. Each time is the best of three."""
    rows, rng = 300 if quick else 20_000, np.random.default_rng(0)
    x = rng.normal(size=(rows, 5))
    life, limit = np.exp(5 + x @ [0.3, -0.2, 0.1, 0, 0.05]) * rng.weibull(3, rows), rng.uniform(20, 400, rows)
    time, failed = np.minimum(life, limit), life <= limit
    frame = pd.DataFrame(x, columns=list("abcde")).assign(time=time, failed=failed)

    def compare(family: str) -> dict[str, object]:
        def federated() -> None:
            grid = LocalGrid([Site(f"site-{i}", Table(x[i::3], time[i::3], failed[i::3])) for i in range(3)])
            LLSRegression(family, federation=Federation(grid, Settings(sites=3))).start(grid)

        def pooled() -> None:
            getattr(lifelines, FITTERS[family])().fit(frame, "time", "failed")

        ours, peer = (min(timeit.repeat(fit, number=1, repeat=1 if quick else 3)) for fit in (federated, pooled))
        return {"benchmark": f"{family}, seconds", "ours": ours, "peer": peer, "ratio": ours / peer, "target": 1 / 5}

    return [compare(family) for family in FITTERS]
