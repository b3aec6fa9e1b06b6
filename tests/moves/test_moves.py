"""Each move alone leaves the posterior invariant: exact draws stay exact draws."""

import functools

import cloudpickle
import numpy as np
import pymc as pm
import pytest

import pymc_epl as epl
from pymc_epl.core.dense import Dense
from pymc_epl.core.orders import spaces
from pymc_epl.moves import AugmentedGibbs, ModeJump, OrderGibbs, Swap, TunedJoint
from tests import oracle, tier_oracle
from tests.checks import assert_invariant, gamma_model

SHAPE, RATE, P_TOP = np.array([2.0, 0.7, 1.5, 1.0]), np.array([3.0, 0.5, 1, 2]), [0.7, 0.2, 0.4]
ORDERINGS = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [1, 2, 0, 3], [1, 2, 0, 3], [2, 1, 3, 0]])
PARTIAL = np.array([[0, -1, -1, -1], [1, -1, -1, 2], [-1, 2, -1, -1], [1, 2, 0, 3], [1, 0, -1, -1]])
SUBSETS = np.array([[0, 1, 2, -1], [1, 3, -1, -1], [1, 2, 0, 3], [1, -1, -1, -1], [2, 1, 3, -1]])
SHOWN = np.array([[1, 1, 1, 0], [0, 1, 0, 1], [1, 1, 1, 1], [1, 1, 0, 1], [0, 1, 1, 1]], dtype=bool)
CASES = {
    "complete": (ORDERINGS, None),
    "partial": (PARTIAL, None),
    "subsets": (SUBSETS, SHOWN),
    "unrestricted": (ORDERINGS, None),
}


def named(value):
    return "+".join(type(move).__name__ for move in value) if isinstance(value, list) else None


@functools.cache
def conjugate_case(name):
    orderings, available = CASES[name]
    rng = np.random.default_rng(0)
    p = rng.gamma(SHAPE, 1 / RATE, (150_000, 4))
    if name == "unrestricted":
        exact = oracle.Weighted.of(orderings, p, oracle.all_orders(4))
        model = gamma_model(orderings, SHAPE, RATE, constrained=False)
    else:
        exact = oracle.Weighted.of(orderings, p, oracle.constrained_orders(4), P_TOP, available)
        model = gamma_model(orderings, SHAPE, RATE, available, p_top=P_TOP)
    kept, orders = exact.exact_draws(3000, rng)
    return model, [
        {"p_log__": x, "rho": rho} for x, rho in zip(np.log(p[kept]), orders, strict=True)
    ]


@pytest.mark.parametrize("case", ["complete", "partial", "subsets", "unrestricted", "insertion"])
@pytest.mark.parametrize(
    "moves", [[Swap()], [AugmentedGibbs()], [ModeJump()], [OrderGibbs()]], ids=named
)
@pytest.mark.filterwarnings("ignore:None of these")
def test_conjugate_moves(case, moves, monkeypatch):
    if case == "insertion":
        monkeypatch.setattr(spaces, "_SUBSET_BUDGET", 0)
    model, points = conjugate_case(case.replace("insertion", "unrestricted"))
    assert_invariant(epl.EPLStep(model=model, moves=moves), points)


@pytest.mark.parametrize("case", ["complete", "partial"])
def test_tuned_joint(case):
    model, points = conjugate_case(case)
    step = epl.EPLStep(model=model, moves=[TunedJoint(alpha0=5, h=0.05, lambda1=0.3)])
    assert_invariant(step, points, n_sweeps=8)


def test_sweeps_made_ahead():
    model, points = conjugate_case("complete")
    step = epl.EPLStep(model=model, moves=[ModeJump(), OrderGibbs()])
    assert step._chain.variables[0].runs_ahead
    assert_invariant(step, points)


TIERS = np.array([[0, 0, 2, 3], [0, 1, 1, 1], [0, 0, 2, 2], [0, 1, 2, 3], [0, 1, 1, 3]])
WEIGHTS = np.array([0.3, 1.9, 0.6, 1.5, 0.7])
AMONG = [(0, 1, 2, 3), (3, 2, 1, 0), (0, 1, 3, 2), (2, 0, 3, 1)]
DESIGNS = {
    "tied": (Dense.of(ORDERINGS, tiers=TIERS), None),
    "weighted": (Dense.of(ORDERINGS, weights=WEIGHTS), None),
    "tied and weighted": (Dense.of(ORDERINGS, tiers=TIERS, weights=WEIGHTS), None),
    "listed": (Dense.of(ORDERINGS, tiers=TIERS), AMONG),
}


@functools.cache
def designed_case(name):
    (data, among), rng = DESIGNS[name], np.random.default_rng(0)
    p, orders = rng.gamma(SHAPE, 1 / RATE, (40_000, 4)), among or oracle.constrained_orders(4)
    log_weights = [
        tier_oracle.log_likelihood(data, np.log(p), order)
        + (0 if among else np.log(oracle.order_prior(order, P_TOP)))
        for order in orders
    ]
    kept, drawn = oracle.Weighted(p, orders, log_weights).exact_draws(2000, rng)
    rankings = epl.Rankings(
        orderings=ORDERINGS.copy(),
        items=tuple("abcd"),
        available=data.available.copy(),
        weights=data.weights,
        _tiers=data.tiers,
    )
    with pm.Model() as model:
        rho = epl.ReferenceOrder("rho", 4, **{"among": among} if among else {"p_top": P_TOP})
        epl.EPL("y", pm.Gamma("p", SHAPE, RATE), rho, observed=rankings)
    return model, [
        {"p_log__": x, "rho": rho} for x, rho in zip(np.log(p[kept]), drawn, strict=True)
    ]


