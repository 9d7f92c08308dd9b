"""The search of `python -m simulations validation`, on made-up trials whose best margins are known."""

import pandas as pd
import pytest

from simulations.validation import search
from simulations.validation.search import PROMISE, Band, Rule, Search, left_out, ranks

SCORE_ONLY = Rule(0.0, PROMISE, halves=False)


def trials(*rows):
    return pd.DataFrame(rows, columns=["fleet", "split", "history", "score", "coverage"])


@pytest.fixture
def three_fleets(monkeypatch):
    """A wider scale raises the coverage. Two fleets of one source score best at 0.9, and the other fleet at 1.1."""

    def figures(_, margins):
        scale = margins.averaged
        return trials(
            *(
                (fleet, "folds", "whole", -abs(scale - best), 0.88 + scale - best)
                for fleet, best in (("cells", 0.9), ("cells, young", 0.9), ("engines", 1.1))
            )
        )

    monkeypatch.setattr(search, "figures", figures)


def test_only_a_familiar_trial_can_hold_too_often():
    table = trials(
        ("a", "folds", "whole", 0, 0.99),
        ("a", "folds", "whole", 0, 0.80),
        ("a", "folds", "whole", 0, 0.93),
        ("a", "folds", "damaged", 0, 0.99),
        ("a", "new batch", "whole", 0, 0.60),
    )
    assert list(Band(0.05, 0.85).distance(table)) == pytest.approx([0.04, 0.05, 0, 0, 0.25])


def test_a_rule_prices_the_distance_and_weighs_the_familiar_trials():
    table = trials(("a", "folds", "whole", 3, 0.9), *[("a", "new batch", "whole", 1, 0.35)] * 2)
    assert Rule(2.0, PROMISE, halves=False).merit(table) == pytest.approx(1)
    assert Rule(2.0, PROMISE, halves=True).merit(table) == pytest.approx(1.5)


def test_a_source_that_is_left_out_has_no_say_with_any_of_its_fleets(three_fleets):
    found = [Search([]).best(SCORE_ONLY, without).averaged for without in (None, "engines", "cells")]
    assert found == [0.9, 0.9, 1.1]


def test_a_rule_is_judged_with_the_margins_of_the_other_sources(three_fleets):
    assert left_out([], [SCORE_ONLY]) == [{"kept": 0, "score": pytest.approx(-0.2)}]


def test_the_promise_comes_before_the_score():
    assert ranks([{"kept": 0.5, "score": 9}, {"kept": 0.8, "score": 1}, {"kept": 0.8, "score": 2}]) == [3, 2, 1]
