"""The Gibbs moves of all components at once, against enumeration and importance sampling."""

import itertools
from collections import Counter

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

import pymc_epl as epl
from pymc_epl.core.dense import Dense
from pymc_epl.core.likelihood.open_sets import count_open_sets, exposures
from pymc_epl.core.observations import Observations
from pymc_epl.core.orders.spaces import TopOrBottom
from pymc_epl.core.targets.mixture import Mixture, MixtureState
from pymc_epl.core.targets.posterior import Posterior, SupportPrior
from pymc_epl.moves._mixture_gibbs import update_together
from tests import oracle
from tests.checks import SIGMAS, assert_invariant, assert_means, assert_orders

# Nothing is symmetric, so that a term left out, or taken from the other component, shows.
DATA = np.array([[0, 1, 2], [0, 1, 2], [2, 1, 0], [1, 2, 0], [2, 0, 1]])
SHAPE = np.array([[2.0, 0.8, 1.5], [1.0, 3.0, 1.2]])
RATE = np.array([[3.0, 0.5, 1.0], [0.7, 2.0, 6.0]])
P_TOP = np.array([[0.7, 0.2], [0.35, 0.6]])
FIXED = (2, 0, 1), (1, 0, 2)


def mixture_of(orderings, size):
    n_items = orderings.shape[1]
    rows = Observations.of(Dense(orderings, np.ones(orderings.shape, dtype=bool)))
    prior, space = SupportPrior(np.ones(n_items)), TopOrBottom(np.full(n_items - 1, 0.5))
    nothing = rows.recounted(0 * rows.counts)
    return Mixture(rows, [Posterior(nothing, space, prior)] * size, SupportPrior(np.ones(size)))


@given(st.integers(2, 12), st.integers(0, 10**6))
def test_open_sets_against_a_count_of_each_stage(n_items, seed):
    rng = np.random.default_rng(seed)
    rows = mixture_of(np.argsort(rng.random((6, n_items))), 2).rows
    weights = rng.integers(3, size=(2, len(rows.counts)))
    orders, p = np.argsort(rng.random((2, n_items))), rng.lognormal(0, 9, (2, n_items))
    wins, waits = np.zeros((2, 2, n_items))
    for own, row, stage in np.ndindex(2, len(rows.counts), n_items - 1):
        left = rows.placed[row, orders[own, stage:]]
        wins[own, left[0]] += weights[own, row]
        waits[own, left] += weights[own, row] / p[own, left].sum()
    visits, found = count_open_sets(rows.rows, weights, orders)
    np.testing.assert_array_equal(found, wins)
    np.testing.assert_allclose(exposures(visits, p), waits, rtol=1e-12)


@pytest.mark.parametrize("n_items", [2, 3, 5, 7, 12, 13])
def test_the_density_of_a_mixture_and_its_gradient(n_items):
    rng = np.random.default_rng(n_items)
    orderings = np.argsort(rng.random((8, n_items)))
    mixture, point = mixture_of(orderings, 2), rng.normal(size=2 * n_items - 1)
    orders = np.array([own.space.draw_prior(rng) for own in mixture.components])

    def exact(x):
        state = mixture.unflatten(x, orders, None)
        each = [
            [oracle.log_probability(row, log_p, tuple(rho)) for row in orderings]
            for log_p, rho in zip(state.log_p, orders, strict=True)
        ]
        return logsumexp(each + state.log_w.T, axis=0).sum() + mixture.log_prior(state)

    value, slope = mixture.gradient(mixture.unflatten(point, orders, None))
    steps = 1e-5 * np.eye(len(point))
    assert value == pytest.approx(exact(point), abs=1e-9)
    assert slope == pytest.approx(
        [(exact(point + h) - exact(point - h)) / 2e-5 for h in steps], abs=1e-6
    )


def test_rare_and_common_rankings_fall_to_components_by_their_shares():
    rng, seen = np.random.default_rng(0), {(0, 1, 2): 1, (1, 0, 2): 16, (2, 1, 0): 17, (0, 2, 1): 3}
    mixture = mixture_of(np.array(list(Counter(seen).elements())), 3)
    orders, log_w = np.tile(np.arange(3), (3, 1)), np.log([[0.5, 0.3, 0.2]])
    state, counts = MixtureState(rng.normal(size=(3, 3)), orders, log_w), mixture.rows.counts
    drawn = np.array([mixture.draw_counts(state, rng) for _ in range(4000)])
    shares = mixture.shares(state).T
    assert (drawn.sum(axis=1) == counts).all()
    errors = np.sqrt(counts * shares * (1 - shares) / len(drawn))
    assert (np.abs(drawn.mean(axis=0) - counts * shares) < SIGMAS * errors).all()


