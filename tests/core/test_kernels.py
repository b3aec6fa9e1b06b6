"""The compiled likelihoods against brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax
from scipy.stats import chisquare

from pymc_epl.core.dense import Dense
from pymc_epl.core.likelihood.binary import add_logs, split_exp
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import TopOrBottom, Unrestricted
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import Posterior, SupportPrior
from tests import oracle

seeds = st.integers(0, 10_000)
spreads = st.sampled_from([1.0, 8.0, 120.0, 150.0, 500.0])


def collapse(*arrays):
    return Observations.of(Dense.of(*arrays))


def random_rows(rng, n_items, n_rows, *, subsets=False, holes=False):
    available = rng.random((n_rows, n_items)) < (0.7 if subsets else 2)
    orderings = np.full((n_rows, n_items), -1)
    for row, mask in enumerate(available):
        orderings[row, : mask.sum()] = rng.permutation(np.flatnonzero(mask))
    if holes:
        orderings[rng.random(orderings.shape) < 0.5] = -1
    return orderings, available


@given(seeds, st.integers(2, 6), spreads, st.booleans(), st.booleans())
def test_likelihood_and_gradient_of_one_order(seed, n_items, spread, subsets, holes):
    rng = np.random.default_rng(seed)
    orderings, available = random_rows(rng, n_items, 4, subsets=subsets, holes=holes)
    rho = rng.choice(oracle.constrained_orders(n_items)) if subsets else rng.permutation(n_items)
    logits = rng.uniform(-spread, spread, n_items)
    rows = collapse(orderings, available)
    each, slopes = rows.each_log_likelihood(logits[None], rho, derive=True)

    def expected(logits):
        return oracle.log_likelihood(orderings, logits, tuple(rho), available)

    assert each @ rows.counts == pytest.approx(expected(logits), rel=1e-10, abs=1e-9)
    assert rows.log_likelihood(logits[None], rho) == pytest.approx(each @ rows.counts)
    assert rows.counts @ slopes == pytest.approx(approx_fprime(logits, expected, 1e-6), abs=1e-4)


@pytest.mark.parametrize("spread", [1.0, 100.0, 400.0])
def test_the_last_pick_of_twelve_items_has_probabilities_that_sum_to_one(spread):
    logits = np.random.default_rng(0).uniform(-spread, spread, (1, 12))
    orderings = np.full((12, 12), -1)
    orderings[:, -1] = np.arange(12)
    each, slopes = collapse(orderings).each_log_likelihood(logits, np.arange(12), derive=True)
    assert logsumexp(each) == pytest.approx(0, abs=1e-10)
    assert np.exp(each) @ slopes == pytest.approx(np.zeros(12), abs=1e-10)


@given(seeds, st.integers(2, 5), spreads, st.booleans())
def test_memberships(seed, n_items, spread, holes):
    rng = np.random.default_rng(seed)
    rows = collapse(random_rows(rng, n_items, 12, holes=holes)[0])
    log_p, log_w = rng.uniform(-spread, spread, (3, n_items)), np.log(rng.dirichlet([1, 1, 1], 1))
    state = MixtureState(log_p, np.array([rng.permutation(n_items) for _ in log_p]), log_w)
    joint = log_w + [
        [oracle.log_probability(row, *own) for own in zip(log_p, state.orders, strict=True)]
        for row in rows.placed
    ]
    shares = Mixture(rows, [None] * 3, None).shares(state)
    assert shares == pytest.approx(softmax(joint, axis=1))
    assert state.log_likelihood == pytest.approx(logsumexp(joint, axis=1) @ rows.counts, abs=1e-8)


@given(seeds, st.integers(2, 5), spreads, st.sampled_from(["constrained", "subsets", "free"]))
def test_tables_hold_every_order(seed, n_items, spread, kind):
    rng = np.random.default_rng(seed)
    orderings, available = random_rows(rng, n_items, 12, subsets=kind == "subsets")
    repeats = rng.choice([1, 2, 9, 70], len(orderings))
    orderings, available = orderings.repeat(repeats, axis=0), available.repeat(repeats, axis=0)
    logits, p_top = rng.uniform(-spread, spread, n_items), rng.uniform(0.1, 0.9, n_items - 1)
    if kind == "free":
        space, orders = Unrestricted(n_items), oracle.all_orders(n_items)
        priors = np.full(len(orders), 1 / len(orders))
    else:
        space, orders = TopOrBottom(p_top), oracle.constrained_orders(n_items)
        priors = [oracle.order_prior(order, p_top) for order in orders]
    expected = np.log(priors) + [
        oracle.log_likelihood(orderings, logits, order, available) for order in orders
    ]
    rows = collapse(orderings, available)
    table, total = space.table(rows, logits[None])
    close = {"rel": 1e-9, "abs": 1e-8}
    assert total == pytest.approx(logsumexp(expected), **close)
    assert [space.weight(table, np.array(rho)) for rho in orders] == pytest.approx(
        expected, **close
    )
    best = space.improve(rows, logits[None], np.arange(n_items))
    assert expected[orders.index(tuple(best))] == pytest.approx(expected.max(), **close)
    rho, weight = space.draw(table, rng)
    assert weight == pytest.approx(expected[orders.index(tuple(rho))], **close)


def test_a_logit_of_nan_gives_no_finite_likelihood():
    rows = collapse(np.array([[0, 1, 2], [2, 0, 1]]))
    _, total = TopOrBottom(np.full(2, 0.5)).table(rows, np.array([[0.0, np.nan, 1.0]]))
    assert np.isnan(total)


def test_lattice_over_many_blocks_with_supports_per_ranker():
    rng = np.random.default_rng(0)
    orderings, available = random_rows(rng, 7, 700)
    logits = rng.normal(0, 4, (700, 7))
    space, rho = TopOrBottom(np.full(6, 0.5)), (6, 0, 1, 5, 2, 3, 4)
    table, _ = space.table(Observations.of(Dense.of(orderings, available), np.arange(700)), logits)
    expected = sum(map(oracle.log_probability, orderings, logits, [rho] * 700)) - 6 * np.log(2)
    assert space.weight(table, np.array(rho)) == pytest.approx(expected, rel=1e-12)


@given(seeds, st.booleans())
def test_hessian(seed, subsets):
    rng = np.random.default_rng(seed)
    rows = collapse(*random_rows(rng, 5, 9, subsets=subsets))
    prior = SupportPrior(rng.uniform(0.5, 3, 5), rng.uniform(0.5, 3, 5))
    posterior = Posterior(rows, TopOrBottom(np.full(4, 0.5)), prior)
    log_p, rho = rng.normal(0, 2, 5), np.array([4, 0, 3, 1, 2])
    value, slope, information = posterior.derivatives(log_p, rho)
    assert value - 4 * np.log(2) == pytest.approx(posterior.gradient(log_p, rho)[0])
    numeric = approx_fprime(log_p, lambda x: posterior.gradient(x, rho)[0], 1e-7)
    assert slope == pytest.approx(numeric, abs=1e-4)
    numeric = approx_fprime(log_p, lambda x: -posterior.gradient(x, rho)[1], 1e-7)
    assert information == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize("rho", [(4, 0, 3, 1, 2), (0, 1, 2, 3, 4), (2, 4, 1, 0, 3)])
def test_completions_follow_their_conditional(rho):
    logits, row = np.array([0.3, -0.5, 0.9, 0.0, -0.2]), np.array([-1, 2, -1, -1, -1])
    rows = collapse(np.tile(row, (20_000, 1)))
    filled = rows.completed(logits[None], np.array(rho), np.random.default_rng(0)).placed
    kinds, counts = np.unique(filled, axis=0, return_counts=True)
    assert len(kinds) == 24
    assert (kinds[:, 1] == 2).all()
    expected = softmax([oracle.log_probability(kind, logits, rho) for kind in kinds])
    assert chisquare(counts, expected * 20_000).pvalue > 1e-4


def test_the_quick_log_and_exp_are_exact():
    logs = np.random.default_rng(0).uniform(-700, 700, 5000) * np.logspace(-6, 0, 5000)
    found, mantissas, powers = np.zeros((3, 5000))
    add_logs(np.exp(logs), 2.0, found)
    split_exp(logs, mantissas, powers)
    np.testing.assert_allclose(found, 2 * logs, rtol=1e-15, atol=1e-15)
    np.testing.assert_allclose(np.ldexp(mantissas, powers.astype(int)), np.exp(logs), rtol=2e-13)


def test_a_mixtures_gradient_is_the_slope_of_its_density():
    rng = np.random.default_rng(0)
    orderings = rng.permuted(np.tile(np.arange(4), (40, 1)), axis=1)
    rows, orders = Observations.of(Dense.of(orderings)), orderings[:3]
    component = Posterior(rows, Unrestricted(4), SupportPrior(np.full(4, 1.5)))
    mixture = Mixture(rows, [component] * 3, SupportPrior(np.ones(3)))

    def at(point):
        return mixture.unflatten(point, orders, None)

    point, shifts = rng.normal(size=11), 1e-5 * np.eye(11)
    gains = [mixture.log_joint(at(point + h)) - mixture.log_joint(at(point - h)) for h in shifts]
    np.testing.assert_allclose(mixture.gradient(at(point))[1], np.divide(gains, 2e-5), atol=1e-6)
