import logging
import os

import pytest

from tests.tools import sites_of

os.environ["FLWR_TELEMETRY_ENABLED"] = "0"
logging.getLogger("fedprog").addHandler(logging.NullHandler())


@pytest.fixture(scope="session")
def pumps():
    from fedprog_flower.data.synthetic import make_fleet

    return make_fleet(48, seed=1, readings=50, missing=0.2)


@pytest.fixture(scope="session")
def running():
    """Other pumps, cut short, and their true RULs."""
    import numpy as np

    from fedprog_flower.data.synthetic import cut_short, make_fleet

    return cut_short(make_fleet(200, seed=2, readings=50, missing=0.2), np.random.default_rng(0))


@pytest.fixture(scope="session", params=["rolling", "lifetime"])
def model(request, pumps):
    from fedprog_flower import fit

    return fit(sites_of(pumps, 3), engine="local", method=request.param)
