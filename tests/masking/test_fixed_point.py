"""The long integers, against Python's exact fractions."""

from fractions import Fraction

import numpy as np
import pytest

from fedprog_flower.protocol.cohort import Cohort
from fedprog_flower.protocol.fixed_point import NARROW, WIDE, DoesNotFit, Packing, Unbalanced


def encoded(packing, vectors):
    return [packing.to_bytes(packing.encode(vector, len(vectors))) for vector in vectors]


@pytest.mark.parametrize("sites", [1, 2, 40])
@pytest.mark.parametrize("seed", range(3))
def test_the_total_is_the_exact_sum(seed, sites):
    rng = np.random.default_rng(seed)
    narrow = rng.random(60) < 0.5
    sizes = 10 ** np.where(narrow, rng.uniform(0, 9, 60), rng.uniform(-55, 145, 60))
    vectors = rng.choice([-1, 0, 1], (sites, 60)) * rng.uniform(1, 2, (sites, 60)) * sizes
    exact = [float(sum(map(Fraction, column))) for column in vectors.T]
    packing = Packing(narrow)
    np.testing.assert_allclose(packing.total(encoded(packing, vectors)), exact, rtol=3e-16 * (sites > 1), atol=0)


@pytest.mark.parametrize("form", [NARROW, WIDE])
@pytest.mark.parametrize("sign", [-1, 1])
def test_the_largest_values_do_not_wrap_around(form, sign):
    packing, largest = Packing(np.array([form is NARROW])), np.array([sign * np.nextafter(form.limit(7), 0)])
    assert packing.total(encoded(packing, [largest] * 7)) == pytest.approx(7 * largest)
    for value in form.limit(7), np.inf, np.nan:
        with pytest.raises(DoesNotFit):
            packing.encode(np.array([sign * value]), 7)


def test_raw_figures_may_not_lose_digits():
    packing = Packing(np.array([False]))
    packing.encode(np.array([1e-70]), 2)
    with pytest.raises(DoesNotFit):
        packing.encode(np.array([1e-70]), 2, exact=True)


def test_any_flipped_bit_is_noticed():
    packing = Packing(np.array([True, False, True]))
    first, second = encoded(packing, np.ones((2, 3)))
    for place in range(len(first)):
        altered = bytearray(first)
        altered[place] ^= 1 << place % 8
        with pytest.raises(Unbalanced):
            packing.total([bytes(altered), second])


@pytest.mark.parametrize("sites", [2, 32, 33, 200])
def test_neighbours_are_mutual_and_connect_all_sites(sites):
    names = tuple(map(str, range(sites)))
    cohort = Cohort("run", names, names, ())
    near = [set(cohort.neighbours(place)) for place in range(sites)]
    assert all(place in near[other] for place in range(sites) for other in near[place])
    assert {len(own) for own in near} == {sites - 1 if sites <= 32 else 2 * int(np.ceil(np.log2(sites)))}
    reached = {0}
    for _ in range(sites):
        reached = reached.union(*(near[place] for place in reached))
    assert len(reached) == sites
    assert len(Cohort("run", names, names, names).neighbours(0)) == sites - 1  # pinned