@pytest.mark.parametrize(
    ("case", "moves"),
    [
        (case, [move])
        for case in DESIGNS
        for move in (Swap(), AugmentedGibbs(), ModeJump(), OrderGibbs())
        if (case, move) != ("tied and weighted", AugmentedGibbs())
    ],
    ids=named,
)
@pytest.mark.filterwarnings("ignore:None of these")
def test_moves_on_ties_weights_and_lists(case, moves):
    model, points = designed_case(case)
    assert_invariant(epl.EPLStep(model=model, moves=moves), points, n_sweeps=3)


@pytest.mark.parametrize("part", ["hmc", "imputes", "transported"])
def test_each_part_of_the_jump_on_tiers(part):
    model, points = designed_case("tied")
    step = epl.EPLStep(model=model, moves=[ModeJump()])
    [jump] = step._sweep.fresh_chain.variables[0].moves[0].kernels
    jump.uses_hmc, jump.imputes = part == "hmc", part == "imputes"
    jump.hamiltonian.step_size.value = 1.5
    if part != "transported":
        jump._try_transported = lambda *_: None
    step._fresh = cloudpickle.dumps(step._sweep.fresh_chain)
    assert_invariant(step, points, n_sweeps=3)


@functools.cache
def entangled_case():
    """The order sets the logits' sign and feeds a Potential; the scale has a skewed prior."""
    rng = np.random.default_rng(0)
    z = rng.normal([0.5, 0, 0, -0.3], 1, (100_000, 4))
    orders = oracle.constrained_orders(4)
    log_weights = [
        oracle.log_likelihood(ORDERINGS, z * (1 if order[0] == 0 else -0.6), order)
        + np.log(oracle.order_prior(order, P_TOP))
        + 0.4 * order[1]
        for order in orders
    ]
    kept, drawn = oracle.Weighted(z, orders, log_weights).exact_draws(2000, rng)
    with pm.Model() as model:
        free = pm.Normal("z", [0.5, 0, 0, -0.3], 1)
        rho = epl.ReferenceOrder("rho", 4, p_top=P_TOP)
        pm.Potential("tilt", 0.4 * rho[1])
        sign = pm.math.switch(pm.math.eq(rho[0], 0), 1.0, -0.6)
        epl.EPL("y", logit_p=sign * free, rho=rho, observed=ORDERINGS)
    return model, [{"z": x, "rho": rho} for x, rho in zip(z[kept], drawn, strict=True)]


@functools.cache
def grouped_case():
    """Two groups around a shared mean, each with its own order. One has unreported places."""
    rng = np.random.default_rng(0)
    data = [np.array([[0, 1, 2], [0, 1, 2], [1, 0, 2]]), np.array([[2, -1, -1], [2, 1, 0]])]
    mean, z = rng.normal(size=(100_000, 3)), rng.normal(size=(100_000, 2, 3))
    single = oracle.constrained_orders(3)
    parts = [
        {order: oracle.log_likelihood(rows, mean + z[:, g], order) for order in single}
        for g, rows in enumerate(data)
    ]
    pairs = [(first, second) for first in single for second in single]
    exact = oracle.Weighted(z, pairs, [parts[0][a] + parts[1][b] for a, b in pairs])
    kept, drawn = exact.exact_draws(1500, rng)
    group = [0, 0, 0, 1, 1]
    with pm.Model() as model:
        logits = pm.Normal("mean", shape=3) + pm.Normal("z", shape=(2, 3))
        rho = epl.ReferenceOrder("rho", 3, shape=(2, 3))
        epl.EPL("y", logit_p=logits[group], rho=rho[group], observed=np.vstack(data))
    points = zip(mean[kept], z[kept], drawn, strict=True)
    return model, [dict(zip(("mean", "z", "rho"), point, strict=True)) for point in points]


@pytest.mark.parametrize("case", [entangled_case, grouped_case])
@pytest.mark.parametrize("moves", [[Swap()], [ModeJump()], [OrderGibbs()]], ids=named)
def test_general_moves(case, moves):
    model, points = case()
    assert_invariant(epl.EPLStep(model=model, moves=moves), points, n_sweeps=3)


def test_an_order_that_feeds_only_a_potential():
    """With no rankings to guide it, the order walks between neighbours, whose numbers differ."""
    orders = np.array(oracle.constrained_orders(6))
    masses = oracle.normalised(np.exp(0.1 * orders[:, 1]))
    with pm.Model() as model:
        pm.Potential("tilt", 0.1 * epl.ReferenceOrder("rho", 6)[1])
    points = [{"rho": rho} for rho in np.random.default_rng(0).choice(orders, 4000, p=masses)]
    assert_invariant(epl.EPLStep(model=model, moves=[OrderGibbs()]), points, n_sweeps=1)


@pytest.mark.parametrize(
    "build",
    [lambda: Swap(every=0), lambda: ModeJump(every=1.5), lambda: TunedJoint(h=0.7)],
)
def test_bad_settings(build):
    with pytest.raises(ValueError, match=r"every=|needs alpha0"):
        build()
