"""Saxena's metrics on cases worked by hand. The unit fails at age 100."""

import numpy as np
import pytest

from fedprog_flower.model.metrics import alpha_lambda, prognostic_horizon

AGE = np.array([20.0, 40, 60, 80, 90])
PREDICTED = np.array([50.0, 65, 52, 24, 11])  # the truth is 80, 60, 40, 20, 10


@pytest.mark.parametrize(
    ("lam", "alpha", "expected"),
    [
        (0, 0.2, False),  # 50 is not within 64..96
        (0.25, 0.2, True),  # a quarter of the way from 20 to 100 is 40, and 65 is within 48..72
        (0.3, 0.2, False),  # nothing at 44, so the one at 60 counts, and 52 is not within 32..48
        (0.5, 0.35, True),
        (0.75, 0.2, True),  # 24 is on the edge of 16..24
        (0.9, 0.2, None),  # the history stops before 92
    ],
)
def test_alpha_lambda(lam, alpha, expected):
    assert alpha_lambda(AGE, PREDICTED, 100, alpha, lam) is expected


def test_a_prediction_at_the_failure_is_not_judged():
    assert alpha_lambda(np.array([0.0, 100]), np.array([100.0, 1]), 100, 0.2, 0.5) is None


@pytest.mark.parametrize(("alpha", "expected"), [(0.3, 80), (0.15, 60), (0.1, 20), (0.02, 10), (0.005, 0)])
def test_the_horizon_begins_after_the_last_miss(alpha, expected):
    """The misses are 30, 5, 12, 4 and 1, so a band of 10 is entered at 40, left at 60, and kept from 80."""
    assert prognostic_horizon(AGE, PREDICTED, 100, alpha) == expected