def test_supports_too_far_apart_stay_and_the_others_move():
    mixture, rng = mixture_of(DATA, 2), np.random.default_rng(0)
    log_p, orders = np.array([[0.0, -900, -3], [0, -1, -2]]), np.tile(np.arange(3), (2, 1))
    counts = np.ones((2, len(mixture.rows.counts)), dtype=np.int64)
    state = MixtureState(log_p, orders, np.log([[0.5, 0.5]]))
    moved, _, share = update_together(mixture, state, counts, rng)
    assert share == 0.5 and (moved[0] == log_p[0]).all() and (moved[1] != log_p[1]).any()


def test_given_the_memberships_each_component_has_its_own_posterior():
    rng, rows = np.random.default_rng(0), mixture_of(DATA, 2).rows
    counts, nothing = np.array([[2, 0, 1, 0], [1, 9, 0, 1]]), rows.recounted(0 * rows.counts)
    components = [
        Posterior(nothing, TopOrBottom(p_top), SupportPrior(shape, rate))
        for p_top, shape, rate in zip(P_TOP, SHAPE, RATE, strict=True)
    ]
    mixture, log_w, draws = Mixture(rows, components, None), np.log([[0.5, 0.5]]), []
    log_p, orders = np.zeros((2, 3)), np.tile(np.arange(3), (2, 1))
    for _ in range(30_000):
        log_p, orders, _ = update_together(mixture, MixtureState(log_p, orders, log_w), counts, rng)
        draws.append((log_p, orders))
    log_p, orders = np.moveaxis(np.array(draws[100:]), 1, 0)

    def moments(logs):
        centred = logs - logs.mean(axis=1, keepdims=True)
        return np.hstack([centred, centred**2])

    for own in range(2):
        p = rng.gamma(SHAPE[own], 1 / RATE[own], (400_000, 3))
        seen = rows.placed.repeat(counts[own], axis=0)
        exact = oracle.Weighted.of(seen, p, oracle.constrained_orders(3), P_TOP[own])
        expected = exact.mean(moments(np.log(p)))
        assert_means(moments(log_p[:, own])[None], expected, reference_ess=exact.ess)
        assert_orders(orders[None, :, own], exact.order_masses, exact.ess)


@pytest.mark.parametrize("is_fixed", [False, True])
def test_the_fused_sweep_leaves_the_posterior_invariant(is_fixed):
    rng, n_draws = np.random.default_rng(0), 200_000
    p, w = rng.gamma(SHAPE, 1 / RATE, (n_draws, 2, 3)), rng.dirichlet([3.0, 1.5], n_draws)
    pairs = [FIXED] if is_fixed else list(itertools.product(oracle.constrained_orders(3), repeat=2))

    def part(own, order):
        each = [oracle.log_probability(row, np.log(p[:, own]), order) for row in DATA]
        return each + np.log(w[:, own])

    def log_prior(pair):
        return 0 if is_fixed else np.log(list(map(oracle.order_prior, pair, P_TOP))).sum()

    logs = [np.logaddexp(part(0, a), part(1, b)).sum(axis=0) + log_prior((a, b)) for a, b in pairs]
    kept, orders = oracle.Weighted(p, pairs, logs).exact_draws(2500, rng)
    with pm.Model() as model:
        supports = pm.Gamma("p", SHAPE, RATE)
        rho = np.array(FIXED) if is_fixed else epl.ReferenceOrder("rho", 3, p_top=P_TOP)
        weights = pm.Dirichlet("w", [3.0, 1.5])
        pm.Mixture("y", weights, epl.EPL.dist(supports, rho), observed=DATA)
    step = epl.EPLStep(model.value_vars, model=model)
    [chain] = step._chain.mixtures
    assert chain.together == ("accept_augmented_gibbs", "accept_order_gibbs")
    chain.whole_moves, chain.component_moves = [], []
    ratios = np.log(w[kept, :1] / w[kept, 1:]) / 2
    points = [
        {"w_simplex__": ratio, "p_log__": x, "rho": rho}
        for ratio, x, rho in zip(ratios, np.log(p[kept]), orders, strict=True)
    ]
    assert_invariant(step, points, 3)
