"""The likelihood of tiers against enumeration and quadrature."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import softmax
from scipy.stats import chisquare

from pymc_epl.core.dense import Dense
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.listed import Listed
from pymc_epl.core.orders.spaces import TopOrBottom, Unrestricted
from tests import oracle, tier_oracle

seeds = st.integers(0, 10_000)


def random_data(rng, n_items, n_rows, *, subsets):
    """Ties of up to three, and unreported places among the rest."""
    available = rng.random((n_rows, n_items)) < (0.8 if subsets else 2)
    orderings, tiers = np.full((n_rows, n_items), -1), np.tile(np.arange(n_items), (n_rows, 1))
    for row, mask in enumerate(available):
        orderings[row, : mask.sum()] = rng.permutation(np.flatnonzero(mask))
        place = 0
        while place < mask.sum():
            size = min(rng.choice([1, 1, 2, 3]), mask.sum() - place)
            tiers[row, place : place + size] = place
            if size == 1 and rng.random() < 0.4:
                orderings[row, place] = -1
            place += size
    return Dense.of(orderings, available, tiers, rng.uniform(0.2, 2, n_rows))


def with_differences(function, logits):
    shifts = 1e-5 * np.eye(len(logits))
    values = function(logits + np.vstack([0 * logits, shifts, -shifts]))
    return values[0], np.subtract(*values[1:].reshape(2, -1)) / 2e-5


@given(seeds, st.integers(2, 6), st.sampled_from([1.0, 14.0, 140.0, 500.0]), st.booleans())
def test_ties_holes_subsets_and_weights_together(seed, n_items, spread, subsets):
    rng = np.random.default_rng(seed)
    data = random_data(rng, n_items, 4, subsets=subsets)
    rho = rng.choice(oracle.constrained_orders(n_items)) if subsets else rng.permutation(n_items)
    logits = rng.uniform(-spread, spread, n_items)
    expected = with_differences(lambda x: tier_oracle.log_likelihood(data, x, rho), logits)
    value, [slope] = Observations.of(data).gradient(logits[None], rho)
    assert value == pytest.approx(expected[0], abs=1e-9)
    assert slope == pytest.approx(expected[1], abs=1e-6)


def enumerated(logits, places, rho):
    """The log probability that the items lie in their own places, but for a shuffle of `places`."""
    whole = np.tile(np.arange(len(rho)), (len(shuffles := list(itertools.permutations(places))), 1))
    whole[:, places] = shuffles
    picked = logits[..., whole[:, rho]]
    left = np.logaddexp.accumulate(picked[..., ::-1], axis=-1)
    return np.logaddexp.reduce((picked - left).sum(axis=-1), axis=-1)


def one_tier(n_items, places):
    ordering = np.arange(n_items)
    ordering[places] = -1
    return Observations.of(Dense.of(ordering[None]))


@pytest.mark.parametrize("spread", [0.1, 2.0, 14.0, 400.0])
@pytest.mark.parametrize(
    ("rho", "places"),
    [
        (np.arange(9)[::-1], range(2, 9)),
        (np.arange(9), range(1, 8)),
        (np.array([0, 15, *range(1, 15)]), range(2, 9)),
        (np.array([8, 7, 0, 6, 5, 4, 1, 3, 2]), range(2, 9)),
    ],
    ids=["top-k", "best-worst", "a minority", "interleaved"],
)
def test_a_tier_of_seven_against_its_5040_orders(rho, places, spread):
    logits, places = np.random.default_rng(1).uniform(-spread, spread, len(rho)), list(places)
    expected = with_differences(lambda x: enumerated(x, places, rho), logits)
    value, [slope] = one_tier(len(rho), places).gradient(logits[None], rho.copy())
    assert value == pytest.approx(expected[0], abs=1e-9)
    assert slope == pytest.approx(expected[1], abs=1e-6)


@pytest.mark.parametrize("size", [8, 22, 300])
@pytest.mark.parametrize("kind", ["level", "scattered", "weak", "strong", "steep"])
def test_large_tiers_against_quadrature(size, kind):
    rng = np.random.default_rng(size)
    tier = {
        "level": np.ones(size),
        "scattered": 10 ** rng.uniform(-6, 6, size),
        "weak": np.full(size, 1e-12),
        "strong": np.full(size, 1e12),
        "steep": np.full(size, 30.0),
    }[kind]
    logits, rho = np.log([*tier, 1.0]), np.arange(size + 1)
    rows = one_tier(size + 1, range(size))
    value, [slope] = rows.gradient(logits[None], rho)
    assert value == pytest.approx(tier_oracle.chance_of_going_first(tier, [1.0]), abs=1e-9)
    direction = 1e-5 * rng.normal(size=size + 1)
    up, down = (rows.log_likelihood((logits + s * direction)[None], rho) for s in (1, -1))
    assert slope @ direction == pytest.approx((up - down) / 2, abs=1e-10)


@pytest.mark.parametrize(
    "rho", [np.arange(10)[::-1].copy(), np.array([9, 0, 8, 7, 1, 6, 5, 4, 3, 2])]
)
@pytest.mark.parametrize("n_sources", [1, 2])
@pytest.mark.parametrize("spread", [1.0, 20.0])
def test_rows_that_share_work_get_their_own_answers(rho, n_sources, spread):
    rng = np.random.default_rng(0)
    orderings = np.array([rng.permutation(10) for _ in range(1500)])
    orderings[np.arange(10) >= rng.integers(1, 4, (1500, 1))] = -1
    logits, sources = rng.normal(0, spread, (n_sources, 10)), rng.integers(n_sources, size=1500)
    rows, firsts, kinds = Observations.distinct(Dense.of(orderings), sources)
    assert (orderings[firsts][kinds] == orderings).all()
    each, slopes = rows.each_log_likelihood(logits, rho, derive=True)
    for kind in range(0, len(firsts), 7):
        alone = Observations.of(Dense.of(orderings[firsts[[kind]]]))
        value, [slope] = alone.gradient(logits[rows.sources[[kind]]], rho)
        assert each[kind] == pytest.approx(value, abs=1e-9)
        assert slopes[kind] == pytest.approx(slope, abs=1e-9)
    summed = [(rows.counts * (rows.sources == own)) @ slopes for own in range(n_sources)]
    assert rows.gradient(logits, rho)[1] == pytest.approx(np.array(summed), abs=1e-8)


def test_completions_of_two_interleaved_ties():
    logits, rho = np.array([0.3, -0.5, 0.9, 0.0, -0.2]), np.array([4, 0, 3, 1, 2])
    data = Dense.of(np.tile([1, 3, 0, 2, 4], (20_000, 1)), tiers=np.array([0, 0, 2, 2, 2]))
    filled = Observations.of(data).completed(logits[None], rho, np.random.default_rng(0)).placed
    kinds, counts = np.unique(filled, axis=0, return_counts=True)
    assert len(kinds) == 12
    expected = softmax([oracle.log_probability(kind, logits, rho) for kind in kinds])
    assert chisquare(counts, expected * 20_000).pvalue > 1e-4


@pytest.mark.parametrize("rest", [-3.0, 0.0, 3.0])
def test_completions_of_a_tier_that_is_raced(rest):
    """The chance that an item goes first is a ratio of two likelihoods."""
    logits, rho = np.append(np.linspace(-1.5, 1.5, 11), rest)[None], np.arange(12)
    rows = one_tier(12, range(11))
    filled = rows.recounted(30_000 * rows.counts).completed(logits, rho, np.random.default_rng(0))
    for place in (0, 10):
        settled = np.tile(np.append(np.full(11, -1), 11), (11, 1))
        settled[:, place] = np.arange(11)
        found, _, kinds = Observations.distinct(Dense.of(settled))
        expected = softmax(found.each_log_likelihood(logits, rho)[0][kinds])
        counts = np.bincount(filled.placed[:, place], minlength=11)
        common = expected > 1e-3
        lumped = [
            np.append(own[common], own[~common].sum() + 1) for own in (counts, 3e4 * expected)
        ]
        assert chisquare(*lumped).pvalue > 1e-4


@given(seeds, st.sampled_from([2, 400]), st.booleans())
def test_tables_take_weights(seed, n_weights, is_constrained):
    rng = np.random.default_rng(seed)
    orderings = np.array([rng.permutation(6) for _ in range(60)])
    weights = rng.choice(rng.lognormal(0, 2, n_weights), 60)
    rows = Observations.of(Dense.of(orderings, weights=weights))
    space = TopOrBottom(np.full(5, 0.5)) if is_constrained else Unrestricted(6)
    logits, rho = rng.normal(size=6), space.draw_prior(rng)
    expected = weights @ [oracle.log_probability(row, logits, tuple(rho)) for row in orderings]
    found = space.weight(space.table(rows, logits[None])[0], rho) - space.log_prior(rho)
    assert found == pytest.approx(expected, rel=1e-10)
    assert rows.log_likelihood(logits[None], rho) == pytest.approx(expected, rel=1e-10)


@given(seeds, st.integers(3, 7))
def test_no_order_opens_more_than_its_space_allows_for(seed, n_items):
    rng = np.random.default_rng(seed)
    rows = Observations.of(random_data(rng, n_items, 5, subsets=False))
    for space in (TopOrBottom(np.full(n_items - 1, 0.5)), Unrestricted(n_items)):
        listed = Listed(np.unique([space.draw_prior(rng) for _ in range(20)], axis=0))
        assert all(listed.most_open(tiers) <= space.most_open(tiers) for tiers, _ in rows.patterns)
        assert all((listed.mirror(listed.mirror(rho)) == rho).all() for rho in listed.orders)


def test_the_record_grows_with_what_was_shown():
    rng = np.random.default_rng(0)
    orderings, available = np.full((500, 900), -1), np.zeros((500, 900), dtype=bool)
    orderings[:, :2] = [rng.choice(900, 2, replace=False) for _ in range(500)]
    np.put_along_axis(available, orderings[:, :2], True, axis=1)
    assert sum(array.size for array in Observations.of(Dense.of(orderings, available)).rows) <= 2500


def test_the_walk_between_orders_that_weights_call_for(monkeypatch):
    """Nearly flat, so that the orders' different numbers of neighbours would show."""
    # Imputing under a fractional weight is wrong, but by too little for a short run to show.
    monkeypatch.delattr(Observations, "completed")
    data = Dense.of(np.array([[2, -1, -1, 0, 4, 1]]), weights=np.array([0.3]))
    rng, orders = np.random.default_rng(0), np.array(oracle.constrained_orders(6))
    logits, space = rng.normal(size=6), TopOrBottom(np.full(5, 0.5))
    masses = softmax([tier_oracle.log_likelihood(data, logits, order) for order in orders])
    rows, starts = Observations.of(data), rng.choice(orders, 4000, p=masses)
    ends = np.array([space.resample(rows, logits[None], rho, rng) for rho in starts])
    assert (ends != starts).any(axis=1).mean() > 0.5
    for statistic in (
        lambda rho: np.diff(np.diff(rho) > 0).sum(axis=1),
        lambda rho: np.log(masses)[(rho[:, None] == orders).all(axis=-1).argmax(axis=1)],
    ):
        change = statistic(ends) - statistic(starts)
        assert abs(change.mean()) < 4.5 * change.std() / np.sqrt(len(change))
