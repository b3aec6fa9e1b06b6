import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pymc_epl.core.orders import algebra as orders
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.orders.spaces import TopOrBottom, Unrestricted
from tests import oracle

choices = st.lists(st.booleans(), min_size=1, max_size=12)


def permutations(count):
    return st.integers(2, 9).flatmap(
        lambda n: st.tuples(*[st.permutations(range(n)).map(np.array)] * count)
    )


def test_appendix_example():
    rho = np.array([5, 1, 4, 3, 2]) - 1
    assert orders.to_choices(rho).tolist() == [False, True, False, False]
    assert orders.from_choices([0, 1, 0, 0]).tolist() == rho.tolist()


def test_lfpd_modal_ordering():
    """Mollica and Tardella (2018), section 4.2."""
    rho = np.array([11, 10, 9, 8, 7, 6, 1, 2, 3, 5, 4]) - 1
    p = np.array([70, 596, 1613, 1886, 1836, 1015, 287, 771, 1492, 343, 92]) / 1e4
    assert (orders.modal_ordering(p, rho) + 1).tolist() == [2, 10, 7, 1, 11, 8, 6, 9, 3, 5, 4]


@pytest.mark.parametrize("n_items", [2, 3, 6])
def test_the_constrained_orders_among_all(n_items):
    every = np.array(oracle.all_orders(n_items))
    expected = oracle.constrained_orders(n_items)
    assert sorted(map(tuple, every[orders.is_constrained(every)])) == expected


@pytest.mark.parametrize(
    "space", [TopOrBottom(np.full(4, 0.5)), Unrestricted(5), Listed(oracle.all_orders(5)[::40])]
)
def test_transport_acts_on_each_row_alone_and_is_its_own_way_back(space):
    rng = np.random.default_rng(0)
    rho, source, target = np.array([[space.draw_prior(rng) for _ in range(50)] for _ in range(3)])
    moved = space.transport(rho, source, target)
    assert np.array_equal(moved, [*map(space.transport, rho, source, target)])
    assert np.array_equal(space.transport(moved, target, source), rho)
    assert np.array_equal(space.transport(source, source, target), target)


def test_modal_ordering_is_the_most_probable():
    p, rho = np.array([0.2, 0.5, 0.05, 0.25]), (2, 0, 3, 1)
    best = max(oracle.all_orders(4), key=lambda row: oracle.log_probability(row, np.log(p), rho))
    assert tuple(orders.modal_ordering(p, rho)) == best


@given(choices)
def test_coding_round_trips(is_top):
    rho = orders.from_choices(is_top)
    assert orders.is_permutation(rho)
    assert orders.to_choices(rho).tolist() == is_top


@given(choices)
def test_allowed_swaps_are_those_that_stay_constrained(is_top):
    rho = orders.from_choices(is_top)
    expected = [t for t in range(len(is_top)) if orders.is_constrained(orders.swapped(rho, t))]
    assert orders.allowed_swaps(rho).tolist() == expected


@given(permutations(1))
def test_ranks_and_orderings_are_inverse(drawn):
    [ordering] = drawn
    assert ordering[orders.invert(ordering)].tolist() == list(range(len(ordering)))


@given(permutations(2))
def test_kendall_distance_counts_discordant_pairs(drawn):
    a, b = drawn
    pairs = list(itertools.combinations(range(len(a)), 2))
    discordant = sum((a[i] - a[j]) * (b[i] - b[j]) < 0 for i, j in pairs)
    assert orders.kendall_distance(a, b) == pytest.approx(discordant / len(pairs))


@given(permutations(3), st.booleans())
def test_transport_is_reversible_and_keeps_distances(drawn, constrained):
    n_items = len(drawn[0])
    space = TopOrBottom(np.full(n_items - 1, 0.5)) if constrained else Unrestricted(n_items)
    if constrained:
        drawn = orders.from_choices(orders.to_choices(np.array(drawn)))
    rho, source, target = drawn
    moved = space.transport(rho, source, target)
    assert space.transport(moved, target, source).tolist() == rho.tolist()
    assert space.distances(moved, target[None]) == space.distances(rho, source[None])
    for other in space.neighbours(rho):
        there = sum(np.array_equal(other, again) for again in space.neighbours(rho))
        assert there == sum(np.array_equal(rho, back) for back in space.neighbours(other))
