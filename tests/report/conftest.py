"""Small models and fleets, trained once."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from fedprog_flower import fit
from fedprog_flower.fleet.synthetic import cut_short, make_fleet
from tests.tools import age_alone

from .samples import SITES, hostile

matplotlib.use("agg")


def _train(**settings):
    fleets = [hostile(make_fleet(12, seed=seed, readings=40)) for seed in (1, 2)]
    return fit(dict(zip(SITES, fleets, strict=True)), engine="local", **settings)


@pytest.fixture(scope="session")
def models():
    network = _train(rank=2)
    age_only = replace(age_alone(network), summary=replace(network.summary, head="age only", rank=0))
    unjudged = replace(
        network.summary,
        held_out=None,
        age_only=None,
        coverage=network.summary.coverage * np.nan,
        warnings=("<b>careful</b>",),
    )
    return {
        "network": network,
        "linear": _train(head="linear", rank=3, family="weibull"),
        "lifetime": _train(method="lifetime", rank=2, family="loglogistic"),
        "age only": age_only,
        "unjudged": replace(network, summary=unjudged),
    }


@pytest.fixture(scope="session")
def running():
    """Twelve units and their true RULs. The fifth lacks a sensor."""
    fleet, truth = cut_short(hostile(make_fleet(12, seed=3, readings=40, missing=0.2)), np.random.default_rng(1))
    fleet.values[fleet.row_unit == 4, 3] = np.nan
    return fleet, truth
