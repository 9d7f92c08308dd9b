import logging
import warnings

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from fedprog_flower import fit
from fedprog_flower.fleet.synthetic import cut_short, make_fleet
from tests.planning.plants import UNTIL, read, records
from tests.tools import sites_of

logging.getLogger("fedprog").addHandler(logging.NullHandler())
threadpool_limits(1)  # the tests already run side by side


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """What starts services is slow, and goes first, so that no worker is left with it at the end."""
    for item in items:
        if item.get_closest_marker("services"):
            item.add_marker("slow")
    items.sort(key=lambda item: not item.get_closest_marker("services"))


@pytest.fixture(scope="session")
def pumps():
    return make_fleet(48, seed=1, readings=50, missing=0.2)


@pytest.fixture(scope="session")
def running():
    """Other pumps, cut short, and their true RULs."""
    return cut_short(make_fleet(200, seed=2, readings=50, missing=0.2), np.random.default_rng(0))


@pytest.fixture(scope="session", params=["rolling", "lifetime"])
def model(request, pumps):
    return fit(sites_of(pumps, 3), engine="local", method=request.param)


@pytest.fixture(scope="session")
def north():
    return records(1, 8)


@pytest.fixture(scope="session")
def plants(north):
    return {"north": read(*north), "south": read(*records(2, 10))}


@pytest.fixture(scope="session")
def parts(plants):
    with warnings.catch_warnings(action="ignore"):
        return fit(plants, engine="local", until=UNTIL, regression_rounds=4)
